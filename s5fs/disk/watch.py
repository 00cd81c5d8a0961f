"""Noticing a writer that takes no lock, as most emulators do, before we write over its work.

We keep a copy of the start of our volume, with our own writes in it, and compare it with the disk.
The file's date only says when to look: a writer on another volume of the same disk changes it too.
On a large image that is all one volume, any write counts. The spares of bad sectors go unwatched.
"""

from __future__ import annotations

import errno
import os
import stat
from time import time_ns

from s5fs.disk.device import SECTOR, Bytes, ImageError

# The longest inode list and all before it. A guest that changes a file changes its inode too.
_COPY_OF_A_FILE = (4 << 20) + 4096
_COPY_OF_A_DEVICE = 64 << 10  # A floppy drive is slow.
_SUPERBLOCK_END = 2048
_PIECE, _MOST_UNNOTED = 64 << 10, 32  # Small enough to need no fresh memory, which is slow.
_BOOT_AREA = 64 << 10  # Too little room for another volume.
# In nanoseconds. The writes of one call follow each other faster than a pause, and cost no look.
_PAUSE, _PERIOD = 500_000, 250_000_000


class Watch:
    """Over `length` bytes of an image from `offset`. `files` are those of its `RangeLocks`."""

    def __init__(self, files: list[tuple[int, int]], name: str, offset: int, length: int) -> None:
        self.offset = offset
        self._name = name
        self._image = files[0][0]
        self._bottom, self._start = files[-1]
        status = os.fstat(self._image)
        is_file = stat.S_ISREG(status.st_mode)
        kept = min(length, _COPY_OF_A_FILE if is_file else _COPY_OF_A_DEVICE)
        self._copy = bytearray(os.pread(self._image, kept, offset))
        # Beyond the copy, the date has to be believed. A network filesystem's cannot be.
        is_alone = is_file and status.st_size - length < _BOOT_AREA
        self._date_is_proof = is_alone and kept < length and os.major(status.st_dev) != 0
        self._date = status.st_mtime_ns
        # A loop device passes our writes on to its file later: until then, that has older sectors.
        self._older: set[tuple[int, int]] | None = set() if files[1:] else None
        self._end = offset + len(self._copy)
        self._unnoted: list[tuple[int, bytes]] = []  # Writes that the copy has yet to take.
        self._wrote_at = time_ns()
        self._due_at = self._wrote_at + _PERIOD
        self._refusal: ImageError | None = None

    def check(self) -> None:
        """Before a write. Once it has raised, it always does."""
        now = time_ns()
        if not (0 <= now - self._wrote_at < _PAUSE and now < self._due_at):
            self._look()

    def wrote(self, offset: int, data: Bytes) -> None:
        if offset < self._end:
            self._unnoted.append((offset, bytes(data)))
            if len(self._unnoted) > _MOST_UNNOTED:
                self._note_writes()
        self._wrote_at = time_ns()

    def resized(self, size: int) -> None:
        self._note_writes()
        del self._copy[max(size - self.offset, 0) :]
        self._wrote_at = time_ns()

    def _look(self) -> None:
        if not self._refusal:
            self._note_writes()
            status, known, now = os.fstat(self._bottom), self._date, time_ns()
            self._date = date = status.st_mtime_ns
            # A date in our future is from another clock, as under faketime, and says nothing.
            was_touched = date != known and self._wrote_at < date <= now
            was_written = was_touched and date != status.st_atime_ns  # `touch` sets both.
            length = _SUPERBLOCK_END
            if was_touched or not 0 < self._due_at - now <= _PERIOD:
                length, self._due_at = len(self._copy), now + _PERIOD
            if (was_written and self._date_is_proof) or self._differs(length):
                reason = "another program has written to the image, and its work must be kept"
                self._refusal, self._due_at = ImageError(self._name, reason, errno.EROFS), 0
        if self._refusal:
            raise self._refusal

    def _note_writes(self) -> None:
        copy = self._copy
        for offset, data in self._unnoted:
            start = offset - self.offset
            first, end = max(start, 0), min(start + len(data), len(copy))
            if first < end:
                if self._older is not None:
                    sectors = range(first - first % SECTOR, end, SECTOR)
                    self._older.update(_version(copy, at) for at in sectors)
                copy[first:end] = data[first - start : end - start]
        self._unnoted.clear()

    def _differs(self, length: int) -> bool:
        copy = self._copy
        length = min(length, len(copy))
        for at in range(0, length, _PIECE):
            wanted = min(_PIECE, length - at)
            found = os.pread(self._image, wanted, self.offset + at)
            if len(found) < wanted or not copy.startswith(found, at):
                return True
        if self._older is None:
            return False
        found = os.pread(self._bottom, length, self._start + self.offset)
        if found == copy:
            self._older.clear()
        return any(
            not copy.startswith(found[at : at + SECTOR], at)
            and _version(found, at) not in self._older
            for at in range(0, len(found), SECTOR)
        )


def _version(data: bytes | bytearray, at: int) -> tuple[int, int]:
    return at, hash(bytes(data[at : at + SECTOR]))
