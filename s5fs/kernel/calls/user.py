"""The identity behind a call (the book's u area), and the checks of its permissions."""

from __future__ import annotations

import errno
import os
import threading
from collections.abc import Iterable
from stat import S_ISFIFO, S_ISGID, S_ISUID, S_ISVTX, S_IXGRP

from s5fs.kernel.errors import error
from s5fs.kernel.storage.inode import Inode


class User:
    """A process's ids, umask and directories. It references `root` and `cwd` until `exit`."""

    def __init__(
        self, root: Inode, cwd: Inode, uid: int, gid: int, groups: Iterable[int], umask: int
    ) -> None:
        self.table = root.volume.table
        self.root = self.table.idup(root)
        self.cwd = self.table.idup(cwd)
        self.uid = uid
        self.gid = gid
        self.groups = frozenset((gid, *groups))
        self.umask = umask & 0o777
        self.truncate_names = False
        self.exited = False
        self.pid = 0  # Set when its process enters the process table.
        self._lock = threading.Lock()

    def fork(self) -> User:
        """A copy for a child, with references of its own."""
        with self._lock:
            self.check_alive()
            child = User(self.root, self.cwd, self.uid, self.gid, self.groups, self.umask)
        child.truncate_names = self.truncate_names
        return child

    def starting_point(self, path: bytes) -> Inode:
        """A reference to the directory from which a path is searched."""
        with self._lock:
            self.check_alive()
            return self.table.idup(self.root if path.startswith(b"/") else self.cwd)

    def chdir(self, directory: Inode, change_root: bool = False) -> None:
        """Change the working directory, or with `change_root` the root, as `chroot` does."""
        if not directory.is_directory:
            raise error(errno.ENOTDIR)
        self.check_access(directory, os.X_OK)
        with self._lock:
            self.check_alive()
            if change_root:
                self.check_superuser()
                old, self.root = self.root, self.table.idup(directory)
            else:
                old, self.cwd = self.cwd, self.table.idup(directory)
        self.table.iput(old)

    def exit(self) -> None:
        """Drop both references. Every later search of a path fails with ESRCH."""
        with self._lock:
            if self.exited:
                return
            self.exited = True
        try:
            self.table.iput(self.cwd)
        finally:
            self.table.iput(self.root)

    def owner_of_new_file(self, parent: Inode) -> tuple[int, int]:
        """The user and group ids. A set-group-ID directory passes on its own group."""
        return self.uid, parent.gid if parent.mode & S_ISGID else self.gid

    def check_access(self, ip: Inode, wanted: int) -> None:
        """Raise EACCES or EROFS unless the user has `wanted`, a sum of R_OK, W_OK and X_OK."""
        if wanted & os.W_OK and not S_ISFIFO(ip.mode):  # A FIFO's data stays in core.
            ip.volume.check_writable()
        if self.uid:
            shift = 6 if ip.uid == self.uid else 3 if ip.gid in self.groups else 0
            if ip.mode >> shift & wanted != wanted:
                raise error(errno.EACCES)

    def check_may_remove(self, dp: Inode, ip: Inode) -> None:
        """Refuse unless the user may remove `ip` from `dp`, on a writable volume."""
        if self.uid:
            self.check_access(dp, os.W_OK | os.X_OK)
            if dp.mode & S_ISVTX and self.uid not in (dp.uid, ip.uid):
                raise error(errno.EPERM)

    def check_owner(self, ip: Inode) -> None:
        """Raise EPERM unless the user is the file's owner or the superuser."""
        if self.uid not in (0, ip.uid):
            raise error(errno.EPERM)

    def check_superuser(self) -> None:
        if self.uid:
            raise error(errno.EPERM)

    def may_set_group_id(self, gid: int) -> bool:
        """Whether a file of this group may keep its set-group-ID bit."""
        return not self.uid or gid in self.groups

    def check_alive(self) -> None:
        if self.exited:
            raise error(errno.ESRCH, "it has exited")


def clear_set_id(ip: Inode) -> None:
    """Clear the set-ID bits of a locked inode.

    Set-group-ID without group execute asks for enforced locks, and stays.
    """
    bits = S_ISUID | (S_ISGID if ip.mode & S_IXGRP else 0)
    if ip.mode & bits:
        ip.mode &= ~bits
        ip.dirty = True
