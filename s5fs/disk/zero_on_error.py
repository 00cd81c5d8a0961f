"""A view that reads on past an unreadable sector, and notes where it was."""

from __future__ import annotations

from s5fs.disk.device import SECTOR, Device, View


class ZeroOnError(View):
    """Gives what can be had of an unreadable sector, and adds its offset to `lost`."""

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
