"""The recorder: a device that tells of each write, with the bytes that it replaces.

Applied in reverse, its events undo a change. Applied forwards in part, they simulate a crash.
"""

from __future__ import annotations

import threading
from collections.abc import Callable
from typing import NamedTuple

from s5fs.disk.device import SECTOR, Bytes, Device, View

_LONG = 32 << 10  # From here on, it pays to look for holes.


class Write(NamedTuple):
    """A write, widened to whole sectors as a disk makes it."""

    offset: int
    data: bytes
    old: bytes


class Barrier(NamedTuple):
    """No later write reaches the disk before an earlier one."""


class Resize(NamedTuple):
    """A change of the image's length."""

    size: int
    old: int


Event = Write | Barrier | Resize


class Recorder(View):
    """Passes everything on to `disk`, and tells `listener` of each event before it happens."""

    def __init__(self, disk: Device, listener: Callable[[Event], None]) -> None:
        super().__init__(disk, disk.size)
        self.incomplete = 0  # How many changes were told of, and then failed or are under way.
        self._listener = listener
        self._lock = threading.Lock()  # Events must be told in the order in which they happen.

    def write(self, offset: int, data: Bytes) -> None:
        if offset + len(data) > self.size:
            raise self.past_end()
        with self._lock:
            self._listener(planned_write(self.disk, offset, data))
            self.incomplete += 1
            self.disk.write(offset, data)
            self.incomplete -= 1

    def barrier(self) -> None:
        with self._lock:
            self._listener(Barrier())
            self.disk.barrier()

    def resize(self, size: int) -> None:
        with self._lock:
            self._listener(Resize(size, self.size))
            self.incomplete += 1
            self.disk.resize(size)
            self.incomplete -= 1
            self.size = size

    @property
    def can_resize(self) -> bool:
        return self.disk.can_resize

    def read(self, offset: int, length: int) -> bytes:
        return self.disk.read(offset, length)

    def salvage(self, offset: int, length: int) -> tuple[bytes, list[int]]:
        return self.disk.salvage(offset, length)

    def next_data(self, offset: int) -> int:
        return self.disk.next_data(offset)

    def lock(self, offset: int, length: int, exclusive: bool) -> None:
        self.disk.lock(offset, length, exclusive)


def current_bytes(disk: Device, offset: int, length: int) -> bytes:
    """Read a range as `peek` does, with zeros for what cannot be read, but faster."""
    try:
        return disk.read(offset, length) if length < _LONG else disk.read_sparse(offset, length)
    except OSError:
        return disk.peek(offset, length)


def planned_write(disk: Device, offset: int, data: Bytes) -> Write:
    """Describe a write that has yet to be made."""
    before, after = offset % SECTOR, -(offset + len(data)) % SECTOR
    start = offset - before
    old = current_bytes(disk, start, before + len(data) + after)
    if before or after:
        data = b"".join((old[:before], data, old[len(old) - after :]))
    return Write(start, bytes(data), old)
