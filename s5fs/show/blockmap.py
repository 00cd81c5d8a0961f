"""What each block of a volume is used for, and by which inode."""

from __future__ import annotations

from array import array
from enum import IntEnum
from stat import S_IFDIR
from typing import NamedTuple

import numpy as np

from s5fs.format import views
from s5fs.format.block_tree import walk_tables
from s5fs.format.codec import BAD_BLOCK_INODE, FILE_TYPES, FIRST_INODE_BLOCK, INODE_SIZE, TYPE_MASK
from s5fs.kernel.storage.volume import Volume
from s5fs.messages import printable

COLUMNS = 64
_HEAD_ROWS = 4


class Use(IntEnum):
    """What a block is used for."""

    FREE = 0
    SPARE_INODES = 1
    SUPERBLOCK = 2
    INODES = 3
    DIRECTORY = 4
    INDIRECT = 5
    DATA = 6
    BAD = 7
    MISSING = 8


class Look(NamedTuple):
    """How a use is shown: in the legend, on a terminal and in SVG."""

    title: str
    letter: str
    terminal_colour: int
    fill: str


LOOKS = {
    Use.SUPERBLOCK: Look("boot and superblock", "S", 31, "#c8372d"),
    Use.INODES: Look("inode blocks", "I", 35, "#7b4fb5"),
    Use.SPARE_INODES: Look("empty inode blocks", "i", 2, "#dccff0"),
    Use.DIRECTORY: Look("directories", "D", 33, "#f2a11c"),
    Use.INDIRECT: Look("indirect", "+", 32, "#17834d"),
    Use.DATA: Look("data", "#", 36, "#8dbdec"),
    Use.FREE: Look("free", ".", 2, "#e9ecef"),
    Use.BAD: Look("bad", "X", 91, "#1c1f23"),
    Use.MISSING: Look("not in the image", "?", 91, "#f3b9c4"),
}


class Cell(NamedTuple):
    """One square of the map, which stands for the blocks from `first` to `last`."""

    first: int
    last: int
    use: Use
    owner: int  # An inode that has a block of that use here, or 0.


class Section(NamedTuple):
    """A part of the volume, drawn to one scale."""

    title: str
    rows: list[list[Cell]]


class BlockMap:
    """The use and the owner of every block.

    It is read from the inodes, and not the free list. Of two claims on a block, the first stands.
    """

    def __init__(self, volume: Volume) -> None:
        self.volume = volume
        self._uses = np.zeros(volume.superblock.fsize, np.uint8)
        self._owners = np.zeros(volume.superblock.fsize, np.uint16)
        fmt = volume.format
        raw = volume.device.peek(fmt.inode_offset(1), volume.inode_count * INODE_SIZE)
        table = views.inode_table(fmt.order, raw)
        in_use = np.flatnonzero(table["mode"])
        self._uses[: volume.first_data_block] = Use.SPARE_INODES
        self._uses[:FIRST_INODE_BLOCK] = Use.SUPERBLOCK
        self._uses[FIRST_INODE_BLOCK + in_use // fmt.inodes_per_block] = Use.INODES
        self._claim_files(table)
        self._uses[(self._owners == BAD_BLOCK_INODE) & (self._uses == Use.DATA)] = Use.BAD
        self._uses[volume.device.size // volume.block_size :] = Use.MISSING
        self.used_inodes = len(in_use) + (not table["mode"][0])  # Inode 1 is never handed out.

    def summary(self) -> str:
        """One line with the volume's label, dialect and size."""
        volume, fmt = self.volume, self.volume.format
        label = volume.superblock.label
        facts = [
            *([f'"{printable(label)}"'] if label else []),
            fmt.dialect.name,
            f"{len(self._uses)} blocks of {fmt.block_size} bytes",
            f"{self.used_inodes} of {volume.inode_count} inodes used",
        ]
        return ", ".join(facts)

    def totals(self) -> dict[Use, int]:
        """Blocks by use, in the legend's order. Bad and missing ones appear only if any exist."""
        counts = {use: int(np.count_nonzero(self._uses == use.value)) for use in LOOKS}
        return {use: count for use, count in counts.items() if count or use < Use.BAD}

    def sections(self, data_rows: int) -> list[Section]:
        """The inode list and the data area, each to its own scale so that neither vanishes."""
        split = self.volume.first_data_block
        return [
            self._section("superblock and inode list", 0, split, _HEAD_ROWS),
            self._section("data area", split, len(self._uses), data_rows),
        ]

    def _section(self, name: str, start: int, end: int, rows: int) -> Section:
        scale = 1 << ((end - start - 1) // (rows * COLUMNS)).bit_length()
        cells = [self._cell(block, min(block + scale, end)) for block in range(start, end, scale)]
        title = f"{name}: blocks {start}-{end - 1}, {scale} to a cell"
        return Section(title, [cells[at : at + COLUMNS] for at in range(0, len(cells), COLUMNS)])

    def _cell(self, start: int, end: int) -> Cell:
        """The cell for some blocks. It shows their commonest use, and "free" only if all are."""
        uses = self._uses[start:end]
        counts = np.bincount(uses, minlength=len(Use))
        if counts[Use.SUPERBLOCK]:
            use = Use.SUPERBLOCK
        elif counts[Use.SUPERBLOCK :].any():
            use = Use(Use.SUPERBLOCK + int(counts[Use.SUPERBLOCK :].argmax()))
        else:
            use = Use(int(uses[0]))
        owners = self._owners[start:end][uses == use.value]
        return Cell(start, end - 1, use, int(owners[len(owners) // 2]))

    def _claim_files(self, table: views.Records) -> None:
        """Mark the blocks of every file in a table of inodes: all direct ones, then the rest."""
        fmt = self.volume.format
        for kind in sorted(FILE_TYPES):
            slots = fmt.block_slots(kind)
            use = Use.DIRECTORY if kind == S_IFDIR else Use.DATA
            numbers = np.flatnonzero(table["mode"] & TYPE_MASK == kind).astype(np.uint32) + 1
            addr = table["addr"][numbers - 1]
            for slot in range(min(slots, fmt.direct)):
                self._claim(addr[:, slot], numbers, use)
            for row in np.flatnonzero(addr[:, fmt.direct : slots].any(axis=1)):
                self._claim_tree(int(numbers[row]), kind, addr[row].tolist(), use)

    def _claim_tree(self, number: int, kind: int, addr: list[int], use: Use) -> None:
        """Mark a file's indirect blocks, and the blocks that they name."""
        fmt, size = self.volume.format, self.volume.block_size

        def load(block: int, depth: int, start: int) -> array[int] | None:
            is_data_block = self.volume.first_data_block <= block < len(self._uses)
            if not is_data_block or self._uses[block] != Use.FREE:  # This also ends a loop.
                return None
            self._uses[block], self._owners[block] = Use.INDIRECT, number
            return fmt.order.words(self.volume.device.peek(block * size, size))

        for table in walk_tables(fmt, kind, addr, load, first=fmt.direct):
            if not table.depth:
                blocks = np.frombuffer(table.addresses, np.uint32)
                self._claim(blocks, np.full(len(blocks), number, np.uint32), use)

    def _claim(self, blocks: views.Numbers, owners: views.Numbers, use: Use) -> None:
        """Mark those of `blocks` that are data blocks and still unclaimed."""
        wanted = (blocks >= self.volume.first_data_block) & (blocks < len(self._uses))
        wanted[wanted] = self._uses[blocks[wanted]] == Use.FREE.value
        self._uses[blocks[wanted]] = use
        self._owners[blocks[wanted]] = owners[wanted]
