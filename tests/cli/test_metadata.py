"""`chmod`, `chown` and `mknod`, and `--time` on every editing command."""

import os
import stat
from pathlib import Path

import pytest

from s5fs.cli.main import main
from s5fs.format.codec import Format
from s5fs.format.dialects import COHERENT, V7
from tests.support.in_process import call, edit, mkfs
from tests.support.reading import ask, files
from tests.support.sample import Disk, saved
from tests.support.volumes import DEFAULT_FORMAT, SOME_TIME, superblock_of


@pytest.fixture(autouse=True)
def image(in_own_directory):
    saved()


def modes(*paths):
    return [stat.S_IMODE(ask("disk.img", "lstat", path).st_mode) for path in paths]


def owners(*paths):
    return [ask("disk.img", "lstat", path)[4:6] for path in paths]


def test_chmod():
    edit("chmod", "4755", "/big*", "/a")
    edit("chmod", "-x,o-r", "/big2")
    assert "/none: No such" in edit("chmod", "go=", "/none", "/d/symlink", status=1)
    found = modes("/big", "/big2", "/a", "/a/one", "/small", "/d/symlink")
    assert found == [0o4755, 0o4640, 0o4755, 0o644, 0o600, 0o777]


def test_recursion_follows_no_symlink():
    edit("ln", "-s", "/big", "/a/b/out")
    edit("chmod", "-R", "go=X", "/a")
    edit("chown", "-R", "3:4", "/a")
    paths = "/a", "/a/b/c", "/a/b/c/leaf", "/a/b/out", "/big"
    assert modes(*paths) == [0o711, 0o711, 0o600, 0o777, 0o644]
    assert owners(*paths) == [(3, 4)] * 4 + [(0, 0)]


def test_recursion_follows_no_stray_name():
    disk = Disk()
    disk.append("/a/b/c", "/", b"stray")
    (line,) = call(main, "chmod", "-R", saved(disk), "700", "/a", status=1)
    assert "/a/b/c/stray" in line and modes("/a/one", "/big") == [0o700, 0o644]


def test_chown():
    edit("chown", "65535:2", "/big", "/big2", "/d/symlink")
    edit("chown", "7", "/big")
    edit("chown", ":8", "/big2")
    assert owners("/big", "/big2", "/small", "/d/symlink") == [
        (7, 2),
        (65535, 8),
        (65535, 2),
        (0, 0),
    ]


def test_chown_says_when_it_clears_a_set_id_bit():
    edit("chmod", "4755", "/big")
    assert not edit("chown", "0:0", "/big") and modes("/big") == [0o4755]
    assert "its mode was 4755" in edit("chown", "1", "/big") and modes("/big") == [0o755]


@pytest.mark.parametrize(
    "fmt", [DEFAULT_FORMAT, Format(COHERENT, COHERENT.orders[0], 512)], ids=repr
)
def test_mknod(fmt):
    saved(Disk(fmt))
    edit("mknod", "/e*/c", "c", "3", "0x81")
    edit("mknod", "-m", "666", "/empty/b", "b", "010", "0")
    edit("mknod", "-m", "go=", "/empty/p", "p")
    found = [ask("disk.img", "lstat", f"/empty/{name}") for name in "cbp"]
    assert [(status.st_mode, status.st_rdev) for status in found] == [
        (stat.S_IFCHR | 0o644, os.makedev(3, 129)),
        (stat.S_IFBLK | 0o666, os.makedev(8, 0)),
        (stat.S_IFIFO | 0o600, 0),
    ]


@pytest.mark.parametrize(
    ("command", "status", "cause"),
    [
        ("chmod 999 /big", 2, "not a mode"),
        ("chown root /big", 2, "/etc/passwd"),
        ("chown 65536 /big", 2, "up to 65535"),
        ("chown 1: /big", 2, "UID:GID"),
        ("chown 1 /none*", 1, "nothing in the image matches"),
        ("mknod /x c 1", 2, "needs a MAJOR and a MINOR"),
        ("mknod /x p 1 2", 2, "no device numbers"),
        ("mknod /x c 99999999999 0", 2, "not a device number"),
        ("mknod /x c 256 0", 1, "does not fit a v7 volume"),
        ("mknod /x p", 1, "no FIFOs"),
        ("mknod /big c 1 1", 1, "File exists"),
    ],
)
def test_a_refusal_changes_no_byte(command, status, cause):
    before = Path(saved(Disk(Format(V7, V7.orders[0], 512)))).read_bytes()
    name, *arguments = command.split()
    (line,) = call(main, name, "disk.img", *arguments, status=status)
    assert cause in line and Path("disk.img").read_bytes() == before


def test_time_dates_every_change():
    Path("file").touch()
    mkfs("-F", "disk.img", "400K")
    commands = "put file /;mkdir /d;ln /file /d/x;ln -sf /file /d/x;mv /d/x /y;mknod /p p;rm /p"
    for command in f"{commands};chmod -R go= /;chown -R 1 /;resize 500K".split(";"):
        edit(*command.split(), "--time", f"@{SOME_TIME}")
        assert superblock_of(Path("disk.img").read_bytes(), DEFAULT_FORMAT)["time"] == SOME_TIME
    for path in files("disk.img").keys() - {"/lost+found"}:
        assert ask("disk.img", "lstat", path)[7:] == (SOME_TIME,) * 3
