"""The PC's master boot record. A UNIX partition in it may have a table of its own."""

from __future__ import annotations

import struct

from s5fs.disk.device import SECTOR, Device
from s5fs.disk.tables.partition import Partition

_MBR = struct.Struct("<446x64s2s")
_MBR_ENTRY = struct.Struct("<B3xBBBxII")
_MBR_SIGNATURE = b"\x55\xaa"
_EXTENDED_TYPES = {0x05, 0x0F, 0x85}
_MAX_LOGICAL_PARTITIONS = 64
# Xenix, Coherent, Microport, System V and SCO UNIX, PC/IX.
_UNIX_TYPES = {0x02, 0x03, 0x09, 0x52, 0x63, 0x75}
_TYPES_WITH_TABLES = {0x02, 0x63}
_SWAP_TYPES = {0x0A, 0x82}  # Coherent's and Linux's.
_SECTOR_BITS = 0x3F


def partitions(disk: Device) -> list[Partition]:
    """The primary partitions and the logical ones."""
    found, extended = _table(disk, 0)
    for base in extended:
        # Each link counts from the extended partition's start, and may lead backwards.
        seen: list[int] = []
        links = [0]
        while links and links[0] not in seen and len(seen) < _MAX_LOGICAL_PARTITIONS:
            seen.append(links[0])
            logical, links = _table(disk, base + links[0])
            found += logical
    return found


def _table(disk: Device, offset: int) -> tuple[list[Partition], list[int]]:
    """The partitions that one sector lists, and its links to further tables."""
    table, signature = _MBR.unpack(disk.peek(offset, _MBR.size))
    entries = list(_MBR_ENTRY.iter_unpack(table))
    # Boot floppies have the signature too, and code where the table would be.
    if signature != _MBR_SIGNATURE or any(active not in (0, 0x80) for active, *_ in entries):
        return [], []
    found, links = [], []
    for _, kind, last_head, last_sector, first, sectors in entries:
        if not (kind and first and sectors):
            continue
        if kind in _EXTENDED_TYPES:
            links.append(first * SECTOR)
            continue
        part = Partition(
            "MBR",
            offset + first * SECTOR,
            sectors * SECTOR,
            searchable=kind in _UNIX_TYPES,
            has_tables=kind in _TYPES_WITH_TABLES,
            for_files=kind not in _SWAP_TYPES,
            heads=last_head + 1,  # A partition ends with a cylinder.
            track_sectors=last_sector & _SECTOR_BITS,
        )
        found.append(part)
    return found, links
