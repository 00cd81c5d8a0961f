"""`s5fs convert`: who may read what it makes, and what it never writes to."""

import errno
import os
import shutil
import stat
import struct
from pathlib import Path

import pytest

import s5fs
from s5fs.cli.main import main
from s5fs.disk import locking
from tests.support.commands import refusal, run
from tests.support.host import require
from tests.support.in_process import call
from tests.support.sample import saved

OUT = Path("out.img")


def mode_of(path):
    return stat.S_IMODE(os.stat(path).st_mode)


@pytest.fixture(autouse=True)
def usual_umask():
    before = os.umask(0o022)
    yield
    os.umask(before)


@pytest.mark.parametrize("mode", [0o600, 0o664])
def test_a_replaced_file_keeps_its_mode_and_owner(mode):
    OUT.write_bytes(b"old")
    OUT.chmod(mode)
    if not os.geteuid():
        os.chown(OUT, 12, 34)
    old = OUT.stat()
    call(main, "convert", "-f", saved(), OUT)
    assert (mode_of(OUT), OUT.stat().st_uid, OUT.stat().st_gid) == (mode, old.st_uid, old.st_gid)
    assert OUT.read_bytes() == Path("disk.img").read_bytes()


@pytest.mark.parametrize(("mode", "copy"), [(0o400, 0o600), (0o640, 0o640), (0o444, 0o644)])
def test_the_copy_of_a_private_image_is_private(mode, copy):
    os.chmod(saved(), mode)
    call(main, "convert", "disk.img", OUT)
    assert mode_of(OUT) == copy


@pytest.mark.parametrize("size", [1000, 3 << 20])
def test_a_replaced_file_comes_back_with_undo(size):
    OUT.write_bytes(old := b"o" * size)
    call(main, "convert", "-f", saved(), OUT)
    call(main, "undo", OUT)
    assert OUT.read_bytes() == old
    call(main, "convert", "-f", "--no-undo", "disk.img", OUT)
    assert "no saved change" in refusal("s5fs", "undo", OUT)


def test_a_group_that_cannot_be_kept_does_not_hand_on_its_rights(monkeypatch):
    require(not os.geteuid(), "root")
    OUT.touch(0o640)
    os.chown(OUT, 0, 34)

    def refuse(*arguments):
        raise PermissionError(errno.EPERM, "not a member")

    monkeypatch.setattr(os, "fchown", refuse)
    call(main, "convert", "-f", saved(), OUT)
    assert mode_of(OUT) == 0o600


def test_an_access_list_is_kept():
    # The owner and user 12 may read. The mode then shows the mask, as if the group could too.
    entries = (1, 6, -1), (2, 4, 12), (4, 0, -1), (16, 4, -1), (32, 0, -1)
    acl = struct.pack("<I", 2) + b"".join(struct.pack("<HHi", *entry) for entry in entries)
    OUT.touch()
    try:
        os.setxattr(OUT, "system.posix_acl_access", acl)
    except OSError:
        pytest.skip("needs ACLs")
    call(main, "convert", "-f", saved(), OUT)
    assert os.getxattr(OUT, "system.posix_acl_access") == acl


def test_an_image_in_use_is_not_replaced(monkeypatch):
    monkeypatch.setattr(locking, "PATIENCE_SECONDS", 0)
    s5fs.mkfs(OUT, "100K")
    assert "use --force" in call(main, "convert", saved(), OUT, status=1)[0]
    with s5fs.System(OUT):
        assert "in use" in call(main, "convert", "-f", saved(), OUT, status=1)[0]
    assert sorted(os.listdir()) == ["disk.img", "out.img"] and OUT.stat().st_size == 100 << 10


@pytest.mark.parametrize(
    "command",
    [
        "convert -f top.qcow2 disk.img",
        "convert top.qcow2 - >> disk.img",
        "tar top.qcow2 >> disk.img",
        "mkdir --trace disk.img top.qcow2 /new",
    ],
)
def test_no_output_goes_to_a_backing_file(command):
    require(shutil.which("qemu-img"), "qemu-img")
    before = Path(saved()).read_bytes()
    run("qemu-img", "create", "-f", "qcow2", "-F", "raw", "-b", "disk.img", "top.qcow2")
    assert "is the image itself, or part of it" in refusal("bash", "-c", f"s5fs {command}")
    assert Path("disk.img").read_bytes() == before
