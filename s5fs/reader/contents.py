"""What can still be read of a file. Where the kernel gives EIO, this leaves a hole and says why."""

from __future__ import annotations

from array import array
from collections.abc import Iterator
from itertools import chain, groupby
from typing import NamedTuple

from s5fs.disk.device import SECTOR
from s5fs.disk.filler import Filled, blanked, filler_in
from s5fs.format.codec import MAX_BLOCKS
from s5fs.kernel.storage.bmap import runs
from s5fs.kernel.storage.inode import Inode
from s5fs.kernel.storage.volume import Volume
from s5fs.probe.losses import Loss
from s5fs.reader.suspect_ranges import CUT_OFF, SuspectRanges, is_own_filler, salvage

CHUNK = 1 << 20
# Each of a few cross-linked files gets its copy. With no limit, a floppy could fill any disk.
MOST_OWNERS = 8
SHARED = "blocks that another file has too"

_ADDRESS = 4  # Bytes, in an indirect block.
_MINE = 0x80  # Added to a block's count of owners while the file that claims it is examined.
_SETTLE = bytes(count - _MINE + 1 if count >= _MINE else count for count in range(256))


class Extent(NamedTuple):
    offset: int  # In the file.
    length: int
    position: int  # On the volume.


class Contents:
    """`doubts` is complete once `chunks` has been read to its end."""

    def __init__(self, ip: Inode, size: int) -> None:
        self.size = size
        self.extents: list[Extent] = []
        self.doubts = SuspectRanges()
        self.blanks: list[Loss] = []  # Holes that are damage if the volume has lost something.
        self.overclaimed = False  # Some block has been given to too many other files.
        self._device = ip.volume.device
        self.is_directory = ip.is_directory

    def doubt(self, reason: str, start: int, end: int) -> None:
        if start < self.size:
            self.doubts.add(reason, start, min(end, self.size))

    def append(self, offset: int, length: int, position: int) -> None:
        length = min(length, self.size - offset)
        if self.extents:
            last = self.extents[-1]
            if offset - last.offset == position - last.position == last.length:
                self.extents[-1] = last._replace(length=last.length + length)
                return
        self.extents.append(Extent(offset, length, position))

    def chunks(self) -> Iterator[tuple[int, bytes]]:
        """(offset, data) for all of every extent, with zeros for what cannot be read.

        A file keeps its filler. In a directory it would pass for names, and becomes zeros.
        """
        filled: list[Filled] = []
        for first, length, position in self.extents:
            for done in range(0, length, CHUNK):
                offset, wanted = first + done, min(CHUNK, length - done)
                # Filler shows only in whole sectors, so the last is read to its end.
                data, gaps = salvage(self._device, position + done, wanted + -wanted % SECTOR)
                for reason, start, end in gaps:
                    self.doubt(reason, offset + start, offset + end)
                found = filler_in(data)
                filled += [Filled(offset + a, offset + b, kind) for a, b, kind in found]
                yield offset, (blanked(data, found) if self.is_directory else data)[:wanted]
        own = filled and not self.is_directory and is_own_filler(filled, self.size, self._peek)
        for start, end, filler in filled:
            if filler.certain or not own:
                self.doubt(filler.name, start, end)

    def stream(self) -> Iterator[bytes]:
        """The whole file in pieces, with zeros for its holes."""
        done = 0
        for offset, data in chain(self.chunks(), [(self.size, b"")]):
            yield from (bytes(min(CHUNK, offset - at)) for at in range(done, offset, CHUNK))
            yield data
            done = offset + len(data)

    def _peek(self, offset: int, length: int) -> bytes:
        for first, size, position in self.extents:
            if first <= offset < first + size:
                return self._device.peek(position + offset - first, length)
        return b""


