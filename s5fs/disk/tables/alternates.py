"""The alternate sectors and tracks of System V on a PC."""

from __future__ import annotations

import struct

from s5fs.disk.device import SECTOR, Device
from s5fs.disk.tables.partition import Partition, SparedRun, Spares
from s5fs.disk.tables.vtoc import PcLabel

_ALTERNATES_TAG = 13
_SLICE_MAGIC = 0xAABBCCDD
_SLICE_HEAD = struct.Struct("<I12xII")  # Magic, the entries' sector in the slice, their number.
_RANGE = struct.Struct("<III")  # First bad sector, last bad sector, first spare.
_MAX_RANGES = 1 << 14

_TABLE_MAGIC = 0xDEADBEEF
_LIST_LENGTH = 253
_LIST = struct.Struct(f"<H2xI{_LIST_LENGTH}i")  # Entries in use, first spare sector, bad places.
_TABLE = struct.Struct(f"<I4x{_LIST.size}s{_LIST.size}s")  # Magic, tracks, sectors.

_DAMAGED = "the disk's table of alternate sectors is damaged"


def of_svr42(disk: Device, part: Partition) -> Spares | None:
    """Read SVR4.2's table, which lies with the spares in a slice of their own."""
    label = PcLabel.read(disk, part)
    for piece in label.slices(disk, part) if label else ():
        if piece.tag != _ALTERNATES_TAG:
            continue
        magic, sector, count = _SLICE_HEAD.unpack(disk.peek(piece.first * SECTOR, _SLICE_HEAD.size))
        if magic != _SLICE_MAGIC:
            continue
        table = disk.peek((piece.first + sector) * SECTOR, min(count, _MAX_RANGES) * _RANGE.size)
        moves = [
            SparedRun(first, spare, last + 1 - first)
            for first, last, spare in _RANGE.iter_unpack(table)
            if first <= last and spare
        ]
        return Spares(moves, doubt=_DAMAGED if len(moves) < count else None)
    return None


def of_svr40(disk: Device, part: Partition) -> Spares | None:
    """Read SVR4.0's lists of bad tracks and sectors. An entry's place in one gives its spare."""
    label = PcLabel.read(disk, part)
    if not label:
        return None
    magic, *lists = _TABLE.unpack(disk.peek(part.start + label.alternates, _TABLE.size))
    if magic != _TABLE_MAGIC:
        return None
    moves, doubt = [], None
    for raw, length in zip(lists, (label.track_sectors, 1), strict=True):
        used, spare, *places = _LIST.unpack(raw)
        if used > _LIST_LENGTH or (used and not (length and spare)):
            doubt = _DAMAGED
            continue
        moves += [
            SparedRun(place * length, spare + index * length, length)
            for index, place in enumerate(places[:used])
            if place >= 0  # Otherwise the spare is itself bad.
        ]
    return Spares(moves, doubt=doubt)
