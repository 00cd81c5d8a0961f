"""Noticing a writer that takes no lock, as most emulators do, before we write over its work.

We keep a copy of the start of our volume, with our own writes in it, and compare it with the disk.
The file's date only says when to look: a writer on another volume of the same disk changes it too.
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
        self._wrote_at = self._compared_at = time_ns()
        self._skew: int | None = None  # How far the file's clock is ahead of ours, at most.
        self._trusted_until = 0
        self._refusal: ImageError | None = None

    def check(self) -> None:
        """Before a write. Once it has raised, it always does."""
        now = time_ns()
        if self._wrote_at <= now < self._trusted_until:
            return
        self._trusted_until = 0
        if not self._refusal:
            is_due = not 0 <= now - self._compared_at < _PERIOD
            status, known = os.fstat(self._bottom), self._date
            self._date = date = status.st_mtime_ns
            was_touched = date != known and date > self._wrote_at + (self._skew or 0)
            was_written = was_touched and date != status.st_atime_ns  # `touch` sets both.
            if is_due or was_touched:
                self._compared_at = now
            length = len(self._copy) if is_due or was_touched else _SUPERBLOCK_END
            if (was_written and self._date_is_proof) or self._differs(length):
                reason = "another program has written to the image, and its work must be kept"
                self._refusal = ImageError(self._name, reason, errno.EROFS)
        if self._refusal:
            raise self._refusal

    def wrote(self, offset: int, data: Bytes) -> None:
        start, copy = offset - self.offset, self._copy
        end = start + len(data)
        if start >= 0 and end <= len(copy) and self._older is None:
            copy[start:end] = data
        elif start < len(copy) and end > 0:
            first, end = max(start, 0), min(end, len(copy))
            if self._older is not None:
                sectors = range(first - first % SECTOR, end, SECTOR)
                self._older.update(_version(copy, at) for at in sectors)
            copy[first:end] = data[first - start : end - start]
        self._wrote_at = now = time_ns()
        if self._skew is None:
            self._compare_clocks()
        self._trusted_until = now + _PAUSE if now - self._compared_at < _PERIOD else 0

    def resized(self, size: int) -> None:
        del self._copy[max(size - self.offset, 0) :]
        self._wrote_at = time_ns()

    def _compare_clocks(self) -> None:
        """After a write. They differ under faketime, or with a file server."""
        ahead = os.fstat(self._bottom).st_mtime_ns - time_ns()
        agree = -_PERIOD < ahead <= 0
        self._skew = 0 if agree or ahead < 0 else ahead + _PERIOD
        self._date_is_proof &= agree

    def _differs(self, length: int) -> bool:
        copy = self._copy
        length = min(length, len(copy))
        found = os.pread(self._image, length, self.offset)
        if len(found) < length or not copy.startswith(found):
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
