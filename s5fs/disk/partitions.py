"""Partition tables. They only say where to look: each start is confirmed by what lies there."""

from __future__ import annotations

import struct
from typing import NamedTuple

from s5fs.disk.device import SECTOR, Device, Window
from s5fs.disk.unixpc import HomeBlock

_MBR = struct.Struct("<446x64s2s")
_MBR_ENTRY = struct.Struct("<B3xB3xII")
_MBR_SIGNATURE = b"\x55\xaa"
_EXTENDED_TYPES = {0x05, 0x0F, 0x85}
_MAX_LOGICAL_PARTITIONS = 64
# Xenix, Coherent, Microport, System V and SCO UNIX, PC/IX.
_UNIX_TYPES = {0x02, 0x03, 0x09, 0x52, 0x63, 0x75}

_PDINFO_MAGIC = 0xCA5E600D
_VTOC_MAGIC = 0x600DDEEE
_X86_PDINFO_SECTOR = 29
_X86_PDINFO = struct.Struct("<4xI76xI")  # Magic, and where the VTOC is.
_X86_VTOC = struct.Struct("<I12xH42x192s")  # Magic, count and slices.
_3B2_PDINFO = struct.Struct(">4xI32xI")  # Magic, and the sector that slices count from.
_3B2_VTOC = struct.Struct(">12xI14xH40x192s")
_SLICE = "H2xII"  # Tag, first sector and sectors.
_SWAP_TAG, _WHOLE_DISK_TAG = 3, 5

_DIVVY_SECTOR = 42
_DIVVY = struct.Struct("<H128s")
_DIVVY_MAGIC = 0x1234
_DIVVY_BLOCK = 1024


class Partition(NamedTuple):
    """`divisions` are a divvy table's starts and sizes. It does not say where they count from."""

    scheme: str
    start: int
    size: int
    searchable: bool = False  # Its volumes need not be at its start.
    divisions: tuple[tuple[int, int], ...] = ()

    @property
    def end(self) -> int:
        return self.start + self.size


def read_partitions(disk: Device) -> list[Partition]:
    """Ascending, and none if the disk has no table. A UNIX PC disk comes `without_spares`."""
    found = _unixpc_slices(disk) or _3b2_slices(disk)
    if not found:
        for kind, start, size in _mbr_entries(disk):
            found += _x86_partition(disk, start, size, kind in _UNIX_TYPES)
    return sorted(part for part in found if part.size and part.start < disk.size)


def _unixpc_slices(disk: Device) -> list[Partition]:
    home = HomeBlock.read(disk)
    starts = [start for start in home.slice_starts() if start < disk.size] if home else []
    ends = [*starts[1:], disk.size]
    return [Partition("UNIX PC label", a, b - a) for a, b in zip(starts, ends, strict=False)]


def _3b2_slices(disk: Device) -> list[Partition]:
    magic, base = _3B2_PDINFO.unpack(disk.peek(0, _3B2_PDINFO.size))
    if magic != _PDINFO_MAGIC:
        return []
    return _vtoc_slices(disk, "3B2 VTOC", _3B2_VTOC, (base + 1) * SECTOR, base)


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


def _x86_partition(disk: Device, start: int, size: int, is_unix: bool) -> list[Partition]:
    part = Window(disk, start, size)
    magic, vtoc = _X86_PDINFO.unpack(part.peek(_X86_PDINFO_SECTOR * SECTOR, _X86_PDINFO.size))
    if magic == _PDINFO_MAGIC:
        slices = _vtoc_slices(disk, "MBR and VTOC", _X86_VTOC, start + vtoc, 0)
        if slices := [piece for piece in slices if start <= piece.start < start + size]:
            return slices
    magic, table = _DIVVY.unpack(part.peek(_DIVVY_SECTOR * SECTOR, _DIVVY.size))
    if is_unix and magic == _DIVVY_MAGIC:
        divisions = tuple(
            (first * _DIVVY_BLOCK, blocks * _DIVVY_BLOCK)
            for first, blocks in struct.iter_unpack("<II", table)
            if 0 < blocks * _DIVVY_BLOCK < size
        )
        return [Partition("MBR and divvy", start, size, True, divisions)]
    return [Partition("MBR", start, size, is_unix)]
