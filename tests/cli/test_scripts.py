"""What a script relies on: the order of words, repeatable bytes, errors with a subject."""

import os
from pathlib import Path

import pytest

from s5fs.cli.main import build_parser, main
from tests.support.commands import on_terminal
from tests.support.in_process import call, mkfs
from tests.support.reading import ask
from tests.support.trees import write_files
from tests.support.volumes import SOME_TIME


@pytest.fixture
def image():
    tree = write_files(Path("tree"), {"etc/motd": b"hello"})
    os.symlink("etc", tree / "to-etc")
    os.symlink("etc/motd", tree / "to-motd")
    mkfs("-d", tree, "disk.img")
    return "disk.img"


@pytest.mark.parametrize(
    ("words", "expected"),
    [
        ("rm i a -r b", {"paths": ["a", "b"], "recursive": True}),
        ("rm -- -i -r", {"image": "-i", "paths": ["-r"], "recursive": False}),
        ("rm i a --tr - b", {"paths": ["a", "b"], "trace": "-"}),
        ("mv i a b --volume=2 c", {"sources": ["a", "b"], "new": "c", "volume": 2}),
        ("ls i --volume 2 a -l b", {"paths": ["a", "b"], "volume": 2, "long": True}),
        ("ls i -l", {"paths": ["/"]}),
        ("map -oout i", {"image": "i", "output": "out"}),
        ("mount -fo ro i dir", {"image": "i", "foreground": True}),
    ],
)
def test_options_go_anywhere(words, expected):
    assert expected.items() <= vars(build_parser().parse_args(words.split())).items()


def test_an_image_may_be_named_like_an_option():
    mkfs("-q", "--", "-F", "100K")
    assert os.path.getsize("-F") == 100 << 10


@pytest.mark.parametrize(
    ("words", "status", "line"),
    [
        ("ls -z disk.img", 2, "s5fs ls: unrecognized arguments: -z; see 's5fs ls --help'"),
        ("mkdir -p disk.img /etc/motd/x", 1, "s5fs: /etc/motd/x: Not a directory"),
        ("mkdir disk.img /x --trace /dev/full", 1, "s5fs: /dev/full: No space left on device"),
        ("rm -rf disk.img /to-etc/", 1, "s5fs: /to-etc/: is a symlink; leave out the slash"),
    ],
)
def test_errors_name_their_subject(image, words, status, line):
    (error,) = call(main, *words.split(), status=status)
    assert error.startswith(line)
    assert ask(image, "listdir", "/to-etc") == ["motd"]


def test_rm_f_ignores_a_file_that_is_named_as_a_directory(image):
    assert call(main, "rm", "-f", image, "/etc/motd/", "/to-motd/") == []
    assert ask(image, "stat", "/to-motd").st_size == 5


def test_ls_1(image):
    shown = "etc\nlost+found\nto-etc\nto-motd\n"
    assert on_terminal("s5fs", "ls", "-1", image) == (0, shown)


@pytest.mark.parametrize(("epoch", "clock"), [(SOME_TIME, SOME_TIME), (0, 315_532_800)])
def test_edits_are_repeatable(monkeypatch, epoch, clock):
    monkeypatch.setenv("SOURCE_DATE_EPOCH", str(epoch))
    write_files(Path("tree"), {"file": b"hello"})
    for later, image in enumerate(("one.img", "two.img"), 1):
        os.utime("tree/file", (later, epoch + later))
        mkfs(image, "100K")
        call(main, "put", image, "tree", "/")
        call(main, "mkdir", image, "/new")
        call(main, "mv", image, "/tree/file", "/new")
    assert Path("one.img").read_bytes() == Path("two.img").read_bytes()
    assert ask("one.img", "stat", "/new/file")[7:] == (epoch, epoch, clock)
