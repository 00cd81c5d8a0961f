"""What all floppy dumps share: a reader for their bytes, and the device that they give."""

from __future__ import annotations

import errno
from bisect import bisect_right
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import accumulate, islice

from s5fs.disk.containers.container import broken
from s5fs.disk.containers.tracks import RecordedTrack, Sector, flatten
from s5fs.disk.device import Device, DumpNote, ImageError, UnreadableSector, View

LARGEST_SIZE_CODE = 7  # A sector has `128 << code` bytes.

_MAX_SIZE = 64 << 20
_MAX_TRACKS = 1024  # Twice what cylinder and head can number.


class DumpReader:
    """Reads a dump's bytes in order. Given `pieces`, it draws on them only as it needs to."""

    def __init__(self, file: Device, kind: str, pieces: Iterable[bytes] | None = None) -> None:
        self._file = file
        self._kind = kind
        if file.size > _MAX_SIZE:
            raise self.damaged("it is larger than any floppy")
        self._pieces = iter(pieces or ())
        self.data = bytearray(b"" if pieces else file.read(0, file.size))
        self.position = 0

    def take(self, length: int) -> bytes:
        start, self.position = self.position, self.position + length
        while self.position > len(self.data):
            piece = next(self._pieces, None)
            if piece is None:
                raise broken(self._file, self._kind, "truncated")
            self.data += piece
        return bytes(self.data[start : self.position])

    def damaged(self, detail: str) -> ImageError:
        return broken(self._file, self._kind, f"damaged: {detail}")


class Floppy(View):
    """A dump's sectors, end to end. One that is absent, or was read with an error, gives EIO."""

    def __init__(
        self,
        file: Device,
        reader: DumpReader,
        recorded: Iterator[RecordedTrack],
        note: DumpNote | None = None,
    ) -> None:
        tracks = [track for track in islice(recorded, _MAX_TRACKS) if track.sectors]
        if next(recorded, None):
            raise reader.damaged("it has too many tracks")
        if not tracks:
            raise reader.damaged("it has no sectors")
        self._sectors = flatten(tracks)
        self._starts = [0, *accumulate(sector.size for sector in self._sectors)]
        if self._starts[-1] > _MAX_SIZE:
            raise reader.damaged("it is larger than any floppy")
        super().__init__(file, self._starts[-1])
        self.description = _describe(self._sectors)
        self.note = note or DumpNote()

    def read(self, offset: int, length: int) -> bytes:
        data, lost = self.salvage(offset, length)
        if lost:
            reason = f"the dump could not read the sector at byte {lost[0]}"
            raise UnreadableSector(self.name, reason, errno.EIO)
        return data

    def salvage(self, offset: int, length: int) -> tuple[bytes, list[int]]:
        """Read a range, and list its bad sectors. One read with an error comes as recorded."""
        if offset + length > self.size:
            raise self.past_end()
        pieces, lost = [], []
        index, end = bisect_right(self._starts, offset) - 1, offset + length
        while length and (start := self._starts[index]) < end:
            _, _, _, size, data, readable = self._sectors[index]
            pieces.append((data * (size // len(data)))[max(offset - start, 0) : end - start])
            if not readable:
                lost.append(start)
            index += 1
        return b"".join(pieces), lost


def _describe(sectors: list[Sector]) -> str:
    sides = "2 sides" if len({sector.head for sector in sectors}) == 2 else "1 side"
    sizes = " and ".join(str(size) for size, _ in Counter(s.size for s in sectors).most_common())
    lost = sum(not sector.readable for sector in sectors)
    words = (
        f"{sectors[-1].cylinder + 1} cylinders, {sides}, {len(sectors)} sectors of {sizes} bytes"
    )
    return f"{words}, {lost} unreadable" if lost else words
