"""Checksums of sectors, by which an undo file knows its volume again.

Every edit computes them, so they do without numpy, whose import would add half to a short one.
"""

from __future__ import annotations

import hashlib
import struct
import sys
from array import array
from bisect import bisect_left
from collections.abc import Iterable
from zlib import crc32

from s5fs.disk.device import SECTOR, Device
from s5fs.disk.recorder import current_bytes

_BLANK = bytes(SECTOR)
_split = struct.Struct(f"{SECTOR}s").iter_unpack
_CHUNK = 1 << 16  # It needs no fresh memory, which is slow.


def checksums(data: bytes) -> list[int]:
    """Give the CRC of each sector, or 0 for a blank one."""
    return [0 if sector == _BLANK else crc32(sector) for (sector,) in _split(data)]


def checksums_of_start(device: Device, length: int) -> array[int]:
    """Give the checksums of the first `length` bytes, with zeros for those past the end."""
    sums = array("I", [0]) * (length // SECTOR)
    end, offset = min(length, device.size), 0
    while offset < end and (offset := device.next_data(offset)) < end:
        offset -= offset % _CHUNK
        chunk = checksums(current_bytes(device, offset, min(_CHUNK, length - offset)))
        sums[offset // SECTOR : offset // SECTOR + len(chunk)] = array("I", chunk)
        offset += _CHUNK
    return sums


def checksum_of_range(device: Device, start: int, end: int) -> int:
    """Give one CRC for a range, which is three times as fast as one for each sector."""
    crc = 0
    for offset in range(start, end, _CHUNK):
        length = min(_CHUNK, end - offset)
        is_hole = device.next_data(offset) >= offset + length
        crc = crc32(bytes(length) if is_hole else device.peek(offset, length), crc)
    return crc


def digest(sums: array[int]) -> str:
    """Condense checksums into one, which is the same on a host of either byte order."""
    if sys.byteorder == "big":
        sums = sums[:]
        sums.byteswap()
    return hashlib.sha256(sums).hexdigest()


class RangeSums:
    """Collects ranges during an edit, to give one checksum of what each holds when that ends."""

    def __init__(self) -> None:
        self._to_read: list[tuple[int, int]] = []
        self._summed: list[tuple[int, int, int]] = []  # In order, and none overlaps another.

    def add(self, ranges: Iterable[tuple[int, int]]) -> None:
        self._to_read += _merged(ranges)

    def note_write(self, start: int, data: bytes, is_wanted: bool) -> None:
        """Take in any write. A wanted one is summed now, and read back only if it is overlaid."""
        end, summed = start + len(data), self._summed
        index = bisect_left(summed, (end,))
        while index and summed[index - 1][1] > start:
            index -= 1
            self._to_read.append(summed.pop(index)[:2])
        if is_wanted:
            summed.insert(index, (start, end, crc32(data)))

    def take(self, device: Device, writes_failed: bool) -> list[tuple[int, int, int]]:
        """Give the start, end and checksum of each range, and forget them."""
        summed, to_read, self._summed, self._to_read = self._summed, self._to_read, [], []
        if writes_failed:
            summed, to_read = [], to_read + [(start, end) for start, end, _ in summed]
        return summed + [(*span, checksum_of_range(device, *span)) for span in _merged(to_read)]


def _merged(ranges: Iterable[tuple[int, int]]) -> list[tuple[int, int]]:
    """Sort ranges, and join those that touch."""
    merged: list[tuple[int, int]] = []
    for start, end in sorted(ranges):
        if merged and start <= merged[-1][1]:
            merged[-1] = merged[-1][0], max(end, merged[-1][1])
        else:
            merged.append((start, end))
    return merged
