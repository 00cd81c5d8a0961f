"""Each pair of bytes exchanged, as by `dd conv=swab` or a controller of the other byte order."""

from __future__ import annotations

from array import array

from s5fs.disk.device import Device
from s5fs.disk.orders.rearranged import Reordered


class SwappedBytes(Reordered):
    kind = "swapped-bytes"
    words = "each pair of bytes swapped"

    def __init__(self, disk: Device) -> None:
        super().__init__(disk, disk.size // 2 * 2)

    def read(self, offset: int, length: int) -> bytes:
        return _swapped(self.disk.read(*self._pairs(offset, length)))[offset % 2 :][:length]

    def salvage(self, offset: int, length: int) -> tuple[bytes, list[int]]:
        data, lost = self.disk.salvage(*self._pairs(offset, length))
        return _swapped(data)[offset % 2 :][:length], lost

    def next_data(self, offset: int) -> int:
        return max(self.disk.next_data(offset // 2 * 2), offset)

    def _pairs(self, offset: int, length: int) -> tuple[int, int]:
        if offset + length > self.size:
            raise self.past_end()
        return offset // 2 * 2, (offset % 2 + length + 1) // 2 * 2


def _swapped(data: bytes) -> bytes:
    pairs = array("H", data)
    pairs.byteswap()
    return pairs.tobytes()
