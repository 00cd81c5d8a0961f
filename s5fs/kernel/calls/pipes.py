"""Pipes (chapter 5): the `pipe` call, and opening a FIFO.

The book queues a pipe's data in the direct blocks of its inode. Ours holds as much, but in core,
so that none of it can reach the disk and a read-only volume's FIFOs work too.
"""

from __future__ import annotations

import errno
import itertools
import os
import threading
from stat import S_IFIFO

from s5fs.disk.device import Bytes
from s5fs.format.codec import DiskInode
from s5fs.kernel.calls import update
from s5fs.kernel.calls.files import OpenFile
from s5fs.kernel.calls.gate import Gate
from s5fs.kernel.calls.locks import LockTable
from s5fs.kernel.calls.user import User
from s5fs.kernel.errors import error
from s5fs.kernel.storage.inode import Inode
from s5fs.kernel.storage.inode_table import InodeTable
from s5fs.kernel.storage.volume import Volume


class Pipe:
    """The bytes that wait to be read, and how many file-table entries read and write them."""

    def __init__(self, ip: Inode) -> None:
        self.capacity = ip.volume.format.direct * ip.volume.block_size
        self.data = bytearray()
        self.readers = self.writers = 0
        self.opens_for_reading = self.opens_for_writing = 0  # Totals: a close does not lower them.


class PipeEnd(OpenFile):
    """A file-table entry for a pipe. It has no offset: bytes leave in the order that they came."""

    __slots__ = ("_table", "pipe")

    def __init__(self, ip: Inode, flags: int, table: PipeTable, pipe: Pipe) -> None:
        super().__init__(ip, flags, table.locks)
        self._table = table
        self.pipe = pipe

    def read(self, user: User, length: int, offset: int | None = None) -> bytes:
        """Take up to `length` bytes. If there are none, wait, unless the pipe has no writer."""
        self._check(self.readable, offset)
        pipe = self.pipe
        with self._table.changed:
            while length and not pipe.data and pipe.writers:
                self._sleep(user, "a pipe has data")
            data = bytes(pipe.data[:length])
            del pipe.data[:length]
            self._table.changed.notify_all()
            return data

    def write(self, user: User, data: Bytes, offset: int | None = None) -> int:
        """Add all of `data`, waiting for room. Raises EPIPE if there is no reader.

        What the pipe can hold goes in whole, never mixed with another writer's bytes. More goes in
        piece by piece, and if a later piece fails, the count so far is returned.
        """
        self._check(self.writable, offset)
        pipe, written = self.pipe, 0
        room_needed = len(data) if len(data) <= pipe.capacity else 1
        with self._table.changed:
            try:
                while written < len(data):
                    room = pipe.capacity - len(pipe.data)
                    if not pipe.readers:
                        raise error(errno.EPIPE)
                    if room < room_needed:
                        self._sleep(user, "a pipe has room")
                        continue
                    piece = data[written : written + room]
                    pipe.data += piece
                    written += len(piece)
                    self._table.changed.notify_all()
            except OSError:
                if not written:
                    raise
        return written

    def lseek(self, position: int, whence: int) -> int:
        raise error(errno.ESPIPE)

    def fsync(self) -> None:
        raise error(errno.EINVAL)

    def close(self) -> None:
        """Drop one count. The last wakes the other end, and drops the inode."""
        with self.inode.lock:
            self.count -= 1
            if self.count:
                return
        self._table.leave(self)
        self.inode.volume.table.iput(self.inode)

    def _check(self, allowed: bool, offset: int | None) -> None:
        if offset is not None:
            raise error(errno.ESPIPE)
        if not (allowed and self.count):
            raise error(errno.EBADF)

    def _sleep(self, user: User, reason: str) -> None:
        if self.flags & os.O_NONBLOCK:
            raise error(errno.EAGAIN)
        self._table.gate.sleep(user, self._table.changed, reason)
        if not self.count:  # Another thread has closed it.
            raise error(errno.EBADF)


