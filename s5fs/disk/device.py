"""Devices: runs of bytes that can be read, written and made durable.

A read returns every byte asked for or raises EIO. A write never goes past the device's end.
"""

from __future__ import annotations

import errno
import io
import os
import stat
import threading
from abc import ABC, abstractmethod
from typing import BinaryIO

from s5fs.disk.locking import RangeLocks

SECTOR = 512

Bytes = bytes | bytearray | memoryview

_sync_data = getattr(os, "fdatasync", os.fsync)  # macOS has only fsync.


class ImageError(OSError):
    """An image cannot be used. `strerror` is one line: the cause, then what to do."""

    def __init__(self, image: str, reason: str, code: int = errno.EINVAL) -> None:
        super().__init__(code, reason, image)

    def __str__(self) -> str:
        return f"{self.filename}: {self.strerror}"


class UnreadableSector(ImageError):
    """A dump says that it could not read a sector."""


class Device(ABC):
    """`name` is for messages. `identity` is equal for two devices on the same host file."""

    name: str
    size: int
    identity: object = None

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

    def next_data(self, offset: int) -> int:
        """Where the hole at `offset` ends, so that a pass over a sparse image can leap it."""
        return offset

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
        """A read for guessing what an image holds: bytes that are not there come as zeros."""
        present = min(length, self.size - offset)
        data = self.salvage(offset, present)[0] if present > 0 and offset >= 0 else b""
        return data.ljust(length, b"\0")

    def past_end(self) -> ImageError:
        return ImageError(self.name, "the image ends too early", errno.EIO)


class FileDevice(Device):
    """A host file or block device. Takes over `fd`."""

    def __init__(self, fd: int, name: str) -> None:
        self.fd = fd
        self.name = name
        self.size = os.lseek(fd, 0, os.SEEK_END)
        status = os.fstat(fd)
        self.identity = (status.st_dev, status.st_ino)
        self._locks = RangeLocks(fd, name)

    @classmethod
    def open(cls, path: str, writable: bool) -> FileDevice:
        # O_NONBLOCK: opening a FIFO by mistake must not hang.
        fd = os.open(path, (os.O_RDWR if writable else os.O_RDONLY) | os.O_NONBLOCK)
        try:
            mode = os.fstat(fd).st_mode
            if stat.S_ISDIR(mode):
                raise IsADirectoryError(errno.EISDIR, os.strerror(errno.EISDIR), path)
            if not (stat.S_ISREG(mode) or stat.S_ISBLK(mode)):
                raise ImageError(path, "not a regular file or block device")
            if writable and stat.S_ISBLK(mode) and _is_write_protected(fd):
                raise OSError(errno.EROFS, "the device is write-protected", path)
            os.set_blocking(fd, True)
            return cls(fd, path)
        except BaseException:
            os.close(fd)
            raise

    def read(self, offset: int, length: int) -> bytes:
        data = os.pread(self.fd, length, offset)
        while len(data) < length:
            more = os.pread(self.fd, length - len(data), offset + len(data))
            if not more:
                raise self.past_end()
            data += more
        return data

    def write(self, offset: int, data: Bytes) -> None:
        if offset + len(data) > self.size:
            raise self.past_end()
        done = os.pwrite(self.fd, data, offset)
        while done < len(data):
            done += os.pwrite(self.fd, data[done:], offset + done)

    def next_data(self, offset: int) -> int:
        try:
            return os.lseek(self.fd, offset, os.SEEK_DATA)
        except OSError as error:
            return self.size if error.errno == errno.ENXIO else offset

    def barrier(self) -> None:
        _sync_data(self.fd)

    def lock(self, offset: int, length: int, exclusive: bool) -> None:
        self._locks.take(offset, length, exclusive)

    def close(self) -> None:
        if self.fd >= 0:
            fd, self.fd = self.fd, -1
            self._locks.release()
            os.close(fd)


def _is_write_protected(fd: int) -> bool:
    """Linux opens such a block device for writing, and fails only the writes."""
    device = os.fstat(fd).st_rdev
    try:
        with open(f"/sys/dev/block/{os.major(device)}:{os.minor(device)}/ro") as flag:
            return flag.read().strip() == "1"
    except OSError:
        return False


class StreamDevice(Device):
    """A caller's seekable binary file object. It stays open after `close`."""

    def __init__(self, stream: BinaryIO) -> None:
        name = getattr(stream, "name", None)
        self.name = name if isinstance(name, str) else "<image>"
        self.identity = id(stream)
        stream.seek(0, os.SEEK_END)
        self.size = stream.tell()
        self._stream = stream
        self._position_lock = threading.Lock()
        self._locks: RangeLocks | None = None
        # Other streams may have a descriptor too, such as gzip's, but not with these offsets.
        if isinstance(getattr(stream, "raw", stream), io.FileIO):
            self._locks = RangeLocks(stream.fileno(), self.name)

    def read(self, offset: int, length: int) -> bytes:
        with self._position_lock:
            self._stream.seek(offset)
            data = b""
            while len(data) < length:
                more = self._stream.read(length - len(data))
                if not more:
                    raise self.past_end()
                data += more
            return data

    def write(self, offset: int, data: Bytes) -> None:
        if offset + len(data) > self.size:
            raise self.past_end()
        with self._position_lock:
            self._stream.seek(offset)
            rest = bytes(data)
            while rest:
                rest = rest[self._stream.write(rest) or len(rest) :]
            if self._locks:  # A write left in Python's buffer would lose its place in the order.
                self._stream.flush()

    def barrier(self) -> None:
        with self._position_lock:
            self._stream.flush()
        try:
            fd = self._stream.fileno()
        except (AttributeError, OSError):
            return
        _sync_data(fd)

    def lock(self, offset: int, length: int, exclusive: bool) -> None:
        if self._locks:
            self._locks.take(offset, length, exclusive)

    def close(self) -> None:
        if self._locks and not self._stream.closed:
            self._locks.release()


class Window(Device):
    """`size` bytes of another device, from `start`. Closing it closes that device."""

    def __init__(self, disk: Device, start: int, size: int) -> None:
        self.disk = disk
        self.start = start
        self.size = max(0, min(size, disk.size - start))
        self.name = disk.name
        self.identity = disk.identity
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

    def next_data(self, offset: int) -> int:
        return self.disk.next_data(self.start + offset) - self.start

    def salvage(self, offset: int, length: int) -> tuple[bytes, list[int]]:
        if offset + length > self.size:
            raise self.past_end()
        data, lost = self.disk.salvage(self.start + offset, length)
        return data, [start - self.start for start in lost]

    def barrier(self) -> None:
        self.disk.barrier()

    def lock(self, offset: int, length: int, exclusive: bool) -> None:
        self.disk.lock(self.start + offset, length, exclusive)

    def close(self) -> None:
        self.disk.close()
