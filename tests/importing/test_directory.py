"""`mkfs.s5fs -d DIR`."""

import os
import re
import shutil
import socket
import stat

import pytest

from s5fs.format.codec import all_formats
from s5fs.importing import source
from tests.support.checking import assert_clean
from tests.support.commands import run, shell
from tests.support.contents import noise
from tests.support.host import UNPRIVILEGED
from tests.support.in_process import mkfs, options_for
from tests.support.linux import linux
from tests.support.messages import assert_lines
from tests.support.reading import ask, read_file
from tests.support.trees import (
    host_snapshot,
    image_snapshot,
    varied_tree,
    write_files,
    write_sparse,
)
from tests.support.volumes import SOME_TIME


@pytest.mark.parametrize("fmt", all_formats(), ids=repr)
def test_tree_is_kept_whole_in_exactly_the_room_it_asks_for(target, tmp_path, fmt):
    tree = varied_tree(tmp_path / "tree", fmt.dialect.has_symlinks, fmt.dialect.has_fifos)
    command = (*options_for(fmt), "-d", tree, target)
    (line,) = mkfs(*command, "100K", status=1)
    number, unit = re.search(r"at least (\d+)([KM]?)", line).groups()
    size = int(number) << {"K": 10, "M": 20, "": 0}[unit]
    mkfs(*command, size - 1, status=1)
    mkfs(*command, size)
    assert ask(target, "statvfs", "/").f_bfree == 0
    assert image_snapshot(target) == host_snapshot(tree)
    assert_clean(target)


@pytest.mark.parametrize("block_size", [512, 1024, 2048])
def test_linux_reads_it_exactly(target, tmp_path, block_size):
    tree = varied_tree(tmp_path / "tree")
    (tree / "dangling").unlink()  # Linux wants a target within one block.
    mkfs("-b", block_size, "-d", tree, target)
    listing = """
        export LC_ALL=C
        find . -type d ! -name lost+found | sort | xargs stat -c '%n %f %u %g %Y'
        find . ! -type d | sort | xargs stat -c '%n %f %u %g %Y %s %h %t %T'
        find . -type f | sort | xargs sha256sum
        readlink symlink
    """
    assert linux(target, listing, "-r") == shell(listing, tree)


def test_holes_access_times_and_spare_room(target, tmp_path):
    tree = varied_tree(tmp_path / "tree")
    for name in ("a", "holes", "sizes/1"):
        os.utime(tree / name, (SOME_TIME + 9, SOME_TIME))
    mkfs("-d", tree, target)
    blocks = {
        name: ask(target, "stat", name).st_blocks // 2 for name in ("holes", "all-hole", "zeros")
    }
    assert blocks == {"holes": 1 + 3 + 2, "all-hole": 0, "zeros": 9}
    assert {ask(target, "stat", name).st_atime for name in ("a", "holes", "sizes/1")} == {
        SOME_TIME + 9
    }
    free = ask(target, "statvfs", "/")
    assert 32 <= free.f_bfree < free.f_blocks // 4 and free.f_ffree >= 32


def test_triple_indirect_holes_are_counted_exactly(target, tmp_path):
    tree = write_files(tmp_path / "tree", {})
    pieces = {(10 + 128 + 128**2) * 512 + step: b"edge" for step in (-2, 65536, 128**2 * 512)}
    write_sparse(tree / "far", 1_082_201_088, pieces | {1_082_201_087: b"!"})
    said = run("mkfs.s5fs", "-b", 512, "-d", tree, target).stdout
    used, total = map(int, re.search(r"(\d+)/(\d+) blocks", said).groups())
    assert ask(target, "statvfs", "/").f_bfree == total - used
    assert ask(target, "stat", "/far").st_blocks == 5 + 10
    assert_clean(target)


def test_large_directory_in_several_batches(target, tmp_path):
    files = {f"f{number}": noise(number, number) for number in range(2400)}
    tree = write_files(tmp_path / "tree", files | {"f1200a": None, "f17x": None})
    mkfs("-b", 512, "-d", tree, target)
    assert image_snapshot(target) == host_snapshot(tree)
    assert_clean(target)


def test_every_problem_is_listed_before_anything_changes(target, tmp_path, monkeypatch):
    files = {"fifteen-bytes-x/and-another-one": b"", "é" * 8: b"", "big": noise(90_000)}
    tree = write_files(tmp_path / "tree", files | {f"wide/{n}": None for n in range(999)})
    write_sparse(tree / "huge", 1_082_201_089, {})
    os.mkfifo(tree / "fifo")
    os.symlink("big", tree / "link")
    for number in range(1000):
        os.link(tree / "big", tree / "wide" / f"l{number}")
    monkeypatch.chdir(tree)
    with socket.socket(socket.AF_UNIX) as server:
        server.bind("socket")
    target.write_bytes(b"old")
    assert_lines(
        mkfs("-F", "-t", "v7", "-N", 16, "-d", tree, target, "64K", status=1),
        f"{tree}/fifteen-bytes-x: the name has 15 bytes; the limit is 14",
        "fifteen-bytes-x/and-another-one: the name has 15 bytes",
        "éé: the name has 16 bytes",
        "huge: the file has 1082201089 bytes; the limit is 1082201088",
        "fifo: v7 volumes have no FIFOs",
        "link: v7 volumes have no symlinks",
        "socket: v7 volumes have no sockets",
        "wide: too many subdirectories",
        "the file has too many links; the limit is 1000",
        "not enough inodes: the files need 1011 and there are 16; give -N 1011",
        "not enough space",
    )
    assert target.read_bytes() == b"old" and os.listdir(target.parent) == [target.name]


