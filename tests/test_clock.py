"""The disk's own clock, and the notice of a date that leaps to today."""

import io
import os
import time

import pytest

import s5fs
from fsck.cli import main as fsck_main
from s5fs.cli.main import main
from s5fs.disk.hostfile import StreamDevice
from s5fs.format.superblock import Superblock
from tests.support.commands import run, shell
from tests.support.in_process import call
from tests.support.mounts import mounted
from tests.support.volumes import DEFAULT_FORMAT, SOME_TIME, empty_image

NOTICE = "old.img: writing moves the volume's date from 1992-03-07 to today; {} avoids that"


@pytest.fixture
def old(tmp_path):
    (tmp_path / "old.img").write_bytes(empty_image().getvalue())
    return "old.img"


def date_of(path):
    with open(path, "rb") as file:
        return Superblock.read(StreamDevice(file), DEFAULT_FORMAT)["time"]


def mtime(image, path):
    with s5fs.System(image) as system:
        return system.process().stat(path).st_mtime


@pytest.fixture
def seconds_pass(monkeypatch):
    """A function that moves the monotonic clock, which otherwise stands still."""
    passed = [time.monotonic() // 1]
    monkeypatch.setattr("s5fs.clock.time.monotonic", lambda: sum(passed))
    return passed.append


def test_the_clock_runs_and_each_run_is_later_than_the_last(seconds_pass):
    image = empty_image()
    for first, second in ("ab", "cd"):
        with s5fs.System(image, True, time="disk") as system:
            process = system.process()
            process.mkdir(first)
            seconds_pass(10)
            process.mkdir(second)
    assert [mtime(image, name) - SOME_TIME for name in "abcd"] == [1, 11, 12, 22]


def test_it_does_not_run_backwards_after_a_crash(old, seconds_pass):
    image = empty_image()
    with s5fs.System(image, True, time="disk") as system:
        process = system.process()
        process.mkdir("first")
        seconds_pass(100)
        process.mkdir("last")
        with open(old, "wb") as crashed:
            crashed.write(image.getvalue())
    call(fsck_main, "-p", "--time", "disk", old, status=1)
    assert date_of(old) == SOME_TIME + 1
    call(main, "mkdir", "--time", "disk", old, "/next")
    assert mtime(old, "next") == mtime(old, "last") + 1


def test_a_file_from_the_future_does_not_move_it(seconds_pass):
    image = empty_image()
    for name, date in ("future", 2_000_000_000), ("then", SOME_TIME), ("now", "disk"):
        with s5fs.System(image, True, time=date) as system:
            system.process().mkdir(name)
    assert mtime(image, "now") == SOME_TIME + 1


def test_put_holds_later_dates_back_to_it(old, seconds_pass):
    for name, date in ("new", time.time()), ("older", 5000):
        open(name, "w").close()
        os.utime(name, (date, date))
    assert call(main, "put", "--time", "disk", old, "new", "older", "/") == []
    assert (mtime(old, "new"), mtime(old, "older")) == (SOME_TIME + 1, 5000)


def test_other_words_are_refused():
    with pytest.raises(ValueError, match="'disk', not 'today'"):
        s5fs.System(io.BytesIO(empty_image().getvalue()), True, time="today")


def test_a_command_says_once_that_the_date_leaps(old):
    assert call(main, "rm", "-f", old, "/nothing") == []
    assert call(main, "mkdir", "--time", "1999-01-01", old, "/a") == []
    assert call(main, "mkdir", "--time", f"@{SOME_TIME}", old, "/b") == []
    assert call(main, "chmod", old, "700", "/a") == ["s5fs: " + NOTICE.format("--time disk")]
    assert call(main, "mkdir", old, "/d") == []


def test_a_mount_says_so_and_can_keep_the_old_clock(old, tmp_path):
    with mounted(old, tmp_path / "m", "-o", "time=disk") as directory:
        shell("touch a; cp -p /proc/self/comm b", directory)
    assert all(0 < mtime(old, name) - SOME_TIME < 120 for name in "ab")
    for options, said in ("rw", NOTICE.format("-o time=disk")), ("ro", ""):
        try:
            assert run("s5fs", "mount", "-o", options, old, "m").stderr[6:-1] == said
        finally:
            run("s5fs", "umount", "m", status=None)
