"""What the views of all sector orders share."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

from s5fs.disk.device import SECTOR, Device, View


class Track(NamedTuple):
    """The shape of a track."""

    sectors: int
    sector_size: int = SECTOR

    @property
    def size(self) -> int:
        return self.sectors * self.sector_size

    def __str__(self) -> str:
        return str(self.sectors) + (f"x{self.sector_size}" if self.sector_size != SECTOR else "")


class Reordered(View):
    """A view that undoes a sector order. `kind` and `numbers` make up its name for `--order`."""

    kind: str
    words: str  # For `info`, with a place for each number.
    numbers: tuple[Track | int, ...] = ()

    @property
    def order(self) -> str:
        """The name of this view and of those right below it."""
        own = ":".join([self.kind, *map(str, self.numbers)])
        return f"{self.disk.order}+{own}" if isinstance(self.disk, Reordered) else own

    @property
    def description(self) -> str:  # type: ignore[override]
        return self.words.format(*self.numbers)

    def lock(self, offset: int, length: int, exclusive: bool) -> None:
        self.disk.lock(0, self.disk.size, exclusive)


class Rearranged(Reordered):
    """A view of `count` pieces of `grain` bytes, each of which lies whole somewhere in the dump."""

    def __init__(self, disk: Device, grain: int, count: int) -> None:
        super().__init__(disk, grain * count)
        self.grain = grain

    @abstractmethod
    def place(self, piece: int) -> int:
        """Where a piece starts in the dump."""

    def physical(self, offset: int) -> int:
        """Where a byte of this view lies in the dump."""
        piece, within = divmod(offset, self.grain)
        return self.place(piece) + within

    def logical(self, offset: int) -> int | None:
        """Where a byte of the dump is shown, if it is. For views that only move whole pieces."""
        within = offset % self.grain
        piece = self._pieces.get(offset - within)
        return None if piece is None else piece * self.grain + within

    @cached_property
    def _pieces(self) -> dict[int, int]:
        return {self.place(piece): piece for piece in range(self.size // self.grain)}

    def read(self, offset: int, length: int) -> bytes:
        return b"".join([self.disk.read(start, n) for _, start, n in self._runs(offset, length)])

    def salvage(self, offset: int, length: int) -> tuple[bytes, list[int]]:
        parts: list[bytes] = []
        lost: list[int] = []
        for at, start, size in self._runs(offset, length):
            data, unreadable = self.disk.salvage(start, size)
            parts.append(data)
            if unreadable:
                first = at - at % self.grain
                lost += [max(at + place - start, first) for place in unreadable]
        return b"".join(parts), sorted(set(lost))

    def _runs(self, offset: int, length: int) -> Iterator[tuple[int, int, int]]:
        """Each part of a range that is in one piece: its offset here and in the dump, its size."""
        end = offset + length
        if end > self.size:
            raise self.past_end()
        while offset < end:
            size = min(self.grain - offset % self.grain, end - offset)
            yield offset, self.physical(offset), size
            offset += size
