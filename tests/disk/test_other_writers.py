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
from s5fs.disk.hostfile import FileDevice
from tests.check.helpers import assert_clean
from tests.support import empty_image, mounted, require, run, wait_until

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


@contextmanager
def loop(image, *options):
    require(os.geteuid() == 0 and os.path.exists("/dev/loop-control"), "loop devices")
    device = run("losetup", "-f", "--show", *options, image).stdout.strip()
    try:
        yield device
    finally:
        run("losetup", "-d", device)


def assert_busy(image, words, **options):
    with pytest.raises(OSError, match=words) as refusal:
        s5fs.System(image, writable=True, **options)
    assert refusal.value.errno == errno.EBUSY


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
    with loop(disk) as held, loop(disk) as other:
        with open(os.open(held, os.O_RDONLY | os.O_EXCL), "rb"):
            for name in (disk, held, other):
                assert_busy(name, f"holds it, as {held}", offset=0)
            s5fs.System(disk, offset=0).close()
        s5fs.System(disk, writable=True, offset=0).close()


def test_a_loop_device_its_partition_and_its_file_are_one_disk(disk):
    with loop(disk, "-P") as device:
        run("addpart", device, 1, SECOND // 512, SECOND // 512)
        wait_until(lambda: os.path.exists(f"{device}p1"))
        with s5fs.System(f"{device}p1", writable=True) as system:
            system.process().mkdir("/made")
            for name in (disk, device):
                assert_busy(name, "mounted", offset=SECOND)
            s5fs.System(disk, writable=True, offset=0).close()


def test_fsck_repairs_through_a_loop_device(disk):
    poke(disk, 2048 + 64 + 2, b"\7")  # The root's link count.
    with loop(disk) as device:
        run("fsck.s5fs", "-y", "--offset", 0, device, status=1)
        run("fsck.s5fs", "-n", "--offset", 0, device)


@pytest.mark.parametrize(
    ("opened", "barriers"),
    [(nullcontext, True), (nullcontext, False), (partial(open, mode="r+b"), True), (loop, True)],
)
def test_a_writer_that_takes_no_lock_keeps_its_work(disk, opened, barriers):
    with opened(disk) as image:
        system = s5fs.System(image, writable=True, offset=0, barriers=barriers)
        sh = system.process()
        for name in "abc":
            sh.mkdir(name)
            time.sleep(0.001)
        sh.sync()
        time.sleep(0.02)  # A file's date may be that coarse.
        poke(disk, 5000, b"a guest's inode")
        theirs = disk.read_bytes()
        with pytest.raises(OSError, match="another program"):
            sh.mkdir("late")
        with pytest.raises(OSError) as refusal:
            sh.mkdir("later")
        assert refusal.value.errno == errno.EROFS
        system.close()
        assert disk.read_bytes() == theirs


def test_a_write_far_into_a_large_image_is_noticed_by_its_date(tmp_path):
    image = tmp_path / "large.img"
    image.write_bytes(bytes(6 << 20))
    if not os.major(image.stat().st_dev):
        pytest.skip("the date is believed only on a local disk")
    with closing(FileDevice.open(str(image), True)) as device:
        device.lock(0, 0, True)
        device.write(5 << 20, b"ours")
        time.sleep(0.02)
        device.write(5 << 20, b"ours again")
        time.sleep(0.02)
        poke(image, 5 << 20, b"theirs")
        with pytest.raises(OSError, match="another program"):
            device.write(5 << 20, b"ours")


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


@pytest.mark.parametrize("years_behind", [0, 30])
def test_a_date_alone_is_no_alarm(years_behind, tmp_path, monkeypatch):
    """Not from `touch`, nor from a clock that is not the file's."""
    behind = years_behind * 365 * 86400 * 10**9
    monkeypatch.setattr(watch, "time_ns", lambda: time.time_ns() - behind)
    image = tmp_path / "large.img"
    image.write_bytes(bytes(6 << 20))
    with closing(FileDevice.open(str(image), True)) as device:
        device.lock(0, 0, True)
        for turn in range(4):
            device.write(5 << 20, b"ours %d" % turn)
            time.sleep(0.02)
            if not years_behind:
                os.utime(image)
        assert device.read(5 << 20, 6) == b"ours 3"


def test_our_own_writers_on_two_volumes_do_not_alarm_each_other(disk):
    with s5fs.System(disk, writable=True, offset=0) as first:
        for name in "abc":
            with s5fs.System(disk, writable=True, offset=SECOND) as second:
                second.process().mkdir(name)
            os.utime(disk)
            first.process().mkdir(name)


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


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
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