def test_link_counts_may_reach_the_limit(target, tmp_path):
    tree = write_files(tmp_path / "tree", {"file": b"x"} | {f"d{n}": None for n in range(997)})
    for number in range(999):
        os.link(tree / "file", tree / f"l{number}")
    mkfs("-d", tree, target)
    assert ask(target, "stat", "/").st_nlink == ask(target, "stat", "/file").st_nlink == 1000
    assert_clean(target)


def test_unreadable_sources_are_listed(target, tmp_path):
    tree = write_files(tmp_path / "tree", {"secret": b"s", "closed/a": b"a", "open": b"o"})
    for name in ("secret", "closed"):
        (tree / name).chmod(0)
    done = run(*UNPRIVILEGED, "mkfs.s5fs", "-d", tree, target, status=1)
    (tree / "closed").chmod(0o700)
    denied = "cannot be read: Permission denied"
    assert_lines(done.stderr.splitlines(), f"secret: {denied}", f"closed: {denied}")


def test_file_that_shrinks_meanwhile(target, tmp_path, monkeypatch):
    tree = write_files(tmp_path / "tree", {"file": b"long enough"})
    monkeypatch.setattr(source.SourceTree, "override", lambda *_: os.truncate(tree / "file", 4))
    (line,) = mkfs("-d", tree, target, status=1)
    assert line == f"mkfs.s5fs: {tree}/file: it shrank while it was being copied"
    assert not os.listdir(target.parent)


def test_owner_applies_to_every_file(target, tmp_path):
    mkfs("--owner", "3:4", "-d", varied_tree(tmp_path / "tree"), target)
    assert {facts[1] for facts in image_snapshot(target).values()} == {(3, 4)}
    assert ask(target, "stat", "/sizes/1").st_mode == stat.S_IFREG | 0o6755


@pytest.mark.parametrize("path", ["lost+found/000123", "lost+found"])
def test_source_has_its_own_lost_and_found(target, tmp_path, path):
    tree = write_files(tmp_path / "tree", {path: b"found", "z": b"z"})
    mkfs("-d", tree, target)
    assert read_file(target, path) == b"found"
    assert ask(target, "listdir", "/") == ["lost+found", "z"]
    assert ask(target, "stat", "lost+found").st_mode == (tree / "lost+found").stat().st_mode
    assert_clean(target)


def test_image_inside_the_source_is_left_out_and_may_grow(target):
    tree = write_files(target.parent, {"a": b"a"})
    assert mkfs("-d", tree, target) == []
    write_files(tree, {"b": noise(200_000)})
    (line,) = mkfs("-F", "-d", tree, target)
    assert "is the image itself; leaving it out" in line
    assert ask(target, "listdir", "/") == ["lost+found", "a", "b"]


def test_source_may_be_a_symlink_to_a_directory(target, tmp_path):
    (tmp_path / "link").symlink_to(write_files(tmp_path / "tree", {"a": b"a"}))
    target.write_bytes(bytes(500 << 10))
    mkfs("-d", tmp_path / "link", target)
    assert read_file(target, "/a") == b"a" and target.stat().st_size == 500 << 10


def test_same_tree_gives_the_same_bytes(target, tmp_path, monkeypatch):
    monkeypatch.setenv("SOURCE_DATE_EPOCH", str(SOME_TIME - 50))
    tree = varied_tree(tmp_path / "tree")
    mkfs("-d", tree, target)
    first = target.read_bytes()
    shell("cp -a --sparse=auto tree copy; find copy -exec touch -ah {} +; touch copy/a", tmp_path)
    shutil.rmtree(tree)
    real_listdir = os.listdir
    monkeypatch.setattr(os, "listdir", lambda path: real_listdir(path)[::-1])
    mkfs("-F", "-d", tmp_path / "copy", target)
    assert target.read_bytes() == first
    new, old = ask(target, "stat", "/a"), ask(target, "stat", "/zeros")
    assert new.st_atime == new.st_mtime == new.st_ctime == old.st_ctime == SOME_TIME - 50
    assert old.st_atime == old.st_mtime == (tmp_path / "copy/zeros").stat().st_mtime < new.st_mtime


def test_epoch_zero_is_still_svr4_to_linux(target, tmp_path, monkeypatch):
    monkeypatch.setenv("SOURCE_DATE_EPOCH", "0")
    mkfs("-d", write_files(tmp_path / "tree", {"a": b"hello"}), target)
    assert_clean(target)
    free = ask(target, "statvfs", "/").f_bfree
    assert linux(target, "stat -c %Y a; cat a; stat -fc ' %f' .", "-r") == f"0\nhello {free}\n"


@pytest.mark.parametrize("value", ["yesterday", "-1", "1.5", str(2**32)])
def test_bad_epoch(target, monkeypatch, value):
    monkeypatch.setenv("SOURCE_DATE_EPOCH", value)
    (line,) = mkfs(target, "1M", status=1)
    assert line.startswith(f"mkfs.s5fs: SOURCE_DATE_EPOCH: '{value}' is not")
