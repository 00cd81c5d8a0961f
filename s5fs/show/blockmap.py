"""What each block of a volume is used for, and by which inode."""

from __future__ import annotations

from enum import IntEnum
from stat import S_IFDIR
from typing import NamedTuple

import numpy as np

from s5fs.format import views
from s5fs.format.codec import FILE_TYPES, FIRST_INODE_BLOCK, INODE_SIZE, TYPE_MASK
from s5fs.kernel.storage.volume import Volume
from s5fs.messages import printable

COLUMNS = 64
_HEAD_ROWS = 4


class Use(IntEnum):
    """A cell with several uses shows the commonest, but any of the first two only if alone."""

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
    first: int
    last: int
    use: Use
    owner: int  # An inode that has a block of that use here, or 0.


class Section(NamedTuple):
    title: str
    rows: list[list[Cell]]


class BlockMap:
    """Read from the inodes, not the free list. Of two claims on a block, the first stands."""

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
        numbers = np.arange(1, len(table) + 1, dtype=np.uint32)
        for kind in sorted(FILE_TYPES):
            chosen = table["mode"] & TYPE_MASK == kind
            for slot in range(fmt.block_slots(kind)):
                use = Use.DIRECTORY if kind == S_IFDIR else Use.DATA
                depth = max(slot + 1 - fmt.direct, 0)
                self._claim(table["addr"][chosen, slot], numbers[chosen], use, depth)
        self._uses[(self._owners == 1) & (self._uses == Use.DATA)] = Use.BAD
        self._uses[volume.device.size // volume.block_size :] = Use.MISSING
        self.used_inodes = len(in_use) + (not table["mode"][0])  # Inode 1 is never handed out.

    def summary(self) -> str:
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
        """Blocks by use, in the legend's order. Trouble is listed only if there is some."""
        counts = {use: int(np.count_nonzero(self._uses == use.value)) for use in LOOKS}
        return {use: count for use, count in counts.items() if count or use < Use.BAD}

    def sections(self, data_rows: int) -> list[Section]:
        """Each has its own scale, or a large volume's inode list would vanish."""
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

    def _claim(self, blocks: views.Numbers, owners: views.Numbers, use: Use, depth: int) -> None:
        """An indirect block is opened at its first claim only, so that loops end."""
        wanted = (blocks >= self.volume.first_data_block) & (blocks < len(self._uses))
        wanted[wanted] = self._uses[blocks[wanted]] == Use.FREE.value
        blocks, owners = blocks[wanted], owners[wanted]
        self._uses[blocks] = Use.INDIRECT if depth else use
        self._owners[blocks] = owners
        size = self.volume.block_size
        for block in set(blocks.tolist()) if depth else ():
            below = views.words(
                self.volume.format.order, self.volume.device.peek(block * size, size)
            )
            self._claim(below, np.full(len(below), self._owners[block], np.uint32), use, depth - 1)