class OwnerCounts:
    """Counts the owners of each block, so that the work done is bounded by the volume's size."""

    def __init__(self, volume: Volume) -> None:
        self.contested: set[int] = set()  # Only their second owners have been told.
        self._volume = volume
        present = -(-volume.device.size // volume.block_size)
        self._owners = bytearray(min(present, volume.block_limit, MAX_BLOCKS))
        self._claimed: list[slice] = []

    def with_hindsight(self) -> OwnerCounts:
        """A new count, in which the first owner of a contested block is told too."""
        claims = OwnerCounts(self._volume)
        for block in self.contested:
            claims._owners[block] = 1
        return claims

    def contents(self, ip: Inode) -> Contents:
        """Ask once for each inode: a second time, it shares its blocks with itself."""
        fmt = self._volume.format
        contents = Contents(ip, min(ip.size, fmt.max_file_size))
        self._add_data(contents, ip, ip.addr[: fmt.direct], 0)
        logical = fmt.direct
        for depth, block in enumerate(ip.addr[fmt.direct : fmt.block_slots(ip.mode)]):
            if block:
                self._add_table(contents, ip, block, depth, logical)
            logical += fmt.per_indirect ** (depth + 1)
        for span in self._claimed:
            self._owners[span] = self._owners[span].translate(_SETTLE)
        self._claimed.clear()
        if ip.size > fmt.max_file_size:
            contents.doubts.add(f"the impossible size {ip.size}, so it ends at its last block")
            contents.size = max((e.offset + e.length for e in contents.extents), default=0)
        return contents

    def _add_table(
        self, contents: Contents, ip: Inode, block: int, depth: int, logical: int
    ) -> None:
        """An indirect block, with `depth` levels of them beneath it."""
        fmt, size = self._volume.format, self._volume.block_size
        first, step = logical * size, fmt.per_indirect**depth * size
        if first >= contents.size:
            return self._note_overrun(contents, block, first)
        if not self._claim(contents, block, first, first + step * fmt.per_indirect):
            return None

        def in_file(start: int, end: int) -> tuple[int, int]:
            return first + start // _ADDRESS * step, first + end // _ADDRESS * step

        raw, gaps = salvage(self._volume.device, block * size, size)
        filled = filler_in(raw)
        gaps += [Loss(filler.name, start, end) for start, end, filler in filled]
        for reason, start, end in gaps:
            contents.doubt(f"indirect block {block}: {reason}", *in_file(start, end))
        addresses = fmt.order.words(blanked(raw, filled))
        needed = addresses[: -(-(contents.size - first) // step)]
        for span in _blank_sectors(needed) if 0 in needed and not gaps else ():
            contents.blanks.append(Loss(f"indirect block {block}: wiped", *in_file(*span)))
        if not depth:
            return self._add_data(contents, ip, addresses, logical)
        for index, child in enumerate(addresses):
            if child:
                self._add_table(contents, ip, child, depth - 1, logical + index * step // size)
        return None

    def _add_data(self, contents: Contents, ip: Inode, table: array[int], logical: int) -> None:
        size = self._volume.block_size
        offset = logical * size
        addresses = table[: -(-(contents.size - offset) // size)]
        if len(addresses) < len(table):
            self._note_overrun(contents, table[len(addresses)], offset + len(addresses) * size)
        try:
            neighbours = runs(ip, addresses) if addresses else []
        except OSError:
            neighbours = [(block, 1) for block in addresses]
        for first, count in neighbours:
            if first and self._claim_unowned(first, count):
                contents.append(offset, count * size, first * size)
            elif first:
                for block, start in enumerate(range(offset, offset + count * size, size), first):
                    if self._claim(contents, block, start, start + size):
                        contents.append(start, size, block * size)
            offset += count * size

    def _note_overrun(self, contents: Contents, block: int, offset: int) -> None:
        """Other damage beyond the end takes nothing from the file."""
        volume = self._volume
        is_next = offset < contents.size + volume.block_size
        if is_next and volume.first_data_block <= block < volume.block_limit:
            reason = f"its blocks go on past its size of {contents.size}, so it may be cut short"
            if contents.is_directory:  # 2.9BSD makes lost+found that way.
                contents.blanks.append(Loss(reason))
            else:
                contents.doubts.add(reason)

    def _claim_unowned(self, first: int, count: int) -> bool:
        span = slice(first, first + count)
        if first < self._volume.first_data_block or self._owners[span].count(0) < count:
            return False
        self._owners[span] = bytes((_MINE,)) * count
        self._claimed.append(span)
        return True

    def _claim(self, contents: Contents, block: int, start: int, end: int) -> bool:
        """`start` and `end` are the bytes of the file that depend on the block."""
        volume = self._volume
        if not volume.first_data_block <= block < len(self._owners):
            cut_off = volume.first_data_block <= block < volume.superblock.fsize
            contents.doubt(CUT_OFF if cut_off else "a bad block address", start, end)
            return False
        owners = self._owners[block]
        if owners >= _MINE:
            contents.doubt("a block that it uses twice", start, end)
        elif owners:
            contents.doubt(SHARED, start, end)
            self.contested.add(block)
        contents.overclaimed |= owners == MOST_OWNERS
        if owners >= MOST_OWNERS:
            return False
        self._owners[block] += _MINE
        self._claimed.append(slice(block, block + 1))
        return True


def _blank_sectors(addresses: array[int]) -> Iterator[tuple[int, int]]:
    """The bytes of an indirect block where a hole is just whole sectors. A real hole seldom is."""
    start = 0
    for used, run in groupby(addresses, bool):
        end = start + _ADDRESS * len([*run])
        if (
            not used
            and start % SECTOR == 0
            and (end % SECTOR == 0 or end == _ADDRESS * len(addresses))
        ):
            yield start, end
        start = end
