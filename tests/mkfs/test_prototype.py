"""`mkfs.s5fs -p`."""

import codecs
import os
from pathlib import Path

import pytest

from s5fs.importing.source import MAX_DEPTH, TOO_DEEP
from tests.support.checking import assert_clean
from tests.support.in_process import mkfs
from tests.support.messages import assert_lines
from tests.support.reading import ask, read_file
from tests.support.trees import write_files
from tests.support.volumes import SOME_TIME

PROTOTYPE = """\
boot
720 40
d--755 3 1
: A comment, with a $ in it.
bin d--755 2 2
    su   -u-755 0 3 program
    café --g711 0 6 program  : And another.
    $
dev d--755 0 0
    tty c--666 0 7 5 3
    hd0 b--600 0 0 1 200
    $
empty ---644 0 0 /dev/null
sh l--777 0 0 /bin/su
$
"""


@pytest.fixture(autouse=True)
def host_files(target, tmp_path, monkeypatch):
    monkeypatch.chdir(write_files(tmp_path, {"boot": b"\xeb\xfe", "program": b"text"}))
    monkeypatch.setenv("SOURCE_DATE_EPOCH", str(SOME_TIME))


def build(image, text, *arguments, status=0):
    Path("proto").write_bytes(text if isinstance(text, bytes) else text.encode())
    return mkfs("-F", "-p", "proto", image, *arguments, status=status)


def test_everything_a_prototype_can_say(target):
    assert build(target, PROTOTYPE) == []
    expected = {
        "/": (0o40755, 3, 1, 0),
        "/bin/su": (0o104755, 0, 3, 0),
        "/bin/café": (0o102711, 0, 6, 0),
        "/dev/tty": (0o20666, 0, 7, os.makedev(5, 3)),
        "/dev/hd0": (0o60600, 0, 0, os.makedev(1, 200)),
        "/empty": (0o100644, 0, 0, 0),
    }
    for path, facts in expected.items():
        status = ask(target, "lstat", path)
        assert (status.st_mode, status.st_uid, status.st_gid, status.st_rdev) == facts
    assert (read_file(target, "/sh"), read_file(target, "/empty")) == (b"text", b"")
    assert target.read_bytes()[:3] == b"\xeb\xfe\0"
    assert (target.stat().st_size, ask(target, "statvfs", "/").f_files) == (720 * 512, 48)
    assert_clean(target)


@pytest.mark.parametrize(
    "variant",
    [
        PROTOTYPE.replace("\n", "\r\n").encode() + b"\x1a",
        PROTOTYPE.replace("\n", "\r").encode(),
        PROTOTYPE.replace(" ", "\t").replace("\n", " \n\n").encode().rstrip(),
        codecs.BOM_UTF8 + PROTOTYPE.encode(),
        PROTOTYPE.encode("utf-16"),
        codecs.BOM_UTF16_BE + PROTOTYPE.encode("utf-16-be"),
    ],
    ids=["dos", "mac", "tabs and blank lines", "bom", "utf-16", "utf-16-be"],
)
def test_however_it_was_saved(target, variant):
    build(target, PROTOTYPE)
    plain = target.read_bytes()
    build(target, variant)
    assert target.read_bytes() == plain


def test_command_line_outranks_the_header_and_zero_means_choose(target):
    build(target, PROTOTYPE, "1M", "-N", 100)
    assert (target.stat().st_size, ask(target, "statvfs", "/").f_files) == (1 << 20, 112)
    build(target, PROTOTYPE.replace("720 40", "0 0"))
    assert target.stat().st_size == 48 << 10


def test_missing_boot_file_is_only_a_warning(target):
    (line,) = build(target, PROTOTYPE.replace("boot", "stand/boot"))
    assert "line 1: stand/boot: No such file or directory; the boot area stays empty" in line
    assert_clean(target)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (PROTOTYPE, "", "line 1: the file ends; expected the boot file's name"),
        ("720", "360K", "line 2: expected the size in 512-byte sectors, found '360K'"),
        ("d--755 3", "---755 3", "line 3: expected the root's mode, such as d--755, found"),
        ("-u-755", "-u-758", "line 6: expected a mode such as d--755 or -u-755, found '-u-758'"),
        ("0 3 program", "root 3 program", "line 6: expected a numeric user id, found 'root'"),
        ("7 5 3", "7 5 -3", "line 10: expected a minor number, found '-3'"),
        ("hd0", "tty", "line 11: /dev/tty is on line 10 already"),
        ("hd0", "a/b", "line 11: 'a/b' cannot be the name of a file"),
        (
            "su\n$",
            "su",
            "line 14: the file ends; expected a name, or the $ that closes / from line 3",
        ),
        ("boot", "\0", "not a prototype file"),
    ],
)
@pytest.mark.parametrize("newline", ["\n", "\r\n"])
def test_syntax_errors_give_the_line(target, old, new, message, newline):
    (line,) = build(target, PROTOTYPE.replace(old, new).replace("\n", newline), status=1)
    assert line.startswith(f"mkfs.s5fs: proto: {message}")
    assert not target.exists()


@pytest.mark.parametrize("trailer", ['#ident "@(#)proto 1.1"\n', "$ $\n", "\0\1junk", "\0" * 99])
def test_anything_may_follow_the_root(target, trailer):
    assert build(target, PROTOTYPE + trailer) == []


def test_entries_after_the_root_get_a_warning(target):
    (line,) = build(target, PROTOTYPE.replace("empty", "$ empty"))
    assert "line 13: 'empty' comes after the $ that closes the root, and is left out" in line


@pytest.mark.parametrize(
    ("entries", "words"),
    [
        ("d d--755 0 0\n" * 12000, f"line {MAX_DEPTH + 2}: 'd' {TOO_DEEP}"),
        ("".join(f"{n} c--666 0 0 1 1\n" for n in range(70000)), "more than 65535 files"),
    ],
    ids=["deep", "wide"],
)
def test_a_tree_past_the_limits_is_refused(target, entries, words):
    (line,) = build(target, "/dev/null 0 0 d--755 0 0\n" + entries, status=1)
    assert words in line


def test_other_problems_are_all_listed_with_their_lines(target):
    Path("boot").write_bytes(bytes(513))
    text = PROTOTYPE.replace("3 program", "3 gone").replace("6 program", "6 out")
    text = text.replace("hd0", "fifteen-bytes-x").replace("0 7", "0 70000")
    assert_lines(
        build(target, text, "-t", "svr2", status=1),
        "proto: line 1: boot: is larger than the boot area of 512 bytes",
        "proto: line 6: /bin/su: gone: No such file or directory",
        "line 7: /bin/café: out: not a regular file",
        "line 10: /dev/tty: the owner 0:70000 does not fit",
        "line 11: /dev/fifteen-bytes-x: the name has 15 bytes",
        "line 14: /sh: svr2 volumes have no symlinks",
    )
