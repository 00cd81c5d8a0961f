"""Byte-range locks on an image, so that a volume has one writer or any number of readers.

A writer also gives way to QEMU, which has locks of its own, and to the host's drivers.
On Linux the locks belong to the open file and not to its path, and die with their holder.
"""

from __future__ import annotations

import errno
import fcntl
import os
import struct
import time
from contextlib import suppress

from s5fs.disk.aliases import beneath, held_by_the_host

# `umount` returns before the daemon's last write, so the next command has to wait for it.
PATIENCE_SECONDS = 3.0

_FLOCK = struct.Struct("hhqqi4x")
# QEMU read-locks a byte from 100 on for each right that it uses, and from 200 on for each that it
# denies to others. Our own ranges start past them.
_QEMU_USES, _QEMU_RIGHTS = 100, 4
_QEMU_WRITES, _QEMU_DENIES_WRITING, _PAST_QEMU = 101, 201, 256
_HELD_BY_QEMU = "QEMU or another program has it open; stop that first"


class RangeLocks:
    """The locks of one open image, on it and on each device or file that it is a part of."""

    def __init__(self, fd: int, name: str) -> None:
        self.files = [(fd, 0)]  # Each descriptor, and where the image starts in it.
        self._name = name
        self._holder = 0

    def take(self, offset: int, length: int, exclusive: bool) -> None:
        """Lock a range, or raise EBUSY after a short wait. A length of 0 reaches to any end."""
        if not self._holder:
            self._holder = os.getpid()
            self._open_beneath()
        deadline = time.monotonic() + PATIENCE_SECONDS
        while obstacle := self._attempt(offset, length, exclusive):
            if time.monotonic() > deadline:
                raise OSError(errno.EBUSY, f"in use: {obstacle}", self._name)
            time.sleep(0.005)

    def take_whole(self, exclusive: bool) -> None:
        """Lock a whole virtual disk, against QEMU too: a writer changes its tables for everyone."""
        self.take(0, 0, exclusive)
        fd = self.files[0][0]
        if exclusive:
            _try_lock(fd, fcntl.F_RDLCK, _QEMU_WRITES, 1)
        elif _is_held(fd, _QEMU_WRITES, 1):
            raise OSError(errno.EBUSY, f"in use: {_HELD_BY_QEMU}", self._name)

    def release(self) -> None:
        """Drop every lock, and close the files beneath the image."""
        if self._holder == os.getpid():  # A forked child would unlock them for its parent too.
            for fd, _ in self.files:
                with suppress(OSError):
                    _try_lock(fd, fcntl.F_UNLCK, 0, 0)
        self._holder = 0
        while self.files[1:]:
            os.close(self.files.pop()[0])

    def _open_beneath(self) -> None:
        """Open each device or file that the image is a part of, to lock it too."""
        fd = self.files[0][0]
        access = fcntl.fcntl(fd, fcntl.F_GETFL) & (os.O_WRONLY | os.O_RDWR)
        for path, start in beneath(os.fstat(fd)):
            with suppress(OSError):
                self.files.append((os.open(path, access), start))

    def _attempt(self, offset: int, length: int, exclusive: bool) -> str | None:
        """Take the locks, or say what is in the way."""
        kind = fcntl.F_WRLCK if exclusive else fcntl.F_RDLCK
        image = self.files[0][0]
        for fd, start in self.files:
            span = length or (0 if fd == image else os.lseek(image, 0, os.SEEK_END))
            first = max(start + offset, _PAST_QEMU)
            if not _try_lock(fd, kind, first, span and max(start + offset + span - first, 1)):
                return "it is mounted, or open in another program; unmount it first"
            _try_lock(fd, fcntl.F_RDLCK, _QEMU_DENIES_WRITING, 1)
            if exclusive and _is_held(fd, _QEMU_USES, _QEMU_RIGHTS):
                return _HELD_BY_QEMU
        if exclusive and (device := held_by_the_host(os.fstat(image))):
            return f"the host has it mounted or holds it, as {device}; unmount it first"
        return None


def _is_held(fd: int, offset: int, length: int) -> bool:
    """Whether another has locked a range. Only on Linux does QEMU lock its images by default."""
    with suppress(OSError):
        if _has_file_locks():
            asked = _FLOCK.pack(fcntl.F_WRLCK, os.SEEK_SET, offset, length, 0)
            return bool(
                _FLOCK.unpack(fcntl.fcntl(fd, fcntl.F_OFD_GETLK, asked))[0] != fcntl.F_UNLCK
            )
    return False


def _has_file_locks() -> bool:
    return os.uname().sysname == "Linux" and hasattr(fcntl, "F_OFD_SETLK")


def _try_lock(fd: int, kind: int, offset: int, length: int) -> bool:
    """Set or clear a lock without waiting. False if another holds it; True on a host with none."""
    try:
        if _has_file_locks():
            fcntl.fcntl(fd, fcntl.F_OFD_SETLK, _FLOCK.pack(kind, os.SEEK_SET, offset, length, 0))
        elif kind == fcntl.F_UNLCK:
            fcntl.lockf(fd, fcntl.LOCK_UN, length, offset)
        else:
            mode = fcntl.LOCK_EX if kind == fcntl.F_WRLCK else fcntl.LOCK_SH
            fcntl.lockf(fd, mode | fcntl.LOCK_NB, length, offset)
    except (BlockingIOError, PermissionError):
        return False
    except OSError as error:
        # Some network and shared-folder filesystems have no locks at all.
        if error.errno not in (errno.ENOLCK, errno.ENOTSUP, errno.EOPNOTSUPP, errno.ENOSYS):
            raise
    return True
