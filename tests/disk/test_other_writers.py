"""QEMU, the host's drivers, programs that take no lock, and our own forked children."""

import errno
import io
import os
import shutil
import subprocess
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager, nullcontext
from functools import partial

import pytest

import s5fs
from s5fs.disk import locking, watch
from s5fs.probe.opening import open_disk
from tests.support.checking import assert_clean
from tests.support.commands import run
from tests.support.host import require, wait_until
from tests.support.mounts import loop_device, mounted
from tests.support.volumes import empty_image

VOLUME = empty_image(blocks=1024).getvalue()
SECOND = len(VOLUME)


@pytest.fixture(autouse=True)
def impatient(monkeypatch):
    monkeypatch.setattr(locking, "PATIENCE_SECONDS", 0.05)


@pytest.fixture
def disk(tmp_path):
    """Two volumes, one after the other."""
    (tmp_path / "disk.img").write_bytes(VOLUME * 2)
    return tmp_path / "disk.img"


def assert_busy(image, words, **options):
    with pytest.raises(OSError, match=words) as refusal:
        s5fs.System(image, writable=True, **options)
    assert refusal.value.errno == errno.EBUSY


def pause(folder):
    """Wait until the watch takes it for a pause, and a file's date, however coarse, shows it."""
    then, scratch = time.time_ns() + watch._PAUSE, folder / "clock"
    wait_until(lambda: scratch.touch() or scratch.stat().st_ctime_ns > then)


def poke(image, offset, data):
    with open(image, "r+b") as file:
        file.seek(offset)
        file.write(data)


@pytest.mark.parametrize("offset", [0, SECOND])
def test_qemu_and_a_writer_keep_each_other_out(disk, offset):
    require(shutil.which("qemu-io"), "qemu-utils")
    command = ["qemu-io", "-f", "raw", disk]
    with s5fs.System(disk, writable=True, offset=offset):
        assert "lock" in run(*command, "-c", "quit", status=1).stderr
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as qemu:
        assert qemu.stdout.read(7) == b"qemu-io"
        assert_busy(disk, "QEMU", offset=offset)
        s5fs.System(disk, offset=offset).close()


def test_a_disk_that_the_host_holds_is_not_written_by_any_name(disk):
    with loop_device(disk) as held, loop_device(disk) as other:
        with open(os.open(held, os.O_RDONLY | os.O_EXCL), "rb"):
            for name in (disk, held, other):
                assert_busy(name, f"holds it, as {held}", offset=0)
            s5fs.System(disk, offset=0).close()
        s5fs.System(disk, writable=True, offset=0).close()


