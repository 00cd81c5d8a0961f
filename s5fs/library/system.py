"""`System`: one running kernel, with a root volume and its processes."""

from __future__ import annotations

import atexit
import errno
import operator
import os
import threading
from collections.abc import Iterable
from contextlib import AbstractContextManager, ExitStack, suppress
from functools import cached_property
from typing import TYPE_CHECKING, TextIO

from s5fs.advice import in_python_terms
from s5fs.clock import TimeSetting
from s5fs.disk.device import ImageError
from s5fs.disk.hostfile import Image
from s5fs.interrupts import uninterrupted
from s5fs.kernel.calls.descriptors import DescriptorTable
from s5fs.kernel.calls.kernel import Kernel
from s5fs.kernel.calls.user import User
from s5fs.kernel.errors import error
from s5fs.library.attach import attach
from s5fs.library.damage import AlertsByVolume
from s5fs.library.pathnames import PathName
from s5fs.library.process import Process, doubts
from s5fs.probe.selection import Selection
from s5fs.probe.suspect_ranges import Doubt

if TYPE_CHECKING:
    from s5fs.kernel.tables import Tables
    from s5fs.library.path import Path
    from s5fs.library.recording import Recording


class System:
    """Open an image: a path, or a seekable binary file object. Safe to use from many threads.

    `volume`, `offset`, `dialect`, `order` and `member` pick a volume where the image leaves a
    choice. `mapfile` is GNU ddrescue's. `rescue` reads the volume as fsck would repair it. Without
    `barriers`, writes keep their order but are not synced. `time` (seconds since 1970) dates every
    change, and "disk" runs the clock on from each volume's own date. `truncate_names` cuts names
    to 14 bytes. `trace` is a text file to log writes to. `as_is` takes the sectors as they lie,
    even if the disk seems to be misread.
    """

    @in_python_terms
    def __init__(
        self,
        image: Image,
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
        barriers: bool = True,
        time: TimeSetting = None,
        truncate_names: bool = False,
        trace: TextIO | None = None,
    ) -> None:
        self._kernel = Kernel(barriers, time, trace)
        selection = Selection(volume, offset, dialect, order, member, mapfile, as_is)
        self._truncate_names = truncate_names
        self._is_inherited = False
        self._alerts = AlertsByVolume()
        with ExitStack() as on_failure:
            on_failure.callback(self.close)
            attach(self._kernel, image, None, writable, selection, rescue)
            _open_systems.add(self)
            on_failure.pop_all()

    def process(
        self, uid: int = 0, gid: int = 0, umask: int = 0o022, *, groups: Iterable[int] = ()
    ) -> Process:
        """A new process in `/`, with no open files."""
        if not self._kernel.mounts.volumes:
            raise error(errno.EBADF, "the system is closed")
        uid, gid, umask = map(operator.index, (uid, gid, umask))
        if uid < 0 or gid < 0:
            raise error(errno.EINVAL)
        with self._kernel.gate:
            root = self._kernel.mounts.volumes[0].root
            user = User(root, root, uid, gid, groups, umask)
            user.truncate_names = self._truncate_names
            return Process(self._kernel, self._alerts, user, DescriptorTable())

    @cached_property
    def root(self) -> Path:
        """The root directory, as an object like `pathlib.Path`. Its calls are the superuser's."""
        from s5fs.library.path import Path

        return Path(self.process(), "/")

    def doubts(self, path: PathName) -> list[Doubt]:
        """The ranges of a file or directory that may be wrong, in order, each with its reason.

        It reads all of the file, and warns of nothing. An empty list means that it is believed
        right. A volume's root also has the doubts about the volume as a whole.
        """
        return doubts(self.root._process, path)

    @in_python_terms
    def tables(self) -> Tables:
        """A snapshot of the kernel's tables. Print it to see what points to what.

        It waits until the calls of other threads have returned or are asleep.
        """
        from s5fs.kernel.tables import snapshot

        return snapshot(self._kernel)

    def record(self) -> AbstractContextManager[Recording]:
        """Record the writes to the root volume, for a `with` block, to see what a crash leaves."""
        from s5fs.library.recording import record

        return record(self._kernel)

    @in_python_terms
    @uninterrupted
    def close(self) -> None:
        """End every process, and leave every volume clean. Closing twice is harmless."""
        _open_systems.discard(self)
        if self._is_inherited:
            return
        with ExitStack() as steps:  # Last step first; each is taken even if another fails.
            steps.callback(self._kernel.halt)
            for process in list(self._kernel.processes):
                steps.callback(process.exit)

    def __enter__(self) -> System:
        return self

    @uninterrupted
    def __exit__(self, *exception: object) -> None:
        self.close()

    def _leave_to_parent(self) -> None:
        """Stop writing, in a forked child: it would hand out the same free blocks as its parent."""
        self._is_inherited = True
        self._kernel.gate.running.clear()
        self._kernel.gate.sleeping.clear()
        reason = "a forked child may not write through its parent's System"
        for volume in self._kernel.mounts.volumes:
            if volume.writable:
                volume.writable = False
                volume.failure = ImageError(volume.device.name, reason, errno.EROFS)


_open_systems: set[System] = set()
_gates_held = threading.local()


@atexit.register
def _close_all() -> None:
    for system in list(_open_systems):
        with suppress(OSError, ValueError):
            system.close()


def _before_fork() -> None:
    """Hold every gate, as the update thread dies in the child and must leave no lock behind."""
    _gates_held.stack = stack = ExitStack()
    for system in sorted(_open_systems, key=id):
        stack.enter_context(system._kernel.gate.lock)


def _after_fork() -> None:
    _gates_held.stack.close()


def _in_child() -> None:
    _after_fork()
    for system in _open_systems:
        system._leave_to_parent()


os.register_at_fork(before=_before_fork, after_in_parent=_after_fork, after_in_child=_in_child)


def kernel_of(system: System) -> Kernel:
    """A system's kernel, for the project's own commands, which reach below the calls."""
    return system._kernel
