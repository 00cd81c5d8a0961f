"""A 40-track floppy read in an 80-track drive: every other cylinder is a repeat, or blank."""

from __future__ import annotations

from s5fs.disk.device import Device
from s5fs.disk.orders.rearranged import Rearranged, Track


class EvenCylinders(Rearranged):
    kind = "even-cylinders"
    words = "not double-stepped (even cylinders of {} sectors)"
    _first = 0

    def __init__(self, disk: Device, cylinder: Track) -> None:
        super().__init__(disk, cylinder.size, (disk.size // cylinder.size + 1 - self._first) // 2)
        self.numbers = (cylinder,)

    def place(self, piece: int) -> int:
        return (2 * piece + self._first) * self.grain


class OddCylinders(EvenCylinders):
    kind = "odd-cylinders"
    words = "not double-stepped (odd cylinders of {} sectors)"
    _first = 1
