"""The places on a volume whose contents can be foretold, and whether each holds what it should.

A directory begins with its own number and `.`. An indirect block has as many addresses as its
file's size needs. A file's last block has only zeros after the end. The free chain links up.
"""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from enum import Enum, IntEnum, auto
from itertools import islice
from stat import S_IFDIR, S_IFLNK, S_IFREG
from typing import NamedTuple

from s5fs.disk.device import SECTOR
from s5fs.format.codec import (
    BAD_BLOCK_INODE,
    ENTRY_SIZE,
    FILE_TYPES,
    FIRST_INODE_BLOCK,
    INDIRECT_LEVELS,
    INODE_SIZE,
    MAX_BLOCKS,
    TYPE_MASK,
    DiskInode,
)
from s5fs.probe.reading import Reading

FLOPPY_LIMIT = 4 << 20

_INODES_PER_SECTOR = SECTOR // INODE_SIZE
_MARKS_PER_SECTOR = 32
_HEAD = rb"\.\0.{14}\.\.\0.{11}"
_FIRST_INODES = 128  # How many to expect when the superblock does not say.
_FILLER_PERIOD = 48  # Formatters and dump tools repeat 1, 2, 3, 4 or 16 bytes.


class Kind(Enum):
    INODE = auto()
    DIRECTORY = auto()
    INDIRECT = auto()
    END = auto()
    LINK = auto()


class Fit(IntEnum):
    """The values add up to a score for a reading."""

    WRONG = -2
    BLANK = -1  # Zeros at the end of a file, as a few sound programs have.
    POSSIBLE = 0
    CLOSE = 1
    EXACT = 2


class Landmark(NamedTuple):
    kind: Kind
    fit: Fit
    offset: int  # In the volume. Of an end, the byte after the file's last.
    inode: int = 0
    size: int = 0  # Of a directory, its bytes. Of an indirect block, its addresses.
    blocks: Sequence[int] = ()  # Those that it points to.


def is_filler(data: bytes) -> bool:
    """One short pattern over and over: what damage, or a formatter, leaves in a sector."""
    return data[_FILLER_PERIOD:] == data[:-_FILLER_PERIOD]


def directory_heads(data: bytes) -> Iterator[int]:
    """Each place where the entries `.` and `..` begin."""
    return (match.start() - 2 for match in re.compile(_HEAD, re.DOTALL).finditer(data, 2))


def passes_quick_check(reading: Reading, sectors: int) -> bool:
    """The quick test, on so many sectors of the inode list. Failing it proves nothing yet."""
    landmarks = Landmarks(reading)
    is_floppy = reading.device.size <= FLOPPY_LIMIT
    sectors //= 1 if is_floppy else 4  # Each costs a seek, and misreadings are seldom local.
    ends: Counter[Fit] = Counter()
    inodes = 0
    for mark in islice(landmarks.walk(sectors), sectors * _MARKS_PER_SECTOR):
        if mark.kind is Kind.END:
            ends[mark.fit] += 1
        elif mark.fit is Fit.WRONG:
            return False
        inodes += mark.kind is Kind.INODE
    if not is_floppy:
        return ends[Fit.WRONG] < 3
    # Inodes that have moved out of the list leave no sign but the total.
    listed = reading.format.inode_count(reading.isize)
    in_use = listed - reading.superblock["tinode"]
    counted = reading.format.dialect.keeps_totals and reading.superblock["tinode"] > 0
    if counted and listed <= sectors * _INODES_PER_SECTOR and inodes + 4 <= in_use:
        return False
    return ends[Fit.WRONG] < 2 and not 3 < ends[Fit.BLANK] < ends.total()


