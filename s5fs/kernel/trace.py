"""A log of each call's disk writes, in words. `|` is a barrier."""

from __future__ import annotations

import copy
import io
import os
import stat
import threading
from contextlib import suppress
from typing import TextIO

from s5fs.disk.device import Device
from s5fs.disk.outputs import refuse_image_as_output
from s5fs.format.codec import DiskInode
from s5fs.messages import kind_of, printable


class _Line(threading.local):
    """What one thread has noted since its last call ended."""

    def __init__(self) -> None:
        self.words = ""
        self.volume = 0  # The one that `words` named last.
        self.unsynced: set[int] = set()  # The volumes that it has written since their last barrier.


class Tracer:
    """Collects a thread's writes until `finish` gives them the name of their call.

    Lines name their process once there has been a second one, and likewise their volume.
    """

    def __init__(self, stream: TextIO) -> None:
        if not hasattr(stream, "write") or isinstance(stream, (io.RawIOBase, io.BufferedIOBase)):
            raise TypeError("a trace is a file object open in text mode")
        self.volumes: set[int] = set()  # The numbers of all that have been mounted.
        self.names_processes = False
        self._stream = stream
        self._line = _Line()
        self._volume = 0

    def for_volume(self, number: int) -> Tracer:
        """A tracer that adds to the same lines, for the writes of one volume."""
        tracer = copy.copy(self)
        tracer._volume = number
        return tracer

    def keep_out_of(self, image: Device) -> None:
        """Raise, and write no more, if the log is one of an image's own files."""
        try:
            fd = self._stream.fileno()
        except (AttributeError, OSError, ValueError):
            return
        try:
            refuse_image_as_output(fd, image, str(getattr(self._stream, "name", "the trace")))
        except OSError:
            self._stream = io.StringIO()
            raise

    def finish(
        self, call: str, failure: OSError | None = None, always: bool = True, pid: int = 0
    ) -> None:
        """Write the call's line. Without `always`, write none for a call that wrote nothing."""
        line = self._line
        words, line.words, line.volume = line.words, "", 0
        if not (words or always):
            return
        process = f"process {pid}: " if pid and self.names_processes else ""
        outcome = f" ({os.strerror(failure.errno)})" if failure and failure.errno else ""
        # A full or closed log must not fail a change that has happened.
        with suppress(OSError, ValueError):
            self._stream.write(
                printable(f"{process}{call}:{words or ' no writes'}{outcome}") + "\n"
            )
            self._stream.flush()

    def note(self, words: str, wrote: bool = True) -> None:
        """Add a write to the line, or without `wrote`, a change that is made only in core."""
        line = self._line
        if line.words and not line.words.endswith("|"):
            line.words += ","
        self._add(words)
        if wrote:
            line.unsynced.add(self._volume)

    def barrier(self) -> None:
        """Add a `|`, if the thread has written to the volume since the last one."""
        if self._volume in self._line.unsynced:
            self._add("|")
            self._line.unsynced.remove(self._volume)

    def data(self, inode: int, block: int, count: int) -> None:
        """Note a write of a file's contents."""
        blocks = f"blocks {block}-{block + count - 1}" if count > 1 else f"block {block}"
        self.note(f"data of inode {inode} to {blocks}")

    def entry(self, directory: int, slot: int, number: int, name: bytes) -> None:
        """Note a write of a directory entry."""
        change = f"names inode {number} as {os.fsdecode(name)}" if number else "cleared"
        self.note(f"entry {slot} of inode {directory} {change}")

    def inode(self, number: int, old: DiskInode, new: DiskInode) -> None:
        """Note a write of an inode, and say what it changes."""
        if not new.mode:
            change = "cleared"
        elif not old.mode:
            change = f"becomes a {kind_of(new.mode)}"
        else:
            fields = {
                "mode": (f"{stat.S_IMODE(old.mode):o}", f"{stat.S_IMODE(new.mode):o}"),
                "owner": (f"{old.uid}:{old.gid}", f"{new.uid}:{new.gid}"),
                "links": (old.nlink, new.nlink),
                "size": (old.size, new.size),
            }
            changes = [f"{name} {a} -> {b}" for name, (a, b) in fields.items() if a != b]
            if old.addr != new.addr:
                changes.append("pointers")
            change = " and ".join(changes) or "times"
        self.note(f"inode {number} {change}")

    def _add(self, words: str) -> None:
        line = self._line
        if len(self.volumes) > 1 and line.volume != self._volume:
            line.volume = self._volume
            line.words += f" volume {self._volume}:"
        line.words += f" {words}"
