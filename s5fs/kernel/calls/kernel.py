"""The tables that all the processes of one system share."""

from __future__ import annotations

import itertools
import threading
import time
from contextlib import suppress
from typing import IO, Any, Protocol, TextIO

from s5fs.clock import TimeSetting
from s5fs.kernel.calls.descriptors import DescriptorTable
from s5fs.kernel.calls.gate import Gate
from s5fs.kernel.calls.locks import LockTable
from s5fs.kernel.calls.mounts import MountTable
from s5fs.kernel.calls.pipes import PipeTable
from s5fs.kernel.calls.update import Updater
from s5fs.kernel.calls.user import User
from s5fs.kernel.storage.inode import Inode
from s5fs.kernel.trace import Tracer
from s5fs.probe.opening import OpenVolume


class LibraryProcess(Protocol):
    """A process of the library. All that the kernel needs of one is a way to end it."""

    def exit(self) -> None: ...


class Kernel:
    """The tables of mounts, locks, pipes and processes, and the update daemon."""

    def __init__(self, barriers: bool, time_setting: TimeSetting, trace: TextIO | None) -> None:
        self.trace = Tracer(trace) if trace else None
        self.mounts = MountTable(barriers, time_setting, self.trace)
        self.gate = Gate()
        self.locks = LockTable(self.gate)
        self.pipes = PipeTable(self.gate, self.locks)
        self.updater = Updater(self.gate, self.mounts, self.trace)
        self.processes: dict[LibraryProcess, tuple[User, DescriptorTable]] = {}
        self.dropped: list[IO[Any]] = []  # File objects that were collected during a call.
        self._pids = itertools.count(1)

    def add_process(
        self, process: LibraryProcess, user: User, descriptors: DescriptorTable
    ) -> None:
        """Enter a process in the table, and number it."""
        user.pid = next(self._pids)
        self.processes[process] = user, descriptors
        if self.trace and user.pid > 1:
            self.trace.names_processes = True

    def mount(self, opened: OpenVolume, on: Inode | None, writable: bool) -> None:
        """Mount a volume. The first that is writable starts the update daemon."""
        self.mounts.mount(opened, on, writable)
        if writable:
            self.updater.start()

    def drop(self, stream: IO[Any]) -> None:
        """Close a file object that was garbage-collected: now, or at the start of the next call.

        The collector can run anywhere, even where this thread holds a lock that closing needs.
        """
        self.dropped.append(stream)
        is_in_a_call = threading.get_ident() in self.gate.running
        if not (is_in_a_call or self.gate.lock.locked() or self.mounts.inodes.lock.locked()):
            self.close_dropped()

    def close_dropped(self) -> None:
        """Close the file objects that `drop` has listed. There is nobody to tell of a failure."""
        streams = []  # Closing makes calls, which come here again, so the list is emptied first.
        with suppress(IndexError):
            while True:
                streams.append(self.dropped.pop())
        for stream in reversed(streams):
            with suppress(OSError, ValueError):
                stream.close()

    def stop_writing(self, cause: BaseException) -> None:
        """Stop all writing, as a crash would, after a call was cut short at an unknown point."""
        for volume in self.mounts.volumes:
            if volume.active and volume.writable:
                volume.fail(cause)
                volume.failure_reported = False

    def release_buffers(self) -> None:
        """Unlock any buffer that a call had just locked when it was cut short."""
        with self.gate.lock:
            if self.gate.is_quiet():
                for volume in self.mounts.volumes:
                    volume.buffers.release_all()

    def halt(self) -> None:
        """Wait for calls in other threads, then unmount all. Every process has exited."""
        self.updater.stop()
        # Ctrl-C may have left this thread in the list, so it is not waited for.
        while {*self.gate.running} - {threading.get_ident()}:
            time.sleep(0.001)
        try:
            with self.gate:
                self.mounts.close()
        finally:
            if self.trace:
                self.trace.finish("unmount", always=False)
