"""The places on a volume whose contents its structure predicts, and how well each one fits.

An inode has the addresses that its size calls for. A directory begins with `.` and `..`. An
indirect block has as many addresses as its file needs. The free chain links up.
"""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from enum import Enum, IntEnum, auto
from stat import S_IFDIR, S_IFLNK, S_IFREG
from typing import NamedTuple

from s5fs.disk.device import SECTOR
from s5fs.disk.filler import is_blank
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
from s5fs.format.dots import DOTS_SIZE, dots_in
from s5fs.probe.reading import Reading
from s5fs.probe.verify import thresholds

INODES_PER_SECTOR = SECTOR // INODE_SIZE
_DOTS = rb"\.\0.{14}\.\.\0.{11}"  # From the name of the first.


class Subject(Enum):
    """What a prediction is about."""

    INODE = auto()
    DIRECTORY = auto()  # Its first block.
    INDIRECT = auto()
    LINK = auto()  # A block of the free chain.
    END = auto()  # Of a file. This is content and not structure, so it only ranks sector orders.


class Fit(IntEnum):
    """How well a place holds what was predicted. The values add up to a score for an order."""

    WRONG = -2
    ODD = -1  # Not as predicted, though damage is not the only cause.
    POSSIBLE = 0  # Nothing is wrong, but that shows little.
    CLOSE = 1
    EXACT = 2


class Prediction(NamedTuple):
    """One place on the volume, and how well it holds what it should."""

    subject: Subject
    fit: Fit
    offset: int  # In the volume.
    inode: int = 0
    size: int = 0  # Of an inode or a directory, its bytes. Of an indirect block, its addresses.
    blocks: Sequence[int] = ()  # Those that it points to.


def directory_heads(data: bytes) -> Iterator[int]:
    """Each offset at which the entries `.` and `..` begin."""
    return (match.start() - 2 for match in re.compile(_DOTS, re.DOTALL).finditer(data, 2))


