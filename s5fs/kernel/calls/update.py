"""The `update` daemon: it writes delayed state, and marks idle volumes clean."""

from __future__ import annotations

import threading
import time
from collections.abc import Callable

from s5fs.kernel.calls.gate import Gate
from s5fs.kernel.calls.mounts import MountTable
from s5fs.kernel.storage.volume import Volume
from s5fs.kernel.trace import Tracer

THREAD_NAME = "s5fs update"
TICK_SECONDS = 0.25
# Both leave room for a tick and the writes themselves within the five seconds that we promise.
FLUSH_SECONDS = 4.0
IDLE_SECONDS = 4.5


class Updater:
    """A thread that looks at each volume four times a second, while no call can begin."""

    def __init__(self, gate: Gate, mounts: MountTable, trace: Tracer | None) -> None:
        self._gate = gate
        self.on_tick: list[Callable[[], None]] = []
        self._mounts = mounts
        self._trace = trace
        self._stopping = threading.Event()
        self._thread: threading.Thread | None = None
        self._flushed_at = time.monotonic()
        self._last_change: dict[int, tuple[int, float]] = {}  # By volume: its writes, and when.

    def start(self) -> None:
        if self._thread is None:
            self._thread = threading.Thread(target=self._run, name=THREAD_NAME, daemon=True)
            self._thread.start()

    def stop(self) -> None:
        self._stopping.set()
        if self._thread is not None:
            self._thread.join()

    def tick(self, now: float) -> None:
        """Do one round of work, as of `now` on the monotonic clock."""
        with self._gate.lock:
            for callback in self.on_tick:
                callback()
            flush = now - self._flushed_at >= FLUSH_SECONDS
            if flush:
                self._flushed_at = now
            for volume in self._mounts.volumes:
                try:
                    self._update_volume(volume, now, flush)
                except Exception as cause:  # The next call that writes, or the close, reports it.
                    volume.fail(cause)
                    volume.failure_reported = False
            if self._trace:
                self._trace.finish("update", always=False)

    def _run(self) -> None:
        while not self._stopping.wait(TICK_SECONDS):
            self.tick(time.monotonic())

    def _update_volume(self, volume: Volume, now: float, flush: bool) -> None:
        """Write delayed inodes if that is due, and mark the volume clean if it has been idle."""
        # Phases have their own commits.
        if volume.phases or not (volume.active and volume.writable):
            return
        writes, since = self._last_change.get(volume.number, (-1, now))
        if writes != volume.writes:
            since = now
        idle = now - since >= IDLE_SECONDS and self._gate.is_quiet()
        if flush or idle:
            volume.table.flush(volume)
            volume.barrier()
        self._last_change[volume.number] = volume.writes, since
        if idle:
            volume.mark_clean()
