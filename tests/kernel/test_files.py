"""Descriptors, the file table, and reading and writing."""

import io
import os
import stat

import pytest

import s5fs
from s5fs.format.codec import all_formats
from s5fs.kernel.storage.inode_table import InodeTable
from tests.kernel.helpers import free, root_volume
from tests.support.calls import CREATE, fails, get, put
from tests.support.checking import assert_clean
from tests.support.volumes import empty_image


def test_dup_and_fork_share_an_offset_but_two_opens_do_not(sh):
    put(sh, "f", b"abcdef")
    first, second = sh.open("f", os.O_RDONLY), sh.open("f", os.O_RDONLY)
    copy, child = sh.dup(first), sh.fork()
    reads = [sh.read(first, 1), sh.read(copy, 1), child.read(first, 1), sh.read(second, 1)]
    assert reads == [b"a", b"b", b"c", b"a"]
    child.close(first)
    assert sh.read(first, 9) == b"def"


def test_the_lowest_free_descriptor_is_used(sh):
    assert [sh.creat(name) for name in "abcd"] == [0, 1, 2, 3]
    sh.close(2)
    sh.close(1)
    assert (sh.dup(3), sh.dup2(0, 9), sh.dup(3), sh.dup(3)) == (1, 9, 2, 4)
    assert sh.dup2(3, 0) == sh.dup2(0, 0) == 0
    assert sh.fstat(0).st_ino == sh.stat("d").st_ino
    for call in (lambda: sh.close(5), lambda: sh.dup2(5, 0), lambda: sh.read(0, 1)):
        with fails("EBADF"):
            call()


def test_an_unlinked_file_lives_until_its_last_close_or_exit(sh):
    before = free(sh)
    fd = sh.open("f", CREATE)
    sh.write(fd, bytes(3000))
    child = sh.fork()
    sh.unlink("f")
    with fails("ENOENT"):
        sh.stat("f")
    sh.write(fd, b"more")
    assert (sh.fstat(fd).st_nlink, sh.pread(fd, 9, 3000)) == (0, b"more")
    sh.close(fd)
    assert free(sh) == (before[0] - 3, before[1] - 1)
    child.exit()
    assert free(sh) == before
    with fails("EBADF"):
        child.fstat(fd)
    with fails("ESRCH"):
        child.stat("/")


def test_an_unreferenced_inode_stays_cached_until_its_slot_is_needed(image, monkeypatch):
    monkeypatch.setattr(InodeTable.__init__, "__defaults__", (2,))
    with s5fs.System(image, writable=True) as system:
        sh = system.process()
        in_core = root_volume(sh).inodes
        put(sh, "a", b"kept")
        cached = in_core[4]
        put(sh, "b")
        sh.stat("a")
        put(sh, "c")
        assert in_core[4] is cached and cached.count == 0 and 5 not in in_core
        put(sh, "d")
        assert 4 not in in_core and get(sh, "a") == b"kept"


def test_lseek_moves_only_the_offset_and_a_hole_owns_no_block(sh):
    fd = sh.open("f", CREATE)
    blocks = free(sh)[0]
    assert sh.lseek(fd, 5000, os.SEEK_SET) == 5000
    assert (sh.fstat(fd).st_size, sh.read(fd, 1)) == (0, b"")
    sh.write(fd, b"x")
    assert sh.pread(fd, 9000, 0) == bytes(5000) + b"x"
    assert free(sh)[0] == blocks - 1
    assert (sh.lseek(fd, 0, os.SEEK_DATA), sh.lseek(fd, 4096, os.SEEK_HOLE)) == (4096, 5001)
    with fails("EINVAL"):
        sh.lseek(fd, -5002, os.SEEK_END)
    with fails("ENXIO"):
        sh.lseek(fd, 5001, os.SEEK_DATA)


