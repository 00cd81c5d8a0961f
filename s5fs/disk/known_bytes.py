"""What a volume should hold, given our own writes, so that another writer's work can be seen.

Bytes are compared, because a file's date also changes with `touch`, or with a write to another
volume.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from zlib import crc32

from s5fs.disk.device import SECTOR, Bytes

OTHER_WRITER = "another program has written to the image, and its work must be kept"
# The longest inode list and all before it. A guest that changes a file changes its inode too.
INODES_END = (4 << 20) + 4096
# Each command that writes takes checksums this far first. A mount can afford more.
SUMMED, SUMMED_ON_A_MOUNT = 16 << 20, 128 << 20
_PIECE = 16 << 10  # For one checksum.
_READ_AT_ONCE = 64 << 10  # Small enough to need no fresh memory, which is slow.


class KnownBytes:
    """A copy of the first `copied` bytes from `offset`, and checksums of some that follow."""

    def __init__(self, read: Callable[[int, int], bytes], offset: int, copied: int) -> None:
        self.offset = offset
        self.copy = bytearray()
        for at in range(0, copied, _READ_AT_ONCE):
            self.copy += read(offset + at, min(_READ_AT_ONCE, copied - at))
        self._read = read
        self._summed = range(0)  # Where each piece with a checksum starts.
        self._sums: dict[int, int] = {}
        self._stale: set[int] = set()  # Pieces that we have written since their checksum.
        self._latest = offset, b""  # The start of our latest write, which may lie in such a piece.

    def take_checksums(self, length: int) -> None:
        """Sum what follows the copy, up to `length` bytes from the volume's start."""
        pieces = range(self.offset + len(self.copy), self.offset + length, _PIECE)
        self._sums = dict(self._sums_on_disk(pieces))
        self._summed = pieces
        self._stale.clear()

    def wrote(self, offset: int, data: Bytes) -> None:
        """Update the copy and the checksums for a write of ours, to any part of the disk."""
        start = offset - self.offset
        if start < len(self.copy) and start + len(data) > 0:
            first, end = max(start, 0), min(start + len(data), len(self.copy))
            self.copy[first:end] = data[first - start : end - start]
        summed = self._summed
        if summed.start < offset + len(data) and offset < summed.stop:
            first = max(offset - (offset - summed.start) % _PIECE, summed.start)
            self._stale.update(range(first, min(offset + len(data), summed.stop), _PIECE))
            self._latest = offset, bytes(data[:SECTOR])

    def renew_checksums(self) -> None:
        """Sum anew the pieces that we have written. This is done at each sync, as it is slow."""
        while self._stale:
            start = self._stale.pop()
            self._sums[start] = crc32(self._read(start, min(_PIECE, self._summed.stop - start)))

    def resized(self, size: int) -> None:
        """Forget what lies beyond the disk's new end."""
        del self.copy[max(size - self.offset, 0) :]
        if size < self._summed.stop:
            self._summed = self._summed[: max(size - self._summed.start, 0) // _PIECE]
            self._stale.intersection_update(self._summed)
            self._latest = self.offset, b""

    def copy_differs(self, length: int) -> bool:
        """Whether the disk differs from the copy within its first `length` bytes."""
        length = min(length, len(self.copy))
        for at in range(0, length, _READ_AT_ONCE):
            wanted = min(_READ_AT_ONCE, length - at)
            found = self._read(self.offset + at, wanted)
            if len(found) < wanted or not self.copy.startswith(found, at):
                return True
        return False

    def rest_differs(self) -> bool:
        """Whether the disk differs from what we know of it beyond the copy."""
        offset, data = self._latest
        return (bool(data) and self._read(offset, len(data)) != data) or any(
            found != self._sums[start] and start not in self._stale
            for start, found in self._sums_on_disk(self._summed)
        )

    def _sums_on_disk(self, pieces: range) -> Iterator[tuple[int, int]]:
        """The start of each piece, with the checksum of what it holds now."""
        end = pieces.stop
        for start in range(pieces.start, end, _READ_AT_ONCE):
            data = memoryview(self._read(start, min(_READ_AT_ONCE, end - start)))
            for at in range(0, len(data), _PIECE):
                yield start + at, crc32(data[at : at + _PIECE])
