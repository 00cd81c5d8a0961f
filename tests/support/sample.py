"""A small volume with one of everything, and the means to damage it byte by byte."""

import io
import os
import stat
from functools import cache

import numpy as np

import s5fs
from s5fs.check.model.freechain import read_chain
from s5fs.disk.hostfile import StreamDevice
from s5fs.format.codec import ENTRY_SIZE, DiskInode, all_formats
from s5fs.format.superblock import Superblock
from s5fs.format.views import build_chain
from tests.support.contents import text
from tests.support.reading import files
from tests.support.volumes import DEFAULT_FORMAT, SOME_TIME, empty_image

BLOCKS = 400
# One of each layout, byte order, block size and kind of free chain.
_NAMES = "svr4-big-2048", "svr2-little-512", "xenix-little-1024", "coherent-pdp-512"
_NAMES += "v7-pdp-512", "bsd29-pdp-1024"
FORMATS = [DEFAULT_FORMAT, *(fmt for fmt in all_formats() if repr(fmt) in _NAMES)]


def case(*codes, needs=lambda fmt: True):
    """Marks a function that damages a `Disk` with the findings that this must lead to."""

    def mark(damage):
        damage.codes, damage.needs = list(codes), needs
        return damage

    return mark


@cache
def sample(fmt):
    image = empty_image(fmt, BLOCKS, 64)
    size = fmt.block_size
    with s5fs.System(image, writable=True) as system:
        sh = system.process()
        for path in ("/a", "/a/b", "/a/b/c", "/d", "/empty"):
            sh.mkdir(path)
        lengths = {"/small": 100, "/a/one": 2 * size, "/a/two": 3 * size, "/a/b/deep": 700}
        lengths |= {"/big": 14 * size + 5, "/big2": 13 * size, "/a/b/c/leaf": 9, "/zero": 0}
        for path, length in lengths.items():
            with sh.file(path, "wb") as file:
                file.write(text(path, length))
        fd = sh.open("/sparse", os.O_WRONLY | os.O_CREAT, 0o644)
        for block in (0, fmt.direct + 1, fmt.direct + fmt.per_indirect + 1):
            sh.pwrite(fd, text(block, size), block * size)
        sh.close(fd)
        sh.link("/small", "/d/link")
        sh.mknod("/d/tty", stat.S_IFCHR | 0o600, os.makedev(4, 1))
        if fmt.dialect.has_symlinks:
            sh.symlink("../small", "/d/symlink")
    return image.getvalue()


def _tree(image):
    """The contents and the inode numbers, each by path."""
    contents = files(image)
    with s5fs.System(image) as system:
        lstat = system.process().lstat
        return contents, {path: lstat(path).st_ino for path in ("/", *contents)}


@cache
def _sample_tree(fmt):
    return _tree(io.BytesIO(sample(fmt)))