@pytest.mark.parametrize("fmt", all_formats(), ids=repr)
def test_every_level_of_indirection_up_to_the_largest_file(fmt):
    image = empty_image(fmt)
    size, per = fmt.block_size, fmt.per_indirect
    edges = [(fmt.direct + sum(per**n for n in range(1, level))) * size for level in (1, 2, 3)]
    with s5fs.System(image, writable=True) as system:
        sh = system.process()
        before = free(sh)
        fd = sh.open("f", CREATE)
        for edge in edges:
            sh.pwrite(fd, b"<>", edge - 1)
        assert sh.pwrite(fd, b"end", fmt.max_file_size - 2) == 2
        for call in (
            lambda: sh.pwrite(fd, b"x", fmt.max_file_size),
            lambda: sh.ftruncate(fd, fmt.max_file_size + 1),
        ):
            with fails("EFBIG"):
                call()
    assert_clean(image)
    with s5fs.System(image, writable=True) as system:
        sh = system.process()
        fd = sh.open("f", os.O_RDWR)
        assert sh.fstat(fd).st_blocks * 512 == (before[0] - free(sh)[0]) * size
        assert sh.pread(fd, 9, fmt.max_file_size - 3) == b"\0en"
        for edge in reversed(edges):
            assert sh.pread(fd, 4, edge - 2) == b"\0<>\0"
            sh.ftruncate(fd, edge)
        sh.unlink("f")
        sh.close(fd)
        assert free(sh) == before
    assert_clean(image)


def test_creat_takes_the_first_empty_slot(sh):
    for name in "abcd":
        put(sh, name)
    sh.unlink("c")
    sh.unlink("a")
    for name in "xyz":
        put(sh, name)
    assert sh.listdir("/") == ["lost+found", "x", "b", "y", "d", "z"]


def test_creat_of_an_existing_file_needs_permission_on_the_file_alone(system, sh):
    put(sh, "f", b"old")
    sh.chown("f", 5, 6)
    sh.chmod("f", 0o646)
    guest = system.process(uid=9, gid=9)
    guest.close(guest.creat("f", 0o600))
    status = sh.stat("f")
    assert (status.st_size, status.st_uid, status.st_mode) == (0, 5, stat.S_IFREG | 0o646)
    sh.chmod("f", 0o644)
    sh.chmod("/", 0o777)
    with fails("EACCES"):
        guest.creat("f")


@pytest.mark.parametrize("fmt", all_formats(), ids=repr)
def test_a_short_write_keeps_what_fitted_and_all_space_returns(fmt):
    image = empty_image(fmt)
    data = os.urandom(500 * fmt.block_size)
    for _ in range(2):  # The second round reads the chain that the first one wrote.
        with s5fs.System(image, writable=True) as system:
            sh = system.process()
            before = free(sh)
            fd = sh.open("f", CREATE)
            written = sh.write(fd, data)
            assert free(sh)[0] == 0 and written > 300 * fmt.block_size
            with fails("ENOSPC"):
                sh.write(fd, b"x")
            assert get(sh, "f") == data[:written]
        assert_clean(image)
        with s5fs.System(image, writable=True) as system:
            sh = system.process()
            sh.unlink("f")
            assert free(sh) == before
        assert_clean(image)


def test_a_write_that_needs_an_indirect_block_too_takes_both_or_neither(sh):
    put(sh, "spare", b"x")
    sh.write(sh.creat("filler"), bytes(3 << 20))
    fd = sh.creat("f")
    sh.unlink("spare")
    with fails("ENOSPC"):
        sh.pwrite(fd, b"x", 10 * 1024)
    assert (free(sh)[0], sh.fstat(fd).st_size, sh.fstat(fd).st_blocks) == (1, 0, 0)


def test_every_inode_can_be_used_and_reused():
    image = empty_image(inodes=400)
    with s5fs.System(image, writable=True) as system:
        sh = system.process()
        for _ in range(2):  # Freeing overflows the cache, so round two searches the list again.
            for number in range(397):
                put(sh, str(number))
            with fails("ENOSPC"):
                sh.mkdir("one-more")
            assert {sh.stat(str(number)).st_ino for number in range(397)} == set(range(4, 401))
            for number in reversed(range(397)):
                sh.unlink(str(number))
    assert_clean(image)


def test_file_objects_behave_like_the_built_in_ones(sh):
    with sh.file("f", "w", encoding="utf-8") as file:
        file.write("é\nb\n")
    with sh.file("f", "a+b") as file:
        assert file.tell() == 5
        file.write(b"c\n")
    with sh.file("f", "r+", encoding="utf-8") as file:
        assert list(file) == ["é\n", "b\n", "c\n"]
        file.truncate(2)
        with pytest.raises(io.UnsupportedOperation):
            file.fileno()
    assert get(sh, "f") == "é".encode()
    with fails("EEXIST"):
        sh.file("f", "x")
    with fails("EISDIR"):
        sh.file("/", "rb")
    with pytest.raises(ValueError, match="invalid mode"):
        sh.file("f", "rw")
    assert sh.creat("g") == 0
