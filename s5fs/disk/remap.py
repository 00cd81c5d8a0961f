"""A disk as its driver shows it: without spare sectors, and with bad places replaced."""

from __future__ import annotations

from collections.abc import Iterator

from s5fs.disk.device import SECTOR, Bytes, Device, View


class Remap(View):
    """`replacements` gives the spare for each bad sector, both as offsets in `disk`.

    With `track`, one spare sector follows every `track` bytes of `disk`, and is left out.
    """

    def __init__(self, disk: Device, replacements: dict[int, int], track: int = 0) -> None:
        self._track = track or disk.size
        self._replacements = replacements
        super().__init__(disk, self.logical(disk.size))

    def physical(self, offset: int) -> int:
        return offset + offset // self._track * SECTOR

    def logical(self, offset: int) -> int:
        tracks, rest = divmod(offset, self._track + SECTOR)
        return tracks * self._track + min(rest, self._track)

    def read(self, offset: int, length: int) -> bytes:
        return b"".join(self.disk.read(*run) for run in self._runs(offset, length))

    def write(self, offset: int, data: Bytes) -> None:
        done = 0
        for start, length in self._runs(offset, len(data)):
            self.disk.write(start, data[done : done + length])
            done += length

    def lock(self, offset: int, length: int, exclusive: bool) -> None:
        start = self.physical(offset)
        self.disk.lock(start, length and self.physical(offset + length) - start, exclusive)

    def _runs(self, offset: int, length: int) -> Iterator[tuple[int, int]]:
        """The physical start and length of each contiguous part of a range."""
        end = offset + length
        if end > self.size:
            raise self.past_end()
        grain = SECTOR if self._replacements else self._track
        while offset < end:
            within = offset % grain
            start = self.physical(offset - within)
            part = min(grain - within, end - offset)
            yield self._replacements.get(start, start) + within, part
            offset += part
