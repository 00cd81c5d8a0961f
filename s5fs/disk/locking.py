"""Byte-range locks on an image, so that a volume has one writer or any number of readers.

Open-file-description locks belong to the file and not to its path, and die with their holder.
"""

from __future__ import annotations

import errno
import fcntl
import os
import stat
import struct
import time
from contextlib import suppress

# `umount` returns before the daemon's last write, so the next command has to wait for it.
PATIENCE_SECONDS = 3.0

_FLOCK = struct.Struct("hhqqi4x")


class RangeLocks:
    """The locks of one open image. A loop device's backing file is locked along with it."""

    def __init__(self, fd: int, name: str) -> None:
        self._fd = fd
        self._name = name
        self._backing: list[int] = []
        self._held = False

    def take(self, offset: int, length: int, exclusive: bool) -> None:
        """A length of 0 reaches to any end of file."""
        self._held = True
        self._wait_for(self._fd, offset, length, exclusive)
        backing = _open_loop_backing(self._fd, exclusive)
        if backing:
            fd, start = backing
            self._backing.append(fd)
            self._wait_for(fd, start + offset, length or os.lseek(self._fd, 0, 2), exclusive)

    def release(self) -> None:
        if self._held:
            self._held = False
            with suppress(OSError):
                _set_lock(self._fd, fcntl.F_UNLCK, 0, 0)
        while self._backing:
            os.close(self._backing.pop())

    def _wait_for(self, fd: int, offset: int, length: int, exclusive: bool) -> None:
        deadline = time.monotonic() + PATIENCE_SECONDS
        while True:
            try:
                _set_lock(fd, fcntl.F_WRLCK if exclusive else fcntl.F_RDLCK, offset, length)
                return
            except (BlockingIOError, PermissionError):
                if time.monotonic() > deadline:
                    reason = "in use: it is mounted, or open in another program; unmount it first"
                    raise OSError(errno.EBUSY, reason, self._name) from None
                time.sleep(0.005)
            except OSError as error:
                # Some network and shared-folder filesystems have no locks at all.
                if error.errno in (errno.ENOLCK, errno.ENOTSUP, errno.ENOSYS):
                    return
                raise


def _set_lock(fd: int, kind: int, offset: int, length: int) -> None:
    if os.uname().sysname == "Linux":
        fcntl.fcntl(fd, fcntl.F_OFD_SETLK, _FLOCK.pack(kind, os.SEEK_SET, offset, length, 0))
    else:
        operation = {fcntl.F_WRLCK: fcntl.LOCK_EX, fcntl.F_RDLCK: fcntl.LOCK_SH}
        fcntl.lockf(fd, operation.get(kind, fcntl.LOCK_UN) | fcntl.LOCK_NB, length, offset)


def _open_loop_backing(fd: int, writable: bool) -> tuple[int, int] | None:
    """A descriptor for the file behind a loop device, and where the device starts in it."""
    status = os.fstat(fd)
    if not stat.S_ISBLK(status.st_mode):
        return None
    loop = f"/sys/dev/block/{os.major(status.st_rdev)}:{os.minor(status.st_rdev)}/loop"
    try:
        with open(f"{loop}/backing_file", "rb") as path, open(f"{loop}/offset") as start:
            offset = int(start.read())
            return os.open(path.read()[:-1], os.O_RDWR if writable else os.O_RDONLY), offset
    except OSError:
        return None
