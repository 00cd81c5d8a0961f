"""`s5fs umount`."""

import fcntl
import os

import pytest

from s5fs.format.superblock import State
from s5fs.mount import unmount
from tests.mount.helpers import foreground, state_of
from tests.support.commands import refusal, run
from tests.support.host import require, require_fuse
from tests.support.mounts import mounted
from tests.support.volumes import empty_image

pytestmark = pytest.mark.usefixtures("adapter")


def test_umount_says_so_when_the_daemon_has_died(image, tmp_path):
    with foreground(image, tmp_path / "mnt") as daemon:
        (tmp_path / "mnt/f").touch()
        daemon.kill()
        daemon.wait()
        assert "fsck.s5fs -p" in refusal("s5fs", "umount", tmp_path / "mnt")
        assert os.listdir(tmp_path / "mnt") == []
    assert f"fsck.s5fs -p {image}" in refusal("s5fs", "mount", image, tmp_path / "mnt")
    before = image.read_bytes()
    with mounted(image, tmp_path / "mnt", "-o", "ro") as mnt:
        assert (mnt / "f").exists()
    assert image.read_bytes() == before


@pytest.mark.parametrize("changed", [False, True])
def test_umount_names_the_volume_that_a_dead_daemon_left_active(tmp_path, changed):
    disk, mnt = tmp_path / "two.img", tmp_path / "mnt"
    disk.write_bytes(empty_image().getvalue() * 2)
    with foreground(disk, mnt, "--volume", "2") as daemon:
        if changed:
            (mnt / "f").touch()
        daemon.kill()
        daemon.wait()
        complaint = run("s5fs", "umount", mnt, status=int(changed)).stderr
    assert complaint.partition("run: ")[2] == f"fsck.s5fs -p --volume 2 {disk}\n" * changed


@pytest.mark.parametrize("first_changed", [False, True])
def test_umount_warns_of_attached_images_when_the_daemon_has_died(image, tmp_path, first_changed):
    usr, mnt = tmp_path / "usr.img", tmp_path / "mnt"
    usr.write_bytes(empty_image().getvalue())
    run("s5fs", "mkdir", image, "/usr")
    with foreground(image, mnt, "--attach", f"/usr={usr}") as daemon:
        (mnt / "usr/f").touch()
        if first_changed:
            (mnt / "f").touch()
        daemon.kill()
        daemon.wait()
        (line,) = run("s5fs", "umount", mnt, status=int(first_changed)).stderr.splitlines()
    assert "daemon had died" in line
    assert "check any attached" in line
    assert state_of(usr) is not State.CLEAN


def test_umount_refuses_a_busy_or_absent_mount(mnt, tmp_path):
    with open(mnt / "f", "w"):
        assert "busy" in refusal("s5fs", "umount", mnt)
    assert "no s5fs mount" in refusal("s5fs", "umount", tmp_path)


def test_umount_does_not_wait_for_a_bind_mount(image, tmp_path):
    require(os.geteuid() == 0, "root, to bind a mount")
    bound = tmp_path / "bound"
    bound.mkdir()
    try:
        with mounted(image, tmp_path / "mnt") as mnt:
            (mnt / "f").touch()
            run("mount", "--bind", mnt, bound)
        assert state_of(image) is State.CLEAN
        assert os.listdir(bound) == ["lost+found", "f"]
    finally:
        run("fusermount", "-uzq", bound, status=None)


def test_umount_gives_up_on_a_daemon_that_stays(image, tmp_path, monkeypatch):
    monkeypatch.setattr(unmount, "PATIENCE_SECONDS", 0.05)
    mnt = tmp_path / "mnt"
    mnt.mkdir()
    require_fuse()
    holder = os.open(mnt, os.O_RDONLY)
    try:
        fcntl.flock(holder, fcntl.LOCK_SH)  # As a daemon does while another namespace uses it.
        run("s5fs", "mount", image, mnt)
        with pytest.raises(OSError, match="unmounted, but its daemon goes on"):
            unmount.unmount(str(mnt))
    finally:
        os.close(holder)
        run("fusermount", "-uzq", mnt, status=None)


@pytest.mark.parametrize("cover", ["outer/mnt", "outer"])
def test_umount_leaves_a_mount_that_covers_ours(image, tmp_path, cover):
    require(os.geteuid() == 0, "root, to mount a tmpfs")
    (tmp_path / "outer").mkdir()
    with mounted(image, tmp_path / "outer/mnt") as mnt:
        run("mount", "-t", "tmpfs", "none", tmp_path / cover)
        try:
            (tmp_path / cover / "kept").touch()
            for target in (image, mnt):
                with pytest.raises(OSError, match=r"another mount covers .*outer/mnt"):
                    unmount.unmount(str(target))
            assert os.listdir(tmp_path / cover) == ["kept"]
        finally:
            run("umount", tmp_path / cover)
