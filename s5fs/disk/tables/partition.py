"""The types in which every partition table and every bad-sector table is given."""

from __future__ import annotations

import re
from collections.abc import Sequence
from itertools import islice
from typing import NamedTuple

_MOST_MARKS = 16


class Partition(NamedTuple):
    """A part of a disk, in bytes, as a table gives it."""

    scheme: str
    start: int
    size: int
    searchable: bool = False  # Its volumes need not be at its start.
    has_tables: bool = False  # Its type is that of a system which lists bad places in it.
    divisions: tuple[tuple[int, int], ...] = ()  # A divvy table's starts and sizes.
    base: int = 0  # Where the divisions are likely to count from, if that can be told.
    swap: tuple[int, int] | None = None  # The division that is usually swap space.
    for_files: bool = True  # Not for swapping, boot code or spare sectors.
    heads: int = 0  # The geometry that it was made with, if the table tells.
    track_sectors: int = 0

    @property
    def end(self) -> int:
        return self.start + self.size


def starts_before(data: bytes, mark: bytes, distance: int) -> list[int]:
    """The first few places in `data` at which a partition has `mark` at `distance`."""
    found = islice(re.finditer(re.escape(mark), data[distance:]), _MOST_MARKS)
    return [match.start() for match in found]


class SparedRun(NamedTuple):
    """A run of bad sectors and its spares, in sectors of the whole disk."""

    bad: int
    spare: int
    sectors: int = 1


class Spares(NamedTuple):
    """What a bad-sector table says."""

    moves: Sequence[SparedRun] = ()
    track: int = 0  # The bytes after which a spare sector follows, if every track has one.
    doubt: str | None = None  # Why the table has entries that cannot be followed.
