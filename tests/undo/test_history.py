"""Which change `s5fs undo` takes back, and when it must refuse."""

import errno
import os
import random
import shutil
import time
from contextlib import closing
from pathlib import Path

import pytest

import s5fs
from s5fs.disk.hostfile import FileDevice
from s5fs.undo import history, saving
from s5fs.undo.format2 import UndoFile
from tests.support.contents import text
from tests.support.in_process import do
from tests.support.mounts import mounted
from tests.support.sample import Disk
from tests.undo.helpers import killed, listed, refuses

FIXED = "--time 1990-01-01"
IMAGE = Path("f")


@pytest.fixture
def start():
    IMAGE.write_bytes(image := Disk().image.getvalue())
    return image


@pytest.fixture
def large(start, monkeypatch):
    """A volume that is too large to be compared in full."""
    monkeypatch.setattr(saving, "COVERED_BY_AN_EDIT", 16 << 10)
    return start


def spoil(offset):
    with IMAGE.open("r+b") as file:
        file.seek(offset)
        file.write(b"later work")


def test_the_list_is_last_first_and_saving_is_silent(start):
    do("s5fs mkdir f '/a b'")
    assert do(f"s5fs rm {FIXED} f /big") == ("", "")
    do("s5fs rm f /absent", 1)
    assert listed() == [f"s5fs rm {FIXED} f /big", "s5fs mkdir f '/a b'"]
    assert do("s5fs undo f")[0] == f"f: restored to what it was before 's5fs rm {FIXED} f /big'\n"
    assert listed() == ["s5fs mkdir f '/a b'"]


@pytest.mark.parametrize(
    "change", ["no undo", "part reversed", "file data", "its own data", "appended", "cut", "mount"]
)
def test_it_refuses_after_any_other_change(start, tmp_path, change):
    Path("data").write_bytes(text("data", 3000))
    do(f"s5fs chmod {FIXED} f 600 /big")
    do(f"s5fs put {FIXED} f data /")
    after = IMAGE.read_bytes()
    if change == "no undo":
        do(f"s5fs chmod --no-undo {FIXED} f 600 /small")
    elif change == "part reversed":
        at = after.index(text("data", 3000)[:512])
        IMAGE.write_bytes(after[:at] + start[at : at + 512] + after[at + 512 :])
    elif change in ("file data", "its own data"):
        spoil(after.index(text("data", 3000)[:99] if "own" in change else text("/small", 100)))
    elif change == "mount":
        with mounted(IMAGE, tmp_path / "m", "-o", "time=1990-01-01") as top:
            (top / "big").write_bytes(b"new")
    else:
        os.truncate(IMAGE, len(after) + (512 if change == "appended" else -512))
    assert "changed by other means" in refuses("s5fs undo f")
    IMAGE.write_bytes(after)
    do("s5fs undo f"), do("s5fs undo f")
    assert IMAGE.read_bytes() == start


def test_a_change_that_was_put_back_by_hand_is_not_mistaken_for_the_one_before(start):
    do("s5fs mkdir f /one")
    one = IMAGE.read_bytes()
    do("s5fs mkdir f /two")
    IMAGE.write_bytes(one)
    assert "put back by other means" in refuses("s5fs undo f")
    do("s5fs undo f")
    assert IMAGE.read_bytes() == start


def test_a_new_date_or_a_copy_back_is_no_change(large):
    for name in "abc":
        do(f"s5fs mkdir f /new{name}")
    os.utime(IMAGE, (1, 1))
    do("s5fs undo f")
    IMAGE.write_bytes(IMAGE.read_bytes())
    do("s5fs undo f")
    shutil.copy("f", "g"), os.replace("g", "f")
    do("s5fs undo f")
    assert IMAGE.read_bytes() == large


@pytest.mark.parametrize(
    "line",
    ["s5fs put f data /", "s5fs rm f /old", "s5fs put f data /old", "mkfs.s5fs -F --volume 1 f"],
)
def test_it_refuses_if_what_a_large_edit_wrote_or_freed_has_changed(large, line):
    for name in "filler", "old", "data":
        Path(name).write_bytes(text(name, 70_000 if name == "filler" else 9000))
    do("s5fs put --no-undo f filler /"), do("s5fs put --no-undo f old /")
    before = IMAGE.read_bytes()
    do(line)
    after, status = IMAGE.read_bytes(), IMAGE.stat()
    image, name = (after, "data") if line.endswith("/") else (before, "old")
    spoil(image.index(text(name, 9000)[4096:4600]))
    os.utime(IMAGE, ns=(status.st_atime_ns, status.st_mtime_ns))
    assert "changed by other means" in refuses("s5fs undo f")
    IMAGE.write_bytes(after)
    do("s5fs undo f")
    assert IMAGE.read_bytes() == before


@pytest.mark.parametrize("fails", [False, True])
def test_long_writes_that_overlap_or_fail_are_undone(large, monkeypatch, fails):
    chance, disk = random.Random(0), FileDevice.open("f", True)
    with saving.UndoSaver("f", "test") as saver, closing(saver.recorded(disk)) as device:
        for _ in range(30):
            data = chance.randbytes(chance.choice((64, 1024, 5000)))
            device.write(chance.randrange(20_000, 100_000), data)
        if fails:
            monkeypatch.setattr(disk, "write", lambda offset, data: os.close(-1))
            with pytest.raises(OSError, match="Bad file"):
                device.write(110_000, b"x" * 5000)
    do("s5fs undo f")
    assert IMAGE.read_bytes() == large


