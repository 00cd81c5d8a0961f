"""The UNIX PC's home block: its slices, and the spare sector that ends each hard-disk track."""

from __future__ import annotations

import struct
from collections.abc import Iterator
from typing import NamedTuple

from s5fs.disk.device import SECTOR, Bytes, Device

_MAGIC = b"UQVQ"
_HOME_BLOCK = struct.Struct(">4s10xHHH2xB3x64s6xIH")
_WIDE_SLICES = 0x08
_BLOCK = 1024
# The cylinder and sector of a bad block, and the track whose spare sector replaces it.
_BAD_BLOCK = struct.Struct(">HHH2x")


class HomeBlock(NamedTuple):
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
        """Without the spare sector, which a track has if its count is odd."""
        return self.track_sectors // 2 * 2 * SECTOR

    def slice_starts(self) -> list[int]:
        """Ascending offsets on the disk without its spares. The loader's slice is left out."""
        entry = ">I" if self.flags & _WIDE_SLICES else ">H2x"
        tracks = {track for (track,) in struct.iter_unpack(entry, self.slice_table) if track}
        return [track * self.track_bytes for track in sorted(tracks)]


class SparedDisk(Device):
    """A UNIX PC hard disk as its driver shows it. Closing it closes `disk`."""

    def __init__(self, disk: Device, home: HomeBlock) -> None:
        self.disk = disk
        self.name = disk.name
        self.identity = disk.identity
        self._track = home.track_bytes
        self.size = self.logical(disk.size)
        self._replacements: dict[int, int] = {}
        self._replacements = self._read_bad_blocks(home)

    def physical(self, offset: int) -> int:
        return offset + offset // self._track * SECTOR

    def logical(self, offset: int) -> int:
        tracks, rest = divmod(offset, self._track + SECTOR)
        return tracks * self._track + min(rest, self._track)

    def read(self, offset: int, length: int) -> bytes:
        return b"".join(self.disk.read(*run) for run in self._runs(offset, length))

    def write(self, offset: int, data: Bytes) -> None:
        done = 0
        for start, length in self._runs(offset, len(data)):
            self.disk.write(start, data[done : done + length])
            done += length

    def barrier(self) -> None:
        self.disk.barrier()

    def lock(self, offset: int, length: int, exclusive: bool) -> None:
        start = self.physical(offset)
        self.disk.lock(start, length and self.physical(offset + length) - start, exclusive)

    def close(self) -> None:
        self.disk.close()

    def _runs(self, offset: int, length: int) -> Iterator[tuple[int, int]]:
        """The physical start and length of each contiguous part of a range."""
        end = offset + length
        if end > self.size:
            raise self.past_end()
        grain = SECTOR if self._replacements else self._track
        while offset < end:
            within = offset % grain
            start = self.physical(offset - within)
            part = min(grain - within, end - offset)
            yield self._replacements.get(start, start) + within, part
            offset += part

    def _read_bad_blocks(self, home: HomeBlock) -> dict[int, int]:
        """The physical offset of each bad sector's replacement, by the bad sector's own."""
        if not home.bad_table_length:
            return {}
        table = self.peek(home.bad_table_block * _BLOCK, _BLOCK)
        if sum(word for (word,) in struct.iter_unpack(">I", table)) % 2**32 != 0xFFFFFFFF:
            return {}
        replacements = {}
        for cylinder, sector, track in _BAD_BLOCK.iter_unpack(table[_BAD_BLOCK.size :]):
            bad = (cylinder * home.heads * home.track_sectors + sector) * SECTOR
            if bad:
                replacements[bad] = ((track + 1) * home.track_sectors - 1) * SECTOR
        return replacements


def without_spares(disk: Device) -> Device:
    """`disk` itself, unless it is an image of a UNIX PC hard disk with its spare sectors."""
    home = HomeBlock.read(disk)
    if not home or home.track_sectors % 2 == 0:
        return disk
    spares_left_out = disk.size == home.cylinders * home.heads * home.track_bytes
    return disk if spares_left_out else SparedDisk(disk, home)
