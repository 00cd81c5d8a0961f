"""Serving one virtual disk with `qemu-nbd`, while we hold the locks on its files.

QEMU changes some formats by merely opening them for writing. So it starts read-only, and is
restarted at the first write: a command that refuses a disk leaves every byte of it as it was.
"""

from __future__ import annotations

import errno
import os
import threading
from contextlib import suppress
from functools import partial
from weakref import WeakSet

from s5fs.disk.containers.container import Advice, broken, read_only_reason
from s5fs.disk.containers.virtual import nbd
from s5fs.disk.containers.virtual.files import DiskFiles, is_open_for_writing
from s5fs.disk.containers.virtual.formats import chain_of
from s5fs.disk.containers.virtual.layer import SALVAGE, specification
from s5fs.disk.containers.virtual.soundness import CheckUnfinished, fault_in
from s5fs.disk.containers.virtual.tool import require_tool
from s5fs.disk.device import Bytes
from s5fs.disk.known_bytes import INODES_END, OTHER_WRITER, SUMMED, KnownBytes
from s5fs.disk.locking import RangeLocks

# For those of QEMU's complaints that do not explain themselves.
_ADVICE = {
    "needs to be replayed": Advice("'qemu-img check -r all {}' does that"),
    "Invalid argument": Advice("it is truncated or damaged"),
    "not supported": Advice("it may hold only the changes to another"),
}

_sessions: WeakSet[QemuSession] = WeakSet()