class PipeDevice(Volume):
    """Volume 0, where unnamed pipes get their inodes. It has no disk, so nothing can be written."""

    def __init__(self, root: Volume) -> None:
        self.number = 0
        self.format, self.block_size, self.now = root.format, root.block_size, root.now
        self.writable, self.failure = False, None
        self.table = InodeTable(capacity=0)  # An inode goes with its last reference.
        self.inodes = {}
        self._numbers = itertools.count(1)

    def new_inode(self, user: User) -> Inode:
        """A reference to the inode of a new pipe, which has no links."""
        now = self.now()
        fields = DiskInode(S_IFIFO | 0o600, 0, user.uid, user.gid, atime=now, mtime=now, ctime=now)
        ip = Inode(self, next(self._numbers), fields)
        ip.count = 1
        self.inodes[ip.number] = ip
        return ip

    def check_writable(self) -> None:
        raise error(errno.EINVAL, "an unnamed pipe is on no volume")

    def statvfs(self) -> os.statvfs_result:
        raise error(errno.EINVAL, "an unnamed pipe is on no volume")


class PipeTable:
    """The open pipes, by inode. `changed` guards them all, and is what their calls sleep on."""

    def __init__(self, gate: Gate, locks: LockTable) -> None:
        self.gate = gate
        self.locks = locks
        self.changed = threading.Condition()
        self.pipes: dict[Inode, Pipe] = {}
        self._device: PipeDevice | None = None

    def pipe(self, user: User, root: Volume) -> tuple[PipeEnd, PipeEnd]:
        """The reading end and the writing end of a new pipe, as large as a FIFO on `root`."""
        with self.changed:
            device = self._device = self._device or PipeDevice(root)
            ip = device.new_inode(user)
            return self._join(ip, os.O_RDONLY), self._join(device.table.idup(ip), os.O_WRONLY)

    def open_fifo(self, user: User, ip: Inode, flags: int) -> PipeEnd:
        """Open one end of a FIFO, and wait until the other is opened. The entry takes over `ip`.

        With O_NONBLOCK a reader does not wait, and a writer that has no reader gets ENXIO.
        So does the only thread of a program, which would wait for ever.
        """
        with self.changed:
            end = self._join(ip, flags)
            try:
                if not (end.pipe.readers and end.pipe.writers):
                    self._await_other_end(user, end)
            except BaseException:
                self.leave(end)
                raise
            return end

    def leave(self, end: PipeEnd) -> None:
        """Count one end as closed. With the last, any unread data is dropped."""
        with self.changed:
            end.pipe.readers -= end.readable
            end.pipe.writers -= end.writable
            if not (end.pipe.readers or end.pipe.writers):
                del self.pipes[end.inode]
            self.changed.notify_all()

    def size_of(self, ip: Inode) -> int:
        """A file's size. That of an open pipe is the number of bytes that wait in it."""
        pipe = self.pipes.get(ip)
        return len(pipe.data) if pipe else ip.size

    def _join(self, ip: Inode, flags: int) -> PipeEnd:
        """Open one more end of an inode's pipe, which is made if need be."""
        pipe = self.pipes.setdefault(ip, Pipe(ip))
        end = PipeEnd(ip, flags, self, pipe)
        pipe.readers += end.readable
        pipe.writers += end.writable
        pipe.opens_for_reading += end.readable
        pipe.opens_for_writing += end.writable
        self.changed.notify_all()
        return end

    def _await_other_end(self, user: User, end: PipeEnd) -> None:
        """Sleep until the FIFO's other end is opened, unless that is forbidden or hopeless."""

        def opens_of_other_end() -> int:
            return end.pipe.opens_for_writing if end.readable else end.pipe.opens_for_reading

        if end.flags & os.O_NONBLOCK:
            if end.writable:
                raise error(errno.ENXIO, "the FIFO has no reader")
            return
        if _is_only_thread():
            raise error(errno.ENXIO, "it is a FIFO, and no other thread could open its other end")
        # Opens are counted, as the other end may be closed again before this call wakes.
        before = opens_of_other_end()
        reason = "a FIFO has a writer" if end.readable else "a FIFO has a reader"
        while opens_of_other_end() == before:
            self.gate.sleep(user, self.changed, reason)


def _is_only_thread() -> bool:
    """Whether the program has no thread but this one, apart from our update daemons."""
    others = {*threading.enumerate()} - {threading.current_thread()}
    return all(thread.name == update.THREAD_NAME for thread in others)
