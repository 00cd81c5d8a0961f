"""ImageDisk floppy dumps, flattened so that a lost sector never moves the others."""

from __future__ import annotations

import errno
from bisect import bisect_right
from collections import Counter, defaultdict
from collections.abc import Iterator
from itertools import accumulate
from typing import NamedTuple

from s5fs.disk.containers.container import Container, starts_with
from s5fs.disk.device import Device, ImageError, UnreadableSector

_MAX_FILE_SIZE = 64 << 20
_MAX_TRACKS = 1024  # Twice what cylinder and head can number.
_END_OF_COMMENT = b"\x1a"
_PADDING = b"\0\x1a"  # As tapes and XMODEM add.
_CYLINDER_MAP, _HEAD_MAP = 0x80, 0x40
_FIRST_MFM_MODE, _LAST_MODE = 3, 6
_FIRST_ERROR_RECORD, _LAST_RECORD = 5, 8
_LARGEST_SIZE_CODE = 6


class _Sector(NamedTuple):
    size: int
    data: bytes = b"\0"  # One byte stands for a sector full of it.
    readable: bool = False


class _Shape(NamedTuple):
    """Tracks of one shape number their sectors alike."""

    head: int
    double_density: bool
    sector_size: int


class _Track(NamedTuple):
    shape: _Shape
    sectors: dict[int, _Sector]


class ImageDisk(Device):
    """A sector that is absent, or was read with an error, gives EIO. Closing closes `file`."""

    def __init__(self, file: Device) -> None:
        self.name = file.name
        self.identity = file.identity
        self._file = file
        if file.size > _MAX_FILE_SIZE:
            raise _damaged(file.name, "it is larger than any floppy")
        tracks = _Parser(file.read(0, file.size), file.name).tracks()
        if not tracks:
            raise _damaged(file.name, "it has no sectors")
        self._sectors = list(_flatten(tracks))
        self._starts = [0, *accumulate(sector.size for sector in self._sectors)]
        self.size = self._starts[-1]

    def read(self, offset: int, length: int) -> bytes:
        data, lost = self.salvage(offset, length)
        if lost:
            reason = f"the dump could not read the sector at byte {lost[0]}"
            raise UnreadableSector(self.name, reason, errno.EIO)
        return data

    def salvage(self, offset: int, length: int) -> tuple[bytes, list[int]]:
        """A sector read with an error comes as it was recorded."""
        if offset + length > self.size:
            raise self.past_end()
        pieces, lost = [], []
        index, end = bisect_right(self._starts, offset) - 1, offset + length
        while length and (start := self._starts[index]) < end:
            size, data, readable = self._sectors[index]
            pieces.append((data * (size // len(data)))[max(offset - start, 0) : end - start])
            if not readable:
                lost.append(start)
            index += 1
        return b"".join(pieces), lost

    def close(self) -> None:
        self._file.close()


class _Parser:
    def __init__(self, data: bytes, name: str) -> None:
        self._data = data
        self._name = name
        self._position = data.find(_END_OF_COMMENT) + 1

    def tracks(self) -> dict[tuple[int, int], _Track]:
        """By cylinder and head. Of a sector that was recorded twice, a good copy is kept."""
        if not self._position:
            raise _damaged(self._name, "its comment never ends")
        tracks: dict[tuple[int, int], _Track] = {}
        padding = len(self._data.rstrip(_PADDING))
        for _ in range(_MAX_TRACKS):
            if self._position >= padding:
                return tracks
            mode, cylinder, flags, count, size_code = self._take(5)
            if count and (mode > _LAST_MODE or size_code > _LARGEST_SIZE_CODE):
                raise _damaged(self._name, f"bad track header before byte {self._position}")
            shape = _Shape(flags & 1, mode >= _FIRST_MFM_MODE, 128 << size_code)
            numbers = self._take(count)
            self._take(count * (flags & (_CYLINDER_MAP | _HEAD_MAP)).bit_count())
            for number in numbers:
                sector = self._sector(shape.sector_size)
                track = tracks.setdefault((cylinder, shape.head), _Track(shape, {}))
                known = track.sectors.get(number)
                if track.shape == shape and not (known and known.readable):
                    track.sectors[number] = sector
        raise _damaged(self._name, "it has too many tracks")

    def _sector(self, size: int) -> _Sector:
        (record,) = self._take(1)
        if record > _LAST_RECORD:
            raise _damaged(self._name, f"bad sector record before byte {self._position}")
        if not record:
            return _Sector(size)
        return _Sector(size, self._take(size if record % 2 else 1), record < _FIRST_ERROR_RECORD)

    def _take(self, length: int) -> bytes:
        start, self._position = self._position, self._position + length
        if self._position > len(self._data):
            raise ImageError(self._name, "the ImageDisk file is truncated", errno.EIO)
        return self._data[start : self._position]


def _flatten(tracks: dict[tuple[int, int], _Track]) -> Iterator[_Sector]:
    """What a track lacks is told by the others of its shape. A missing one has the usual shape."""
    numbering = _usual_numbering(list(tracks.values()))
    shapes = [shape for shape, _ in Counter(t.shape for t in tracks.values()).most_common()]
    usual = {shape.head: _Track(shape, {}) for shape in reversed(shapes)}
    for cylinder in range(max(tracks)[0] + 1):
        for head in sorted(usual):
            shape, sectors = tracks.get((cylinder, head), usual[head])
            absent = _Sector(shape.sector_size)
            for number in numbering[shape]:
                yield sectors.get(number, absent)


def _usual_numbering(tracks: list[_Track]) -> dict[_Shape, range]:
    """A number that few tracks have is a misread header, and must not move what follows it."""
    seen: dict[_Shape, Counter[int]] = defaultdict(Counter)
    for track in tracks:
        seen[track.shape].update(track.sectors.keys())
    numbering = {}
    for shape, counts in seen.items():
        most = max(counts.values())
        common = [number for number, count in counts.items() if count * 8 >= most]
        numbering[shape] = range(min(common), max(common) + 1)
    return numbering


def _damaged(name: str, detail: str) -> ImageError:
    return ImageError(name, f"the ImageDisk file is damaged: {detail}", errno.EIO)


IMAGEDISK = Container("ImageDisk", starts_with(b"IMD "), ImageDisk, "an", holds_files=False)
