"""A `Reading` takes the bytes at one place for one format, and asks how well they fit it.

Each question reads a bounded part of the volume, when it is first asked.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property, lru_cache
from stat import S_IFDIR, S_IFREG
from typing import NamedTuple

from s5fs.disk.device import SECTOR, Device
from s5fs.disk.filler import is_blank
from s5fs.format.byteorder import LITTLE, ByteOrder
from s5fs.format.codec import (
    ENTRY_SIZE,
    FILE_TYPES,
    FIRST_INODE_BLOCK,
    INODE_SIZE,
    LINK_MAX,
    MAX_BLOCKS,
    MAX_INODE_NUMBER,
    ROOT_INODE,
    TYPE_MASK,
    DiskInode,
    Format,
)
from s5fs.format.dialects import COHERENT, EAFS_MAGIC, SVR4, V7
from s5fs.format.dots import DOTS_SIZE, dots_in
from s5fs.format.layouts import INODE_CACHE_LENGTH
from s5fs.format.superblock import Superblock
from s5fs.probe.verify import thresholds

LONGEST_LIST = (MAX_INODE_NUMBER + 1) * INODE_SIZE

_SAMPLE_INODES = 128
_SAMPLE_CHAIN_BLOCKS = 200
_BITMAP_MARK = 0xFFFF


class Chain(NamedTuple):
    """As much of the free chain as was followed."""

    blocks: set[int]
    links: int  # Chain blocks that made sense.
    broken: bool = False
    whole: bool = False  # Followed to its end.
    broken_at: int = 0  # The chain block that makes no sense, or 0 for the superblock.


def is_wiped(sector: bytes) -> bool:
    """Whether a sector is blank or noise. Anything with fields has zeros among its bytes."""
    return is_blank(sector) or sector.count(0) < thresholds.ZEROS_IN_A_STRUCTURE


def unpack_inodes(order: ByteOrder, table: bytes) -> list[DiskInode]:
    """Decode a part of an inode list. A free inode is given as an empty one."""
    fmt, free = Format(V7, order, SECTOR), DiskInode()  # Every format of one byte order would do.
    modes = enumerate(fmt.inode_modes(table))
    return [fmt.unpack_inode(table, n * INODE_SIZE) if mode else free for n, mode in modes]


_sampled = lru_cache(maxsize=4)(unpack_inodes)  # Rival readings have the same first inodes.


class Reading:
    """A volume as one format would have it. `device` starts at block 0, and ends where it must."""

    # If the superblock is lost:
    guess: str | None = None  # One line on how the dialect was chosen.
    was_wiped = False  # Its place is blank or noise, and holds no unknown superblock.
    files: Sequence[DiskInode] = ()  # The inodes that show the volume to be there.

    def __init__(self, device: Device, fmt: Format, head: bytes) -> None:
        self.device = device
        self.format = fmt
        start = fmt.dialect.superblock_offset
        self.superblock = Superblock(fmt, head[start : start + fmt.superblock_layout.size])
        self.root = fmt.unpack_inode(head, fmt.inode_offset(ROOT_INODE))
        self.isize, self.fsize = self.superblock.isize, self.superblock.fsize
        self.size = self.fsize * fmt.block_size
        self.fits = self.size <= device.size
        self.sizes_possible = FIRST_INODE_BLOCK < self.isize < self.fsize <= MAX_BLOCKS

    @cached_property
    def has_magic(self) -> bool:
        if "magic" not in self.superblock:
            return False
        return self.superblock["magic"] == self.format.dialect.magic or self.has_long_names

    @cached_property
    def has_long_names(self) -> bool:
        """Whether it is SCO's EAFS or ES51K."""
        return self._could_be_sco and self.superblock["magic"] == EAFS_MAGIC

    @property
    def _could_be_sco(self) -> bool:
        return self.format.dialect is SVR4 and self.format.order is LITTLE

    @property
    def names_block_size(self) -> bool:
        """The superblock has a code for the block size, and it is this format's."""
        sb = self.superblock
        return bool("type" in sb and 256 << min(sb["type"], 32) == self.format.block_size)

    @cached_property
    def signed(self) -> bool:
        """Whether it has the marks of its dialect, if that has any."""
        sb = self.superblock
        if "magic" in sb:
            return self.has_magic and self.names_block_size
        if self.format.dialect is COHERENT:
            return bool(1 <= sb["m"] <= sb["n"] and sb["n"] % sb["m"] == 0)
        return True

    @property
    def is_afs(self) -> bool:
        """Whether it is SCO's Acer Fast Filesystem, which has a bitmap in place of the chain."""
        return self._could_be_sco and self.has_magic and self.superblock["nfree"] == _BITMAP_MARK

    @cached_property
    def batch(self) -> list[int] | None:
        return [] if self.is_afs else self.superblock.batch

    @property
    def counts_possible(self) -> bool:
        return self.batch is not None and self.superblock["ninode"] <= INODE_CACHE_LENGTH

    @property
    def superblock_is_lost(self) -> bool:
        """Whether neither its marks, nor its sizes, nor its lists and date make sense."""
        has_sizes = self.sizes_possible and (self.fits or self.counts_possible)
        has_lists = self.counts_possible and bool(self.batch or self.superblock["time"])
        return not (self.has_magic or has_sizes or has_lists)

    @cached_property
    def has_root(self) -> bool:
        """Whether inode 2 is a directory that names itself, whatever the superblock says."""
        is_directory = self.root.mode & TYPE_MASK == S_IFDIR
        return is_directory and self._names_itself(ROOT_INODE, self.root.addr[0])

    @property
    def root_in_range(self) -> bool:
        return self.sizes_possible and self.isize <= self.root.addr[0] < self.fsize

    @property
    def root_is_tidy(self) -> bool:
        size, links = self.root.size, self.root.nlink
        return links >= 2 and 2 * ENTRY_SIZE <= size <= self.device.size and size % ENTRY_SIZE == 0

    @property
    def ends_before_root(self) -> bool:
        """Whether the image stops short of the root's inode or first block."""
        fmt = self.format
        last = self.root.addr[0] if self.root_in_range else FIRST_INODE_BLOCK
        return self.sizes_possible and (last + 1) * fmt.block_size > self.device.size

    @property
    def readable(self) -> bool:
        """Whether files can be reached from the root with no repair."""
        listable = self.root.nlink > 0 and self.root.size >= 2 * ENTRY_SIZE
        return self.has_root and self.root_in_range and listable

    @property
    def sound(self) -> bool:
        return self.signed and self.readable

    @property
    def credible(self) -> bool:
        """Whether the blocks that the superblock speaks of are there, damaged or not."""
        if self.has_root:
            first = self.root.addr[0]
            return FIRST_INODE_BLOCK < self.isize <= first or first < self.fsize <= MAX_BLOCKS
        return self.sizes_possible and (self.has_directories or self.has_chain)

    @property
    def has_chain(self) -> bool:
        return self.chain.links > 0 and not self.chain.broken

    @property
    def has_directories(self) -> bool:
        """Whether any directory is in its place. mkfs puts the root in the first data block."""
        return any(self.directories) or self._names_itself(ROOT_INODE, self.isize)

    @property
    def is_blank(self) -> bool:
        """Whether there are only zeros where its free chain and its files should be."""
        if not self.batch:
            return False
        files = [inode.addr[0] for inode in self.sample if inode.mode & TYPE_MASK == S_IFREG]
        return not any(any(self.block(block)) for block in (self.batch[0], *files) if block)

    @property
    def trusts_isize(self) -> bool:
        """Whether nothing contradicts the superblock's size of the inode list."""
        return self.root_in_range or (self.sizes_possible and not self.has_root)

    @property
    def inode_count(self) -> int:
        """How many inodes there are. If the superblock is wrong, they end by the root's block."""
        if self.trusts_isize or self.guess:
            return max(self.format.inode_count(self.isize), 0)
        if self.has_root:
            return max(self.format.inode_count(self.root.addr[0]), 0)
        return len(self.sample)

    @cached_property
    def sample(self) -> list[DiskInode]:
        """The first inodes. With the superblock gone, some may be data."""
        listed = self.format.inode_count(self.isize)
        count = min(listed, _SAMPLE_INODES) if listed > 0 else _SAMPLE_INODES
        table = self.device.peek(self.format.inode_offset(1), _SAMPLE_INODES * INODE_SIZE)
        return _sampled(self.format.order, table)[:count]

    @property
    def has_inodes(self) -> bool:
        """Whether nearly all of the first inodes are free or could be files."""
        odd = sum(
            inode.mode & TYPE_MASK not in FILE_TYPES or inode.nlink > LINK_MAX
            for inode in self.sample
            if inode.mode
        )
        return odd * 8 <= len(self.sample)

    @cached_property
    def directories(self) -> list[bool]:
        """For each directory in the sample, whether its first block names it."""
        return [
            self._names_itself(number, inode.addr[0])
            for number, inode in enumerate(self.sample, 1)
            if inode.mode & TYPE_MASK == S_IFDIR
        ]

    @property
    def chain(self) -> Chain:
        return self._chain_and_format[0]

    @cached_property
    def _chain_and_format(self) -> tuple[Chain, Format]:
        """The chain, and the format with the width of count that follows it best.

        The count is a C `int`, so a port may depart from its dialect's usual width.
        """
        fmt = self.format
        usual = self.follow_chain(fmt, _SAMPLE_CHAIN_BLOCKS)
        if usual.broken or not (usual.whole or usual.links > 1):
            other = Format(fmt.dialect, fmt.order, fmt.block_size, 6 - fmt.count_width)
            chain = self.follow_chain(other, _SAMPLE_CHAIN_BLOCKS)
            if chain.links > usual.links and (chain.links > 1 or chain.whole):
                return chain, other
        return usual, fmt

    def settled_format(self) -> Format:
        """The format, with this volume's kind of names and width of count in a chain block."""
        fmt = self._chain_and_format[1]
        return Format(fmt.dialect, fmt.order, fmt.block_size, fmt.count_width, self.has_long_names)

    def settled_superblock(self, damaged_ok: bool) -> Superblock:
        """The superblock in the settled format, or a blank one if it is lost.

        An unreadable sector is an error unless `damaged_ok`.
        """
        if damaged_ok:
            return Superblock(self.settled_format(), self.superblock.raw)
        return Superblock.read(self.device, self.settled_format())

    def follow_chain(self, fmt: Format, limit: int) -> Chain:
        """Follow the free chain, for `limit` blocks or until it leaves the image."""
        low = self.isize if self.root_in_range else FIRST_INODE_BLOCK
        high = self.fsize if self.sizes_possible else MAX_BLOCKS
        high = max(high, self.device.size // fmt.block_size)  # The size may be what is wrong.
        ends_empty = fmt.dialect.chain_ends_in_empty_batch
        blocks: set[int] = set()
        batch, link = self.batch, 0
        for links in range(limit):
            if batch is None or (links and not batch and not ends_empty):
                return Chain(blocks, max(links - 1, 0), broken=True, broken_at=link)
            last = not batch or (batch[0] == 0 and not ends_empty)
            named = batch[1:] if last else batch
            expected = len(blocks) + len(named)
            blocks.update(named)
            if len(blocks) < expected or (named and not low <= min(named) <= max(named) < high):
                return Chain(blocks, max(links - 1, 0), broken=True, broken_at=link)
            if last or (batch[0] + 1) * fmt.block_size > self.device.size:
                return Chain(blocks, links, not last and self.fits, last, link)
            batch = fmt.unpack_batch(self.block(link := batch[0]))
        return Chain(blocks, limit - 1)

    def block(self, number: int, length: int | None = None) -> bytes:
        """A block, or its first `length` bytes."""
        return self.device.peek(number * self.format.block_size, length or self.format.block_size)

    def _names_itself(self, inode: int, block: int) -> bool:
        """Whether a block is this directory's first. For the root, `..` will do if `.` is lost."""
        dot, dotdot = dots_in(self.format, self.block(block, DOTS_SIZE))
        if dot:
            return dot == inode and block > FIRST_INODE_BLOCK
        return inode == dotdot == ROOT_INODE
