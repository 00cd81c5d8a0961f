"""The divisions of a Xenix or SCO UNIX partition."""

from __future__ import annotations

import struct

from s5fs.disk.device import SECTOR, Device, Window
from s5fs.disk.tables.partition import Partition

_DIVVY_SECTOR = 42
_DIVVY = struct.Struct("<H128s")
_DIVVY_MAGIC = 0x1234
_DIVVY_BLOCK = 1024


def divisions_within(disk: Device, part: Partition) -> list[Partition]:
    sector = Window(disk, part.start, part.size).peek(_DIVVY_SECTOR * SECTOR, _DIVVY.size)
    magic, table = _DIVVY.unpack(sector)
    if not part.searchable or magic != _DIVVY_MAGIC:
        return []
    divisions = tuple(
        (first * _DIVVY_BLOCK, blocks * _DIVVY_BLOCK)
        for first, blocks in struct.iter_unpack("<II", table)
        if 0 < blocks * _DIVVY_BLOCK < part.size
    )
    return [part._replace(scheme="MBR and divvy", divisions=divisions)]
