"""Devices: runs of bytes that can be read, written and made durable.

A read returns every byte asked for or raises EIO. A write never goes past the device's end.
"""

from __future__ import annotations

import errno
import os
from abc import ABC, abstractmethod
from collections.abc import Collection, Iterator
from typing import NamedTuple

SECTOR = 512
SMALLEST_SECTOR = 128  # Of any floppy.
# The sectors in a track, by the size in KiB.
COMMON_FLOPPIES = {160: 8, 180: 9, 320: 8, 360: 9, 400: 10, 720: 9, 800: 10, 1200: 15, 1440: 18}

Bytes = bytes | bytearray | memoryview


class ImageError(OSError):
    """An image cannot be used. `strerror` is one line: the cause, then what to do.

    Like `OSError`, it makes an instance of Python's own class for its errno, if there is one.
    """

    def __new__(cls, image: str, reason: str, code: int = errno.EINVAL) -> ImageError:
        return super().__new__(_class_for(cls, code), code, reason, image)

    def __init__(self, image: str, reason: str, code: int = errno.EINVAL) -> None:
        super().__init__(code, reason, image)

    def __str__(self) -> str:
        return f"{self.filename}: {self.strerror}"

    def __reduce__(self) -> tuple[object, ...]:
        declared = vars(type(self)).get("_declared", type(self))
        return declared, (self.filename, self.strerror, self.errno), vars(self)


_classes: dict[tuple[type[ImageError], int], type[ImageError]] = {}


def _class_for(declared: type[ImageError], code: int) -> type[ImageError]:
    """A class that is both one of ours and Python's own for an errno, under our name."""
    builtin = type(OSError(code, ""))
    if issubclass(declared, builtin):
        return declared
    if (declared, code) not in _classes:
        members = {"_declared": declared, "__module__": declared.__module__}
        _classes[declared, code] = type(declared.__name__, (declared, builtin), members)
    return _classes[declared, code]


class UnreadableSector(ImageError):
    """A dump says that it could not read a sector."""


class ReadOnlyImage(ImageError, PermissionError):
    """The volume was asked for writing, and would open for reading."""


class Misread(ImageError):
    """The parts of a volume are there, but not in their places."""


class DumpNote(NamedTuple):
    """What a dump says about itself. The comment is untrusted text, and may have several lines."""

    comment: str | None = None
    date: str | None = None  # As in `1994-03-02T10:11:12`, by the clock of whoever made the dump.

    @classmethod
    def of(cls, comment: str, *date: int) -> DumpNote:
        """Tidy a comment, and a date if there is one (year, month, day, hour, minute, second)."""
        from datetime import datetime

        lines = (line.rstrip() for line in comment.replace("\0", "\n").splitlines())
        try:
            written = datetime(*date).isoformat() if date else None  # type: ignore[arg-type]
        except ValueError:
            written = None
        return cls("\n".join(filter(None, lines)) or None, written)


