"""`get` of several paths, and onto a host that has no links, modes or case, as FAT has none."""

import errno
import os
from pathlib import Path

import pytest

from s5fs.exporting.cursor import DirectoryCursor
from tests.support.calls import write
from tests.support.in_process import archive, inside
from tests.support.messages import named
from tests.support.sample import Disk, saved
from tests.support.volumes import building


def image_of(*paths):
    """Each file holds its own path."""
    with building() as sh:
        sh.rmdir("/lost+found")
        for path in paths:
            sh.mkdir(path) if path.endswith("/") else write(sh, path, path.encode())
    return "disk.img"


def files_in(top):
    files = (path for path in Path(top).rglob("*") if path.is_file())
    return {str(path.relative_to(top)): path.read_text() for path in files}


def refuse(*arguments, **options):
    raise PermissionError(errno.EPERM, "Operation not permitted")


def test_patterns_in_every_command_and_a_literal_name_wins():
    image = image_of("/a.c", "/b.c", "/[ab].c", "/src/", "/src/c.c")
    os.mkdir("out")
    inside("get", image, "/?.c", "/s*/*", "/a.c", "out")
    assert files_in("out") == {"a.c": "/a.c", "b.c": "/b.c", "c.c": "/src/c.c"}
    assert inside("cat", image, "/[ab].c", "/[b].c")[0] == b"/[ab].c/b.c"
    assert inside("ls", image, "/?.c")[0] == b"/a.c\n/b.c\n"
    assert inside("stat", image, "/?.c")[0].count(b"regular file") == 2
    assert archive(image, "/?.c", "src")[0].getnames() == ["a.c", "b.c", "src", "src/c.c"]


def test_what_is_missing_is_named_and_the_rest_is_copied():
    errors = inside("get", image_of("/a.c"), "/*.h", "/none", "/a.c", ".", status=1)[1]
    assert errors.count("\n") == 2 and named(errors) == ["/*.h", "/none"]
    assert Path("a.c").exists()


@pytest.mark.parametrize("words", [("/a.c", "/b.c", "new"), ("/*.c", "new"), ("/a.c", "-")])
def test_a_destination_that_will_not_do(words):
    errors = inside("get", image_of("/a.c", "/b.c"), *words, status=1)[1]
    assert named(errors) == [words[-1]] and os.listdir() == ["disk.img"]


def test_two_sources_of_one_name_are_both_kept():
    image = image_of("/x/", "/x/d/", "/x/d/f", "/y/", "/y/d/", "/y/d/f")
    os.mkdir("out")
    assert "copied as d~2" in inside("get", image, "/*/d", "out", status=1)[1]
    assert files_in("out") == {"d/f": "/x/d/f", "d~2/f": "/y/d/f"}


def test_links_become_copies_and_what_is_not_kept_is_said_once(monkeypatch):
    disk = Disk()
    for call in ("link", "chmod", "symlink"):
        monkeypatch.setattr(os, call, refuse)
    os.mkdir("out")
    errors = inside("get", saved(disk), "/small", "/d/link", "/a", "out")[1]
    assert errors.count("\n") == 1 and "did not keep hard links (1), modes (9)" in errors
    assert (
        Path("out/link").read_bytes() == Path("out/small").read_bytes() == disk.expected["/small"]
    )
    errors = inside("get", "disk.img", "/d/symlink", "out", status=1)[1]
    assert "out/symlink: cannot make a symlink to ../small" in errors


def test_no_file_is_lost_to_case_or_to_a_banned_character(monkeypatch):
    paths = ["/Mail/", "/Mail/f", "/Make", "/a:b/", "/a:b/c?", "/mail/", "/mail/f", "/make"]
    image, reach = image_of(*paths), DirectoryCursor.reach

    def as_on_fat(self, path):
        folder, name = reach(self, path)
        if b":" in name or b"?" in name:
            raise OSError(errno.EINVAL, "Invalid argument")
        spellings = {each.lower(): each for each in os.listdir(f"/dev/fd/{folder}".encode())}
        return folder, spellings.get(name.lower(), name)

    for _ in range(2):
        inside("get", image, "/", "sensitive")
    assert files_in("sensitive") == {path[1:]: path for path in paths if path[-1] != "/"}
    monkeypatch.setattr(DirectoryCursor, "reach", as_on_fat)
    assert inside("get", image, "/", "out", status=1)[1].count("; copied as ") == 4
    assert files_in("out") == {
        "Mail/f": "/Mail/f",
        "Make": "/Make",
        "a%3Ab/c%3F": "/a:b/c?",
        "mail~2/f": "/mail/f",
        "make~2": "/make",
    }
