"""libfuse's path-based calls, served by the kernel. Plain Python: `binding` does the C side.

Paths are bytes. One is None once a file and its directory are both gone; the handle then serves.
"""

from __future__ import annotations

import errno
import itertools
import logging
import os
from stat import S_IFBLK, S_IFCHR, S_IFREG, S_IMODE, S_ISGID, S_ISUID

from s5fs.disk.device import SECTOR, Bytes
from s5fs.format import codec
from s5fs.format.codec import TYPE_MASK
from s5fs.format.layouts import NAME_MAX
from s5fs.kernel.calls import attributes, create, links
from s5fs.kernel.calls.files import OpenFile
from s5fs.kernel.calls.namei import step
from s5fs.kernel.calls.rename import rename
from s5fs.kernel.calls.user import clear_set_id
from s5fs.kernel.errors import error
from s5fs.kernel.storage import directory
from s5fs.kernel.storage.bmap import count_blocks
from s5fs.kernel.storage.inode import Inode
from s5fs.kernel.storage.readwrite import readi, readlink
from s5fs.library.system import System, kernel_of
from s5fs.mount.caller import Caller, MountUser
from s5fs.mount.dispatch import Dispatcher
from s5fs.mount.hidden import PREFIX, HiddenFiles, hidden_name
from s5fs.mount.options import MountOptions
from s5fs.mount.paths import Paths

log = logging.getLogger("s5fs")

NOW = -1  # For `utimens`, where None keeps a time.
STAT_FIELDS = "ino mode nlink uid gid rdev size blksize blocks atime mtime ctime".split()  # noqa: SIM905
_TRANSFER_SIZE = 1 << 17  # Tools size their buffers by `st_blksize`, and each call costs us.
# The host would reject an inode of an obsolete type, and with it every look at its directory.
_HOST_TYPES = {kind: kind for kind in codec.FILE_TYPES} | {
    codec.MULTIPLEXED_CHARACTER: S_IFCHR,
    codec.MULTIPLEXED_BLOCK: S_IFBLK,
    codec.XENIX_NAMED_FILE: S_IFREG,
    codec.QUOTA_NODE: S_IFREG,
}


