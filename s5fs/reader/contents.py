"""What can still be read of a file. Where the kernel gives EIO, this leaves a hole and says why."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import chain
from typing import NamedTuple

from s5fs.disk.device import SECTOR, SMALLEST_SECTOR, Device
from s5fs.disk.filler import Filled, blanked, filler_in
from s5fs.kernel.storage.inode import Inode
from s5fs.probe.suspect_ranges import CUT_OFF, UNREADABLE, Doubt, SuspectRanges

CHUNK = 1 << 20

_SMALLEST_DISK = 64 << 10
_OVERRUN = 4  # Bytes of the pattern next to a filled sector that show it to be file data.


class FileExtent(NamedTuple):
    """A run of a file's bytes that lie together on the volume."""

    offset: int  # In the file.
    length: int
    position: int  # On the volume.


class Contents:
    """Where a file's bytes lie. `doubts` is complete once `chunks` has been read to its end."""

    def __init__(self, ip: Inode) -> None:
        self.size = min(ip.size, ip.volume.format.max_file_size)
        self.is_directory = ip.is_directory
        self.extents: list[FileExtent] = []
        self.doubts = SuspectRanges()
        self.blanks: list[Doubt] = []  # Holes that are damage if the volume has lost something.
        self.overclaimed = False  # Some block has been given to too many other files.
        self._device = ip.volume.device

    def doubt(self, start: int, end: int, reason: str) -> None:
        """Record a doubt, as far as it lies within the file."""
        if start < self.size:
            self.doubts.add(reason, start, min(end, self.size))

    def doubt_blanks(self) -> None:
        """Turn the recorded blanks into doubts."""
        while self.blanks:
            self.doubt(*self.blanks.pop(0))

    def append(self, offset: int, length: int, position: int) -> None:
        """Add an extent, or lengthen the last."""
        length = min(length, self.size - offset)
        if self.extents:
            last = self.extents[-1]
            if offset - last.offset == position - last.position == last.length:
                self.extents[-1] = last._replace(length=last.length + length)
                return
        self.extents.append(FileExtent(offset, length, position))

    def chunks(self) -> Iterator[tuple[int, bytes]]:
        """Yield (offset, data) for all of every extent, with zeros for what cannot be read.

        A file keeps its filler. In a directory it would pass for names, and becomes zeros.
        """
        filled: list[Filled] = []
        for first, length, position in self.extents:
            for done in range(0, length, CHUNK):
                offset, wanted = first + done, min(CHUNK, length - done)
                # Filler shows only in whole sectors, so the last is read to its end.
                data, gaps = salvage(self._device, position + done, wanted + -wanted % SECTOR)
                for start, end, reason in gaps:
                    self.doubt(offset + start, offset + end, reason)
                found = filler_in(data)
                for start, end, filler in found:
                    continues = filled and filled[-1][1:] == (offset + start, filler)
                    begins = filled.pop().start if continues else offset + start
                    filled.append(Filled(begins, offset + end, filler))
                yield offset, (blanked(data, found) if self.is_directory else data)[:wanted]
        is_own = filled and not self.is_directory and self._is_own_filler(filled)
        for run in filled:
            if not (self._overruns(run, run) if run.filler.certain else is_own):
                self.doubt(run.start, run.end, run.filler.name)

    def stream(self) -> Iterator[bytes]:
        """Yield the whole file in pieces, with zeros for its holes."""
        done = 0
        for offset, data in chain(self.chunks(), [(self.size, b"")]):
            yield from (bytes(min(CHUNK, offset - at)) for at in range(done, offset, CHUNK))
            yield data
            done = offset + len(data)

    def _is_own_filler(self, filled: Sequence[Filled]) -> bool:
        """Whether a formatter's filler was written as part of this file.

        It was if the file could be the image of a disk, or if the filler runs past our sectors.
        """
        size, amount = self.size, sum(end - start for start, end, _ in filled)
        if size % SMALLEST_SECTOR == 0 and (size >= _SMALLEST_DISK or 2 * amount >= size):
            return True
        return self._overruns(filled[0], filled[-1])

    def _overruns(self, first: Filled, last: Filled) -> bool:
        """Whether the pattern goes on before or after these runs, as true filler never does."""
        unit = first.filler.unit
        before, after = self._peek(first.start - _OVERRUN, _OVERRUN), self._peek(last.end, _OVERRUN)
        return before == unit[-_OVERRUN:] or after == unit[:_OVERRUN]

    def _peek(self, offset: int, length: int) -> bytes:
        for first, size, position in self.extents:
            if first <= offset < first + size:
                return self._device.peek(position + offset - first, length)
        return b""


def salvage(device: Device, position: int, length: int) -> tuple[bytes, list[Doubt]]:
    """Read `length` bytes without fail. Returns them, and the ranges that are not to be trusted."""
    present = max(0, min(length, device.size - position))
    data, lost = device.salvage(position, present) if present else (b"", [])
    gaps, known = [], {*lost}
    for start in lost:
        end = max(start, position) + SECTOR
        # A dump's sector may be longer than ours, and is listed once.
        while end < position + present and end not in known and _is_lost(device, end):
            end += SECTOR
        gaps.append(Doubt(max(start - position, 0), min(end - position, present), UNREADABLE))
    if present < length:
        gaps.append(Doubt(present, length, CUT_OFF))
    return data.ljust(length, b"\0"), gaps


def _is_lost(device: Device, position: int) -> bool:
    return bool(device.salvage(position, min(SECTOR, device.size - position))[1])
