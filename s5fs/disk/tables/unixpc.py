"""The UNIX PC's home block: its slices, and the spare sector that ends each hard-disk track."""

from __future__ import annotations

import struct
from typing import NamedTuple

from s5fs.disk.device import SECTOR, Device
from s5fs.disk.remap import Remap
from s5fs.disk.tables.partition import Partition, SparedRun, Spares

_MAGIC = b"UQVQ"
_HOME_BLOCK = struct.Struct(">4s10xHHH2xB3x64s6xIH")
_WIDE_SLICES = 0x08
_BLOCK = 1024
# The cylinder and sector of a bad block, and the track whose spare sector replaces it.
_BAD_BLOCK = struct.Struct(">HHH2x")


class HomeBlock(NamedTuple):
    """The disk's label, in its first block."""

    magic: bytes
    cylinders: int
    heads: int
    track_sectors: int
    flags: int
    slice_table: bytes
    bad_table_block: int
    bad_table_length: int

    @classmethod
    def read(cls, disk: Device) -> HomeBlock | None:
        home = cls(*_HOME_BLOCK.unpack(disk.peek(0, _HOME_BLOCK.size)))
        return home if home.magic == _MAGIC and home.heads and home.track_sectors > 1 else None

    @property
    def track_bytes(self) -> int:
        """A track's length without the spare sector, which it has if its count is odd."""
        return self.track_sectors // 2 * 2 * SECTOR

    def slice_starts(self) -> list[int]:
        """Ascending offsets on the disk without its spares. The loader's slice is left out."""
        entry = ">I" if self.flags & _WIDE_SLICES else ">H2x"
        tracks = {track for (track,) in struct.iter_unpack(entry, self.slice_table) if track}
        return [track * self.track_bytes for track in sorted(tracks)]


def slices(disk: Device) -> list[Partition]:
    home = HomeBlock.read(disk)
    starts = [start for start in home.slice_starts() if start < disk.size] if home else []
    ends = [*starts[1:], disk.size]
    swap = starts[0] if len(starts) > 1 else None  # A floppy has none.
    return [
        Partition("UNIX PC label", start, end - start, for_files=start != swap)
        for start, end in zip(starts, ends, strict=False)
    ]


def spares(disk: Device) -> Spares | None:
    """Read the bad-block table, if this is a hard disk whose image includes the spare sectors."""
    home = HomeBlock.read(disk)
    if not home or home.track_sectors % 2 == 0:
        return None
    if disk.size == home.cylinders * home.heads * home.track_bytes:
        return None
    return Spares(_moves(Remap(disk, {}, home.track_bytes), home), home.track_bytes)


def _moves(disk: Device, home: HomeBlock) -> list[SparedRun]:
    table = disk.peek(home.bad_table_block * _BLOCK, _BLOCK)
    total = sum(word for (word,) in struct.iter_unpack(">I", table))
    if not home.bad_table_length or total % 2**32 != 0xFFFFFFFF:
        return []
    length = home.track_sectors
    return [
        SparedRun(cylinder * home.heads * length + sector, (track + 1) * length - 1)
        for cylinder, sector, track in _BAD_BLOCK.iter_unpack(table[_BAD_BLOCK.size :])
        if cylinder or sector
        if sector % length < length - 1  # A bad spare has no data to move.
    ]
