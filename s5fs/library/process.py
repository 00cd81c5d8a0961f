"""`Process`: the system calls, with the names, arguments and results of Python's `os`."""

from __future__ import annotations

import errno
import operator
import os
import stat
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from typing import IO, Any, AnyStr, overload

from s5fs.disk.device import Bytes
from s5fs.disk.hostfile import Image
from s5fs.kernel.calls import attributes, create, links
from s5fs.kernel.calls.descriptors import DescriptorTable
from s5fs.kernel.calls.files import OpenFile, open_file
from s5fs.kernel.calls.kernel import Kernel
from s5fs.kernel.calls.locks import END_OF_FILE, Lock
from s5fs.kernel.calls.namei import DOTS, namei
from s5fs.kernel.calls.rename import rename
from s5fs.kernel.calls.user import User
from s5fs.kernel.errors import error
from s5fs.kernel.storage import directory
from s5fs.kernel.storage.inode import Inode
from s5fs.kernel.storage.readwrite import readlink
from s5fs.kernel.storage.volume import Volume
from s5fs.library.attach import attach
from s5fs.library.streams import StreamTable
from s5fs.library.syscall import Path, encode, syscall
from s5fs.library.walk import walk
from s5fs.probe.selection import Selection


class Process:
    """Made by `System.process` or `fork`. Every call fails with an `OSError` and its errno."""

    def __init__(self, kernel: Kernel, user: User, descriptors: DescriptorTable) -> None:
        self._kernel = kernel
        self._user = user
        self._descriptors = descriptors
        self._streams = StreamTable(kernel.drop)
        kernel.add_process(self, user, descriptors)

    # Processes

    @property
    def pid(self) -> int:
        """Its number in traces and tables. The first process is 1."""
        return self._user.pid

    @syscall
    def fork(self) -> Process:
        """A process that shares this one's open files and their offsets, but not its locks."""
        return Process(self._kernel, self._user.fork(), self._descriptors.fork())

    @syscall
    def exit(self, status: int = 0) -> None:
        """Close every file object and descriptor. No call works afterwards."""
        self._kernel.processes.pop(self, None)
        with ExitStack() as steps:  # Last step first.
            steps.callback(self._close_all)
            steps.callback(self._streams.close_all)
            steps.callback(self._kernel.gate.wakeup, self._user)
            steps.callback(self._user.exit)

    @syscall
    def chdir(self, path: Path | int) -> None:
        with self._inode(path) as ip:
            self._user.move(ip)

    @syscall
    def chroot(self, path: Path) -> None:
        with self._inode(path) as ip:
            self._user.move(ip, change_root=True)

    # Descriptors

    @syscall
    def open(self, path: Path, flags: int, mode: int = 0o777) -> int:
        """Opening a FIFO waits for its other end, unless O_NONBLOCK or O_RDWR is given."""
        kernel, mode = self._kernel, operator.index(mode)
        file = open_file(self._user, kernel.locks, kernel.pipes, encode(path), flags, mode)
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

    def creat(self, path: Path, mode: int = 0o777) -> int:
        return self.open(path, os.O_WRONLY | os.O_CREAT | os.O_TRUNC, mode)

    def file(
        self,
        path: Path,
        mode: str = "r",
        *,
        encoding: str | None = None,
        errors: str | None = None,
        newline: str | None = None,
    ) -> IO[Any]:
        """An ordinary file object, as from the built-in `open`."""
        return self._streams.open(self, path, mode, encoding, errors, newline)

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
        return self._descriptors.get(fd).read(self._user, _natural(length))

    @syscall
    def pread(self, fd: int, length: int, offset: int) -> bytes:
        length, offset = _natural(length), _natural(offset)
        return self._descriptors.get(fd).read(self._user, length, offset)

    @syscall
    def write(self, fd: int, data: Bytes) -> int:
        """Fewer bytes than given means that the volume, or the file, is full."""
        return self._descriptors.get(fd).write(self._user, _as_bytes(data))

    @syscall
    def pwrite(self, fd: int, data: Bytes, offset: int) -> int:
        offset = _natural(offset)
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

    # Names

    @syscall
    def link(self, src: Path, dst: Path, *, follow_symlinks: bool = False) -> None:
        links.link(self._user, encode(src), encode(dst), follow_symlinks)

    @syscall
    def unlink(self, path: Path) -> None:
        links.unlink(self._user, encode(path))

    @syscall
    def rename(self, src: Path, dst: Path) -> None:
        rename(self._user, encode(src), encode(dst))

    @syscall
    def mkdir(self, path: Path, mode: int = 0o777) -> None:
        create.mkdir(self._user, encode(path), operator.index(mode))

    @syscall
    def rmdir(self, path: Path) -> None:
        links.rmdir(self._user, encode(path))

    @syscall
    def mknod(self, path: Path, mode: int = 0o600, device: int = 0) -> None:
        create.mknod(self._user, encode(path), operator.index(mode), device)

    def mkfifo(self, path: Path, mode: int = 0o666) -> None:
        self.mknod(path, stat.S_IFIFO | stat.S_IMODE(mode))

    @syscall
    def symlink(self, src: Path, dst: Path, target_is_directory: bool = False) -> None:
        create.symlink(self._user, encode(src), encode(dst))

    @overload
    def readlink(self, /, path: str | os.PathLike[str]) -> str: ...
    @overload
    def readlink(self, /, path: bytes | os.PathLike[bytes]) -> bytes: ...
    @syscall
    def readlink(self, path: Path) -> Any:
        with self._inode(path, follow=False) as ip:
            return _like(path)(readlink(ip))

    @overload
    def listdir(self, /, path: str | os.PathLike[str] | int | None = None) -> list[str]: ...
    @overload
    def listdir(self, /, path: bytes | os.PathLike[bytes]) -> list[bytes]: ...
    @syscall
    def listdir(self, path: Path | int | None = None) -> Any:
        """The names in their order on disk, without `.` and `..`."""
        path = "." if path is None else path
        with self._inode(path) as dp, dp.lock:
            if not dp.is_directory:
                raise error(errno.ENOTDIR)
            self._user.check_access(dp, os.R_OK)
            directory.check_whole(directory.index_of(dp))
            convert = _like(path)
            return [convert(name) for name, _ in directory.entries(dp) if name not in DOTS]

    def walk(
        self,
        top: AnyStr | os.PathLike[AnyStr],
        topdown: bool = True,
        onerror: Callable[[OSError], object] | None = None,
        followlinks: bool = False,
    ) -> Iterator[tuple[AnyStr, list[AnyStr], list[AnyStr]]]:
        """Enters each directory once, so that a loop in the tree ends."""
        return walk(self, os.fspath(top), topdown, onerror, followlinks)

    # Attributes

    @syscall
    def stat(self, path: Path | int, *, follow_symlinks: bool = True) -> os.stat_result:
        with self._inode(path, follow_symlinks) as ip:
            return attributes.stat(ip, self._kernel.pipes.size_of(ip))

    def lstat(self, path: Path) -> os.stat_result:
        return self.stat(path, follow_symlinks=False)

    def fstat(self, fd: int) -> os.stat_result:
        return self.stat(operator.index(fd))

    @syscall
    def statvfs(self, path: Path | int) -> os.statvfs_result:
        with self._inode(path) as ip:
            return ip.volume.statvfs()

    @syscall
    def chmod(self, path: Path | int, mode: int, *, follow_symlinks: bool = True) -> None:
        with self._inode(path, follow_symlinks) as ip:
            attributes.chmod(self._user, ip, operator.index(mode))

    @syscall
    def chown(self, path: Path | int, uid: int, gid: int, *, follow_symlinks: bool = True) -> None:
        with self._inode(path, follow_symlinks) as ip:
            attributes.chown(self._user, ip, operator.index(uid), operator.index(gid))

    @syscall
    def utime(
        self,
        path: Path | int,
        times: tuple[float, float] | None = None,
        *,
        ns: tuple[int, int] | None = None,
        follow_symlinks: bool = True,
    ) -> None:
        """Times are whole seconds, clamped to the years 1970 to 2106."""
        if ns is not None:
            if times is not None:
                raise ValueError("utime: give either 'times' or 'ns', not both")
            times = ns[0] // 10**9, ns[1] // 10**9
        with self._inode(path, follow_symlinks) as ip:
            attributes.utime(self._user, ip, times)

    @syscall
    def truncate(self, path: Path | int, length: int) -> None:
        length = _natural(length)
        with self._inode(path) as ip:
            if isinstance(path, int):
                if not self._descriptors.get(path).writable:
                    raise error(errno.EINVAL)
            elif ip.is_directory:
                raise error(errno.EISDIR)
            elif ip.is_regular:
                self._user.check_access(ip, os.W_OK)
            self._kernel.locks.check_truncate(self._user, ip, length)
            attributes.truncate(self._user, ip, length)

    def ftruncate(self, fd: int, length: int) -> None:
        self.truncate(operator.index(fd), length)

    # Volumes

    @syscall
    def mount(
        self,
        image: Image,
        path: Path,
        writable: bool = False,
        *,
        volume: int | None = None,
        offset: int | None = None,
        dialect: str | None = None,
        order: str | None = None,
        member: str | None = None,
        mapfile: str | None = None,
        as_is: bool = False,
        rescue: bool = False,
    ) -> None:
        """Mount a host image, as `System` takes it, on a directory that is not in use."""
        self._user.check_superuser()
        selection = Selection(volume, offset, dialect, order, member, mapfile, as_is)
        with self._inode(path) as on:
            attach(self._kernel, image, on, writable, selection, rescue)

    @syscall
    def umount(self, target: Image) -> None:
        """Takes the mount point or the image."""
        self._user.check_superuser()
        self._kernel.mounts.umount(self._mounted_volume(target))

    def _mounted_volume(self, target: Image) -> Volume:
        problem = error(errno.EINVAL, "not mounted")
        if isinstance(target, (str, bytes, os.PathLike)):
            try:
                with self._inode(target) as ip:
                    if ip is ip.volume.root:
                        return ip.volume
            except OSError as unreachable:
                problem = problem if os.path.exists(target) else unreachable
        volumes = self._kernel.mounts.volumes_of(target)
        if not volumes:
            raise problem
        return volumes[-1]

    def _inode(self, target: Path | int, follow: bool = True) -> Inode:
        """A reference to what a path or a descriptor stands for."""
        if isinstance(target, int):
            return self._descriptors.inode(target)
        return namei(self._user, encode(target), follow)

    def _close(self, file: OpenFile) -> None:
        self._kernel.locks.release(self._user, file.inode)
        file.close()

    def _close_all(self) -> None:
        with ExitStack() as steps:
            for file in self._descriptors.take_all():
                steps.callback(self._close, file)


def user_of(process: Process) -> User:
    """For the project's own commands, which reach below the calls."""
    return process._user


def _natural(number: int) -> int:
    number = operator.index(number)  # A numpy integer would overflow in the kernel's sums.
    if number < 0:
        raise error(errno.EINVAL)
    return number


def _as_bytes(data: Bytes) -> memoryview:
    return memoryview(data).cast("B")


def _like(path: Path | int) -> Callable[[bytes], str | bytes]:
    """Names come back as bytes for a path given as bytes, and otherwise as text."""
    return (
        bytes if not isinstance(path, int) and isinstance(os.fspath(path), bytes) else os.fsdecode
    )
