"""The divisions of a Xenix or SCO UNIX partition."""

from __future__ import annotations

import struct
from collections import Counter
from collections.abc import Iterable

from s5fs.disk.device import SECTOR, Device, Window
from s5fs.disk.tables.badtracks import end_of_spares
from s5fs.disk.tables.partition import Partition, starts_before

_DIVVY_SECTOR = 42
_DIVVY = struct.Struct("<H128s")
_DIVVY_MAGIC = 0x1234
_DIVVY_BLOCK = 1024
_SWAP = 1
_SMALLEST_FOR_FILES = 16 << 10  # An unused division has 1 KiB, and fsck's scratch area about 10.


def divisions_within(disk: Device, part: Partition) -> list[Partition]:
    """`part` with its divisions noted, if it has a divvy table."""
    sector = Window(disk, part.start, part.size).peek(_DIVVY_SECTOR * SECTOR, _DIVVY.size)
    magic, table = _DIVVY.unpack(sector)
    if not part.searchable or magic != _DIVVY_MAGIC:
        return []
    pairs = [(a * _DIVVY_BLOCK, b * _DIVVY_BLOCK) for a, b in struct.iter_unpack("<II", table)]
    divided = part._replace(
        scheme="MBR and divvy",
        divisions=tuple((first, size) for first, size in pairs if 0 < size < part.size),
        base=end_of_spares(disk, part),
        swap=pairs[_SWAP],
        for_files=False,
    )
    return [divided]


def divided_starts(head: bytes) -> list[int]:
    """Where in `head` a partition with a divvy table may start. Its first division is at 0."""
    return starts_before(head, struct.pack("<HI", _DIVVY_MAGIC, 0), _DIVVY_SECTOR * SECTOR)


def placed(part: Partition, volumes: Iterable[tuple[int, int]]) -> list[Partition]:
    """The divisions, counted from the base that explains most of these volumes.

    Each volume is a start and a size, which is 0 if it is not known.
    """
    votes: Counter[int] = Counter()
    for start, size in volumes:
        for first, room in part.divisions:
            if size <= room and start - first >= part.start:
                votes[start - first] += 2 + (size == room) + (start - first == part.base)
    base = min(votes, key=lambda base: (-votes[base], base), default=part.base)
    return [
        Partition(
            part.scheme,
            base + first,
            size,
            for_files=size >= _SMALLEST_FOR_FILES and (first, size) != part.swap,
        )
        for first, size in sorted(part.divisions)
        if base
    ]