def test_a_loop_device_its_partition_and_its_file_are_one_disk(disk):
    with loop_device(disk, "-P") as device:
        run("addpart", device, 1, SECOND // 512, SECOND // 512)
        wait_until(lambda: os.path.exists(f"{device}p1"))
        with s5fs.System(f"{device}p1", writable=True) as system:
            system.process().mkdir("/made")
            for name in (disk, device):
                assert_busy(name, "mounted", offset=SECOND)
            s5fs.System(disk, writable=True, offset=0).close()


def test_fsck_repairs_through_a_loop_device(disk):
    poke(disk, 2048 + 64 + 2, b"\7")  # The root's link count.
    with loop_device(disk) as device:
        run("fsck.s5fs", "-y", "--offset", 0, device, status=1)
        run("fsck.s5fs", "-n", "--offset", 0, device)


@pytest.mark.parametrize(
    ("opened", "barriers"),
    [
        (nullcontext, True),
        (nullcontext, False),
        (partial(open, mode="r+b"), True),
        (loop_device, True),
    ],
)
def test_a_writer_that_takes_no_lock_keeps_its_work(disk, opened, barriers):
    with opened(disk) as image:
        system = s5fs.System(image, writable=True, offset=0, barriers=barriers)
        sh = system.process()
        for name in "abc":
            sh.mkdir(name)
            pause(disk.parent)
        sh.sync()
        pause(disk.parent)
        poke(disk, 5000, b"a guest's inode")
        theirs = disk.read_bytes()
        with pytest.raises(OSError, match="another program"):
            sh.mkdir("late")
        with pytest.raises(OSError) as refusal:
            sh.mkdir("later")
        assert refusal.value.errno == errno.EROFS
        system.close()
        assert disk.read_bytes() == theirs


@contextmanager
def large_disk(folder, form):
    """A device of 6 MiB that we have written to, near its start and far in, and its file."""
    image = folder / "raw"
    image.write_bytes(b"".join(b"sector %-505d" % number for number in range(6 << 11)))
    if form == "raw" and not os.major(image.stat().st_dev):
        pytest.skip("the far part is watched only on a local disk")
    if form != "raw":
        require(shutil.which("qemu-img"), "qemu-utils")
        run("qemu-img", "convert", "-O", form, image, image := folder / form)
    with closing(open_disk(image, writable=True).device) as device:
        device.lock(0, 0, True)
        device.write(3000, b"ours, near")
        device.write(5 << 20, b"ours, synced")
        device.barrier()
        device.write(11 << 19, b"ours, latest")
        pause(folder)
        yield device, image


@pytest.mark.parametrize("form", ["raw", "qcow2", "vpc"])
@pytest.mark.parametrize(
    "place", [b"ours, near", b"ours, synced", b"ours, latest", b"sector 12000"]
)
def test_a_change_anywhere_in_a_large_image_is_noticed(tmp_path, form, place):
    with large_disk(tmp_path, form) as (device, image):
        poke(image, image.read_bytes().index(place), b"theirs")
        theirs = image.read_bytes()
        for _ in range(2):
            with pytest.raises(OSError, match="another program") as refusal:
                device.write(5 << 20, b"over")
            assert refusal.value.errno == errno.EROFS
    assert image.read_bytes() == theirs


@pytest.mark.parametrize("form", ["raw", "qcow2"])
def test_a_new_date_is_no_alarm(tmp_path, form):
    touches = ["touch", "touch -m", "touch -a", "touch -d @1", "touch -d tomorrow", "chmod 600"]
    with large_disk(tmp_path, form) as (device, image):
        for turn, touch in enumerate(touches):
            run(*touch.split(), image)
            image.read_bytes()  # As a backup does. It moves the access time.
            device.write((5 << 20) + turn, b"ours")
            pause(tmp_path)
        assert device.read(5 << 20, 9) == b"oooooours"


def test_our_own_threads_do_not_alarm_each_other(disk):
    def work(folder):
        sh = system.process()
        sh.mkdir(folder)
        for _ in range(100):
            with sh.file(f"{folder}/file", "wb") as file:
                file.write(bytes(3000))

    with (
        s5fs.System(disk, writable=True, offset=0, barriers=False) as system,
        ThreadPoolExecutor(4) as pool,
    ):
        list(pool.map(work, "abcd"))
    assert_clean(io.BytesIO(disk.read_bytes()[:SECOND]))


def test_a_clock_that_is_not_the_files_is_no_alarm(tmp_path, monkeypatch):
    monkeypatch.setattr(watch, "time_ns", lambda: time.time_ns() - 30 * 365 * 86400 * 10**9)
    with large_disk(tmp_path, "raw") as (device, _):
        device.write(5 << 20, b"again")
        assert device.read(5 << 20, 5) == b"again"


def test_our_own_writers_on_two_volumes_do_not_alarm_each_other(disk):
    with s5fs.System(disk, writable=True, offset=0) as first:
        for name in "abc":
            with s5fs.System(disk, writable=True, offset=SECOND) as second:
                second.process().mkdir(name)
            os.utime(disk)
            pause(disk.parent)
            first.process().mkdir(name)
    for offset in (0, SECOND):
        with s5fs.System(disk, offset=offset) as system:
            assert {*"abc"} <= {*system.process().listdir("/")}


def test_a_mount_turns_read_only_under_an_emulator(tmp_path):
    image, guests = tmp_path / "disk.img", tmp_path / "guests.img"
    for path in (image, guests):
        path.write_bytes(VOLUME)
    with s5fs.System(guests, writable=True) as system:
        system.process().mkdir("/guest")
    with (
        pytest.raises(AssertionError, match="another program"),
        mounted(image, tmp_path / "m") as m,
    ):
        poke(image, 0, guests.read_bytes())
        with pytest.raises(OSError):
            (m / "mine").mkdir()
    assert image.read_bytes() == guests.read_bytes()


def test_a_mount_tells_a_touch_from_a_write_far_into_its_image(tmp_path):
    image = tmp_path / "disk.img"
    s5fs.mkfs(image, 40 << 20)
    watched = 39 << 20 if os.major(image.stat().st_dev) else 600  # Far in only on a local disk.
    with (
        pytest.raises(AssertionError, match="another program"),
        mounted(image, tmp_path / "m") as m,
    ):
        run("touch", "-m", image)
        (m / "first").mkdir()
        pause(tmp_path)
        poke(image, watched, b"theirs")
        with pytest.raises(OSError, match="Read-only"):
            (m / "second").mkdir()


def test_a_forked_child_reads_but_neither_writes_nor_unlocks(tmp_path):
    image = tmp_path / "disk.img"
    image.write_bytes(VOLUME)
    with s5fs.System(image, writable=True) as system:
        sh = system.process()
        sh.mkdir("/before")
        sh.sync()
        before = image.read_bytes()
        if not (child := os.fork()):
            status = 1
            try:
                assert "before" in sh.listdir("/")
                with pytest.raises(OSError, match="forked child"):
                    sh.mkdir("/child")
                system.close()
                status = 0
            finally:
                os._exit(status)
        assert os.waitpid(child, 0)[1] == 0
        assert image.read_bytes() == before
        assert_busy(image, "mounted")
        sh.mkdir("/after")
    assert_clean(image)
