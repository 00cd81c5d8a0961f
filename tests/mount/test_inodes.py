"""What only the inode adapter gets right: the host has one inode for each of ours."""

import ctypes
import errno
import fcntl
import io
import mmap
import os
import select
import shutil
import signal
import subprocess
import sys
from contextlib import ExitStack

import pytest

import s5fs
from s5fs.library.system import kernel_of
from s5fs.mount.inode import protocol
from s5fs.mount.inode.dispatch import RequestDispatcher
from s5fs.mount.inode.protocol import Opcode
from s5fs.mount.options import MountOptions
from tests.mount.helpers import foreground, read_calls
from tests.support.calls import fails
from tests.support.checking import assert_clean
from tests.support.commands import run, shell
from tests.support.host import ENV, require, wait_until
from tests.support.mounts import mounted
from tests.support.volumes import empty_image

LIBC = ctypes.CDLL(None, use_errno=True)


@pytest.fixture(autouse=True)
def inode_adapter(monkeypatch):
    monkeypatch.setitem(ENV, "S5FS_LIBFUSE", "3")


@pytest.fixture
def opened(mnt):
    """Opens a file of the mount until the test ends. There is one already, `a`."""
    (mnt / "a").write_bytes(b"x" * 4096)
    with ExitStack() as stack:

        def open_it(name, flags=os.O_RDWR):
            stack.callback(os.close, fd := os.open(mnt / name, flags))
            return fd

        yield open_it


def test_locks_pages_and_pipes_are_shared_by_all_names(mnt, opened):
    reader = opened("a", os.O_RDONLY)
    assert os.pread(reader, 2, 0) == b"xx"
    shell("ln a b; mkfifo p; ln p q", mnt)
    fcntl.flock(opened("a"), fcntl.LOCK_EX)
    with pytest.raises(BlockingIOError):
        fcntl.flock(opened("b"), fcntl.LOCK_EX | fcntl.LOCK_NB)
    with mmap.mmap(opened("a"), 4096) as one, mmap.mmap(opened("b"), 4096) as other:
        one[:2] = b"hi"
        assert other[:2] == os.pread(reader, 2, 0) == b"hi"
    pipe = opened("q", os.O_RDWR | os.O_NONBLOCK)
    os.write(opened("p"), b"1")
    assert select.select([pipe], [], [], 0)[0]


def test_what_is_removed_lives_while_the_host_can_reach_it(mnt, opened):
    free = os.statvfs(mnt).f_ffree
    shell("mkdir d; mv a d; mkfifo d/p; echo text >d/t", mnt)
    held = [opened("d", os.O_RDONLY), opened("d/a"), opened("d/p"), opened("d/t", os.O_PATH)]
    numbers = {os.fstat(fd).st_ino for fd in held}
    shell("rm -r d; mkdir e; touch f g h", mnt)
    assert not numbers & {entry.inode() for entry in os.scandir(mnt)}
    os.fchmod(held[1], 0o600)
    assert [os.fstat(fd).st_nlink for fd in held] == [0] * 4
    assert (os.fstat(held[1]).st_size, os.fstat(held[1]).st_mode) == (4096, 0o100600)
    assert os.listdir(held[0]) == [] and os.fstatvfs(held[0]).f_ffree == free - 7
    with open(f"/proc/self/fd/{held[3]}") as reopened:
        assert reopened.read() == "text\n"


def test_the_removal_of_an_open_file_is_on_disk_at_once(image, mnt, opened):
    opened("a")
    (mnt / "a").unlink()
    with s5fs.System(io.BytesIO(image.read_bytes())) as system:
        assert system.process().listdir("/") == ["lost+found"]


def test_the_space_of_a_removed_file_is_there_for_the_next_call(tmp_path):
    """The host lets a request overtake FORGET, which it does most when all share one processor."""
    image = tmp_path / "disk.img"
    run("mkfs.s5fs", image, "400K")
    processors = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {min(processors)})
    try:
        with mounted(image, tmp_path / "mnt", "-o", "nobarrier") as mnt:
            free = os.statvfs(mnt).f_bfree
            for turn in range(200):
                (mnt / "big").write_bytes(bytes(300_000))
                (mnt / "big").unlink()
                assert turn % 2 or os.statvfs(mnt).f_bfree == free
    finally:
        os.sched_setaffinity(0, processors)


def test_rename_without_replacing_and_seeking_holes(mnt, opened):
    (mnt / "c").write_text("kept")
    assert LIBC.renameat2(-1, bytes(mnt / "a"), -1, bytes(mnt / "b"), 1) == 0
    assert LIBC.renameat2(-1, bytes(mnt / "b"), -1, bytes(mnt / "c"), 1) == -1
    assert (ctypes.get_errno(), (mnt / "c").read_text()) == (errno.EEXIST, "kept")
    os.pwrite(fd := opened("b"), b"y", 1 << 20)
    assert (os.lseek(fd, 0, os.SEEK_HOLE), os.lseek(fd, 4096, os.SEEK_DATA)) == (4096, 1 << 20)
    for offset in (-1, (1 << 20) + 1):
        with fails("ENXIO"):
            os.lseek(fd, offset, os.SEEK_DATA)


def test_a_listing_keeps_its_place_while_the_directory_changes(mnt):
    shell("mkdir d e; cd d; seq 1500 | xargs touch", mnt)
    seen = []
    for entry in os.scandir(mnt / "d"):
        seen.append(entry.name)
        if len(seen) <= 100:
            os.unlink(entry)
    assert seen == [str(number) for number in range(1, 1501)]
    assert shell("ls -a d >/dev/null; mv d e; ls -ai e/d | grep -F ..", mnt).split()[0] == str(
        (mnt / "e").stat().st_ino
    )


