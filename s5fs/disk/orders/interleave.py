"""Dumps with the sectors in physical order, of a system whose driver interleaves them itself."""

from __future__ import annotations

from functools import cache

from s5fs.disk.device import Device
from s5fs.disk.orders.rearranged import Rearranged, Track


class Interleaved(Rearranged):
    """A view in which each next sector lies `step` places on in its track.

    Each next track starts `skew` places later. The first `reserved` tracks are plain, and the one
    after them starts at place `first`.
    """

    kind = "interleave"
    words = "interleave {1} and skew {2} ({0} sectors a track)"
    tracks_per_skew = 1

    def __init__(
        self,
        disk: Device,
        track: Track,
        step: int,
        skew: int = 0,
        reserved: int = 0,
        first: int = 0,
    ) -> None:
        if not 0 < step < track.sectors:
            raise ValueError(f"the step must be from 1 to {track.sectors - 1}")
        super().__init__(disk, track.sector_size, disk.size // track.size * track.sectors)
        self.numbers = (track, step, skew, reserved, first)[: 5 if first else 4 if reserved else 3]
        self._places = _places(track.sectors, step)
        self._skew, self._reserved, self._first = skew, reserved, first

    def shift(self, track: int) -> int | None:
        """Where a track starts. None if it is plain."""
        if track < self._reserved:
            return None
        turns = (track - self._reserved) // self.tracks_per_skew
        return (self._first + turns * self._skew) % len(self._places)

    def place(self, piece: int) -> int:
        sectors = len(self._places)
        track, sector = divmod(piece, sectors)
        if (shift := self.shift(track)) is not None:
            piece += (self._places[sector] + shift) % sectors - sector
        return piece * self.grain


class InterleavedByCylinder(Interleaved):
    """An interleave in which both sides of a cylinder start at the same place."""

    kind = "cylinder-interleave"
    words = "interleave {1} and skew {2} on each cylinder ({0} sectors a track)"
    tracks_per_skew = 2


@cache
def _places(sectors: int, step: int) -> list[int]:
    """The place of each sector in a track. One whose place is taken goes to the next."""
    places: dict[int, None] = {}
    place = 0
    for _ in range(sectors):
        while place in places:
            place = (place + 1) % sectors
        places[place] = None
        place = (place + step) % sectors
    return list(places)
