"""The device of a rescue, which shows the checker's draft in place of what it would replace."""

from __future__ import annotations

from collections.abc import Iterator

from s5fs.check.draft import Draft
from s5fs.disk.device import SECTOR, Device, View


class Overlay(View):
    """A device as it would be with a draft written. What the draft leaves alone may still fail."""

    description = "with repairs drafted in memory"
    read_only = "a rescue never writes; repair a copy with fsck.s5fs"

    def __init__(self, disk: Device, draft: Draft, size: int) -> None:
        super().__init__(disk, size)
        self._draft = draft

    def read(self, offset: int, length: int) -> bytes:
        return b"".join(
            self.disk.read(source, count) if isinstance(source, int) else source
            for source, count in self._pieces(offset, length)
        )

    def salvage(self, offset: int, length: int) -> tuple[bytes, list[int]]:
        data = bytearray()
        lost: list[int] = []
        for source, count in self._pieces(offset, length):
            if isinstance(source, bytes):
                data += source
                continue
            present = max(0, min(count, self.disk.size - source))
            piece, failed = self.disk.salvage(source, present) if present else (b"", [])
            failed = [*failed, *range(source + present, source + count, SECTOR)]
            lost += [start - source + offset + len(data) for start in failed]
            data += piece.ljust(count, b"\0")
        return bytes(data), lost

    def _pieces(self, offset: int, length: int) -> Iterator[tuple[bytes | int, int]]:
        """Split a range into drafted bytes and offsets on the disk, each with its length."""
        size, end = self._draft.block_size, offset + length
        if end > self.size:
            raise self.past_end()
        for block, contents in self._draft.changes(range(offset // size, -(-end // size))):
            if offset < block * size:
                yield offset, block * size - offset
                offset = block * size
            skip = offset % size
            count = min(size - skip, end - offset)
            if isinstance(contents, int):
                yield contents * size + skip, count
            else:
                yield contents[skip : skip + count], count
            offset += count
        if offset < end:
            yield offset, end - offset