class Landmarks:
    """`low` and `high` bound the data blocks, generously, as the superblock may be wrong."""

    def __init__(self, reading: Reading) -> None:
        self.reading = reading
        self.device, self.format = reading.device, reading.format
        fmt, first = self.format, reading.root.addr[0]
        trusted = reading.root_in_range or (reading.sizes_possible and not reading.has_root)
        self.low = reading.isize if trusted else FIRST_INODE_BLOCK + 1
        stated = reading.fsize if reading.sizes_possible else 0
        self.high = min(max(stated, self.device.size // fmt.block_size), MAX_BLOCKS)
        self._inodes = _FIRST_INODES
        if trusted or reading.guess:
            self._inodes = fmt.inode_count(reading.isize)
        elif reading.has_root:
            self._inodes = fmt.inode_count(first)
        self._seen: set[int] = set()

    def walk(self, sectors: int | None = None) -> Iterator[Landmark]:
        """Those of the chain, and of the inodes in so many sectors of the list, or in all."""
        self._seen = set()
        yield from self._chain()
        few = sectors is not None and self.device.size > FLOPPY_LIMIT
        for index, data in self._inode_sectors(sectors):
            for slot in range(_INODES_PER_SECTOR):
                number = index * _INODES_PER_SECTOR + slot + 1
                if data[slot * INODE_SIZE] or data[slot * INODE_SIZE + 1]:
                    inode = self.format.unpack_inode(data, slot * INODE_SIZE)
                    yield from self._of_inode(number, inode, few)

    def are_addresses(self, numbers: Sequence[int]) -> bool:
        """Holes are allowed."""
        lowest = min(filter(None, numbers), default=self.low)
        return lowest >= self.low and max(numbers, default=0) < self.high

    def _chain(self) -> Iterator[Landmark]:
        chain, batch = self.reading.chain, self.reading.batch
        yield from [Landmark(Kind.LINK, Fit.EXACT, 0)] * chain.links
        # To Coherent, any blank block is the end of the chain.
        ends_early = (
            self.format.dialect.chain_ends_in_empty_batch
            and chain.whole
            and len(chain.blocks) + self.format.dialect.batch_length
            <= self.reading.superblock["tfree"]
        )
        if chain.broken or ends_early:
            yield Landmark(Kind.LINK, Fit.WRONG, batch[0] * self.format.block_size if batch else 0)

    def _inode_sectors(self, most: int | None) -> Iterator[tuple[int, bytes]]:
        """Spread over the start of the list, where the inodes in use gather, and over all of it."""
        start = self.format.inode_offset(1)
        count = min(self._inodes // _INODES_PER_SECTOR, (self.device.size - start) // SECTOR)
        indexes: Sequence[int] = range(count)
        if most is not None and count > most:
            used = count - self.reading.superblock["tinode"] // _INODES_PER_SECTOR
            dense = _spread(range(used if used > 0 else count), most)
            indexes = sorted({*dense, *_spread(indexes, most // 4)})
        for index in indexes:
            data = self.device.peek(start + index * SECTOR, SECTOR)
            if not is_filler(data):
                yield index, data

    def _of_inode(self, number: int, inode: DiskInode, few: bool) -> Iterator[Landmark]:
        fmt, kind = self.format, inode.mode & TYPE_MASK
        has_data = kind in (S_IFREG, S_IFDIR, S_IFLNK)
        addr = inode.addr[: fmt.direct + INDIRECT_LEVELS] if has_data else ()
        possible = kind in FILE_TYPES and self.are_addresses(addr)
        fit = Fit.POSSIBLE if possible else Fit.WRONG
        yield Landmark(
            Kind.INODE, fit, fmt.inode_offset(number), number, 0, addr if possible else ()
        )
        if not (possible and addr and inode.size) or number == BAD_BLOCK_INODE:
            return
        if kind == S_IFDIR:
            offset = addr[0] * fmt.block_size
            dot = next(fmt.unpack_entries(self.device.peek(offset, ENTRY_SIZE)))
            fit = Fit.EXACT if dot == (number, b".") else Fit.WRONG
            yield Landmark(Kind.DIRECTORY, fit, offset, number, inode.size)
            if inode.size <= SECTOR:
                return
        left = inode.size
        if left <= fmt.direct * fmt.block_size:
            yield from self._tree(number, addr[(left - 1) // fmt.block_size], 0, left, True, few)
        left -= fmt.direct * fmt.block_size
        for depth, block in enumerate(addr[fmt.direct :], 1):
            if left <= 0:
                return
            span = fmt.per_indirect**depth * fmt.block_size
            yield from self._tree(number, block, depth, min(left, span), left <= span, few)
            left -= span

    def _tree(
        self, inode: int, block: int, depth: int, size: int, is_last: bool, few: bool
    ) -> Iterator[Landmark]:
        """`block` leads to `size` bytes of the file, through `depth` levels of indirect blocks."""
        fmt = self.format
        offset = block * fmt.block_size
        if not block or block in self._seen:
            return
        if not depth:
            yield self._end(inode, offset + (size - 1) % fmt.block_size + 1)
            return
        self._seen.add(block)
        span = fmt.per_indirect ** (depth - 1) * fmt.block_size
        count = -(-size // span)
        data = self.device.peek(offset, fmt.block_size)
        used = -(-len(data.rstrip(b"\0")) // 4)
        below = fmt.order.words(data[: 4 * max(used, count)])
        if not (any(below[:count]) and self.are_addresses(below)):
            yield Landmark(Kind.INDIRECT, Fit.WRONG, offset, inode, count)
            return
        fit = Fit.EXACT if used == count else Fit.BLANK
        yield Landmark(Kind.INDIRECT, fit, offset, inode, count, below)
        if depth > 1:
            for child in below[: count - 1][:: count if few else 1]:
                yield from self._tree(inode, child, depth - 1, span, False, few)
        if depth > 1 or is_last:
            rest = size - (count - 1) * span
            yield from self._tree(inode, below[count - 1], depth - 1, rest, is_last, few)

    def _end(self, inode: int, end: int) -> Landmark:
        return Landmark(Kind.END, self.fit_of_end(end, end), end, inode)

    def fit_of_end(self, end: int, place: int) -> Fit:
        """How well a file that should end at `end` would end at `place`."""
        length = (end - 1) % SECTOR + 1
        used = len(self.device.peek(place - length, SECTOR).rstrip(b"\0"))
        if used > length:
            return Fit.WRONG
        if not used:
            return Fit.BLANK
        if length == SECTOR or used <= length - ENTRY_SIZE:
            return Fit.POSSIBLE
        return Fit.EXACT if used == length else Fit.CLOSE


def _spread(items: Sequence[int], most: int) -> Sequence[int]:
    """At most about `most` of them, evenly, with the first and the last."""
    return [*items[:: -(-len(items) // most) or 1], *items[-1:]]
