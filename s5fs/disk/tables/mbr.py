"""The PC's master boot record. A UNIX partition in it may have a table of its own."""

from __future__ import annotations

import struct

from s5fs.disk.device import SECTOR, Device
from s5fs.disk.tables.partition import Partition

_MBR = struct.Struct("<446x64s2s")
_MBR_ENTRY = struct.Struct("<B3xB3xII")
_MBR_SIGNATURE = b"\x55\xaa"
_EXTENDED_TYPES = {0x05, 0x0F, 0x85}
_MAX_LOGICAL_PARTITIONS = 64
# Xenix, Coherent, Microport, System V and SCO UNIX, PC/IX.
_UNIX_TYPES = {0x02, 0x03, 0x09, 0x52, 0x63, 0x75}


def partitions(disk: Device) -> list[Partition]:
    return [
        Partition("MBR", start, size, searchable=kind in _UNIX_TYPES)
        for kind, start, size in _mbr_entries(disk)
    ]


def _mbr_entries(disk: Device) -> list[tuple[int, int, int]]:
    """The type, start and size of each primary and logical partition."""
    entries = []
    for kind, start, size in _mbr_sector(disk, 0):
        if kind not in _EXTENDED_TYPES:
            entries.append((kind, start, size))
            continue
        link = 0
        for _ in range(_MAX_LOGICAL_PARTITIONS):
            table = _mbr_sector(disk, start + link)
            entries += [(k, start + link + at, n) for k, at, n in table if k not in _EXTENDED_TYPES]
            link = next((at for k, at, _ in table if k in _EXTENDED_TYPES and at > link), 0)
            if not link:
                break
    return entries


def _mbr_sector(disk: Device, offset: int) -> list[tuple[int, int, int]]:
    """Boot floppies have the signature too, and code where the table would be."""
    table, signature = _MBR.unpack(disk.peek(offset, _MBR.size))
    entries = list(_MBR_ENTRY.iter_unpack(table))
    if signature != _MBR_SIGNATURE or any(active not in (0, 0x80) for active, *_ in entries):
        return []
    return [
        (kind, first * SECTOR, sectors * SECTOR)
        for _, kind, first, sectors in entries
        if kind and first and sectors
    ]