class Disk:
    """Paths are those of the sound volume. `expected` is what `files` should give in the end."""

    def __init__(self, fmt=DEFAULT_FORMAT):
        self.format = fmt
        self.block_size = fmt.block_size
        self.image = io.BytesIO(sample(fmt))
        self.selection = None  # What fsck has to be told, if anything.
        self.expected, self._numbers = map(dict, _sample_tree(fmt))

    def refresh(self):
        self.expected, self._numbers = _tree(self.image)

    def read(self, offset, length):
        return StreamDevice(self.image).read(offset, length)

    def write(self, offset, data):
        StreamDevice(self.image).write(offset, data)

    def number(self, file):
        return self._numbers.get(file, file)

    def inode(self, file):
        return self.format.unpack_inode(self.read(self.format.inode_offset(self.number(file)), 64))

    def change(self, file, **fields):
        inode = self.inode(file)._replace(**fields)
        self.write(self.format.inode_offset(self.number(file)), self.format.pack_inode(inode))

    def add_links(self, file, count):
        self.change(file, nlink=self.inode(file).nlink + count)

    def wipe(self, file):
        self.change(file, **DiskInode()._asdict())

    def point(self, file, slot, block):
        addr = list(self.inode(file).addr)
        addr[slot] = block
        self.change(file, addr=addr)

    def set_word(self, block, place, value):
        self.write(block * self.block_size + 4 * place, self.format.order.pack_words([value]))

    def _entry_offset(self, directory, slot):
        block, start = divmod(slot * ENTRY_SIZE, self.block_size)
        return self.inode(directory).addr[block] * self.block_size + start

    def put_entry(self, directory, slot, file, name):
        entry = self.format.pack_entry(self.number(file), name)
        self.write(self._entry_offset(directory, slot), entry)

    def append(self, directory, file, name):
        size = self.inode(directory).size
        self.put_entry(directory, size // ENTRY_SIZE, file, name)
        self.change(directory, size=size + ENTRY_SIZE)

    def entries(self, directory):
        for slot in range(self.inode(directory).size // ENTRY_SIZE):
            data = self.read(self._entry_offset(directory, slot), ENTRY_SIZE)
            yield slot, *next(self.format.unpack_entries(data))

    def empty_slots(self, directory):
        return [slot for slot, number, _ in self.entries(directory) if not number]

    def rename(self, path, name, file=None):
        """Rewrite an entry in place."""
        directory, old = os.path.split(path)
        slot = next(slot for slot, _, name in self.entries(directory) if name == old.encode())
        self.put_entry(directory, slot, path if file is None else file, name)

    def unname(self, path):
        self.rename(path, b"gone", file=0)

    @property
    def superblock(self):
        return Superblock.read(StreamDevice(self.image), self.format)

    def store(self, superblock):
        self.write(self.format.dialect.superblock_offset, superblock.raw)

    def set(self, **fields):
        superblock = self.superblock
        for name, value in fields.items():
            superblock[name] = value
        self.store(superblock)

    def free_blocks(self):
        sb = self.superblock
        chain = read_chain(
            StreamDevice(self.image), self.format, sb.batch, range(sb.isize, sb.fsize)
        )
        return np.flatnonzero(chain.listed).tolist()

    def set_free(self, blocks):
        batch, chain = build_chain(self.format, np.array(sorted(blocks), np.uint32))
        for block, data in chain:
            self.write(block * self.block_size, data)
        superblock = self.superblock
        superblock.set_free_space(batch, len(blocks), superblock["tinode"])
        self.store(superblock)

    def take(self, contents=b""):
        """A block off the free list."""
        block, *rest = self.free_blocks()
        self.set_free(rest)
        self.write(block * self.block_size, contents.ljust(self.block_size, b"\0"))
        return block

    def release(self, *blocks):
        self.set_free([*self.free_blocks(), *blocks])

    def interrupt(self):
        """The superblock as a writer leaves it while it works."""
        superblock = self.superblock
        superblock.stamp(SOME_TIME, clean=False)
        superblock.set_free_space([], 0, 0)
        self.store(superblock)

    def expect_moved(self, old, new):
        """`new` is None for a tree that is gone."""
        for path in [path for path in self.expected if f"{path}/".startswith(f"{old}/")]:
            contents = self.expected.pop(path)
            if new:
                self.expected[new + path.removeprefix(old)] = contents

    def expect_reconnected(self, path, home="/lost+found"):
        self.expect_moved(path, f"{home}/{self.number(path):06d}")

    def expect_block(self, path, index, contents=None):
        """One block of a file holds other bytes, or is a hole."""
        data, size = bytearray(self.expected[path]), self.block_size
        data[index * size : (index + 1) * size] = contents or bytes(size)
        self.expected[path] = bytes(data[: len(self.expected[path])])

    def fill(self):
        """Leave no block free."""
        with s5fs.System(self.image, writable=True) as system:
            sh = system.process()
            while sh.statvfs("/").f_bfree:
                fd = sh.creat(f"/empty/{sh.statvfs('/').f_bfree}", 0o644)
                blocks = sh.statvfs("/").f_bfree
                blocks = min(blocks - 1, 100) if blocks > 20 else min(blocks, self.format.direct)
                sh.write(fd, text(blocks, blocks * self.block_size))
                sh.close(fd)
        self.refresh()


def saved(disk=None, name="disk.img"):
    """A `Disk` as a file in the working directory."""
    with open(name, "wb") as file:
        file.write((disk or Disk()).image.getvalue())
    return name
