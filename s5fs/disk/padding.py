"""The view of a volume whose first bytes are missing from the image."""

from __future__ import annotations

from s5fs.disk.device import Device, View, Window


class Padded(View):
    """`missing` bytes of zeros, and then `disk`."""

    def __init__(self, disk: Device, missing: int) -> None:
        super().__init__(disk, missing + disk.size)
        self._missing = missing
        self.read_only = f"the volume's first {missing} bytes are missing from the image"

    def read(self, offset: int, length: int) -> bytes:
        zeros, start = self._split(offset, length)
        return zeros + self.disk.read(start, length - len(zeros))

    def salvage(self, offset: int, length: int) -> tuple[bytes, list[int]]:
        zeros, start = self._split(offset, length)
        data, lost = self.disk.salvage(start, length - len(zeros))
        return zeros + data, [sector + self._missing for sector in lost]

    def lock(self, offset: int, length: int, exclusive: bool) -> None:
        zeros, start = self._split(offset, length)
        self.disk.lock(start, length and max(length - len(zeros), 1), exclusive)

    def _split(self, offset: int, length: int) -> tuple[bytes, int]:
        """The zeros with which a range begins, and where it goes on in `disk`."""
        return bytes(min(max(self._missing - offset, 0), length)), max(offset - self._missing, 0)


def part_of(disk: Device, start: int, end: int) -> Device:
    """A view of a range of `disk`. If `start` is negative, it begins with zeros."""
    if start < 0:
        return Padded(Window(disk, 0, end), -start)
    return Window(disk, start, end - start)
