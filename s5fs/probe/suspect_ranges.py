"""The record of which bytes of a file may be wrong, and why.

`reader` fills one in for each file. A rescue adds what its repairs have hidden from the reader.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import NamedTuple

CUT_OFF = "the image ends too early"
UNREADABLE = "a sector that could not be read"

_MOST_SHOWN = 16  # Reasons for one file, and ranges for one reason.
_MOST_KEPT = 4096  # Ranges for one reason. The last is stretched to take in any more.


class Doubt(NamedTuple):
    """The bytes of a file from `start` up to `end` may be wrong."""

    start: int
    end: int
    reason: str


class SuspectRanges:
    """A file's doubts, grouped by reason. One with an empty range is about the file as a whole."""

    def __init__(self) -> None:
        self.ranges: dict[str, list[tuple[int, int]]] = {}

    def add(self, reason: str, start: int = 0, end: int = 0) -> None:
        """Record a doubt. It joins the last one for that reason, if they touch."""
        if reason not in self.ranges and len(self.ranges) >= _MOST_SHOWN:
            reason = "more damage"
        ranges = self.ranges.setdefault(reason, [])
        if start < end:
            if ranges and (ranges[-1][0] <= start <= ranges[-1][1] or len(ranges) >= _MOST_KEPT):
                before = ranges.pop()
                start, end = min(before[0], start), max(before[1], end)
            ranges.append((start, end))

    def extend(self, doubts: Iterable[Doubt]) -> SuspectRanges:
        for start, end, reason in doubts:
            self.add(reason, start, end)
        return self

    def overlap(self, start: int, end: int) -> bool:
        """Whether any doubt concerns the bytes from `start` up to `end`."""
        return any(
            not ranges or any(first < end and start < last for first, last in ranges)
            for ranges in self.ranges.values()
        )

    def __bool__(self) -> bool:
        return bool(self.ranges)

    def __iter__(self) -> Iterator[Doubt]:
        for reason, ranges in self.ranges.items():
            yield from (Doubt(start, end, reason) for start, end in ranges or [(0, 0)])

    def __str__(self) -> str:
        return "; ".join(reason + _in_words(ranges) for reason, ranges in self.ranges.items())


def _in_words(ranges: list[tuple[int, int]]) -> str:
    words = [f"{start}-{end - 1}" for start, end in ranges[:_MOST_SHOWN]]
    if rest := ranges[_MOST_SHOWN:]:
        words.append(f"and parts of {min(rest)[0]}-{max(end for _, end in rest) - 1}")
    return f" (bytes {', '.join(words)})" if words else ""