class QemuSession:
    """A running `qemu-nbd` for one disk, and the locks on its files, which it takes over.

    Any thread may call it, but not a forked child.
    """

    def __init__(self, files: DiskFiles, kind: str) -> None:
        self.files = files
        self.users: dict[object, tuple[range, bool]] = {}  # What each has locked, and if to write.
        self.mutex = threading.RLock()
        self.doubt: str | None = None
        self._kind = kind
        self._connection: nbd.Connection | None = None
        self._locks: list[RangeLocks] = []
        self._known: list[KnownBytes] = []  # For each volume that is locked for writing.
        self._is_exclusive = self._has_unflushed = self._is_disowned = False
        self.chain = chain_of(files)
        for program in ("qemu-nbd", "qemu-img"):
            require_tool(program, files.image.name, kind)
        self._dates = self._current_dates()
        self.size = self._connected(writable=False).size
        _sessions.add(self)
        try:
            self._check()
        except BaseException:
            self._disconnect()
            raise

    def lock(self, exclusive: bool) -> None:
        """Lock the files whole, since a writer moves the tables by which all sectors are found."""
        with self.mutex:
            if self._is_exclusive or (self._locks and not exclusive):
                return
            files = self.files.opened
            self._locks = self._locks or [RangeLocks(f.fd, self.files.image.name) for f in files]
            try:
                for file, locks in zip(files, self._locks, strict=True):
                    locks.take_whole(exclusive and is_open_for_writing(file))
            except BaseException:
                self._unlock()
                raise
            self._is_exclusive = exclusive
            if self._dates != self._current_dates():  # QEMU's cache predates the last writer.
                self._disconnect()
                self._dates = self._current_dates()

    def watch(self, volume: range) -> None:
        """Note what a volume holds, so that a file's new date can be told from new bytes."""
        if not any(known.offset == volume.start for known in self._known):
            read = partial(self.request, nbd.READ)
            with suppress(OSError):  # Without this, any new date counts as a write.
                known = KnownBytes(read, volume.start, min(len(volume), INODES_END))
                known.take_checksums(min(len(volume), SUMMED))
                self._known.append(known)

    def request(self, command: int, offset: int = 0, length: int = 0, data: Bytes = b"") -> bytes:
        """Have QEMU do one command. A write first locks the disk, and looks for other writers."""
        with self.mutex:
            changes = command in (nbd.WRITE, nbd.FLUSH)
            if command == nbd.FLUSH and not self._has_unflushed:
                return b""
            if changes:
                self._prepare_to_write()
                for known in self._known:
                    if command == nbd.WRITE:
                        known.wrote(offset, data)
                    else:
                        known.renew_checksums()
            try:
                return self._ask(self._connected(changes), command, offset, length, data)
            finally:
                if changes:
                    self._dates = self._current_dates()

    def close(self) -> None:
        with self.mutex:
            try:
                if not (self._is_disowned or (self._has_unflushed and self._was_written())):
                    self.request(nbd.FLUSH)  # QEMU would too, but could not tell us of a failure.
            finally:
                _sessions.discard(self)
                self._disconnect()
                self._unlock()
                self.files.close()
                self.files.image.close()

    def _ask(
        self, connection: nbd.Connection, command: int, offset: int, length: int, data: Bytes
    ) -> bytes:
        """Send a command, and turn a failure into a one-line error."""
        self._has_unflushed |= command == nbd.WRITE
        try:
            reply = connection.request(command, offset, length, data)
        except nbd.ServerEnded as ended:
            if connection.writable:  # What it had not flushed is lost, so nothing may build on it.
                self.files.read_only = "qemu-nbd ended while it was writing; run fsck.s5fs"
            raise self.files.refusal(
                f"qemu-nbd has ended: {str(ended) or 'killed'}", errno.EIO
            ) from None
        except OSError as error:
            verb = "write" if command in (nbd.WRITE, nbd.FLUSH) else "read"
            reason = f"QEMU cannot {verb} the {self._kind} file: {error.strerror}"
            raise self.files.refusal(reason, error.errno or errno.EIO) from None
        self._has_unflushed &= command != nbd.FLUSH
        return reply

    def _prepare_to_write(self) -> None:
        """Take the exclusive lock, and raise if the disk is read-only or another has written it."""
        files = self.files
        if files.is_writable and not self._is_disowned:
            self.lock(exclusive=True)
            if self._was_written():
                files.read_only = OTHER_WRITER
        if not files.is_writable:
            raise files.refusal(files.read_only or "the image is read-only", errno.EROFS)

    def _was_written(self) -> bool:
        """Whether another program has changed the disk since we last wrote to it."""
        dates = self._current_dates()
        if dates == self._dates:
            return False
        if not self._known or [size for _, size in dates] != [size for _, size in self._dates]:
            return True
        try:
            if any(known.copy_differs(INODES_END) or known.rest_differs() for known in self._known):
                return True
        except OSError:
            return True
        self._dates = dates
        return False

    def _connected(self, writable: bool) -> nbd.Connection:
        """A connection that can do the job, to a new server if need be.

        The old one is unusable if Ctrl-C cut a request short, since its reply is still to come.
        """
        old = self._connection
        if old and old.is_usable and old.writable >= writable:
            return old
        if self._is_disowned:
            raise self.files.refusal("a virtual disk cannot be used across a fork", errno.EIO)
        self._disconnect()
        if writable and (prepare := self.chain[0].before_writing):
            prepare()
        try:
            self._connection = nbd.Connection(partial(specification, self.chain), writable)
        except nbd.ServerEnded as ended:
            said = str(ended).rstrip(".") or "no reason given"
            advice = [row.about(self.files.image) for key, row in _ADVICE.items() if key in said]
            reason = "; ".join([f"QEMU cannot open the {self._kind} file: {said}", *advice])
            raise self.files.refusal(reason, errno.EIO) from None
        finally:
            if old and old.writable:
                self._dates = self._current_dates()
        return self._connection

    def _check(self) -> None:
        """Raise if an image of the chain is damaged. If that cannot be told, allow only reading."""
        for layer in self.chain:
            try:
                fault = fault_in(layer)
            except CheckUnfinished as unfinished:
                self.doubt = f"{unfinished}, so any part that is cut off reads as zeros"
                self.files.read_only = read_only_reason(str(unfinished), self.files.image.name)
                continue
            if fault and self._dates == self._current_dates():  # Else a writer may be the cause.
                raise broken(layer.file, self._kind, fault, SALVAGE)

    def _current_dates(self) -> list[tuple[int, int]]:
        statuses = (os.fstat(file.fd) for file in self.files.opened)
        return [(status.st_mtime_ns, status.st_size) for status in statuses]

    def _disconnect(self) -> None:
        connection, self._connection = self._connection, None
        if connection:
            connection.close()

    def _unlock(self) -> None:
        while self._locks:
            self._locks.pop().release()

    def _disown(self) -> None:
        """Let go of the server without stopping it, in a forked child."""
        self.mutex = threading.RLock()
        self._is_disowned = True
        connection, self._connection = self._connection, None
        if connection:
            connection.disown()


def writer_of(identity: object) -> QemuSession | None:
    """The session in which this process is writing that file."""
    writers = (session for session in list(_sessions) if session._is_exclusive)
    return next((session for session in writers if session.files.image.identity == identity), None)


def _after_fork() -> None:
    while _sessions:
        _sessions.pop()._disown()


os.register_at_fork(after_in_child=_after_fork)
