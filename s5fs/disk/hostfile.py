"""The bottom of every stack: a host file, a block device, or a caller's file object."""

from __future__ import annotations

import errno
import io
import os
import stat
import threading
from contextlib import suppress
from typing import BinaryIO

from s5fs.disk.aliases import is_write_protected
from s5fs.disk.device import Bytes, Device, ImageError, ReadOnlyImage
from s5fs.disk.locking import RangeLocks
from s5fs.disk.outputs import make_durable
from s5fs.disk.watch import Watch

Image = str | bytes | os.PathLike[str] | BinaryIO | Device


def open_host_file(image: Image, writable: bool) -> tuple[Device, ReadOnlyImage | None]:
    """Open an image. One that cannot be written comes open for reading, with the reason."""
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


class _HostDevice(Device):
    """A device that takes locks. From its first exclusive one on, it watches for other writers."""

    _locks: RangeLocks | None = None
    _watch: Watch | None = None

    def lock(self, offset: int, length: int, exclusive: bool) -> None:
        if self._locks:
            self._locks.take(offset, length, exclusive)
            if exclusive and not self._watch:
                with suppress(OSError):  # A disk with an unreadable sector there goes unwatched.
                    self._watch = Watch(self._locks.files, self.name, offset, length or self.size)


class FileDevice(_HostDevice):
    """A host file or block device. Takes over `fd`."""

    def __init__(self, fd: int, name: str) -> None:
        self.fd = fd
        self.name = name
        self.size = os.lseek(fd, 0, os.SEEK_END)
        status = os.fstat(fd)
        self.identity = (status.st_dev, status.st_ino)
        self._host_device = status.st_dev
        self._locks = RangeLocks(fd, name)
        self._writing = threading.Lock()  # Or the watch would see a write before it is told of it.

    @classmethod
    def open(cls, path: str, writable: bool) -> FileDevice:
        access = os.O_RDWR if writable else os.O_RDONLY
        # O_NONBLOCK: opening a FIFO by mistake must not hang. With it, though, a floppy drive does
        # not look at its disk, so a block device is opened without.
        waits = stat.S_ISBLK(os.stat(path).st_mode)
        fd = os.open(path, access if waits else access | os.O_NONBLOCK)
        try:
            status = os.fstat(fd)
            mode = status.st_mode
            if stat.S_ISDIR(mode):
                raise IsADirectoryError(errno.EISDIR, os.strerror(errno.EISDIR), path)
            if not (stat.S_ISREG(mode) or stat.S_ISBLK(mode)):
                advice = "; copy it to a file with dd" if stat.S_ISCHR(mode) else ""
                raise ImageError(path, f"not a regular file or block device{advice}")
            if stat.S_ISBLK(mode) and os.uname().sysname != "Linux":  # Only Linux gives its size.
                raise ImageError(path, "devices open only on Linux; copy it to a file with dd")
            if writable and stat.S_ISBLK(mode) and is_write_protected(status):
                raise OSError(errno.EROFS, "the device is write-protected", path)
            os.set_blocking(fd, True)
            return cls(fd, path)
        except BaseException:
            os.close(fd)
            raise

    @property
    def has_its_name(self) -> bool:
        """Whether `name` leads to this file. What was unpacked has the name of its container."""
        with suppress(OSError):
            return os.path.samestat(os.stat(self.name), os.fstat(self.fd))
        return False

    def read(self, offset: int, length: int) -> bytes:
        data = os.pread(self.fd, length, offset)
        while len(data) < length:
            more = os.pread(self.fd, length - len(data), offset + len(data))
            if not more:
                raise self.past_end()
            data += more
        return data

    def write(self, offset: int, data: Bytes) -> None:
        length = len(data)
        if offset + length > self.size:
            raise self.past_end()
        with self._writing:
            if watch := self._watch:
                watch.check()
            done = os.pwrite(self.fd, data, offset)
            while done < length:
                done += os.pwrite(self.fd, data[done:], offset + done)
            if watch:
                watch.wrote(offset, data)

    def read_sparse(self, offset: int, length: int) -> bytes:
        # Filesystems with no device of their own may be slow to find holes: ZFS syncs first.
        if not (os.major(self._host_device) and hasattr(os, "SEEK_HOLE")):
            return self.read(offset, length)
        end = offset + length
        pieces: list[bytes] = []
        if end > self.size:
            raise self.past_end()
        while (start := min(self.next_data(offset), end)) < end:
            hole = os.lseek(self.fd, start, os.SEEK_HOLE)
            stop = hole if start < hole < end else end
            pieces += bytes(start - offset), self.read(start, stop - start)
            offset = stop
        return b"".join([*pieces, bytes(end - offset)])

    def next_data(self, offset: int) -> int:
        try:
            return os.lseek(self.fd, offset, os.SEEK_DATA) if hasattr(os, "SEEK_DATA") else offset
        except OSError as error:
            return self.size if error.errno == errno.ENXIO else offset

    def watch_up_to(self, length: int) -> None:
        """Notice another writer's work this far into the volume that is locked for writing."""
        if self._watch:
            with self._writing:
                self._watch.reach(length)

    def barrier(self) -> None:
        if self._watch:
            with self._writing:
                self._watch.known.renew_checksums()
        make_durable(self.fd)

    @property
    def can_resize(self) -> bool:
        return stat.S_ISREG(os.fstat(self.fd).st_mode)

    def resize(self, size: int) -> None:
        with self._writing:
            if self._watch:
                self._watch.check()
            os.ftruncate(self.fd, size)
            if self._watch:
                self._watch.resized(size)
        make_durable(self.fd)
        self.size = size

    def close(self) -> None:
        if self.fd >= 0:
            fd, self.fd = self.fd, -1
            if self._locks:
                self._locks.release()
            os.close(fd)


class StreamDevice(_HostDevice):
    """A caller's seekable binary file object. It stays open after `close`."""

    def __init__(self, stream: BinaryIO) -> None:
        name = getattr(stream, "name", None)
        self.name = name if isinstance(name, str) else "<image>"
        self.identity = id(stream)
        stream.seek(0, os.SEEK_END)
        self.size = stream.tell()
        self._stream = stream
        self._position_lock = threading.Lock()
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
            if self._watch:
                self._watch.check()
            self._stream.seek(offset)
            rest = bytes(data)
            while rest:
                rest = rest[self._stream.write(rest) or len(rest) :]
            if self._locks:  # A write left in Python's buffer would lose its place in the order.
                self._stream.flush()
            if self._watch:
                self._watch.wrote(offset, data)

    def barrier(self) -> None:
        with self._position_lock:
            self._stream.flush()
            if self._watch:
                self._watch.known.renew_checksums()
        try:
            fd = self._stream.fileno()
        except (AttributeError, OSError):
            return
        make_durable(fd)

    def close(self) -> None:
        if self._locks and not self._stream.closed:
            self._locks.release()
