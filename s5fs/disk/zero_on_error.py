"""A view for those who must read on past an unreadable sector, and know of it."""

from __future__ import annotations

from s5fs.disk.device import SECTOR, Device, View


class ZeroOnError(View):
    """An unreadable sector gives what can be had of it, and its offset is added to `lost`."""

    def __init__(self, disk: Device) -> None:
        super().__init__(disk, disk.size)
        self.lost: set[int] = set()
        self._salvaged: dict[tuple[int, int], bytes] = {}  # A failing drive is slow to ask again.

    def read(self, offset: int, length: int) -> bytes:
        if (offset, length) in self._salvaged:
            return self._salvaged[offset, length]
        data, lost = self.disk.salvage(offset, length)
        if lost:
            self.lost.update(start - start % SECTOR for start in lost)
            self._salvaged[offset, length] = data
        return data

    def next_data(self, offset: int) -> int:
        return self.disk.next_data(offset)
