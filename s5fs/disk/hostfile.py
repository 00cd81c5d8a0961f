"""The bottom of every stack: a host file, a block device, or a caller's file object."""

from __future__ import annotations

import errno
import io
import os
import stat
import threading
from typing import BinaryIO

from s5fs.disk.device import Bytes, Device, ImageError, ReadOnlyImage
from s5fs.disk.locking import RangeLocks

Image = str | bytes | os.PathLike[str] | BinaryIO | Device

_sync_data = getattr(os, "fdatasync", os.fsync)  # macOS has only fsync.


def open_host_file(image: Image, writable: bool) -> tuple[Device, ReadOnlyImage | None]:
    """One that cannot be written is opened for reading, and comes with the reason."""
    if isinstance(image, Device):
        return image, None
    if isinstance(image, (str, bytes, os.PathLike)):
        path = os.fsdecode(image)
        try:
            # Even for root: `chmod a-w` is how people protect their only copy.
            if writable and not os.stat(path).st_mode & 0o222:
                raise PermissionError(errno.EACCES, "its mode has no write permission")
            return FileDevice.open(path, writable), None
        except OSError as error:
            if not writable or error.errno not in (errno.EACCES, errno.EPERM, errno.EROFS):
                raise
            reason = f"cannot be written: {error.strerror}; open it read-only, or work on a copy"
            code = errno.EROFS if error.errno == errno.EROFS else errno.EACCES
            return FileDevice.open(path, False), ReadOnlyImage(path, reason, code)
    if isinstance(image, io.TextIOBase) or not hasattr(image, "seek"):
        raise TypeError("an image is a path, or a file object open in binary mode")
    device = StreamDevice(image)
    appends = "a" in str(getattr(image, "mode", ""))  # Every write would land at the end.
    if writable and (appends or not getattr(image, "writable", lambda: True)()):
        reason = "the file object is not open for writing in place; open it with mode 'r+b'"
        return device, ReadOnlyImage(device.name, reason, errno.EROFS)
    return device, None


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

    @property
    def can_resize(self) -> bool:
        return stat.S_ISREG(os.fstat(self.fd).st_mode)

    def resize(self, size: int) -> None:
        os.ftruncate(self.fd, size)
        os.fsync(self.fd)
        self.size = size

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
