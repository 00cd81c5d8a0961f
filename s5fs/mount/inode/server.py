"""The loop that reads the host's requests from the FUSE device, and writes the replies."""

from __future__ import annotations

import errno
import io
import mmap
import os
import signal
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from typing import Any

from s5fs.library.system import System
from s5fs.mount.host import STOP_SIGNALS, MountRequest, ignore_stop_signals
from s5fs.mount.inode.connection import connect, disconnect
from s5fs.mount.inode.dispatch import RequestDispatcher
from s5fs.mount.inode.protocol import IN_HEADER, OUT_HEADER, Opcode
from s5fs.mount.inode.requests import LONGEST_WRITE
from s5fs.mount.options import MountOptions
from s5fs.mount.reporting import errno_for, log

_Header = tuple[int, int, int, int, int]  # The fields of `IN_HEADER`.
_Request = tuple[_Header, Any]

_OUT_HEADER_SIZE = OUT_HEADER.size
_LONG_REPLY = 8192  # A shorter one is quicker to copy than to send with `writev`.
_WRITE = Opcode.WRITE.value
_FORGETS = frozenset((Opcode.FORGET.value, Opcode.BATCH_FORGET.value))
# The requests that take free space, report it or write it down.
_USE_FREE_SPACE = frozenset(
    Opcode[name].value
    for name in "CREATE MKNOD MKDIR SYMLINK LINK RENAME RENAME2 WRITE STATFS SETXATTR".split()  # noqa: SIM905
)
_SUBJECTS = {opcode.value: f"{opcode.name.lower()}, node" for opcode in Opcode}  # For the log.
_UNMOUNTED = (errno.ENODEV, errno.ECONNABORTED)


def serve(
    system: System, options: MountOptions, request: MountRequest, ready: Callable[[], None]
) -> None:
    """Mount, and answer one request at a time until the mount is gone or a signal comes."""
    with ExitStack() as stack:
        server = Server(system, options)
        stack.callback(server.dispatcher.close)
        for number in STOP_SIGNALS:
            if signal.getsignal(number) == signal.SIG_DFL:
                signal.signal(number, server.stop)
        fd = connect(request)
        stack.callback(disconnect, fd, request.directory)
        stack.callback(ignore_stop_signals)
        server.listen(fd)
        ready()
        server.run()


class Server:
    """Serves one mount."""

    def __init__(self, system: System, options: MountOptions) -> None:
        self.dispatcher = RequestDispatcher(system, options, self._caller)
        self._notifier = self.dispatcher.notifier
        self._fd = -1
        # Unlike those of a bytearray, its slices are `bytes`, which can be looked up as names.
        self._buffer = mmap.mmap(-1, LONGEST_WRITE + mmap.PAGESIZE, mmap.MAP_PRIVATE)
        self._header: _Header = (0, 0, 0, 0, 0)  # Of the request being served.
        self._is_stopping = False

    def listen(self, fd: int) -> None:
        """Start on a new mount's descriptor, and answer the INIT that is waiting there."""
        self._fd = self._notifier.fd = fd
        if (request := next(self._requests(), None)) and (code := self._answer(*request)):
            raise OSError(code, "cannot mount: the host's FUSE is too old; it needs Linux 3.15")

    def run(self) -> None:
        """Answer requests until the mount ends, or until `stop` and the end of every notice."""
        removed = self.dispatcher.nodes.removed
        while True:
            for header, body in self._requests():
                if removed and header[0] in _USE_FREE_SPACE:
                    self._answer_after_forgets(header, body)
                else:
                    self._answer(header, body)
            if not self._notifier.waiting:
                return

    def stop(self, *signal_and_frame: object) -> None:
        """Begin no more notices, and have `run` end."""
        self._is_stopping = True
        self._notifier.fd = -1
        if self._fd >= 0:
            os.set_blocking(self._fd, False)  # Python repeats a read that a signal interrupts.

    def _requests(self) -> Iterator[_Request]:
        """Yield requests until the mount ends or, if the descriptor does not block, none is left.

        A WRITE's body is a view of the buffer, which the next request overwrites.
        """
        read_into = io.FileIO(self._fd, closefd=False).readinto
        buffer, view, header_size = self._buffer, memoryview(self._buffer), IN_HEADER.size
        while not self._is_stopping or self._notifier.waiting:
            try:
                length = read_into(view)
            except FileNotFoundError:  # The request was withdrawn.
                continue
            except OSError as problem:
                if problem.errno not in _UNMOUNTED:
                    raise
                return
            if not length:
                return
            header = IN_HEADER.unpack_from(view)
            yield header, (view if header[0] == _WRITE else buffer)[header_size:length]

    def _answer(self, header: _Header, body: Any) -> int:
        """Serve a request and reply to it, whatever goes wrong. Returns the errno, or 0."""
        opcode, unique, node, _, _ = self._header = header
        code = 0
        try:
            reply = self.dispatcher.answer(opcode, node, body)
        except Exception as problem:
            code = errno_for(problem, _SUBJECTS.get(opcode, "node"), node)
            reply = None if opcode in _FORGETS else b""
        if reply is not None:
            size = _OUT_HEADER_SIZE + len(reply)
            start = OUT_HEADER.pack(size, -code, unique)
            try:
                if size < _LONG_REPLY:
                    os.write(self._fd, start + reply)
                else:
                    os.writev(self._fd, (start, reply))
            except OSError as problem:
                if problem.errno not in (errno.ENOENT, *_UNMOUNTED):  # Or nobody is waiting.
                    log.error("replying to request %d: %s", opcode, problem.strerror)
        return code

    def _answer_after_forgets(self, header: _Header, body: Any) -> None:
        """Answer a request, but first free the removed files that the host has let go of.

        The host lets requests overtake FORGET, so the space of a file that `rm` has just removed
        would be missing for the next call. Other requests that are met meanwhile keep their order.
        """
        postponed = deque([(header, bytes(body))])
        while postponed:
            os.set_blocking(self._fd, False)
            for header, body in self._requests():
                if header[0] in _FORGETS:
                    self._answer(header, body)
                else:
                    postponed.append((header, bytes(body)))
            os.set_blocking(self._fd, not self._is_stopping)
            self._answer(*postponed.popleft())

    def _caller(self) -> tuple[int, int]:
        return self._header[-2:]