class Operations:
    """Each is called through `dispatcher`, one at a time, so reading an inode needs no lock.

    `caller` gives the host uid and gid of the process being served.
    """

    def __init__(
        self, system: System, options: MountOptions, caller: Caller = lambda: (0, 0)
    ) -> None:
        self._kernel = kernel = kernel_of(system)
        self._options = options
        self._caller = caller
        self._user = MountUser(kernel.mounts.volumes[0].root, options, caller)
        self._hidden = HiddenFiles(self._user)
        self._paths = Paths(self._user, self._hidden)
        self._files: dict[int, OpenFile] = {}
        self._handles = itertools.count(1)
        self.dispatcher = Dispatcher(kernel, self._hidden)

    def getattr(self, path: bytes | None, handle: int = 0) -> tuple[int, ...]:
        values = self.status(path, handle)
        if values is None:
            raise error(errno.ENOENT)
        return values

    def status(self, path: bytes | None, handle: int) -> tuple[int, ...] | None:
        """The values of `STAT_FIELDS`. None for a free name, as every new file's is at first."""
        ip = self._files[handle].inode if handle else self._paths.find(path)
        if ip is None:
            return None
        volume, mode, device = ip.volume, ip.mode, 0
        if ip.block_count is None:
            with volume.table.idup(ip):
                count_blocks(ip)
        if mode & TYPE_MASK != S_IFREG:
            mode, device = (
                S_IMODE(mode) | _HOST_TYPES[mode & TYPE_MASK],
                attributes.device_number(ip),
            )
        return (
            volume.number_base + ip.number,
            mode,
            ip.nlink,
            ip.uid,
            ip.gid,
            device,
            ip.size,
            _TRANSFER_SIZE,
            (ip.block_count or 0) * volume.block_size // SECTOR,
            ip.atime,
            ip.mtime,
            ip.ctime,
        )

    def access(self, path: bytes, wanted: int) -> None:
        """The superuser's answer. Left to itself, the host calls every file executable."""
        ip = self._paths.peek(path)
        if wanted & os.W_OK:
            ip.volume.check_writable()
        if wanted & os.X_OK and not (ip.is_directory or ip.mode & 0o111):
            raise error(errno.EACCES)

    def readlink(self, path: bytes) -> bytes:
        with self._inode(path) as ip:
            return readlink(ip)

    def readdir(self, path: bytes | None) -> tuple[list[tuple[bytes, int, int]], bool]:
        """(name, inode number, file type) for each entry, and whether any could not be read."""
        if path is None:
            return [], False
        with self._inode(path) as dp:
            with dp.lock:
                entries = directory.entries(dp)
                damaged = directory.index_of(dp).damage is not None
            base, known = dp.volume.number_base, dp.volume.inodes.get
            return [
                (name, base + number, S_IFREG)  # As most are, once their neighbour has been read.
                if (ip := known(number)) and ip.mode & TYPE_MASK == S_IFREG
                else self._listed(dp, name, number)
                for name, number in entries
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
            name = self._paths.enter(path)
            if len(name) > NAME_MAX:
                links.unlink(self._user, name)
            else:
                links.unlink_from(self._user, self._user.cwd, name)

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
            if not self._is_open(ip) or os.path.dirname(old) != os.path.dirname(new):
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
            attributes.utime(self._user, ip, (_date(ip, atime), _date(ip, mtime)))

    def truncate(self, path: bytes | None, size: int, handle: int = 0) -> None:
        with self._inode(path, handle) as ip:
            attributes.truncate(self._user, ip, size)

    def create(self, path: bytes, flags: int, mode: int) -> int:
        name = self._new_name(path)
        if len(name) > NAME_MAX and not self._options.truncate:
            raise error(errno.ENAMETOOLONG)
        ip = create.make_node(self._user, self._user.cwd, name[:NAME_MAX], S_IFREG | S_IMODE(mode))
        return self._register(ip, flags)

    def open(self, path: bytes, flags: int) -> tuple[int, bool]:
        """A handle, and whether the host must not cache the file.

        The host takes each name for a file of its own, so the caches of two names would disagree.
        """
        ip = self._paths.peek(path)
        if flags & os.O_ACCMODE != os.O_RDONLY:
            ip.volume.check_writable()
            if not ip.is_regular:
                raise error(errno.ENXIO)
        return self._register(self._user.table.idup(ip), flags), ip.nlink > 1 and ip.volume.writable

    def read(self, path: bytes | None, handle: int, length: int, offset: int) -> bytes:
        return readi(self._files[handle].inode, offset, length)

    def write(self, path: bytes | None, handle: int, data: Bytes, offset: int | None) -> int:
        """No offset means the end, which the host may have wrong if another name has written."""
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
        file = self._files.pop(handle)
        if self._hidden.aliases and not self._is_open(file.inode):
            self._hidden.forget(file.inode)
        if file.writable:
            file.close()
        else:
            self._user.table.iput(file.inode)

    def sync(self, mark_clean: bool = False) -> None:
        self._kernel.mounts.sync()
        if mark_clean:
            for volume in self._kernel.mounts.volumes:
                volume.mark_clean()

    def close(self) -> None:
        """After the last call. A lazy unmount or a signal can leave files open."""
        self.dispatcher.settle()
        for handle in list(self._files):
            try:
                self.dispatcher.call(self.release, None, handle)
            except OSError as problem:
                log.error("closing a file: %s", problem)
        self._user.exit()

    def _inode(self, path: bytes | None, handle: int = 0) -> Inode:
        if handle:
            return self._user.table.idup(self._files[handle].inode)
        return self._user.table.idup(self._paths.peek(path))

    def _new_name(self, path: bytes) -> bytes:
        if PREFIX in path and hidden_name(path):  # Even with `truncate`: no call could find it.
            raise error(errno.ENAMETOOLONG)
        return self._paths.enter(path)

    def _register(self, ip: Inode, flags: int) -> int:
        """Takes over a reference."""
        handle = next(self._handles)
        self._files[handle] = OpenFile(ip, flags & os.O_ACCMODE, self._kernel.locks)
        return handle

    def _is_open(self, ip: Inode) -> bool:
        return any(file.inode is ip for file in self._files.values())

    def _listed(self, dp: Inode, name: bytes, number: int) -> tuple[bytes, int, int]:
        try:
            if name == b"..":  # It may lead out of the volume.
                with step(self._user, dp, name) as ip:
                    pass
            else:
                ip = self._user.table.peek(dp.volume, number)
            return name, ip.volume.number_base + ip.number, _HOST_TYPES[ip.mode & TYPE_MASK]
        except OSError:  # A damaged file is still listed.
            return name, dp.volume.number_base + number, 0


def _date(ip: Inode, seconds: int | None) -> int | None:
    """The date to store for one that `utimens` was given. None leaves it as it is."""
    clock = ip.volume.clock
    return clock.now() if seconds == NOW else seconds and clock.hold_back(seconds)