class Predictor:
    """Makes the predictions for one reading, and compares each with the disk.

    `low` and `high` bound the data blocks, generously, as the superblock may be wrong.
    """

    def __init__(self, reading: Reading, with_ends: bool = False) -> None:
        self.reading = reading
        self.device, self.format = reading.device, reading.format
        self.low = reading.isize if reading.trusts_isize else FIRST_INODE_BLOCK + 1
        stated = reading.fsize if reading.sizes_possible else 0
        self.high = min(max(stated, self.device.size // self.format.block_size), MAX_BLOCKS)
        self._with_ends = with_ends
        self._seen: set[int] = set()
        self._is_sample = False

    def predictions(self, sectors: int | None = None) -> Iterator[Prediction]:
        """Those for the free chain, and for the inodes in so many sectors of the list, or all."""
        self._seen = set()
        self._is_sample = sectors is not None and self.device.size > thresholds.FLOPPY_SIZE
        yield from self._of_chain()
        for index in self._inode_sectors(sectors):
            data = self.device.peek(self.format.inode_offset(1) + index * SECTOR, SECTOR)
            for slot, mode in enumerate(() if is_blank(data) else self.format.inode_modes(data)):
                if mode:
                    inode = self.format.unpack_inode(data, slot * INODE_SIZE)
                    yield from self._of_inode(index * INODES_PER_SECTOR + slot + 1, inode)

    def are_addresses(self, numbers: Sequence[int]) -> bool:
        """Whether each number is that of a data block, or is a hole."""
        lowest = min(filter(None, numbers), default=self.low)
        return lowest >= self.low and max(numbers, default=0) < self.high

    def sector_at(self, offset: int) -> bytes:
        return self.device.peek(offset - offset % SECTOR, SECTOR)

    def inode(self, number: int) -> DiskInode:
        data = self.device.peek(self.format.inode_offset(number), INODE_SIZE)
        return self.format.unpack_inode(data)

    def _of_chain(self) -> Iterator[Prediction]:
        chain, dialect = self.reading.chain, self.format.dialect
        yield from [Prediction(Subject.LINK, Fit.EXACT, 0)] * chain.links
        # To Coherent, any blank block is the end of the chain.
        ends_early = (
            dialect.chain_ends_in_empty_batch
            and chain.whole
            and len(chain.blocks) + dialect.batch_length <= self.reading.superblock["tfree"]
        )
        if chain.broken or ends_early:
            yield Prediction(Subject.LINK, Fit.WRONG, 0)

    def _inode_sectors(self, most: int | None) -> Sequence[int]:
        """Which sectors of the list to read. A sample favours the start, where files gather."""
        room = self.device.size - self.format.inode_offset(1)
        every = range(min(self.reading.inode_count // INODES_PER_SECTOR, room // SECTOR))
        if most is None or len(every) <= most:
            return every
        used = len(every) - self.reading.superblock["tinode"] // INODES_PER_SECTOR
        return sorted({*_spread(range(used) or every, most), *_spread(every, most // 4)})

    def _of_inode(self, number: int, inode: DiskInode) -> Iterator[Prediction]:
        fmt, kind, size = self.format, inode.mode & TYPE_MASK, inode.size
        has_data = kind in (S_IFREG, S_IFDIR, S_IFLNK)
        addr = inode.addr[: fmt.direct + INDIRECT_LEVELS] if has_data else ()
        offset = fmt.inode_offset(number)
        if kind not in FILE_TYPES or not self.are_addresses(addr):
            yield Prediction(Subject.INODE, Fit.WRONG, offset, number, size)
            return
        if not (addr and size) or number == BAD_BLOCK_INODE:
            yield Prediction(Subject.INODE, Fit.POSSIBLE, offset, number, 0, addr)
            return
        trees = self._trees(addr, size)
        slots = fmt.direct + len(trees) if trees else -(-size // fmt.block_size)
        if kind == S_IFDIR:  # Some systems' mkfs gives lost+found a block past its size.
            fits = all(addr[:slots]) and size % ENTRY_SIZE == 0
        else:
            fits = not any(addr[slots:]) and (addr[slots - 1] > 0 or self._ends_in_hole(inode))
        yield Prediction(
            Subject.INODE, Fit.POSSIBLE if fits else Fit.ODD, offset, number, size, addr
        )
        if kind == S_IFDIR:
            offset = addr[0] * fmt.block_size
            dot, dotdot = dots_in(fmt, self.device.peek(offset, DOTS_SIZE))
            fit = Fit.EXACT if dot == number and dotdot else Fit.WRONG
            yield Prediction(Subject.DIRECTORY, fit, offset, number, size)
        if self._with_ends and not trees and (kind != S_IFDIR or size > SECTOR):
            yield from self._of_tree(number, addr[slots - 1], 0, size, True)
        for depth, (block, part) in enumerate(trees, 1):
            yield from self._of_tree(number, block, depth, part, depth == len(trees))

    def _trees(self, addr: Sequence[int], size: int) -> list[tuple[int, int]]:
        """Each indirect address that a file's size calls for, and the bytes that it leads to."""
        fmt, trees = self.format, []
        left, span = size - fmt.direct * fmt.block_size, fmt.block_size
        for block in addr[fmt.direct :] if left > 0 else ():
            span *= fmt.per_indirect
            if left > 0:
                trees.append((block, min(left, span)))
            left -= span
        return trees

    def _ends_in_hole(self, inode: DiskInode) -> bool:
        """Whether a file that lacks its last address is sparse, and has no indirect block early."""
        fmt = self.format
        used = [slot for slot, block in enumerate(inode.addr) if block]
        for slot in used[-INDIRECT_LEVELS:]:
            count = min(-(-inode.size // fmt.block_size) - slot, fmt.per_indirect)
            if slot < fmt.direct and self._table(0, inode.addr[slot], count).fit is Fit.EXACT:
                return False
        return True

    def _of_tree(
        self, inode: int, block: int, depth: int, size: int, is_last: bool
    ) -> Iterator[Prediction]:
        """`block` leads to `size` bytes of a file, through `depth` levels of indirect blocks."""
        if not block or block in self._seen:
            return
        if not depth:
            yield self._end(inode, block, size)
            return
        self._seen.add(block)
        span = self.format.per_indirect ** (depth - 1) * self.format.block_size
        count = -(-size // span)
        table = self._table(inode, block, count)
        yield table
        if table.fit is Fit.WRONG:
            return
        if depth > 1:
            for child in table.blocks[: count - 1][:: count if self._is_sample else 1]:
                yield from self._of_tree(inode, child, depth - 1, span, False)
        if depth > 1 or (is_last and self._with_ends):
            rest = size - (count - 1) * span
            yield from self._of_tree(inode, table.blocks[count - 1], depth - 1, rest, is_last)

    def _table(self, inode: int, block: int, count: int) -> Prediction:
        """Compare an indirect block with the `count` addresses that it should have."""
        offset = block * self.format.block_size
        data = self.device.peek(offset, self.format.block_size)
        used = -(-len(data.rstrip(b"\0")) // 4)
        below = self.format.order.words(data[: 4 * max(used, count)])
        if not (any(below[:count]) and self.are_addresses(below)):
            return Prediction(Subject.INDIRECT, Fit.WRONG, offset, inode, count)
        # With too few, the file ends in a hole.
        fit = Fit.EXACT if used == count else Fit.ODD if used > count else Fit.POSSIBLE
        return Prediction(Subject.INDIRECT, fit, offset, inode, count, below)

    def _end(self, inode: int, block: int, size: int) -> Prediction:
        """Compare a file's last sector with the zeros that usually follow its end."""
        last = block * self.format.block_size + (size - 1) % self.format.block_size
        length, used = last % SECTOR + 1, len(self.sector_at(last).rstrip(b"\0"))
        if used > length or not used:
            fit = Fit.WRONG if used else Fit.ODD
        elif length == SECTOR or used <= length - ENTRY_SIZE:
            fit = Fit.POSSIBLE
        else:
            fit = Fit.EXACT if used == length else Fit.CLOSE
        return Prediction(Subject.END, fit, last, inode)


def count_exact(reading: Reading) -> int:
    """How many predictions hold exactly, for a sample of the inodes."""
    predictions = Predictor(reading).predictions(thresholds.SAMPLE_FOR_READING)
    return sum(prediction.fit is Fit.EXACT for prediction in predictions)


def _spread(items: Sequence[int], most: int) -> Sequence[int]:
    """At most about `most` of them, evenly, with the first and the last."""
    return [*items[:: -(-len(items) // most) or 1], *items[-1:]]
