"""libfuse's path-based calls, served by the kernel. Plain Python: `binding` does the C side.

Paths are bytes. One is None once a file and its directory are both gone; the handle then serves.
"""

from __future__ import annotations

import errno
import os
from stat import S_IFREG, S_ISGID, S_ISUID

from s5fs.disk.device import Bytes
from s5fs.format.codec import TYPE_MASK
from s5fs.kernel.calls import attributes, create, links
from s5fs.kernel.calls.rename import rename
from s5fs.kernel.calls.user import clear_set_id
from s5fs.kernel.errors import error
from s5fs.kernel.storage import directory
from s5fs.kernel.storage.inode import Inode
from s5fs.library.system import System
from s5fs.mount.caller import Caller
from s5fs.mount.fusepy.dispatch import CallDispatcher
from s5fs.mount.fusepy.hidden import PREFIX, HiddenFiles, hidden_name
from s5fs.mount.fusepy.paths import PathCache
from s5fs.mount.options import MountOptions
from s5fs.mount.status import check_access, listed_as, set_times, status_of
from s5fs.mount.tree import MountedTree


class Operations:
    """Serves the calls that name a file by its path. Each is made through `dispatcher`."""

    def __init__(
        self, system: System, options: MountOptions, caller: Caller = lambda: (0, 0)
    ) -> None:
        self.tree = tree = MountedTree(system, options, caller)
        self._caller = caller
        self._user = tree.user
        self._files = tree.files
        self._open_counts: dict[Inode, int] = {}
        self._hidden = HiddenFiles(self._user)
        self._paths = PathCache(self._user, self._hidden)
        self.dispatcher = CallDispatcher(tree.kernel, self._hidden)

    def getattr(self, path: bytes | None, handle: int = 0) -> tuple[int, ...]:
        values = self.status(path, handle)
        if values is None:
            raise error(errno.ENOENT)
        return values

    def status(self, path: bytes | None, handle: int) -> tuple[int, ...] | None:
        """The values of `STAT_FIELDS`. None for a free name, as every new file's is at first."""
        ip = self._files[handle].inode if handle else self._paths.find(path)
        return status_of(ip) if ip else None

    def access(self, path: bytes, wanted: int) -> None:
        check_access(self._paths.peek(path), wanted)

    def readlink(self, path: bytes) -> bytes:
        with self._inode(path) as ip:
            return self.tree.readlink(ip)

    def readdir(self, path: bytes | None) -> tuple[list[tuple[bytes, int, int]], bool]:
        """(name, inode number, file type) for each entry, and whether any could not be read."""
        if path is None:
            return [], False
        with self._inode(path) as dp:
            damaged = self.tree.listing(dp).damage is not None
            base, known = dp.volume.number_base, dp.volume.inodes.get
            return [
                (name, base + number, S_IFREG)  # As most are, once their neighbour has been read.
                if (ip := known(number)) and ip.mode & TYPE_MASK == S_IFREG
                else (name, *listed_as(self._user, dp, name, number))
                for name, number in directory.entries(dp)
            ], damaged

    def statfs(self, path: bytes | None) -> os.statvfs_result:
        with self._inode(path or b"/") as ip:
            return ip.volume.statvfs()

    def mknod(self, path: bytes, mode: int, device: int) -> None:
        create.mknod(self._user, self._new_name(path), mode, device)

    def mkdir(self, path: bytes, mode: int) -> None:
        create.mkdir(self._user, self._new_name(path), mode)

    def symlink(self, target: bytes, path: bytes) -> None:
        create.symlink(self._user, target, self._new_name(path))

    def link(self, source: bytes, path: bytes) -> None:
        if alias := hidden_name(source):
            raise self._hidden.absence(alias)
        links.link(self._user, source, self._new_name(path))

    def unlink(self, path: bytes) -> None:
        if PREFIX not in path or not hidden_name(path):  # An alias goes with its last handle.
            user, name = self._user, self._paths.enter(path)
            links.unlink_from(user, user.cwd, user.stored_name(user.cwd, name))

    def rmdir(self, path: bytes) -> None:
        links.rmdir(self._user, self._paths.enter(path))

    def rename(self, old: bytes, new: bytes) -> None:
        alias = hidden_name(new)
        if alias is None:
            with self._hidden.replacement():
                self._paths.leave()
                rename(self._user, old, new)
            return
        with self._inode(old) as ip:
            if ip not in self._open_counts or os.path.dirname(old) != os.path.dirname(new):
                raise error(errno.ENAMETOOLONG)
            self._hidden.hide(old, alias, ip)

    def chmod(self, path: bytes, mode: int) -> None:
        with self._inode(path) as ip:
            attributes.chmod(self._user, ip, mode)

    def chown(self, path: bytes, uid: int, gid: int) -> None:
        with self._inode(path) as ip:
            attributes.chown(self._user, ip, uid, gid)

    def utimens(self, path: bytes | None, atime: int | None, mtime: int | None) -> None:
        if path is None:  # It follows `ftruncate` on a file with no directory, and matters to none.
            return
        with self._inode(path) as ip:
            set_times(self._user, ip, atime, mtime)

    def truncate(self, path: bytes | None, size: int, handle: int = 0) -> None:
        with self._inode(path, handle) as ip:
            attributes.truncate(self._user, ip, size)

    def create(self, path: bytes, flags: int, mode: int) -> int:
        name = self._new_name(path)
        handle = self.tree.create(self._user.cwd, name, flags, mode)
        self._open_counts[self._files[handle].inode] = 1
        return handle

    def open(self, path: bytes, flags: int) -> tuple[int, bool]:
        """Return a handle, and whether the host must not cache the file.

        The host takes each name for a file of its own, so the caches of two names would disagree.
        """
        ip = self._paths.peek(path)
        handle = self.tree.open(ip, flags)
        self._open_counts[ip] = self._open_counts.get(ip, 0) + 1
        return handle, ip.nlink > 1 and ip.volume.writable

    def write(self, path: bytes | None, handle: int, data: Bytes, offset: int | None) -> int:
        """Write at an offset, or with None at the end, which the host may have wrong."""
        file = self._files[handle]
        ip = file.inode
        written = file.write(self._user, data, ip.size if offset is None else offset)
        if ip.mode & (S_ISUID | S_ISGID) and self._caller()[0]:  # The host forgets when uncached.
            with ip.lock:
                clear_set_id(ip)
        return written

    def fsync(self, path: bytes | None, handle: int) -> None:
        self._files[handle].fsync()

    def release(self, path: bytes | None, handle: int) -> None:
        ip = self._files[handle].inode
        if others := self._open_counts.pop(ip) - 1:
            self._open_counts[ip] = others
        elif self._hidden.aliases:
            self._hidden.forget(ip)
        self.tree.release(handle)

    def close(self) -> None:
        """Finish what is left after the last call."""
        self.dispatcher.settle()
        self.tree.close()

    def _inode(self, path: bytes | None, handle: int = 0) -> Inode:
        if handle:
            return self._user.table.idup(self._files[handle].inode)
        return self._user.table.idup(self._paths.peek(path))

    def _new_name(self, path: bytes) -> bytes:
        if PREFIX in path and hidden_name(path):  # Even with `truncate`: no call could find it.
            raise error(errno.ENAMETOOLONG)
        return self._paths.enter(path)
