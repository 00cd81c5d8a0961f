"""The tables that `badtrk` keeps in a Xenix or SCO UNIX partition."""

from __future__ import annotations

import struct
from itertools import takewhile

from s5fs.disk.device import SECTOR, Device
from s5fs.disk.tables.partition import Partition, SparedRun, Spares

_TABLE_SECTOR, _TABLE_SECTORS = 44, 8
_HEAD = struct.Struct("<HH")  # Magic, and how many entries there is room for.
_TRACKS_MAGIC = 0x4321
_TRACKS = struct.Struct("<HH")  # Bad and spare, counted from the start of the disk.
_NO_TRACK = 0xFFFF
_SCSI_MAGIC = 0xBAD1
_SCSI_FIRST_ENTRY = struct.Struct("<8xi")


def of_xenix(disk: Device, part: Partition) -> Spares | None:
    """Read the table of bad tracks."""
    magic, room, table = _read(disk, part)
    if magic != _TRACKS_MAGIC:
        return None
    entries = _TRACKS.iter_unpack(table[_HEAD.size :][: room * _TRACKS.size])
    pairs = [pair for pair in takewhile(lambda pair: pair[0] != _NO_TRACK, entries) if any(pair)]
    length = part.track_sectors
    if pairs and not length:
        return Spares(doubt="the disk has bad tracks, and its MBR does not tell a track's length")
    moves = [SparedRun(bad * length, spare * length, length) for bad, spare in pairs]
    inside = [move for move in moves if part.start < move.spare * SECTOR < part.end]
    return Spares(
        inside, doubt=None if inside == moves else "the disk's bad-track table is damaged"
    )


def of_scsi(disk: Device, part: Partition) -> Spares | None:
    """Notice a table of bad SCSI blocks. It is not followed: its unit and base are unconfirmed."""
    magic, room, table = _read(disk, part)
    if magic != _SCSI_MAGIC or not room or _SCSI_FIRST_ENTRY.unpack_from(table) == (-1,):
        return None
    return Spares(doubt="s5fs cannot follow the entries in this SCO disk's SCSI bad-block table")


def end_of_spares(disk: Device, part: Partition) -> int:
    """The first cylinder after the table and its spare tracks, or 0 if that cannot be told."""
    magic, room, _ = _read(disk, part)
    cylinder = part.heads * part.track_sectors * SECTOR
    if magic != _TRACKS_MAGIC or not cylinder:
        return 0
    end = part.start + (_TABLE_SECTOR + _TABLE_SECTORS + room * part.track_sectors) * SECTOR
    return -(-end // cylinder) * cylinder


def _read(disk: Device, part: Partition) -> tuple[int, int, bytes]:
    """The table's magic number, how many entries it has room for, and all its bytes."""
    if not part.searchable:
        return 0, 0, b""
    table = disk.peek(part.start + _TABLE_SECTOR * SECTOR, _TABLE_SECTORS * SECTOR)
    magic, room = _HEAD.unpack_from(table)
    return magic, room, table
