"""A disk as its driver shows it: without spare sectors, and with bad places replaced."""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Iterator

from s5fs.disk.device import SECTOR, Bytes, Device, View


class Remap(View):
    """A view that sends each bad sector to its spare.

    `replacements` gives the spare for each bad sector, both as offsets in `disk`.
    With `track`, one spare sector follows every `track` bytes of `disk`, and is left out.
    `doubt` says why the table could not be followed in full. Nothing may be written then.
    """

    def __init__(
        self, disk: Device, replacements: dict[int, int], track: int = 0, doubt: str | None = None
    ) -> None:
        self._track = track
        super().__init__(disk, self.logical(disk.size))
        self.replacements = replacements
        self._bad = sorted(map(self.logical, replacements))
        if doubt:
            self.doubt = f"{doubt}, so some files may be read wrongly"
            self.read_only = f"{doubt}, so the disk can only be read"
        facts = ["a spare sector on each track"] if track else []
        if count := len(replacements):
            facts.append(f"{count} bad {'sectors' if count > 1 else 'sector'} replaced by spares")
        self.description = "; ".join(facts) or None

    def physical(self, offset: int) -> int:
        """Where a byte would be if no sector were bad."""
        return offset + offset // self._track * SECTOR if self._track else offset

    def logical(self, offset: int) -> int:
        """The inverse of `physical`."""
        if not self._track:
            return offset
        tracks, rest = divmod(offset, self._track + SECTOR)
        return tracks * self._track + min(rest, self._track)

    def read(self, offset: int, length: int) -> bytes:
        return b"".join(
            self.disk.read(start, size) for _, start, size in self._runs(offset, length)
        )

    def write(self, offset: int, data: Bytes) -> None:
        for at, start, size in self._runs(offset, len(data)):
            self.disk.write(start, data[at - offset : at - offset + size])

    def salvage(self, offset: int, length: int) -> tuple[bytes, list[int]]:
        pieces, lost = [], []
        for at, start, size in self._runs(offset, length):
            is_there = start + size <= self.disk.size  # A spare may lie past a dump's end.
            data, sectors = self.disk.salvage(start, size) if is_there else (bytes(size), [start])
            pieces.append(data)
            lost += [at + sector - start for sector in sectors]
        return b"".join(pieces), lost

    def next_data(self, offset: int) -> int:
        """Where the hole at `offset` ends. A bad sector counts as data, as its spare may be."""
        data = self.logical(self.disk.next_data(self.physical(offset)))
        return max(offset, min(data, self._next_bad(offset)))

    def lock(self, offset: int, length: int, exclusive: bool) -> None:
        """Lock the range without its spares, which are reached only through their bad sectors."""
        start = self.physical(offset)
        self.disk.lock(start, length and self.physical(offset + length) - start, exclusive)

    def _next_bad(self, offset: int) -> int:
        """The first bad sector that ends after `offset`, or the end of the disk."""
        index = bisect_left(self._bad, offset - offset % SECTOR)
        return self._bad[index] if index < len(self._bad) else self.size

    def _runs(self, offset: int, length: int) -> Iterator[tuple[int, int, int]]:
        """The offset here, the offset in `disk` and the length of each contiguous part."""
        end = offset + length
        if end > self.size:
            raise self.past_end()
        while offset < end:
            start, stop = self.physical(offset), self._next_bad(offset)
            if stop <= offset:
                start = self.replacements[self.physical(stop)] + offset - stop
                stop += SECTOR
            elif self._track:
                stop = min(stop, offset - offset % self._track + self._track)
            stop = min(stop, end)
            yield offset, start, stop - offset
            offset = stop
