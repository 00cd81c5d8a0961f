"""`System.record`: the writes of some calls, and the disk that a crash among them would leave."""

from __future__ import annotations

import errno
import io
import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import BinaryIO

from s5fs.disk.recorder import Event, Recorder, Write
from s5fs.kernel.calls.kernel import Kernel
from s5fs.kernel.errors import error
from s5fs.kernel.storage.volume import Volume
from s5fs.kernel.trace import Tracer


@dataclass(eq=False)
class RecordedWrite:
    """One write of whole sectors, at `offset` in the volume. `old` is what they held.

    `barrier` counts the barriers before it in the recording. A crash may keep any of the writes
    that follow one barrier, but then it keeps all that came before that barrier.
    """

    note: str
    barrier: int
    offset: int
    data: bytes = field(repr=False)
    old: bytes = field(repr=False)

    def __str__(self) -> str:
        return self.note


class Recording:
    """The `writes` to a volume, in order. It holds a copy of the volume in memory."""

    def __init__(self, start: bytes) -> None:
        self.writes: list[RecordedWrite] = []
        self._start = start

    def image(self, writes: Iterable[RecordedWrite]) -> BinaryIO:
        """Give the volume as it would be if only these writes had landed, as a file in memory."""
        landed = set(writes)
        if not landed <= set(self.writes):
            raise ValueError("image() takes some of this recording's own writes")
        image = io.BytesIO(self._start)
        for write in filter(landed.__contains__, self.writes):
            image.seek(write.offset)
            image.write(write.data)
        image.seek(0)
        return image

    def __str__(self) -> str:
        lines, barriers = [], 0
        for write in self.writes:
            if write.barrier > barriers:
                lines.append("-- barrier --")
                barriers = write.barrier
            lines.append(write.note)
        return "\n".join(lines)


@contextmanager
def record(kernel: Kernel) -> Iterator[Recording]:
    """Put a recorder under the root volume, once all that earlier calls delayed is on the disk."""
    with kernel.gate.closed():
        if not kernel.mounts.volumes:
            raise error(errno.EBADF, "the system is closed")
        volume = kernel.mounts.volumes[0]
        if volume.active and volume.writable:
            volume.table.flush(volume)
            volume.barrier()
        if kernel.trace:
            kernel.trace.finish("record", always=False)
        size = min(volume.device.size, volume.block_limit * volume.block_size)
        recording = Recording(volume.device.peek(0, size))
        annotator = volume.trace if isinstance(volume.trace, _Annotator) else _Annotator(volume)
        annotator.start(recording)
    try:
        yield recording
    finally:
        with kernel.gate.closed():
            annotator.stop(recording)


class _Annotator(Tracer):
    """Takes the place of a volume's tracer, and gives each note to the writes just before it.

    One serves all the recordings under way, as those of two threads may end in either order.
    """

    def __init__(self, volume: Volume) -> None:
        super().__init__(io.StringIO())
        self._recorded, self._device, self._tracer = volume, volume.device, volume.trace
        self._barriers: dict[Recording, int] = {}  # How many each recording has seen.
        self._unnoted: dict[int, list[RecordedWrite]] = {}  # By thread.

    def start(self, recording: Recording) -> None:
        self._barriers[recording] = 0
        self._recorded.device, self._recorded.trace = Recorder(self._device, self._keep), self

    def stop(self, recording: Recording) -> None:
        del self._barriers[recording]
        if not self._barriers:
            self._recorded.device, self._recorded.trace = self._device, self._tracer

    def note(self, words: str, wrote: bool = True) -> None:
        if wrote:
            for write in self._unnoted.pop(threading.get_ident(), ()):
                write.note = words
        if self._tracer:
            self._tracer.note(words, wrote)

    def barrier(self) -> None:
        """Count a barrier here, as a system opened with `barriers=False` sends the disk none."""
        self._unnoted.pop(threading.get_ident(), None)
        for recording in self._barriers:
            if recording.writes:
                self._barriers[recording] = recording.writes[-1].barrier + 1
        if self._tracer:
            self._tracer.barrier()

    def _keep(self, event: Event) -> None:
        if isinstance(event, Write):
            # The trace may replace this note with one that says more.
            note = f"block {event.offset // self._recorded.block_size}"
            for recording, barriers in self._barriers.items():
                write = RecordedWrite(note, barriers, *event)
                recording.writes.append(write)
                self._unnoted.setdefault(threading.get_ident(), []).append(write)
