"""The calls that read and set the fields of an inode."""

from __future__ import annotations

import errno
import operator
import os

from s5fs.kernel.calls import attributes
from s5fs.kernel.errors import error
from s5fs.library.calls.base import ProcessState, natural
from s5fs.library.pathnames import PathName
from s5fs.library.syscall import syscall


class AttributeCalls(ProcessState):
    """A file's status, permissions, owner, times and size."""

    @syscall
    def stat(self, path: PathName | int, *, follow_symlinks: bool = True) -> os.stat_result:
        with self._inode(path, follow_symlinks) as ip:
            return attributes.stat(ip, self._kernel.pipes.size_of(ip))

    def lstat(self, path: PathName) -> os.stat_result:
        return self.stat(path, follow_symlinks=False)

    def fstat(self, fd: int) -> os.stat_result:
        return self.stat(operator.index(fd))

    @syscall
    def access(
        self,
        path: PathName,
        mode: int,
        *,
        effective_ids: bool = False,
        follow_symlinks: bool = True,
    ) -> bool:
        """Whether the file exists, and this process may use it in all the ways of `mode`."""
        self._user.check_alive()
        try:
            with self._inode(path, follow_symlinks) as ip:
                self._user.check_access(ip, mode)
                # Even the superuser can run a file only if somebody can.
                can_run = ip.is_directory or ip.mode & 0o111
        except OSError:
            return False
        return not mode & ~(os.R_OK | os.W_OK | (os.X_OK if can_run else 0))

    @syscall
    def statvfs(self, path: PathName | int) -> os.statvfs_result:
        with self._inode(path) as ip:
            return ip.volume.statvfs()

    @syscall
    def chmod(self, path: PathName | int, mode: int, *, follow_symlinks: bool = True) -> None:
        with self._inode(path, follow_symlinks) as ip:
            attributes.chmod(self._user, ip, operator.index(mode))

    def fchmod(self, fd: int, mode: int) -> None:
        self.chmod(operator.index(fd), mode)

    @syscall
    def chown(
        self, path: PathName | int, uid: int, gid: int, *, follow_symlinks: bool = True
    ) -> None:
        with self._inode(path, follow_symlinks) as ip:
            attributes.chown(self._user, ip, operator.index(uid), operator.index(gid))

    def fchown(self, fd: int, uid: int, gid: int) -> None:
        self.chown(operator.index(fd), uid, gid)

    def lchown(self, path: PathName, uid: int, gid: int) -> None:
        self.chown(path, uid, gid, follow_symlinks=False)

    @syscall
    def utime(
        self,
        path: PathName | int,
        times: tuple[float, float] | None = None,
        *,
        ns: tuple[int, int] | None = None,
        follow_symlinks: bool = True,
    ) -> None:
        """Set the access and modification times, in whole seconds between 1970 and 2106."""
        if ns is not None:
            if times is not None:
                raise ValueError("utime: give either 'times' or 'ns', not both")
            times = ns[0] // 10**9, ns[1] // 10**9
        with self._inode(path, follow_symlinks) as ip:
            attributes.utime(self._user, ip, times)

    @syscall
    def truncate(self, path: PathName | int, length: int) -> None:
        length = natural(length)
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
