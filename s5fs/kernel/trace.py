"""A log of each call's disk writes, in words. `|` is a barrier."""

from __future__ import annotations

import os
import stat
import threading
from contextlib import suppress
from typing import TextIO

from s5fs.format.codec import DiskInode
from s5fs.messages import kind_of, printable


class _Call(threading.local):
    def __init__(self) -> None:
        self.words = ""
        self.unsynced = False


class Tracer:
    """Collects a thread's writes until `finish` gives them the name of their call."""

    def __init__(self, stream: TextIO) -> None:
        if not hasattr(stream, "write"):
            raise TypeError("a trace is a file object open in text mode")
        self._stream = stream
        self._call = _Call()

    def finish(self, call: str, failure: OSError | None = None, always: bool = True) -> None:
        """One line for the call. Without `always`, none if it wrote nothing."""
        words, self._call.words = self._call.words, ""
        if words or always:
            outcome = f" ({os.strerror(failure.errno)})" if failure and failure.errno else ""
            # A full or closed log must not fail a change that has happened.
            with suppress(OSError, ValueError):
                self._stream.write(printable(f"{call}:{words or ' no writes'}{outcome}") + "\n")
                self._stream.flush()

    def note(self, words: str, wrote: bool = True) -> None:
        call = self._call
        call.words += f"{',' if call.words[-1:] not in '|' else ''} {words}"
        call.unsynced |= wrote

    def barrier(self) -> None:
        if self._call.unsynced:
            self._call.words += " |"
            self._call.unsynced = False

    def data(self, inode: int, block: int, count: int) -> None:
        blocks = f"blocks {block}-{block + count - 1}" if count > 1 else f"block {block}"
        self.note(f"data of inode {inode} to {blocks}")

    def entry(self, directory: int, slot: int, number: int, name: bytes) -> None:
        change = f"names inode {number} as {os.fsdecode(name)}" if number else "cleared"
        self.note(f"entry {slot} of inode {directory} {change}")

    def inode(self, number: int, old: DiskInode, new: DiskInode) -> None:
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
            changes += ["pointers"] * (old.addr != new.addr)
            change = " and ".join(changes) or "times"
        self.note(f"inode {number} {change}")