def test_a_change_to_other_data_of_a_large_volume_is_kept(large):
    do("s5fs mkdir f /one")
    spoil(len(large) - 10)
    do("s5fs undo f")
    assert IMAGE.read_bytes() == large[:-10] + b"later work"


def test_a_read_only_folder_blocks_no_earlier_change(start, folder, monkeypatch):
    def refuse(*arguments):
        raise OSError(errno.EROFS, os.strerror(errno.EROFS))

    IMAGE.write_bytes(start * 2)
    for volume, name in zip("1222", "abcd", strict=True):
        do(f"s5fs mkdir --volume {volume} f /new{name}")
    monkeypatch.setattr(os, "access", lambda path, mode: folder not in Path(path).parents)
    monkeypatch.setattr(os, "unlink", refuse)
    monkeypatch.setattr(UndoFile, "set_stage", refuse)
    after = IMAGE.read_bytes()
    spoil(len(after) - 512)
    assert "/newd" in refuses("s5fs undo f")
    IMAGE.write_bytes(after)
    assert killed("s5fs undo f", 2)
    for name in "dcba":
        assert f"/new{name}" in do("s5fs undo f")[0]
    assert IMAGE.read_bytes() == start * 2
    assert "no saved change" in refuses("s5fs undo f")


def test_a_large_edit_may_be_killed_but_not_outlive_the_host(large, monkeypatch):
    assert killed("s5fs rm -r f /a", 3)
    assert listed() == ["s5fs rm -r f /a (cut short)"]
    with monkeypatch.context() as later:
        later.setattr(history, "booted_at", lambda: int(time.time()) + 1000)
        refusal = refuses("s5fs undo f")
        assert "the host may have stopped" in refusal
        do(refusal.partition("run: ")[2])
    assert IMAGE.read_bytes() == large
    assert killed("s5fs rm -r f /a", 3)
    do("s5fs undo f")
    assert IMAGE.read_bytes() == large


@pytest.mark.parametrize("failing", [0, 1, 3])
def test_an_edit_whose_write_failed_is_undone(start, monkeypatch, failing):
    writes, real = iter(range(1000)), FileDevice.write

    def write(device, offset, data):
        if next(writes) == failing:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        real(device, offset, data)

    monkeypatch.setattr(FileDevice, "write", write)
    do("s5fs mkdir f /new /newer", 1)
    do("s5fs undo f")
    assert IMAGE.read_bytes() == start


def test_volumes_of_one_disk_share_a_list_but_not_their_fate(start):
    IMAGE.write_bytes(start * 2)
    do("s5fs mkdir --volume 1 f /one"), do("s5fs mkdir --volume 2 f /two")
    assert (len(listed()), listed("--volume 1 f")) == (2, ["s5fs mkdir --volume 1 f /one"])
    do("s5fs mkdir --no-undo --volume 2 f /kept")
    second = IMAGE.read_bytes()[len(start) :]
    assert "/two" in refuses("s5fs undo f")
    do("s5fs undo --volume 1 f")
    assert IMAGE.read_bytes() == start + second


def test_the_history_follows_a_rename_and_a_link_but_not_a_copy(start):
    do("s5fs mkdir f /one"), do("s5fs mkdir f /two")
    os.rename("f", "g"), shutil.copy("g", "copy"), os.symlink("g", "link")
    assert "no saved change" in refuses("s5fs undo copy", "copy")
    IMAGE.write_bytes(start)
    refuses("s5fs undo f")
    do("s5fs undo g"), do("s5fs undo link")
    assert Path("g").read_bytes() == start


def test_an_image_that_takes_the_name_of_another_keeps_its_own_history(start):
    shutil.copy("f", "g")
    do("s5fs mkdir g /mine"), do("s5fs mkdir f /theirs")
    os.replace("g", "f")
    assert listed()[0].endswith("/theirs (to an earlier file of this name)")
    do("s5fs undo f")
    assert IMAGE.read_bytes() == start


def test_an_image_that_was_copied_back_to_its_name_is_undone(start):
    do("s5fs mkdir f /one")
    shutil.copy("f", "g"), os.replace("g", "f")
    do("s5fs undo f")
    assert IMAGE.read_bytes() == start


def test_the_order_holds_when_the_clock_is_set_back(start, monkeypatch):
    do("s5fs mkdir f /one")
    monkeypatch.setattr(time, "time_ns", lambda: 10**18)
    do("s5fs mkdir f /two")
    assert listed() == ["s5fs mkdir f /two", "s5fs mkdir f /one"]


def test_a_repair_that_fsck_took_back_is_passed_over(start):
    do("s5fs mkdir f /one")
    assert killed("s5fs mkdir f /two", 3)
    do(f"fsck.s5fs --undo {s5fs.fsck('f', 'preen').undo_file} f")
    do("s5fs undo f"), do("s5fs undo f")
    assert IMAGE.read_bytes() == start


def test_an_image_in_use_or_write_protected_is_refused(start, monkeypatch):
    monkeypatch.setattr("s5fs.disk.locking.PATIENCE_SECONDS", 0)
    do("s5fs mkdir f /one")
    with s5fs.System("f"):
        assert "in use" in refuses("s5fs undo f")
    IMAGE.chmod(0o444)
    assert "cannot be written" in refuses("s5fs undo f")
    assert "No such file" in do("s5fs undo absent", 1)[1]
