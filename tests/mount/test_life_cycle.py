"""Starting and ending mounts."""

import os
import signal
import subprocess

import pytest

import s5fs
from s5fs.format.superblock import State
from tests.mount.helpers import foreground, state_of
from tests.support.checking import assert_clean
from tests.support.commands import refusal, run, shell
from tests.support.host import ENV, require_fuse, wait_until
from tests.support.mounts import mounted

pytestmark = pytest.mark.usefixtures("adapter")


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_unmounts_cleanly_even_with_files_open(image, tmp_path, number):
    mnt = tmp_path / "mnt"
    with foreground(image, mnt) as daemon:
        shell("echo kept >f; echo gone >g", mnt)
        holder = subprocess.Popen(
            ["bash", "-c", "exec 3>>f 4<g; echo more >&3; rm g; echo; read"],
            cwd=mnt,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
        )
        holder.stdout.readline()
        daemon.send_signal(number)
        assert daemon.wait(timeout=30) == 0
        holder.communicate(b"\n")
        assert not os.path.ismount(mnt)
    assert_clean(image)
    assert run("s5fs", "cat", image, "/f").stdout == "kept\nmore\n"


def test_a_forgotten_mount_becomes_clean_by_itself(image, mnt):
    with open(mnt / "f", "w") as file, open(mnt / "log", "wb", buffering=0) as log:
        log.write(b"never closed")
        (mnt / "f").unlink()
        assert state_of(image) is State.ACTIVE
        file.close()
        wait_until(lambda: state_of(image) is State.CLEAN)
        copy = image.with_name("copy.img")
        copy.write_bytes(image.read_bytes())
    assert_clean(copy)
    assert run("s5fs", "cat", copy, "/log").stdout == "never closed"


def test_awkward_relative_paths(tmp_path):
    require_fuse()
    script = """
        mkfs.s5fs 'disk 1,é\\.img' 1M >/dev/null; mkdir 'm 2'; touch 'm 2/covered'
        s5fs mount 'disk 1,é\\.img' 'm 2'; trap "s5fs umount 'm 2'" EXIT
        findmnt -J -o SOURCE,FSTYPE,OPTIONS 'm 2'; ls 'm 2'
    """
    shown = shell(script, tmp_path, env={**ENV, "LC_ALL": "C.UTF-8"})
    assert f'"{tmp_path}/disk 1,é\\\\.img"' in shown
    assert '"fuse.s5fs"' in shown and "nosuid,nodev" in shown and shown.endswith("}\nlost+found\n")


def test_fsck_straight_after_fusermount_is_always_clean(image, tmp_path):
    require_fuse()
    script = """
        mkdir m; trap 'fusermount -uzq m || true' EXIT
        for round in $(seq 4); do
            s5fs mount disk.img m; seq 50000 >m/$round; fusermount -u m; fsck.s5fs -n disk.img
        done
    """
    shell(script, tmp_path)
    assert len(run("s5fs", "ls", image).stdout.split()) == 5


def test_two_readers_or_two_volumes_of_one_disk_are_fine(image, tmp_path):
    with mounted(image, tmp_path / "a", "-o", "ro"), mounted(image, tmp_path / "b", "-o", "ro"):
        assert os.listdir(tmp_path / "a") == os.listdir(tmp_path / "b") == ["lost+found"]
    disk = tmp_path / "two.img"
    disk.write_bytes(image.read_bytes() * 2)
    assert "--volume" in refusal("s5fs", "mount", disk, tmp_path / "a")
    with mounted(disk, tmp_path / "a", "--volume=1"), mounted(disk, tmp_path / "b", "-ovolume=2"):
        shell("echo one >a/f; echo two >b/f", tmp_path)
    assert run("s5fs", "cat", "--volume", 2, disk, "/f").stdout == "two\n"


def test_reading_changes_no_byte(image, tmp_path):
    with s5fs.System(image, writable=True) as system, system.process().file("f", "w") as file:
        file.write("text")
    before = image.read_bytes()
    with mounted(image, tmp_path / "mnt") as mnt:
        assert shell("cat f; ls -lR >/dev/null; df . >/dev/null", mnt) == "text"
    with mounted(image, tmp_path / "mnt", "-o", "ro") as mnt:
        assert "Read-only" in run("touch", mnt / "f", status=1).stderr
    assert image.read_bytes() == before


def test_a_daemon_does_not_keep_its_starting_directory_busy(image, tmp_path):
    run("mkfs.s5fs", tmp_path / "other.img", "1M")
    (tmp_path / "other").mkdir()
    try:
        with mounted(image, tmp_path / "mnt") as mnt:
            run("s5fs", "mount", tmp_path / "other.img", tmp_path / "other", cwd=mnt)
    finally:
        run("fusermount", "-uzq", tmp_path / "other", status=None)