def test_the_host_keeps_names_attributes_and_pages(image, tmp_path):
    with foreground(image, tmp_path / "mnt") as daemon:
        script = "touch f; ln f g; stat . f g; ! stat none 2>&1"
        shell(script, tmp_path / "mnt")
        before = read_calls(daemon.pid)
        for _ in range(100):
            assert [(tmp_path / "mnt" / n).exists() for n in ("f", "g", "none")] == [1, 1, 0]
        assert read_calls(daemon.pid) == before


def test_a_small_file_comes_with_its_open_and_is_never_stale(image, tmp_path):
    contents = {str(size): os.urandom(size) for size in (1, 4096, 5000, 16384)}
    with s5fs.System(image, writable=True) as system:
        for name, data in contents.items():
            (system.root / name).write_bytes(data)
    with foreground(image, tmp_path / "mnt") as daemon:
        for name, data in contents.items():
            with open(tmp_path / "mnt" / name, "rb", buffering=0) as file:
                before = read_calls(daemon.pid)
                assert os.pread(file.fileno(), len(data), 0) == data
                assert read_calls(daemon.pid) <= before + 1  # It may be about to wait again.
                os.truncate(file.name, len(data) // 2)
                os.truncate(file.name, 20_000)
                assert file.read() == data[: len(data) // 2].ljust(20_000, b"\0")


def test_with_truncate_every_spelling_follows_the_file(image, tmp_path):
    with mounted(image, tmp_path / "mnt", "-o", "truncate") as mnt:
        free = os.statvfs(mnt).f_bfree
        script = """
            seq 9999 >short; mv short fourteen-bytes-1; cmp fourteen-bytes-2 fourteen-bytes
            rm fourteen-bytes-3
        """
        shell(script, mnt)
        wait_until(lambda: os.statvfs(mnt).f_bfree == free)
        assert not any((mnt / f"fourteen-bytes{end}").exists() for end in ("", "-1", "-2"))
    assert_clean(image)


def test_with_truncate_a_signal_ends_a_daemon_that_is_expiring_names(image, tmp_path):
    """A notice waits for the directory's lock, whose holder waits for the daemon."""
    churn = """if True:
        import os, sys
        while True:
            os.close(os.open(sys.argv[1] + "-long", os.O_CREAT))
            os.unlink(sys.argv[1])
    """
    with foreground(image, tmp_path / "mnt", "-o", "truncate,nobarrier") as daemon:
        names = [tmp_path / f"mnt/fourteen-byte{letter}" for letter in "abc"]
        callers = [subprocess.Popen([sys.executable, "-c", churn, name]) for name in names]
        try:
            before = read_calls(daemon.pid)
            wait_until(lambda: read_calls(daemon.pid) > before + 5000)
            daemon.terminate()
            assert daemon.wait(timeout=30) == 0
        finally:
            for caller in callers:
                caller.kill()
                caller.wait()
    assert_clean(image)


def test_a_chown_that_fails_keeps_the_set_id_bits(image, tmp_path):
    with mounted(image, tmp_path / "mnt") as mnt:
        shell("touch f; chmod 6755 f", mnt)
        with fails("EINVAL"):
            os.chown(mnt / "f", 70_000, -1)
    with s5fs.System(image) as system:
        assert system.process().stat("f").st_mode == 0o106755


def test_a_signal_leaves_a_mount_that_covers_ours(image, tmp_path):
    require(os.geteuid() == 0, "root, to mount a tmpfs")
    mnt = tmp_path / "mnt"
    with foreground(image, mnt) as daemon:
        run("mount", "-t", "tmpfs", "none", mnt)
        try:
            (mnt / "kept").touch()
            daemon.send_signal(signal.SIGHUP)
            assert daemon.wait(timeout=30) == 0
            assert os.listdir(mnt) == ["kept"]
        finally:
            run("umount", mnt)


def test_a_fault_in_one_call_is_logged_and_the_daemon_goes_on(image, tmp_path, monkeypatch):
    (tmp_path / "sitecustomize.py").write_text(
        "from s5fs.kernel.calls import create; create.mkdir = lambda *a, **k: 1 / 0"
    )
    monkeypatch.setitem(ENV, "PYTHONPATH", str(tmp_path))
    with foreground(image, tmp_path / "mnt", stderr=subprocess.PIPE) as daemon:
        with fails("EIO"):
            (tmp_path / "mnt/d").mkdir()
        assert b"mkdir, node 1: internal error: ZeroDivisionError" in daemon.stderr.readline()
        shutil.copy(__file__, tmp_path / "mnt/f")


def test_an_unknown_request_gets_enosys_and_a_remembered_file_keeps_no_indirect_blocks():
    with s5fs.System(empty_image(), writable=True) as system:
        with system.process().file("f", "wb") as file:
            file.write(bytes(50_000))
        dispatcher = RequestDispatcher(system, MountOptions(), lambda: (0, 0))
        with fails("ENOSYS"):
            dispatcher.answer(4095, 12345, b"")
        node = protocol.ENTRY_OUT.unpack(dispatcher.answer(Opcode.LOOKUP, 1, b"f\0"))[0]
        ip = kernel_of(system).mounts.volumes[0].inodes[node]
        handle, _ = protocol.OPEN_OUT.unpack(dispatcher.answer(Opcode.OPEN, node, bytes(8)))
        assert len(dispatcher.answer(Opcode.READ, node, protocol.READ_IN.pack(handle, 0, 1 << 20)))
        assert ip.indirect
        dispatcher.answer(Opcode.RELEASE, node, protocol.RELEASE_IN.pack(handle))
        assert (ip.count, ip.indirect) == (1, {})
        dispatcher.answer(Opcode.FORGET, node, protocol.FORGET_IN.pack(1))
        assert ip.count == 0
        dispatcher.close()
