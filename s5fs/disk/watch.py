"""Noticing a writer that takes no lock, as most emulators do, before we write over its work.

Before a write that follows a pause, we compare the superblock with what we left there. Four times
a second we compare the inode list too, and all that we know if the file's date has changed.
The spares of bad sectors go unwatched.
"""

from __future__ import annotations

import errno
import os
import stat
from contextlib import suppress
from time import time_ns

from s5fs.disk.device import SECTOR, Bytes, ImageError
from s5fs.disk.known_bytes import INODES_END, OTHER_WRITER, SUMMED, KnownBytes

_SUPERBLOCK_END = 2048
_COPY_OF_A_DEVICE = 64 << 10  # A floppy drive is slow.
_BOOT_AREA = 64 << 10  # Too little room for another volume.
# In nanoseconds. The writes of one call follow each other faster than a pause, and cost no look.
_PAUSE, _PERIOD = 500_000, 250_000_000


class Watch:
    """Watches `length` bytes of an image from `offset`. `files` are those of its `RangeLocks`."""

    def __init__(self, files: list[tuple[int, int]], name: str, offset: int, length: int) -> None:
        self._name = name
        self._offset = offset
        image = files[0][0]
        self._bottom, self._start = files[-1]
        status = os.fstat(image)
        is_file = stat.S_ISREG(status.st_mode)
        copied = min(length, INODES_END if is_file else _COPY_OF_A_DEVICE)
        # Checksums would be compared too often if the date moved for other reasons: a writer on
        # another volume, or a network filesystem's clock.
        is_alone = is_file and status.st_size - length < _BOOT_AREA and os.major(status.st_dev)
        self._summable = min(length, status.st_size - offset) if is_alone else 0
        self.known = KnownBytes(lambda at, size: os.pread(image, size, at), offset, copied)
        self.reach(SUMMED)
        self._copy = self.known.copy
        # A loop device passes our writes on to its file later: until then, that has older sectors.
        self._older: set[tuple[int, int]] | None = set() if files[1:] else None
        self._plain_end = 0 if files[1:] else len(self._copy)  # Up to here, only the copy matters.
        self._date = os.fstat(self._bottom).st_ctime_ns
        self._wrote_at = time_ns()
        self._due_at = self._wrote_at + _PERIOD
        self._refusal: ImageError | None = None

    def reach(self, length: int) -> None:
        """Watch this much of a volume that has its file to itself."""
        with suppress(OSError):  # What cannot be read goes unwatched.
            self.known.take_checksums(min(length, self._summable))

    def check(self) -> None:
        """Call before a write. Raises if another program has written, and from then on always."""
        now = time_ns()
        if not (0 <= now - self._wrote_at < _PAUSE and now < self._due_at):
            self._look()

    def wrote(self, offset: int, data: Bytes) -> None:
        start = offset - self._offset
        end = start + len(data)
        if 0 <= start <= end <= self._plain_end:
            self._copy[start:end] = data
        else:
            if self._older is not None:
                sectors = range(max(start - start % SECTOR, 0), min(end, len(self._copy)), SECTOR)
                self._older.update(_version(self._copy, at) for at in sectors)
            self.known.wrote(offset, data)
        self._wrote_at = time_ns()

    def resized(self, size: int) -> None:
        self.known.resized(size)
        self._plain_end = min(self._plain_end, len(self._copy))
        self._wrote_at = time_ns()

    def _look(self) -> None:
        if not self._refusal and self._has_changed():
            self._refusal, self._due_at = ImageError(self._name, OTHER_WRITER, errno.EROFS), 0
        if self._refusal:
            raise self._refusal

    def _has_changed(self) -> bool:
        previous, self._date = self._date, os.fstat(self._bottom).st_ctime_ns
        now = time_ns()
        # A date in our future is from another clock, as under faketime, and says nothing.
        has_new_date = self._date != previous and self._wrote_at < self._date <= now
        length = _SUPERBLOCK_END
        if has_new_date or not 0 < self._due_at - now <= _PERIOD:
            length, self._due_at = len(self._copy), now + _PERIOD
        return (
            self.known.copy_differs(length)
            or self._file_beneath_differs(length)
            or (has_new_date and self.known.rest_differs())
        )

    def _file_beneath_differs(self, length: int) -> bool:
        """Whether a loop device's file has a sector that is neither ours nor one we replaced."""
        if self._older is None:
            return False
        copy = self._copy
        found = os.pread(self._bottom, min(length, len(copy)), self._start + self._offset)
        if found == copy:
            self._older.clear()
        return any(
            not copy.startswith(found[at : at + SECTOR], at)
            and _version(found, at) not in self._older
            for at in range(0, len(found), SECTOR)
        )


def _version(data: bytes | bytearray, at: int) -> tuple[int, int]:
    """A sector's place, and a hash of its contents."""
    return at, hash(bytes(data[at : at + SECTOR]))
