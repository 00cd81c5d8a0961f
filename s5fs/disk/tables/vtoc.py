"""AT&T's volume table of contents, on the 3B2 and within a PC's partition."""

from __future__ import annotations

import struct

from s5fs.disk.device import SECTOR, Device, Window
from s5fs.disk.tables.partition import Partition

_PDINFO_MAGIC = 0xCA5E600D
_VTOC_MAGIC = 0x600DDEEE
_X86_PDINFO_SECTOR = 29
_X86_PDINFO = struct.Struct("<4xI76xI")  # Magic, and where the VTOC is.
_X86_VTOC = struct.Struct("<I12xH42x192s")  # Magic, count and slices.
_3B2_PDINFO = struct.Struct(">4xI32xI")  # Magic, and the sector that slices count from.
_3B2_VTOC = struct.Struct(">12xI14xH40x192s")
_SLICE = "H2xII"  # Tag, first sector and sectors.
_SWAP_TAG, _WHOLE_DISK_TAG = 3, 5


def slices_of_3b2(disk: Device) -> list[Partition]:
    magic, base = _3B2_PDINFO.unpack(disk.peek(0, _3B2_PDINFO.size))
    if magic != _PDINFO_MAGIC:
        return []
    return _vtoc_slices(disk, "3B2 VTOC", _3B2_VTOC, (base + 1) * SECTOR, base)


def slices_within(disk: Device, part: Partition) -> list[Partition]:
    pdinfo = Window(disk, part.start, part.size).peek(_X86_PDINFO_SECTOR * SECTOR, _X86_PDINFO.size)
    magic, vtoc = _X86_PDINFO.unpack(pdinfo)
    if magic != _PDINFO_MAGIC:
        return []
    slices = _vtoc_slices(disk, "MBR and VTOC", _X86_VTOC, part.start + vtoc, 0)
    return [piece for piece in slices if part.start <= piece.start < part.end]


def _vtoc_slices(
    disk: Device, scheme: str, vtoc: struct.Struct, offset: int, base: int
) -> list[Partition]:
    magic, count, table = vtoc.unpack(disk.peek(offset, vtoc.size))
    if magic != _VTOC_MAGIC:
        return []
    slices = list(struct.iter_unpack(vtoc.format[0] + _SLICE, table))[: count or None]
    return [
        Partition(scheme, (base + first) * SECTOR, sectors * SECTOR)
        for tag, first, sectors in slices
        if sectors and tag not in (_SWAP_TAG, _WHOLE_DISK_TAG)
    ]
