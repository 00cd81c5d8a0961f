"""Dumps that hold whole tracks in another order than side 0, side 1, next cylinder."""

from __future__ import annotations

from s5fs.disk.device import Device
from s5fs.disk.orders.rearranged import Rearranged, Track


class _TwoSided(Rearranged):
    """A view that moves whole tracks of a disk with two sides."""

    def __init__(self, disk: Device, track: Track) -> None:
        if disk.size % (2 * track.size):
            raise ValueError(f"the image is not made of two sides with {track} sectors a track")
        self.numbers = (track,)
        self._cylinders = disk.size // (2 * track.size)
        super().__init__(disk, track.size, 2 * self._cylinders)


class SidesInTurn(_TwoSided):
    kind = "sides-in-turn"
    words = "all of side 0 and then side 1 ({} sectors a track)"

    def place(self, piece: int) -> int:
        cylinder, side = divmod(piece, 2)
        return (side * self._cylinders + cylinder) * self.grain


class OutAndBack(_TwoSided):
    kind = "out-and-back"
    words = "all of side 0 and then side 1 backwards ({} sectors a track)"

    def place(self, piece: int) -> int:
        cylinder, side = divmod(piece, 2)
        return (2 * self._cylinders - 1 - cylinder if side else cylinder) * self.grain


class SidesExchanged(_TwoSided):
    kind = "sides-exchanged"
    words = "sides exchanged ({} sectors a track)"

    def place(self, piece: int) -> int:
        return (piece ^ 1) * self.grain


class FirstTrackLast(Rearranged):
    """A disk that begins at track 1 and wraps round to track 0, as DEC's RX50 does."""

    kind = "first-track-last"
    words = "the first track used last ({} sectors a track)"

    def __init__(self, disk: Device, track: Track) -> None:
        super().__init__(disk, track.size, disk.size // track.size)
        self.numbers = (track,)

    def place(self, piece: int) -> int:
        return (piece + 1) * self.grain % self.size
