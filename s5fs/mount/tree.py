"""The mounted volumes and their open files, as both adapters use them."""

from __future__ import annotations

import errno
import itertools
import os
from contextlib import suppress
from functools import partial
from stat import S_IFREG, S_IMODE

from s5fs.disk.device import Bytes
from s5fs.kernel.calls.create import make_node
from s5fs.kernel.calls.files import OpenFile
from s5fs.kernel.errors import error
from s5fs.kernel.storage.directory import Directory, index_of
from s5fs.kernel.storage.inode import Inode
from s5fs.kernel.storage.readwrite import readi, readlink
from s5fs.kernel.storage.volume import Volume
from s5fs.library.system import System, kernel_of
from s5fs.mount.caller import Caller, MountUser
from s5fs.mount.options import MountOptions
from s5fs.mount.reporting import FailureLog, log, log_doubts
from s5fs.mount.unmount import CLEAN_REQUEST
from s5fs.reader.alerts import DamageAlerts

_SURVEYED_AT_MOUNT = 8192  # Files. So many delay a mount by about a twentieth of a second.


class MountedTree:
    """Serves the calls that are the same by path and by inode number.

    An adapter makes one call at a time, and holds `kernel.gate.lock` to keep the update daemon
    out. So reading an inode needs no lock.
    """

    def __init__(self, system: System, options: MountOptions, caller: Caller) -> None:
        self.kernel = kernel = kernel_of(system)
        self.user = MountUser(kernel.mounts.volumes[0].root, options, caller)
        self.files: dict[int, OpenFile] = {}  # By the handle that the host was given.
        self._handles = itertools.count(1)
        self._alerts = {volume: _alerts_for(volume) for volume in kernel.mounts.volumes}
        kernel.updater.on_tick.append(FailureLog(kernel.mounts).update)

    def create(self, dp: Inode, name: bytes, flags: int, mode: int) -> int:
        """Make a regular file, and return a handle for it."""
        user = self.user
        ip = make_node(user, dp, user.stored_name(dp, name), S_IFREG | S_IMODE(mode))
        handle = next(self._handles)
        self.files[handle] = OpenFile(ip, flags & os.O_ACCMODE, self.kernel.locks)
        return handle

    def open(self, ip: Inode, flags: int) -> int:
        """Return a new handle. The host sees to every flag but the access mode."""
        access = flags & os.O_ACCMODE
        if access != os.O_RDONLY:
            ip.volume.check_writable()
            if not ip.is_regular:
                raise error(errno.ENXIO)
        if not ip.size and access != os.O_WRONLY:  # Its size may be wrong, but no read will come.
            self._alerts[ip.volume].check(ip, 0, b"")
        handle = next(self._handles)
        self.files[handle] = OpenFile(self.user.table.idup(ip), access, self.kernel.locks)
        return handle

    def read(self, handle: int, offset: int, length: int) -> bytes:
        ip = self.files[handle].inode
        data = readi(ip, offset, length)
        self._alerts[ip.volume].check(ip, offset, data)
        return data

    def write_pages(self, handle: int, offset: int, data: Bytes) -> int:
        """Write all of a shared mapping's pages, or fail. The host would ignore a short count."""
        done = 0
        while done < len(data):
            done += self.files[handle].write(self.user, data[done:], offset + done)
        return done

    def readlink(self, ip: Inode) -> bytes:
        target = readlink(ip)
        self._alerts[ip.volume].check(ip, 0, target)
        return target

    def listing(self, dp: Inode) -> Directory:
        """The index of a directory that is about to be listed."""
        index = index_of(dp)
        self._alerts[dp.volume].check_directory(dp)
        return index

    def release(self, handle: int) -> None:
        file = self.files.pop(handle)
        if file.writable:
            file.close()
        else:
            self.user.table.iput(file.inode)

    def sync(self) -> None:
        self.kernel.mounts.sync()

    def setxattr(self, name: bytes) -> None:
        """Mark the volumes clean if `s5fs umount` asks. The format has no extended attributes."""
        if name != CLEAN_REQUEST:
            raise error(errno.ENOTSUP)
        self.sync()
        for volume in self.kernel.mounts.volumes:
            volume.mark_clean()

    def close(self) -> None:
        """Close the files that a lazy unmount or a signal has left open."""
        with self.kernel.gate.lock:
            for handle in list(self.files):
                try:
                    self.release(handle)
                except OSError as problem:
                    log.error("closing a file: %s", problem)
            self.user.exit()


def _alerts_for(volume: Volume) -> DamageAlerts:
    """Alerts that go to the log.

    A writable volume that is not large is surveyed now. After its first change, that could no
    longer tell which link counts were wrong.
    """
    alerts = DamageAlerts(volume, partial(log_doubts, volume.device.name))
    if volume.writable and volume.inode_count - volume.free_inodes.total <= _SURVEYED_AT_MOUNT:
        with suppress(OSError):
            alerts.doubts(volume.root)
    return alerts
