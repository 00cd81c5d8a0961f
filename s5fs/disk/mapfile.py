"""GNU ddrescue's mapfile, which says what a raw dump could not read.

After comments and a status line come rows of position, size and state. Only `+` means read, so
whatever lies before the first row or after the last is unread too.
"""

from __future__ import annotations

import codecs
import errno
import os
import re
from bisect import bisect_right
from collections.abc import Iterator

from s5fs.disk.device import SECTOR, Device, ImageError, UnreadableSector, View

_LONGEST_FILE = 64 << 20
_NUMBER = r"(0x[0-9a-f]{1,16}|0[0-7]{0,22}|[1-9][0-9]{0,19})"  # As in C.
_STATUS = re.compile(rf"{_NUMBER}\s+[-?*/+FG](\s+[0-9]+)?", re.IGNORECASE)
_ROW = re.compile(rf"{_NUMBER}\s+{_NUMBER}\s+([-?*/+])", re.IGNORECASE)

ByteRange = tuple[int, int]  # A start and an end.


class PartlyRead(View):
    """A dump that gives EIO for its `unread` spans, which ascend and cover all past `disk`."""

    read_only = "an image is only read with its mapfile; leave the mapfile out to write"

    def __init__(self, disk: Device, size: int, unread: list[ByteRange]) -> None:
        super().__init__(disk, size)
        self._unread = unread
        self._ends = [end for _, end in unread]
        self.description = f"{sum(end - start for start, end in unread)} bytes unread"

    def read(self, offset: int, length: int) -> bytes:
        for start, _ in self._unread_within(offset, length):
            reason = f"the mapfile says that byte {start} of the image was not read"
            raise UnreadableSector(self.name, reason, errno.EIO)
        return self.disk.read(offset, length)

    def salvage(self, offset: int, length: int) -> tuple[bytes, list[int]]:
        lost = {
            sector
            for start, end in self._unread_within(offset, length)
            for sector in range(start - (start - offset) % SECTOR, end, SECTOR)
        }
        present = min(length, self.disk.size - offset)
        data, lost_below = self.disk.salvage(offset, present) if present > 0 else (b"", [])
        return data.ljust(length, b"\0"), sorted(lost.union(lost_below))

    def lock(self, offset: int, length: int, exclusive: bool) -> None:
        self.disk.lock(offset, length, exclusive)

    def _unread_within(self, offset: int, length: int) -> Iterator[ByteRange]:
        if offset + length > self.size:
            raise self.past_end()
        for place in range(bisect_right(self._ends, offset), len(self._unread)):
            start, end = self._unread[place]
            if max(start, offset) >= offset + length:
                break
            yield max(start, offset), min(end, offset + length)


def with_mapfile(device: Device, path: str) -> Device:
    """The dump as its mapfile describes it. If this raises, `device` is still open."""
    unread, done, size = [], 0, device.size
    for line, start, end, was_read in _rows(path):
        if was_read and end > device.size:
            cause = f"says that {end} bytes were read, but the image has {device.size}"
            raise ImageError(path, f"line {line} {cause}; is it the map of another image?")
        if was_read:
            unread.append((done, start))
            done = end
        # ddrescue leaves its output short if the last sectors fail. An input of unknown length
        # gets a last row that is as good as endless.
        if end <= 2 * device.size:
            size = max(size, end)
    if not done:
        raise ImageError(path, "it marks nothing as read (+); is it a mapfile of GNU ddrescue?")
    unread.append((done, size))
    view = PartlyRead(device, size, [(start, end) for start, end in unread if start < end])
    status = os.stat(path)
    view.companions = [(status.st_dev, status.st_ino)]
    return view


def _rows(path: str) -> Iterator[tuple[int, int, int, bool]]:
    """For each row: its line's number, its start and end, and whether that area was read."""
    end = None
    for number, line in enumerate(_text(path).splitlines(), 1):
        words = line.partition("#")[0].strip()
        if not words or (end is None and _STATUS.fullmatch(words)):
            continue
        row = _ROW.fullmatch(words)
        if not row:
            cause = "is not a position, a size and one of + - / * ?, as GNU ddrescue writes them"
            raise ImageError(path, f"line {number} {cause}")
        start = _value(row[1])
        if end not in (None, start):
            cause = f"starts at {start:#x}, but the row before it ends at {end:#x}"
            raise ImageError(path, f"line {number} {cause}")
        end = start + _value(row[2])
        yield number, start, end, row[3] == "+"


def _value(word: str) -> int:
    return int(word, 8 if word.isdigit() and word.startswith("0") else 0)


def _text(path: str) -> str:
    """The mapfile's text, in whichever encoding an editor has saved it."""
    with open(path, "rb") as file:
        data = file.read(_LONGEST_FILE + 1)
    if len(data) > _LONGEST_FILE:
        raise ImageError(path, "it is too long to be a mapfile of GNU ddrescue")
    wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    return data.decode("utf-16" if wide else "utf-8-sig", "replace")
