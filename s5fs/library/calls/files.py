"""The calls on descriptors and file objects."""

from __future__ import annotations

import errno
import io
import operator
import os
from contextlib import ExitStack
from typing import IO, Any, Literal, overload

from s5fs.disk.device import Bytes
from s5fs.kernel.calls.files import OpenFile, open_file
from s5fs.kernel.calls.locks import END_OF_FILE, Lock
from s5fs.kernel.errors import error
from s5fs.library.calls.attributes import AttributeCalls
from s5fs.library.calls.base import natural
from s5fs.library.pathnames import PathName, encode, pathname
from s5fs.library.syscall import syscall


class FileCalls(AttributeCalls):
    """Opening, reading, writing and locking files."""

    @syscall
    def open(self, path: PathName, flags: int, mode: int = 0o777) -> int:
        """Open a file and return a descriptor. For a file object, use `file`.

        Opening a FIFO waits for its other end, unless O_NONBLOCK or O_RDWR is given.
        """
        if isinstance(flags, str):
            advice = f"for a file object, use file({pathname(path)!r}, {flags!r})"
            raise TypeError(f"open takes flags such as os.O_RDONLY, as os.open does; {advice}")
        kernel, name, mode = self._kernel, encode(path), operator.index(mode)
        file = open_file(self._user, kernel.locks, kernel.pipes, name, flags, mode)
        file.path = name
        return self._descriptors.add(file)

    @syscall
    def pipe(self) -> tuple[int, int]:
        """The descriptors for reading and for writing a new pipe."""
        self._user.check_alive()
        reader, writer = self._kernel.pipes.pipe(self._user, self._kernel.mounts.volumes[0])
        return self._descriptors.add(reader), self._descriptors.add(writer)

    @syscall
    def set_blocking(self, fd: int, blocking: bool) -> None:
        """Clear or set O_NONBLOCK, with which a call that would sleep gives EAGAIN."""
        file = self._descriptors.get(fd)
        file.flags = file.flags & ~os.O_NONBLOCK if blocking else file.flags | os.O_NONBLOCK

    def creat(self, path: PathName, mode: int = 0o777) -> int:
        return self.open(path, os.O_WRONLY | os.O_CREAT | os.O_TRUNC, mode)

    @overload
    def file(
        self, path: PathName, mode: Literal["rb"], *, buffering: int = -1
    ) -> io.BufferedReader: ...
    @overload
    def file(
        self,
        path: PathName,
        mode: str = "r",
        *,
        buffering: int = -1,
        encoding: str | None = None,
        errors: str | None = None,
        newline: str | None = None,
    ) -> IO[Any]: ...
    def file(
        self,
        path: PathName,
        mode: str = "r",
        *,
        buffering: int = -1,
        encoding: str | None = None,
        errors: str | None = None,
        newline: str | None = None,
    ) -> IO[Any]:
        """An ordinary file object, as from the built-in `open`."""
        return self._streams.open(self, path, mode, buffering, encoding, errors, newline)

    @syscall
    def close(self, fd: int) -> None:
        self._close(self._descriptors.take(fd))

    @syscall
    def dup(self, fd: int) -> int:
        return self._descriptors.add(self._descriptors.share(fd))

    @syscall
    def dup2(self, fd: int, fd2: int, inheritable: bool = True) -> int:
        self._descriptors.get(fd)
        if (fd2 := operator.index(fd2)) < 0:
            raise error(errno.EBADF)
        if fd2 != fd and (previous := self._descriptors.replace(fd2, self._descriptors.share(fd))):
            self._close(previous)
        return fd2

    @syscall
    def read(self, fd: int, length: int) -> bytes:
        return self._read(self._descriptors.get(fd), natural(length), None)

    @syscall
    def pread(self, fd: int, length: int, offset: int) -> bytes:
        length, offset = natural(length), natural(offset)
        return self._read(self._descriptors.get(fd), length, offset)

    @syscall
    def write(self, fd: int, data: Bytes) -> int:
        """Write, and return the count: less than was given if the volume or the file is full."""
        return self._descriptors.get(fd).write(self._user, _as_bytes(data))

    @syscall
    def pwrite(self, fd: int, data: Bytes, offset: int) -> int:
        offset = natural(offset)
        return self._descriptors.get(fd).write(self._user, _as_bytes(data), offset)

    @syscall
    def lseek(self, fd: int, position: int, whence: int = os.SEEK_SET) -> int:
        return self._descriptors.get(fd).lseek(operator.index(position), whence)

    @syscall
    def fsync(self, fd: int) -> None:
        self._descriptors.get(fd).fsync()

    @syscall
    def sync(self) -> None:
        self._kernel.mounts.sync()

    @syscall
    def lockf(self, fd: int, command: int, length: int = 0, *, shared: bool = False) -> None:
        """Lock `length` bytes from the offset; 0 reaches past any end. `shared` admits readers."""
        file, locks = self._descriptors.get(fd), self._kernel.locks
        length = operator.index(length)
        start, end = sorted((file.offset, file.offset + length if length else END_OF_FILE))
        if start < 0 or command not in (os.F_LOCK, os.F_TLOCK, os.F_ULOCK, os.F_TEST):
            raise error(errno.EINVAL)
        lock = Lock(self._user, file.inode, start, end, exclusive=not shared)
        if command == os.F_ULOCK:
            locks.release(self._user, file.inode, start, end)
        elif command == os.F_TEST:
            if locks.is_blocked(lock):
                raise error(errno.EACCES)
        elif file.readable if shared else file.writable:
            locks.acquire(lock, wait=command == os.F_LOCK)
            if not file.count:  # Another thread closed it while this one slept.
                locks.release(self._user, file.inode)
                raise error(errno.EBADF)
        else:
            raise error(errno.EBADF)

    def _read(self, file: OpenFile, length: int, offset: int | None) -> bytes:
        """Read, and warn if the bytes are doubtful."""
        ip, start = file.inode, file.offset if offset is None else offset
        data = file.read(self._user, length, offset)
        if (length or not ip.size) and ip.is_regular:  # A size of 0 may be in doubt too.
            try:
                self._alerts[ip.volume].check(ip, start, data, file.path)
            except Warning:  # The caller's filters have made it an error, so nothing was read.
                if offset is None:
                    file.offset = start
                raise
        return data

    def _close(self, file: OpenFile) -> None:
        self._kernel.locks.release(self._user, file.inode)
        file.close()

    def _close_all(self) -> None:
        with ExitStack() as steps:
            for file in self._descriptors.take_all():
                steps.callback(self._close, file)


def _as_bytes(data: Bytes) -> memoryview:
    return memoryview(data).cast("B")
