"""The file table (chapter 5): `open`, and what is done through an open file."""

from __future__ import annotations

import errno
import os
from stat import S_IFREG, S_ISFIFO
from typing import TYPE_CHECKING

from s5fs.disk.device import Bytes
from s5fs.kernel.calls.attributes import truncate
from s5fs.kernel.calls.create import make_node
from s5fs.kernel.calls.locks import LockTable
from s5fs.kernel.calls.namei import DOTS, MAX_SYMLINKS, child, namei, namei_parent
from s5fs.kernel.calls.user import User, clear_set_id
from s5fs.kernel.errors import error
from s5fs.kernel.storage.inode import Inode, iupdat
from s5fs.kernel.storage.readwrite import next_data, next_hole, readi, readlink, writei

if TYPE_CHECKING:
    from s5fs.kernel.calls.pipes import PipeTable

_ACCESS_MODE = os.O_RDONLY | os.O_WRONLY | os.O_RDWR
_SYNCHRONOUS = os.O_SYNC | getattr(os, "O_DSYNC", 0)
# Some hosts know nothing of holes. Linux's numbers then serve.
_SEEK_DATA, _SEEK_HOLE = getattr(os, "SEEK_DATA", 3), getattr(os, "SEEK_HOLE", 4)


class OpenFile:
    """One entry of the file table. It holds a reference to its inode, whose lock guards it."""

    __slots__ = ("count", "flags", "inode", "locks", "offset", "path", "readable", "writable")

    def __init__(self, inode: Inode, flags: int, locks: LockTable) -> None:
        self.inode = inode
        self.flags = flags
        self.locks = locks
        self.readable = flags & _ACCESS_MODE != os.O_WRONLY
        self.writable = flags & _ACCESS_MODE != os.O_RDONLY
        self.offset = 0
        self.path: bytes | None = None  # What it was opened as, for messages.
        self.count = 1  # Descriptors, in any process.

    def share(self) -> OpenFile:
        """Add one count, for a new descriptor."""
        with self.inode.lock:
            self.count += 1
        return self

    def close(self) -> None:
        """Drop one count. The last writes the delayed state, and drops the inode."""
        ip = self.inode
        is_last = False
        try:
            with ip.lock:
                self.count -= 1
                is_last = not self.count
                if is_last and self.writable and ip.dirty and not ip.removed:
                    iupdat(ip)
        finally:
            if is_last:
                ip.volume.table.iput(ip)

    def fsync(self) -> None:
        """Make the file durable."""
        ip = self.inode
        if ip.volume.failure:
            raise ip.volume.stopped()
        with ip.lock:
            if ip.dirty:
                iupdat(ip)
        ip.volume.barrier()

    def read(self, user: User, length: int, offset: int | None = None) -> bytes:
        """Read at `offset`, or else at the entry's own offset, which then moves."""
        ip = self.inode
        while True:
            with ip.lock:
                if not (self.readable and self.count):
                    raise error(errno.EBADF)
                if ip.is_directory:
                    raise error(errno.EISDIR)
                start = self.offset if offset is None else offset
                if not self.locks.forbids(user, ip, start, start + length, writing=False):
                    data = readi(ip, start, length)
                    if offset is None:
                        self.offset += len(data)
                    return data
            self._wait(user, start, start + length, writing=False)

    def write(self, user: User, data: Bytes, offset: int | None = None) -> int:
        """Write at `offset` or the entry's own, or with O_APPEND at the end. Returns the count."""
        ip = self.inode
        while True:
            with ip.lock:
                if not (self.writable and self.count):
                    raise error(errno.EBADF)
                ip.volume.check_writable()
                if not data:
                    return 0
                start = self.offset if offset is None else offset
                if self.flags & os.O_APPEND:
                    start = ip.size
                if not self.locks.forbids(user, ip, start, start + len(data), writing=True):
                    written = writei(ip, start, data)
                    if user.uid:
                        clear_set_id(ip)
                    if offset is None:
                        self.offset = start + written
                    break
            self._wait(user, start, start + len(data), writing=True)
        if self.flags & _SYNCHRONOUS:
            self.fsync()
        return written

    def lseek(self, position: int, whence: int) -> int:
        """Move the entry's offset, which may pass the file's end. Nothing is read or written."""
        ip = self.inode
        with ip.lock:
            if whence in (_SEEK_DATA, _SEEK_HOLE):
                search = next_data if whence == _SEEK_DATA else next_hole
                found = search(ip, position) if 0 <= position < ip.size else None
                if found is None:
                    raise error(errno.ENXIO)
                position, whence = found, os.SEEK_SET
            base = {os.SEEK_SET: 0, os.SEEK_CUR: self.offset, os.SEEK_END: ip.size}.get(whence)
            if base is None or base + position < 0:
                raise error(errno.EINVAL)
            self.offset = base + position
            return self.offset

    def _wait(self, user: User, start: int, end: int, writing: bool) -> None:
        """Sleep until no other process has an enforced lock on the range."""
        if self.flags & os.O_NONBLOCK:
            raise error(errno.EAGAIN)
        self.locks.wait_for(user, self.inode, start, end, writing)


