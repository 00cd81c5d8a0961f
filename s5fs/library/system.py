"""`System`: one running kernel, with a root volume and its processes."""

from __future__ import annotations

import atexit
import errno
import operator
import os
import time as clock
from collections.abc import Iterable
from contextlib import ExitStack, suppress
from typing import TextIO

from s5fs.disk.hostfile import Image
from s5fs.format.codec import MAX_TIME, clamp_time
from s5fs.kernel.calls.descriptors import DescriptorTable
from s5fs.kernel.calls.kernel import Kernel
from s5fs.kernel.calls.user import User
from s5fs.kernel.errors import error
from s5fs.library.process import Process
from s5fs.probe.selection import Selection


class System:
    """Open an image: a path, or a seekable binary file object. Safe to use from many threads.

    `volume`, `offset` and `dialect` pick a volume where the image leaves a choice. Without
    `barriers`, writes keep their order but are not synced. `time` (seconds since 1970) dates every
    change. `truncate_names` cuts names to 14 bytes. `trace` is a text file to log writes to.
    """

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
        barriers: bool = True,
        time: float | None = None,
        truncate_names: bool = False,
        trace: TextIO | None = None,
    ) -> None:
        fixed = None if time is None else clamp_time(time)
        self._kernel = Kernel(barriers, _wall_clock if fixed is None else lambda: fixed, trace)
        selection = Selection(volume, offset, dialect, order, member, mapfile)
        self._kernel.mount(image, None, writable, selection)
        self._truncate_names = truncate_names
        self._pid = os.getpid()
        atexit.register(self._close_at_exit)

    def process(
        self, uid: int = 0, gid: int = 0, umask: int = 0o022, *, groups: Iterable[int] = ()
    ) -> Process:
        """A new process in `/`, with no open files."""
        if not self._kernel.mounts.volumes:
            raise error(errno.EBADF, "the system is closed")
        uid, gid, umask = map(operator.index, (uid, gid, umask))
        if uid < 0 or gid < 0:
            raise error(errno.EINVAL)
        root = self._kernel.mounts.volumes[0].root
        user = User(root, root, uid, gid, groups, umask)
        user.truncate_names = self._truncate_names
        return Process(self._kernel, user, DescriptorTable())

    def close(self) -> None:
        """End every process, and leave every volume clean. Closing twice is harmless."""
        atexit.unregister(self._close_at_exit)
        with ExitStack() as steps:  # Last step first; each is taken even if another fails.
            steps.callback(self._kernel.halt)
            for process in list(self._kernel.processes):
                steps.callback(process.exit)

    def __enter__(self) -> System:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def _close_at_exit(self) -> None:
        if os.getpid() == self._pid:  # A forked child must leave its parent's image alone.
            with suppress(OSError, ValueError):
                self.close()


def kernel_of(system: System) -> Kernel:
    """For the project's own commands, which reach below the calls."""
    return system._kernel


def _wall_clock() -> int:
    now = int(clock.time())
    return now if now < MAX_TIME else MAX_TIME
