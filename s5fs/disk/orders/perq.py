"""The 8-inch floppies of the PERQ under PNX, which leaves two sectors of each track spare."""

from __future__ import annotations

from s5fs.disk.device import Device
from s5fs.disk.orders.rearranged import Rearranged, Track

TRACK = Track(26, 128)
CYLINDERS = 77
_USED = 24  # Sectors: six whole blocks.
_STEP = 3


class Perq(Rearranged):
    """A view in which each next sector lies three places on, and side 1 follows all of side 0."""

    kind = "perq"
    words = "the PERQ's order (24 of 26 sectors a track, one side after the other)"

    def __init__(self, disk: Device) -> None:
        self._sides = min(disk.size // (CYLINDERS * TRACK.size), 2)
        super().__init__(disk, TRACK.sector_size, self._sides * CYLINDERS * _USED)

    def place(self, piece: int) -> int:
        track, sector = divmod(piece, _USED)
        side, cylinder = divmod(track, CYLINDERS)
        start = (cylinder * self._sides + side) * TRACK.size
        return start + sector * _STEP % TRACK.sectors * self.grain
