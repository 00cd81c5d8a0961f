"""Following a file's addresses to its blocks, and doubting those that are bad or shared."""

from __future__ import annotations

from array import array
from collections.abc import Iterator
from functools import partial
from itertools import groupby

from s5fs.disk.device import SECTOR
from s5fs.disk.filler import blanked, filler_in
from s5fs.format.block_tree import walk_tables
from s5fs.format.codec import MAX_BLOCKS
from s5fs.kernel.storage.bmap import runs
from s5fs.kernel.storage.inode import Inode
from s5fs.kernel.storage.volume import Volume
from s5fs.probe.suspect_ranges import CUT_OFF, Doubt
from s5fs.reader.contents import Contents, salvage

# How many files may read one shared block. With no limit, copies of a floppy could fill any disk.
MOST_OWNERS = 8
SHARED = "blocks that another file has too"

_ADDRESS = 4  # Bytes, in an indirect block.
_MINE = 0x80  # Added to a block's count of owners while the file that claims it is followed.
# Tables for `bytes.translate`, which take that mark off again.
_UNMARK = bytes(count % _MINE for count in range(256))
_UNMARK_AND_COUNT = bytes(count % _MINE + count // _MINE for count in range(256))


class Locator:
    """Finds the blocks of a volume's files, and counts the owners that each block has had so far.

    The count bounds the work by the volume's size. A writable volume needs none: it would not have
    opened with a shared block, and its blocks pass from file to file.
    """

    def __init__(self, volume: Volume) -> None:
        self.found_sharing = False  # The first owner of such a block was not doubted.
        self._volume = volume
        self._owners = bytearray(readable_blocks(volume))
        self._counted: set[int] = set()  # Inodes.
        # Of the file being followed:
        self._marked: list[slice] = []
        self._own_count = 0  # 1 if it has been counted before.

    def contents(self, ip: Inode) -> Contents:
        """Find where a file's bytes lie. A second call also doubts the blocks shared since."""
        volume, fmt, contents = self._volume, self._volume.format, Contents(ip)
        self._own_count = int(ip.number in self._counted)
        is_counted = not (self._own_count or volume.writable)
        try:
            for table in walk_tables(fmt, ip.mode, ip.addr, partial(self._load, contents, ip)):
                if not table.depth:
                    self._add_data(contents, ip, table.addresses, table.start * volume.block_size)
        finally:
            settle = _UNMARK_AND_COUNT if is_counted else _UNMARK
            while self._marked:
                span = self._marked.pop()
                self._owners[span] = self._owners[span].translate(settle)
            if is_counted:
                self._counted.add(ip.number)
        if ip.size > fmt.max_file_size:
            contents.doubts.add(f"the impossible size {ip.size}, so it ends at its last block")
            contents.size = max((e.offset + e.length for e in contents.extents), default=0)
        return contents

    def _load(
        self, contents: Contents, ip: Inode, block: int, depth: int, logical: int
    ) -> array[int] | None:
        """Read an indirect block for `walk_tables`, with zeros for the addresses that are lost."""
        fmt, size = self._volume.format, self._volume.block_size
        first, step = logical * size, fmt.per_indirect**depth * size
        if first >= contents.size:  # Past the end, only the very next block is looked for.
            if first >= contents.size + size or not self._is_data_block(block):
                return None
        elif not self._claim(contents, block, first, first + step * fmt.per_indirect):
            return None
        if block in ip.unwritten:
            return ip.indirect[block]

        def in_file(start: int, end: int, reason: str) -> Doubt:
            start, end = (first + at // _ADDRESS * step for at in (start, end))
            return Doubt(start, end, f"indirect block {block}: {reason}")

        raw, gaps = salvage(self._volume.device, block * size, size)
        filled = filler_in(raw)
        gaps += [Doubt(start, end, filler.name) for start, end, filler in filled]
        for gap in gaps:
            contents.doubt(*in_file(*gap))
        addresses = fmt.order.words(blanked(raw, filled))
        needed = addresses[: -(-(contents.size - first) // step)]
        if not gaps and 0 in needed:
            contents.blanks += [in_file(*span, "wiped") for span in _blank_sectors(needed)]
        return addresses

    def _add_data(self, contents: Contents, ip: Inode, table: array[int], offset: int) -> None:
        """Add the data blocks of one table, which begins at `offset` in the file."""
        size = self._volume.block_size
        addresses = table[: -(-(contents.size - offset) // size)]
        if len(addresses) < len(table) and self._is_data_block(table[len(addresses)]):
            reason = f"its blocks go on past its size of {contents.size}, so it may be cut short"
            if contents.is_directory:  # 2.9BSD makes lost+found that way.
                contents.blanks.append(Doubt(0, 0, reason))
            else:
                contents.doubts.add(reason)
        try:
            neighbours = runs(ip, addresses) if addresses else []
        except OSError:
            neighbours = [(block, 1) for block in addresses]
        for first, count in neighbours:
            if first and self._claim_unshared(first, count):
                contents.append(offset, count * size, first * size)
            elif first:
                for block, start in enumerate(range(offset, offset + count * size, size), first):
                    if self._claim(contents, block, start, start + size):
                        contents.append(start, size, block * size)
            offset += count * size

    def _is_data_block(self, block: int) -> bool:
        return self._volume.first_data_block <= block < self._volume.block_limit

    def _claim_unshared(self, first: int, count: int) -> bool:
        """Claim a run of blocks at once, if nothing is wrong with any of them."""
        span = slice(first, first + count)
        is_in_range = first >= self._volume.first_data_block
        if not is_in_range or self._owners[span].count(self._own_count) < count:
            return False
        self._owners[span] = bytes((_MINE + self._own_count,)) * count
        self._marked.append(span)
        return True

    def _claim(self, contents: Contents, block: int, start: int, end: int) -> bool:
        """Claim a block on which the bytes `start` to `end` depend. Returns whether to use it."""
        volume = self._volume
        if not volume.first_data_block <= block < len(self._owners):
            cut_off = volume.first_data_block <= block < volume.superblock.fsize
            contents.doubt(start, end, CUT_OFF if cut_off else "a bad block address")
            return False
        if self._owners[block] >= _MINE:
            contents.doubt(start, end, "a block that it uses twice")
            return False
        others = self._owners[block] - self._own_count
        if others > 0:
            contents.doubt(start, end, SHARED)
            self.found_sharing = True
        if others >= MOST_OWNERS:
            self._owners[block] = MOST_OWNERS + 1  # So it is refused if it is asked for again.
            contents.overclaimed = True
            return False
        self._owners[block] += _MINE
        self._marked.append(slice(block, block + 1))
        return True


def readable_blocks(volume: Volume) -> int:
    """How many blocks the kernel will read, and the image has."""
    present = -(-volume.device.size // volume.block_size)
    return min(present, volume.block_limit, MAX_BLOCKS)


def _blank_sectors(addresses: array[int]) -> Iterator[tuple[int, int]]:
    """The spans of an indirect block that are whole sectors of zeros, as real holes seldom are."""
    start, last = 0, _ADDRESS * len(addresses)
    for is_used, run in groupby(addresses, bool):
        end = start + _ADDRESS * len([*run])
        if not is_used and start % SECTOR == 0 and (end % SECTOR == 0 or end == last):
            yield start, end
        start = end