class Device(ABC):
    """A run of bytes. `name` is for messages. `identity` is equal for two on the same host file."""

    name: str
    size: int
    identity: object = None
    left_out: str | None = None  # A note on any part of its container that was not read.
    companions: Collection[object] = ()  # The identities of further files that it reads.
    description: str | None = None  # A few words for `info`, if it is worth a mention.
    read_only: str | None = None  # If it can never be written: why, and what to do.
    doubt: str | None = None  # Why its bytes may be wrong, though they read with no error.
    note: DumpNote = DumpNote()

    @abstractmethod
    def read(self, offset: int, length: int) -> bytes: ...

    def write(self, offset: int, data: Bytes) -> None:
        raise ImageError(self.name, "the image is read-only", errno.EROFS)

    def barrier(self) -> None:  # noqa: B027
        """Return once every earlier write would survive a loss of power."""

    def lock(self, offset: int, length: int, exclusive: bool) -> None:  # noqa: B027
        """Hold a byte range against other users of the image until `close`, or raise EBUSY."""

    def close(self) -> None:  # noqa: B027
        """Release the device and its locks. Closing twice is harmless."""

    @property
    def can_resize(self) -> bool:
        """Whether `resize` works: on a regular file, and on a view that ends with one."""
        return False

    def resize(self, size: int) -> None:
        raise ImageError(self.name, "the image's length cannot be changed", errno.ENOTSUP)

    def next_data(self, offset: int) -> int:
        """Where the hole at `offset` ends, so that a pass over a sparse image can skip it."""
        return offset

    def read_sparse(self, offset: int, length: int) -> bytes:
        """Read a range that may be mostly holes. A host file can do that faster than `read`."""
        return self.read(offset, length)

    def salvage(self, offset: int, length: int) -> tuple[bytes, list[int]]:
        """What can be had of a range, and the offset of each sector in it that is unreadable."""
        try:
            return self.read(offset, length), []
        except OSError as error:
            if error.errno != errno.EIO:
                raise
        if length <= SECTOR:
            return bytes(length), [offset]
        half = -(-length // (2 * SECTOR)) * SECTOR
        first, lost_first = self.salvage(offset, half)
        second, lost_second = self.salvage(offset + half, length - half)
        return first + second, lost_first + lost_second

    def peek(self, offset: int, length: int) -> bytes:
        """Read with zeros for the bytes that are absent or unreadable. For guessing at contents."""
        present = min(length, self.size - offset)
        data = self.salvage(offset, present)[0] if present > 0 and offset >= 0 else b""
        return data.ljust(length, b"\0")

    def layers(self) -> Iterator[Device]:
        """This device and those below it, from the top down."""
        yield self

    def reads_from(self, status: os.stat_result) -> bool:
        """Whether this host file is part of the image."""
        file = (status.st_dev, status.st_ino)
        return any(file == layer.identity or file in layer.companions for layer in self.layers())

    def past_end(self) -> ImageError:
        """The error for a read or write beyond the device's end."""
        return ImageError(self.name, "the image ends too early", errno.EIO)


class View(Device):
    """A device that shows another in some other way. Closing it closes that one."""

    def __init__(self, disk: Device, size: int) -> None:
        self.disk = disk
        self.size = size
        self.name = disk.name
        self.identity = disk.identity
        self.doubt = disk.doubt
        self.note = disk.note

    def layers(self) -> Iterator[Device]:
        yield self
        yield from self.disk.layers()

    def barrier(self) -> None:
        self.disk.barrier()

    def close(self) -> None:
        self.disk.close()


class Window(View):
    """`size` bytes of another device, from `start`."""

    def __init__(self, disk: Device, start: int, size: int) -> None:
        super().__init__(disk, max(0, min(size, disk.size - start)))
        self.start = start
        if self.size == disk.size:  # The usual case has nothing to add or check.
            self.read, self.write = disk.read, disk.write  # type: ignore[method-assign]

    def read(self, offset: int, length: int) -> bytes:
        if offset + length > self.size:
            raise self.past_end()
        return self.disk.read(self.start + offset, length)

    def write(self, offset: int, data: Bytes) -> None:
        if offset + len(data) > self.size:
            raise self.past_end()
        self.disk.write(self.start + offset, data)

    def read_sparse(self, offset: int, length: int) -> bytes:
        if offset + length > self.size:
            raise self.past_end()
        return self.disk.read_sparse(self.start + offset, length)

    def next_data(self, offset: int) -> int:
        return self.disk.next_data(self.start + offset) - self.start

    def salvage(self, offset: int, length: int) -> tuple[bytes, list[int]]:
        if offset + length > self.size:
            raise self.past_end()
        data, lost = self.disk.salvage(self.start + offset, length)
        return data, [start - self.start for start in lost]

    def lock(self, offset: int, length: int, exclusive: bool) -> None:
        self.disk.lock(self.start + offset, length, exclusive)

    @property
    def can_resize(self) -> bool:
        return self.start + self.size == self.disk.size and self.disk.can_resize

    def resize(self, size: int) -> None:
        self.disk.resize(self.start + size)
        self.size = size
