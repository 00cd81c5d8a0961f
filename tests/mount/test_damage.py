"""Damaged volumes on a mount."""

import os
import subprocess

import pytest

import s5fs
from s5fs.format.codec import ROOT_INODE
from tests.mount.helpers import foreground
from tests.support.calls import fails
from tests.support.commands import run
from tests.support.mounts import mounted
from tests.support.sample import Disk
from tests.support.volumes import DEFAULT_FORMAT, empty_image

pytestmark = pytest.mark.usefixtures("adapter")


def test_a_damaged_directory_gives_what_it_can_and_then_an_error(tmp_path):
    fmt, image = DEFAULT_FORMAT, empty_image(inodes=128)
    with s5fs.System(image, writable=True) as system:
        sh = system.process()
        sh.mkdir("d")
        for number in range(70):  # Into a second block.
            sh.close(sh.creat(f"d/{number}", 0o644))
        folder, cleared = sh.stat("d").st_ino, sh.stat("d/5").st_ino
    disk = image.getbuffer()
    place = fmt.inode_offset(folder)
    inode = fmt.unpack_inode(bytes(disk), place)
    first = inode.addr[0] * fmt.block_size
    for offset, data in (
        (place, fmt.pack_inode(inode._replace(addr=[inode.addr[0], 0xFFFFFF, *inode.addr[2:]]))),
        (fmt.inode_offset(cleared), bytes(64)),
        (first + 2 * 16, fmt.pack_entry(ROOT_INODE, b"0")),
    ):
        disk[offset : offset + len(data)] = data
    (tmp_path / "disk.img").write_bytes(disk)

    with mounted(tmp_path / "disk.img", tmp_path / "mnt", "-o", "ro") as mnt:
        listed = run("ls", "-U", mnt / "d", status=2)
        assert listed.stdout.split() == [str(number) for number in range(62)]
        assert "Input/output error" in listed.stderr
        assert (mnt / "d/61").stat().st_size == 0
        for name in ("5", "62"):
            with fails("EIO"):
                (mnt / "d" / name).stat()
        assert "loop" in run("find", mnt, status=1).stderr.replace("levels of symbolic", "loop")
        assert os.listdir(mnt) == ["lost+found", "d"]


def test_doubtful_bytes_are_logged_once_for_each_file_that_is_read(tmp_path):
    image = empty_image()
    filler = b"-=[BAD SECTOR]=-" * 32
    with s5fs.System(image, writable=True) as system:
        for name, data in ("sound", b"text"), ("spoilt", filler + b"end"), ("unread", filler):
            (system.root / name).write_bytes(data)
    (tmp_path / "disk.img").write_bytes(image.getvalue())
    mnt = tmp_path / "mnt"
    with foreground(tmp_path / "disk.img", mnt, "-o", "ro", stderr=subprocess.PIPE) as daemon:
        for name in ("sound", "spoilt", "spoilt"):
            run("dd", f"if={mnt / name}", "of=/dev/null", "iflag=direct")
        run("ls", "-l", mnt)
        run("s5fs", "umount", mnt)
        (line,) = daemon.stderr.read().decode().splitlines()
    assert "disk.img: /spoilt: " in line and "BAD SECTOR" in line


def test_a_file_whose_size_was_wiped_is_logged_though_the_host_reads_nothing(tmp_path):
    disk, mnt = Disk(), tmp_path / "mnt"
    disk.change("/a/one", size=0)
    (tmp_path / "disk.img").write_bytes(disk.image.getvalue())
    with foreground(tmp_path / "disk.img", mnt, "-o", "ro", stderr=subprocess.PIPE) as daemon:
        run("cat", mnt / "zero", mnt / "a/one")
        run("s5fs", "umount", mnt)
        (line,) = daemon.stderr.read().decode().splitlines()
    assert "disk.img: /a/one: its blocks go on past its size of 0" in line
