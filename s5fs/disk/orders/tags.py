"""Sectors with some bytes for the system's own use beside their 512, as on the Lisa."""

from __future__ import annotations

from s5fs.disk.device import SECTOR, Device
from s5fs.disk.orders.rearranged import Rearranged

TAG_SIZES = (8, 12, 16, 20, 24)


class TagsAfter(Rearranged):
    kind = "tags-after"
    words = "a tag of {} bytes after each sector"

    def __init__(self, disk: Device, tag: int) -> None:
        super().__init__(disk, SECTOR, disk.size // (SECTOR + tag))
        self.numbers = (tag,)
        self._tag = tag

    def place(self, piece: int) -> int:
        return piece * (SECTOR + self._tag)


class TagsBefore(TagsAfter):
    kind = "tags-before"
    words = "a tag of {} bytes before each sector"

    def place(self, piece: int) -> int:
        return super().place(piece) + self._tag
