"""Patterns for paths in an image, with bash as the judge."""

import errno
import os

import pytest

import s5fs
from s5fs.shell.patterns import destination, expand, new_name
from tests.support.commands import shell
from tests.support.sample import Disk
from tests.support.volumes import empty_image

FOLDERS = ["bin", "usr", "usr/bin", "usr/lib", "odd", "odd/[ab]", "odd/a"]
FILES = ["a.c", "b.c", "B.c", "c1", ".profile", "bin/[", "bin/sh", "usr/bin/sh", "usr/lib/.x"]
FILES += ["odd/*", "odd/x?", "odd/xy", "odd/[ab]/in", "odd/a/in", "odd/]", "odd/-"]


@pytest.fixture(scope="module")
def process():
    with s5fs.System(empty_image(), True, barriers=False) as system:
        process = system.process()
        for folder in FOLDERS:
            process.mkdir(folder)
        for file in FILES:
            process.close(process.creat(file))
        process.symlink("usr", "link")
        process.symlink("loop", "loop")
        yield process


def test_patterns_match_what_they_do_in_bash(process, tmp_path):
    for folder in [*FOLDERS, "lost+found"]:
        (tmp_path / folder).mkdir()
    for file in FILES:
        (tmp_path / file).touch()
    os.symlink("usr", tmp_path / "link")
    os.symlink("loop", tmp_path / "loop")
    patterns = r"""* ?.c [ab].c [!a].c [^a].c [a-c]* .p* */ */sh [lu]*/*/sh usr/*/.x usr/../*.c
        [[:upper:]]* *[[:digit:]] odd/[[:punct:]] odd/\* odd/x\?* odd/[]-] bin/[[] l*p
        *************************.c""".split()  # noqa: SIM905
    script = "LC_ALL=C\n" + "".join(f"echo {pattern}\n" for pattern in patterns)
    for pattern, wanted in zip(patterns, shell(script, tmp_path).splitlines(), strict=True):
        assert expand(process, [pattern]) == wanted.split(), pattern


@pytest.mark.parametrize("word", ["/odd/*", "/odd/x?", "/bin/[", "/odd/[ab]/in", "/plain/absent"])
def test_a_name_that_exists_wins(process, word):
    assert expand(process, [word]) == [word]


def test_it_wins_in_each_component(process):
    assert expand(process, ["/o*/[ab]/i?", "/.*"]) == ["/odd/[ab]/in", "/.profile"]


@pytest.mark.parametrize("word", ["/*.h", "/a.c/*", "/*.c/", "/more-than-14-bytes*", "/[z-a]", "["])
def test_no_match_is_an_error(process, word):
    with pytest.raises(FileNotFoundError, match="nothing in the image matches") as caught:
        expand(process, [word])
    assert caught.value.filename == word
    heard = []
    found = expand(process, [word, "/c?"], lambda path, error: heard.append((path, error.errno)))
    assert (found, heard) == (["/c1"], [(word, errno.ENOENT)])


def test_a_destination_is_one_directory_or_a_new_name(process):
    assert destination(process, "/us*/l*") == "/usr/lib"
    assert destination(process, "/us*/new/deeper") == "/usr/new/deeper"
    assert destination(process, "/c[1]") == "/c[1]"
    assert new_name(process, "/us*/l*/") == "/usr/l*/"
    with pytest.raises(OSError, match="matches 2 directories"):
        destination(process, "/usr/*/new")


@pytest.mark.parametrize(
    ("word", "wanted"),
    [
        ("/**/sh", "/bin/sh /usr/bin/sh"),  # Not through the symlink.
        ("**/a.c", "a.c"),
        ("/**/**/bin/**/s?", "/bin/sh /usr/bin/sh"),
        ("/link/**/sh", "/link/bin/sh"),
        ("/**/.x", "/usr/lib/.x"),
        ("/usr/**", "/usr/bin /usr/bin/sh /usr/lib"),
        ("/usr/**/", "/usr/bin/ /usr/lib/"),
        ("/u**r/b**", "/usr/bin"),
    ],
)
def test_two_stars_reach_any_depth(process, word, wanted):
    assert expand(process, [word]) == wanted.split()


def test_two_stars_end_in_a_tree_with_a_loop():
    disk = Disk()
    disk.append("/a/b/c", "/a", b"again")
    with s5fs.System(disk.image) as system:
        assert expand(system.process(), ["/**/leaf"]) == ["/a/b/c/leaf"]
