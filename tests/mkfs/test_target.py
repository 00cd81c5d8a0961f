"""What mkfs will overwrite, and what a failure leaves."""

import errno
import os
import signal
import stat

import pytest

import s5fs
from s5fs.disk import locking
from s5fs.disk.hostfile import FileDevice
from tests.support.archives import write_tar
from tests.support.checking import assert_clean
from tests.support.commands import refusal, run
from tests.support.contents import noise
from tests.support.host import IS_ROOT, UNPRIVILEGED
from tests.support.in_process import mkfs
from tests.support.mounts import loop_device
from tests.support.reading import ask, read_file
from tests.support.trees import write_files, write_sparse


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda path: mkfs(path, "1M"), "a System V filesystem"),
        (lambda path: write_tar(path, ("a", b"a")), "a tar archive"),
        (lambda path: path.write_text("my thesis"), "data"),
        (lambda path: write_sparse(path, 9 << 20, {(9 << 20) - 1: b"x"}), "data"),
    ],
)
def test_only_force_overwrites(target, make, words):
    make(target)
    before = target.read_bytes()
    (line,) = mkfs(target, "2M", status=1)
    assert f"holds {words}; use -F" in line
    assert target.read_bytes() == before
    mkfs("-F", target, "2M")
    assert target.stat().st_size == 2 << 20
    assert_clean(target)


def test_blank_file_gives_the_size(target):
    target.write_bytes(bytes(360 * 1024 + 100))
    mkfs(target)
    assert target.stat().st_size == 360 * 1024 + 100
    assert_clean(target)
    target.write_bytes(b"")
    mkfs(target, status=1)
    mkfs(target, "100K")


def test_replacing_keeps_mode_owner_and_symlink(target):
    target.write_bytes(b"old")
    target.chmod(0o640)
    if IS_ROOT:
        os.chown(target, 12, 34)
    old = target.stat()
    alias = target.with_name("alias")
    alias.symlink_to(target.name)
    mkfs("-F", alias, "100K")
    new = target.stat()
    assert (new.st_mode, new.st_uid, new.st_gid) == (old.st_mode, old.st_uid, old.st_gid)
    assert alias.is_symlink() and new.st_size == 100 << 10


def test_new_image_follows_the_umask(target):
    run("mkfs.s5fs", target, "100K", umask=0o027)
    assert stat.S_IMODE(target.stat().st_mode) == 0o640
    assert os.listdir(target.parent) == [target.name]


@pytest.mark.parametrize("writable", [False, True])
def test_volume_in_use_is_refused_even_with_force(target, monkeypatch, writable):
    monkeypatch.setattr(locking, "PATIENCE_SECONDS", 0)
    mkfs(target, "100K")
    with s5fs.System(target, writable):
        (line,) = mkfs("-F", target, "200K", status=1)
    assert "in use" in line and target.stat().st_size == 100 << 10


def test_unusable_targets(target):
    os.mkfifo(target)
    assert "not a regular file" in mkfs("-F", target, "1M", status=1)[0]
    assert "Is a directory" in mkfs("-F", target.parent, "1M", status=1)[0]
    for path in (target.parent / "no" / "disk.img", f"{target.parent}/new/"):
        assert mkfs(path, "1M", status=1) == [f"mkfs.s5fs: {path}: No such file or directory"]


def test_permissions_are_respected(target):
    target.write_bytes(b"old")
    target.chmod(0o444)
    assert "Permission denied" in refusal(*UNPRIVILEGED, "mkfs.s5fs", "-F", target, "1M")
    target.chmod(0o644)
    target.parent.chmod(0o555)
    assert "cannot be replaced" in refusal(*UNPRIVILEGED, "mkfs.s5fs", "-F", target, "1M")
    target.parent.chmod(0o755)
    assert target.read_bytes() == b"old"


def host_is_full():
    raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))


@pytest.mark.parametrize(
    ("mishap", "status", "words"),
    [
        (host_is_full, 1, "disk.img: No space left on device"),
        (lambda: signal.raise_signal(signal.SIGINT), 130, "interrupted"),
        (lambda: signal.raise_signal(signal.SIGTERM), 130, "interrupted"),
    ],
)
def test_a_mishap_at_any_write_changes_nothing(
    target, tmp_path, monkeypatch, mishap, status, words
):
    tree = write_files(tmp_path / "tree", {"d/small": b"s", "large": noise(300_000)})
    real_write, left = FileDevice.write, [-1]

    def write(device, offset, data):
        left[0] -= 1
        if left[0] == 0:
            mishap()
        real_write(device, offset, data)

    monkeypatch.setattr(FileDevice, "write", write)
    mkfs("-d", tree, target, "400K")
    writes, before = -1 - left[0], target.read_bytes()
    for left[0] in range(1, writes + 1):
        (line,) = mkfs("-F", "-d", tree, target, "400K", status=status)
        assert line.endswith(words)
        assert os.listdir(target.parent) == [target.name] and target.read_bytes() == before


def test_block_device_is_written_in_place(target, tmp_path, monkeypatch):
    tree = write_files(tmp_path / "tree", {"file": b"new"})
    mkfs("-t", "xenix", target, "2M")
    target.write_bytes(target.read_bytes()[:4096] + noise((2 << 20) - 4096))
    real_write, writes = FileDevice.write, []

    def write(device, offset, data):
        writes.append((offset, any(data)))
        real_write(device, offset, data)

    monkeypatch.setattr(FileDevice, "write", write)
    with loop_device(target) as device:
        assert "use -F" in mkfs(device, status=1)[0]
        assert "has only 2M" in mkfs("-F", device, "3M", status=1)[0]
        mkfs("-F", "-d", tree, device)
        assert stat.S_ISBLK(os.stat(device).st_mode)
    # The superblock's sector is the first to be written, with a mark, and then the last.
    assert [at for at, each in enumerate(writes) if each == (512, True)] == [0, len(writes) - 1]
    assert_clean(target)
    assert read_file(target, "/file") == b"new"
    assert ask(target, "statvfs", "/").f_files == 512
