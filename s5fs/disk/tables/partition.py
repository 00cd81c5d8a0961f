"""What every partition table gives."""

from __future__ import annotations

from typing import NamedTuple


class Partition(NamedTuple):
    """`divisions` are a divvy table's starts and sizes. It does not say where they count from."""

    scheme: str
    start: int
    size: int
    searchable: bool = False  # Its volumes need not be at its start.
    divisions: tuple[tuple[int, int], ...] = ()

    @property
    def end(self) -> int:
        return self.start + self.size
