"""Owners by name, from files that people typed and disks damaged."""

from pathlib import Path

import pytest

from s5fs.cli.main import main
from s5fs.reader.id_table import IdTable
from tests.support.calls import write
from tests.support.in_process import archive, call, inside
from tests.support.reading import ask
from tests.support.volumes import building, empty_image

PASSWD = b"root:x:0:1::/:\ntoor::0:1::/:\ndmr::7:3::/usr/dmr:\n"


@pytest.mark.parametrize(
    "text",
    [
        PASSWD,
        PASSWD.replace(b"\n", b"\r\n") + b"\x1a",
        PASSWD.replace(b"\n", b"\r"),
        b"\xef\xbb\xbf" + PASSWD.rstrip(),
        b"# old::7:1\n\n+::0:0:::\n-ken::8:0\nUsers of this machine\n" + PASSWD,
        PASSWD.replace(b":", b" : ").replace(b"dmr", b"\tdmr").replace(b"7", b"007"),
        PASSWD + b"dmr::7:9\nken::seven:1\nbig::70000:1\nnone:::1\n::9:1\n\x1b[2J::9:1\n",
        PASSWD + b"ken:ab" + bytes(512) + b"cd:8:1\n" + bytes(512) + b"wk::9:1\n",
        PASSWD + b"ken:ab" + b"\xe5" * 512 + b"cd:8:1\n" + bytes(100),
    ],
)
def test_untidy_and_damaged_lines(text):
    table = IdTable(text)
    assert table.ids == {b"root": 0, b"toor": 0, b"dmr": 7}
    assert [table.word(number) for number in (0, 7, 8)] == [b"root", b"dmr", b"8"]


def test_nobody_is_negative():
    assert IdTable(b"nobody:*:-2").ids == {b"nobody": 65534}


@pytest.fixture
def disk():
    with building() as sh:
        sh.mkdir("/etc")
        write(sh, "/etc/passwd", PASSWD + b"caf\xe9::9:1\n12::13:1\n")
        write(sh, "/etc/groups", b"sys::2:dmr\n")
        sh.symlink("/etc/groups", "/etc/group")
        write(sh, "/file", b"")
    return "disk.img"


def listed(*arguments):
    return inside("ls", "-ld", *arguments)[0].split()[2:4]


def test_chown_ls_and_tar_agree(disk):
    inside("chown", disk, "dmr:sys", "/file")
    assert listed(disk, "/file") == [b"7", b"2"]
    assert listed("--names", disk, "/file") == [b"dmr", b"sys"]
    member = archive(disk, "/file")[0].next()
    assert (member.uid, member.uname, member.gid, member.gname) == (7, "dmr", 2, "sys")
    inside("chown", disk, "12:5", "/file")
    assert listed("--names", disk, "/file") == [b"12", b"5"]
    assert ask(disk, "stat", "/file").st_uid == 12
    inside("chown", disk, "caf\udce9", "/file")
    assert listed("--names", disk, "/file") == [b"caf\xe9", b"5"]


@pytest.mark.parametrize(
    ("owner", "words"),
    [("ken", "no user 'ken' in the image's /etc/passwd"), ("dmr:dmr", "no group 'dmr'")],
)
def test_an_unknown_name_changes_nothing(disk, owner, words):
    before = Path(disk).read_bytes()
    (line,) = call(main, "chown", disk, owner, "/file", status=2)
    assert words in line and Path(disk).read_bytes() == before


def test_a_volume_with_no_names_takes_those_of_the_disks_root(disk):
    Path("both").write_bytes(empty_image().getvalue() + Path(disk).read_bytes())
    inside("chown", "--volume", "1", "both", "dmr:sys", "/")
    assert listed("--names", "--volume", "1", "both", "/") == [b"dmr", b"sys"]
