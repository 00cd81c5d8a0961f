"""The tables that all the processes of one system share."""

from __future__ import annotations

import time
from contextlib import suppress
from typing import IO, Any, Protocol, TextIO

from s5fs.clock import TimeSetting
from s5fs.kernel.calls.locks import LockTable
from s5fs.kernel.calls.mounts import MountTable
from s5fs.kernel.calls.update import Updater
from s5fs.kernel.storage.inode import Inode
from s5fs.kernel.trace import Tracer
from s5fs.probe.opening import OpenVolume


class Running(Protocol):
    """A process, as far as the kernel knows it."""

    def exit(self) -> None: ...


class Kernel:
    def __init__(self, barriers: bool, time_setting: TimeSetting, trace: TextIO | None) -> None:
        self.trace = Tracer(trace) if trace else None
        self.mounts = MountTable(barriers, time_setting, self.trace)
        self.locks = LockTable()
        self.updater = Updater(self.mounts, self.trace)
        self.processes: set[Running] = set()
        self.dropped: list[IO[Any]] = []  # File objects that were collected during a call.

    def mount(self, opened: OpenVolume, on: Inode | None, writable: bool) -> None:
        self.mounts.mount(opened, on, writable)
        if writable:
            self.updater.start()

    def drop(self, stream: IO[Any]) -> None:
        """Close a forgotten file object. The collector may have struck where a lock is held."""
        self.dropped.append(stream)
        updater = self.updater
        if not (updater.running or updater.gate.locked() or self.mounts.inodes.lock.locked()):
            self.close_dropped()

    def close_dropped(self) -> None:
        """With nobody to tell of a failure. Closing makes calls, so the list is emptied first."""
        streams = []
        with suppress(IndexError):
            while True:
                streams.append(self.dropped.pop())
        for stream in reversed(streams):
            with suppress(OSError, ValueError):
                stream.close()

    def abandon(self, cause: BaseException) -> None:
        """A call was cut short at an unknown point. That is a crash, and fsck knows those."""
        for volume in self.mounts.volumes:
            if volume.active and volume.writable:
                volume.fail(cause)
                volume.failure_reported = False

    def halt(self) -> None:
        """Every process has exited. Wait for their calls in other threads, then unmount."""
        self.updater.stop()
        while self.updater.running:
            time.sleep(0.001)
        try:
            self.mounts.close()
        finally:
            if self.trace:
                self.trace.finish("unmount", always=False)
