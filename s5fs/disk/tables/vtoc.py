"""AT&T's disk label and volume table of contents, on the 3B2 and within a PC's partition."""

from __future__ import annotations

import struct
from functools import reduce
from operator import xor
from typing import NamedTuple

from s5fs.disk.device import SECTOR, Device, Window
from s5fs.disk.tables.partition import Partition, starts_before

_LABEL_MAGIC = 0xCA5E600D
_VTOC_MAGIC = 0x600DDEEE
_PC_LABEL_SECTOR = 29
_BEFORE_MAGIC = 4  # Bytes, in both labels.
_PC_LABEL = struct.Struct(f"<{_BEFORE_MAGIC}xI24xI4xI40xI4xI")
_PC_VTOC = struct.Struct("<I12xH42x192s")  # Magic, count and slices.
_3B2_LABEL = struct.Struct(f">{_BEFORE_MAGIC}xI20xII4xI16xII")
_3B2_VTOC = struct.Struct(">12xI14xH40x192s")
# UnixWare 7 has more slices in the sectors after the label. Each ends in their count and a sum.
_FURTHER_SECTORS = range(30, 34)
_FURTHER = struct.Struct("<504s2xH4x")
_SLICE = "HHII"
_BOOT_TAG, _SWAP_TAG, _WHOLE_DISK_TAG = 1, 3, 5
_PC_SYSTEM_TAGS = (6, 7, 8, 12, 13)  # Spare sectors and tracks, other systems, dumps.
_UNMOUNTABLE = 0x01


class Slice(NamedTuple):
    """An entry of a VTOC."""

    tag: int
    flags: int
    first: int
    sectors: int


class Label3B2(NamedTuple):
    """The label in the first sector of a 3B2's disk."""

    heads: int
    track_sectors: int
    base: int  # The sector that slices count from.
    defects: int  # The sector of the defect map.
    defects_length: int

    @classmethod
    def read(cls, disk: Device) -> Label3B2 | None:
        magic, *fields = _3B2_LABEL.unpack(disk.peek(0, _3B2_LABEL.size))
        return cls(*fields) if magic == _LABEL_MAGIC else None


class PcLabel(NamedTuple):
    """The label near the start of a System V partition on a PC."""

    track_sectors: int
    first: int  # The partition's first sector.
    vtoc: int  # Both in bytes from the partition's start.
    alternates: int

    @classmethod
    def read(cls, disk: Device, part: Partition) -> PcLabel | None:
        raw = Window(disk, part.start, part.size).peek(_PC_LABEL_SECTOR * SECTOR, _PC_LABEL.size)
        magic, *fields = _PC_LABEL.unpack(raw)
        return cls(*fields) if magic == _LABEL_MAGIC else None

    def slices(self, disk: Device, part: Partition) -> list[Slice]:
        slices = _read_vtoc(disk, _PC_VTOC, part.start + self.vtoc)
        for number in _FURTHER_SECTORS if slices else ():
            sector = disk.peek(part.start + number * SECTOR, SECTOR)
            table, count = _FURTHER.unpack(sector)
            if not count or reduce(xor, memoryview(sector).cast("I")):
                break
            slices += _unpack_slices("<", table)[:count]
        return slices


def slices_of_3b2(disk: Device) -> list[Partition]:
    label = Label3B2.read(disk)
    if not label:
        return []
    slices = _read_vtoc(disk, _3B2_VTOC, (label.base + 1) * SECTOR)
    return _partitions("3B2 VTOC", slices, label.base, ())


def slices_within(disk: Device, part: Partition) -> list[Partition]:
    label = PcLabel.read(disk, part)
    slices = label.slices(disk, part) if label else []
    pieces = _partitions("MBR and VTOC", slices, 0, _PC_SYSTEM_TAGS)
    return [piece for piece in pieces if part.start <= piece.start < part.end]


def _read_vtoc(disk: Device, vtoc: struct.Struct, offset: int) -> list[Slice]:
    magic, count, table = vtoc.unpack(disk.peek(offset, vtoc.size))
    return _unpack_slices(vtoc.format[0], table)[: count or None] if magic == _VTOC_MAGIC else []


def _unpack_slices(prefix: str, table: bytes) -> list[Slice]:
    return [Slice(*fields) for fields in struct.iter_unpack(prefix + _SLICE, table)]


def _partitions(
    scheme: str, slices: list[Slice], base: int, system_tags: tuple[int, ...]
) -> list[Partition]:
    return [
        Partition(
            scheme,
            (base + first) * SECTOR,
            sectors * SECTOR,
            for_files=tag not in (_BOOT_TAG, *system_tags) and not flags & _UNMOUNTABLE,
        )
        for tag, flags, first, sectors in slices
        if sectors and tag not in (_SWAP_TAG, _WHOLE_DISK_TAG)
    ]


def labelled_starts(head: bytes) -> list[int]:
    """Where in `head` a partition with a PC's label may start."""
    distance = _PC_LABEL_SECTOR * SECTOR + _BEFORE_MAGIC
    return starts_before(head, struct.pack("<I", _LABEL_MAGIC), distance)
