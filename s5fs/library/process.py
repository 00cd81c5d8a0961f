"""`Process`: the system calls, with the names, arguments and results of Python's `os`."""

from __future__ import annotations

import errno
import operator
import os
from contextlib import ExitStack

from s5fs.advice import reworded
from s5fs.disk.hostfile import Image
from s5fs.kernel.calls.descriptors import DescriptorTable
from s5fs.kernel.calls.kernel import Kernel
from s5fs.kernel.calls.user import User
from s5fs.kernel.errors import error
from s5fs.kernel.storage.volume import Volume
from s5fs.library.attach import attach
from s5fs.library.calls.directories import DirectoryCalls
from s5fs.library.calls.files import FileCalls
from s5fs.library.calls.names import NameCalls
from s5fs.library.damage import AlertsByVolume
from s5fs.library.pathnames import InImage, PathName, pathname
from s5fs.library.syscall import syscall
from s5fs.probe.selection import Selection
from s5fs.probe.suspect_ranges import Doubt


class Process(FileCalls, NameCalls, DirectoryCalls):
    """A user who makes calls. `System.process` or `fork` makes one.

    A call that fails raises `OSError` with its errno. This class has the calls on processes and
    volumes, and its bases in `calls` have the rest.
    """

    def __init__(
        self, kernel: Kernel, alerts: AlertsByVolume, user: User, descriptors: DescriptorTable
    ) -> None:
        super().__init__(kernel, alerts, user, descriptors)
        kernel.add_process(self, user, descriptors)

    # Processes

    @property
    def pid(self) -> int:
        """Its number in traces and tables. The first process is 1."""
        return self._user.pid

    @syscall
    def fork(self) -> Process:
        """A process that shares this one's open files and their offsets, but not its locks."""
        return Process(self._kernel, self._alerts, self._user.fork(), self._descriptors.fork())

    @syscall
    def exit(self, status: int = 0) -> None:
        """Close every file object and descriptor. No call works afterwards."""
        self._kernel.processes.pop(self, None)
        with ExitStack() as steps:  # Last step first.
            steps.callback(self._close_all)
            steps.callback(self._streams.close_all)
            steps.callback(self._kernel.gate.wakeup, self._user)
            steps.callback(self._user.exit)

    def umask(self, mask: int) -> int:
        """Set the permissions that new files do not get. Returns the old mask."""
        self._user.check_alive()
        old, self._user.umask = self._user.umask, operator.index(mask) & 0o777
        return old

    # Volumes

    @syscall
    def mount(
        self,
        image: Image,
        path: PathName,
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
    def umount(self, target: Image | InImage[str]) -> None:
        """Unmount a volume, named by its mount point or its image."""
        self._user.check_superuser()
        volume = self._mounted_volume(target)
        self._kernel.mounts.umount(volume)
        self._alerts.pop(volume, None)

    def _mounted_volume(self, target: Image | InImage[str]) -> Volume:
        """The volume that is mounted on a path, or else the last one mounted from that image."""
        if isinstance(target, InImage):
            target = pathname(target)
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


@syscall
def doubts(process: Process, path: PathName) -> list[Doubt]:
    """The work of `System.doubts`, as a call."""
    with process._inode(path) as ip:
        found = process._alerts[ip.volume].doubts(ip)
    return [doubt._replace(reason=reworded(doubt.reason)) for doubt in found]


def user_of(process: Process) -> User:
    """A process's `User`, for the project's own commands, which reach below the calls."""
    return process._user