def open_file(
    user: User, locks: LockTable, pipes: PipeTable, path: bytes, flags: int, mode: int
) -> OpenFile:
    """Make a file-table entry for a path: `open`, and with O_CREAT and O_TRUNC, `creat`."""
    if flags & _ACCESS_MODE == _ACCESS_MODE or (flags & os.O_CREAT and flags & os.O_DIRECTORY):
        raise error(errno.EINVAL)
    if flags & os.O_CREAT:
        ip, is_new = _find_or_create(user, path, flags, S_IFREG | mode & 0o7777 & ~user.umask)
    else:
        ip, is_new = namei(user, path, follow=not flags & os.O_NOFOLLOW), False
    file = OpenFile(ip, flags, locks)
    if not is_new:  # A new file opens whatever its mode.
        try:
            _check_open(user, file)
            if S_ISFIFO(ip.mode):
                return pipes.open_fifo(user, ip, flags)
            if flags & os.O_TRUNC:
                locks.check_truncate(user, ip, 0)
                truncate(user, ip, 0)
        except BaseException:
            user.table.iput(ip)
            raise
    return file


def _check_open(user: User, file: OpenFile) -> None:
    """Refuse flags that do not suit the file's type or the user's rights."""
    ip = file.inode
    writes = file.writable or bool(file.flags & os.O_TRUNC)
    if file.flags & os.O_DIRECTORY and not ip.is_directory:
        raise error(errno.ENOTDIR)
    if ip.is_directory and (writes or file.flags & os.O_CREAT):
        raise error(errno.EISDIR)
    if ip.is_symlink:
        raise error(errno.ELOOP)
    user.check_access(ip, (os.R_OK if file.readable else 0) | (os.W_OK if writes else 0))
    if not (ip.is_regular or ip.is_directory or S_ISFIFO(ip.mode)):
        raise error(errno.ENXIO, "a device in an image has no driver")


def _find_or_create(
    user: User, path: bytes, flags: int, mode: int, start: Inode | None = None, symlinks: int = 0
) -> tuple[Inode, bool]:
    """A reference to the file, and whether it is new. A dangling symlink gets its target made."""
    dp, name = namei_parent(user, path, start)
    with dp:
        if name in DOTS or path.endswith(b"/"):
            raise error(errno.EEXIST if flags & os.O_EXCL and name in DOTS else errno.EISDIR)
        while flags & os.O_EXCL or (ip := child(dp, name)) is None:
            try:
                return make_node(user, dp, name, mode), True
            except FileExistsError:  # Another process has just made it.
                if flags & os.O_EXCL:
                    raise
        if not ip.is_symlink or flags & os.O_NOFOLLOW:
            return ip, False
        with ip:
            target = readlink(ip)
        if symlinks >= MAX_SYMLINKS:
            raise error(errno.ELOOP)
        return _find_or_create(user, target, flags, mode, dp, symlinks + 1)
