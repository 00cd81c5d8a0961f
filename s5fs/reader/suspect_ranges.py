"""Which bytes of a file may be wrong, and why."""

from __future__ import annotations

from collections.abc import Callable, Sequence

from s5fs.disk.device import SECTOR, Device
from s5fs.disk.filler import Filled
from s5fs.probe.losses import Loss

CUT_OFF = "the image ends too early"
UNREADABLE = "a sector that could not be read"

_MOST_SHOWN = 16  # Reasons for one file, and ranges for one reason.
_SMALLEST_SECTOR = 128
_SMALLEST_DISK = 64 << 10
_SPILL = 4  # So many bytes of filler beside a sector of it are no accident.


class SuspectRanges:
    """Ranges by reason. Its size has a limit, however many are added."""

    def __init__(self) -> None:
        self.ranges: dict[str, list[tuple[int, int]]] = {}

    def __bool__(self) -> bool:
        return bool(self.ranges)

    def add(self, reason: str, start: int = 0, end: int = 0) -> None:
        if reason not in self.ranges and len(self.ranges) >= _MOST_SHOWN:
            reason = "more damage"
        ranges = self.ranges.setdefault(reason, [])
        if start < end:
            if ranges and (ranges[-1][0] <= start <= ranges[-1][1] or len(ranges) > _MOST_SHOWN):
                before = ranges.pop()
                start, end = min(before[0], start), max(before[1], end)
            ranges.append((start, end))

    def __str__(self) -> str:
        return "; ".join(reason + _in_words(ranges) for reason, ranges in self.ranges.items())


def _in_words(ranges: list[tuple[int, int]]) -> str:
    words = [f"{start}-{end - 1}" for start, end in ranges]
    words[_MOST_SHOWN:] = [f"and parts of {rest}" for rest in words[_MOST_SHOWN:]]
    return f" (bytes {', '.join(words)})" if words else ""


def salvage(device: Device, position: int, length: int) -> tuple[bytes, list[Loss]]:
    """`length` bytes at any cost, and the ranges of them that are not to be trusted."""
    present = max(0, min(length, device.size - position))
    data, lost = device.salvage(position, present) if present else (b"", [])
    gaps, known = [], {*lost}
    for start in lost:
        end = max(start, position) + SECTOR
        # A dump's sector may be longer than ours, and is listed once.
        while end < position + present and end not in known and _is_lost(device, end):
            end += SECTOR
        gaps.append(Loss(UNREADABLE, max(start - position, 0), min(end - position, present)))
    if present < length:
        gaps.append(Loss(CUT_OFF, present, length))
    return data.ljust(length, b"\0"), gaps


def _is_lost(device: Device, position: int) -> bool:
    return bool(device.salvage(position, min(SECTOR, device.size - position))[1])


def is_own_filler(filled: Sequence[Filled], size: int, peek: Callable[[int, int], bytes]) -> bool:
    """Was a formatter's filler written as part of this file, which `peek` reads?

    It was if the file could be the image of a disk, or if the filler does not keep to our sectors.
    """
    amount = sum(end - start for start, end, _ in filled)
    if size % _SMALLEST_SECTOR == 0 and (size >= _SMALLEST_DISK or 2 * amount >= size):
        return True
    first, last = filled[0], filled[-1]
    beside = peek(first.start - _SPILL, _SPILL), peek(last.end, _SPILL)
    return first.filler.unit[:_SPILL] in beside
