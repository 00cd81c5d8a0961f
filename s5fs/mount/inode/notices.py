"""Messages that we send to the host unasked, to change what it has cached."""

from __future__ import annotations

import os
import threading
from contextlib import suppress

from s5fs.mount.inode.protocol import INVAL_ENTRY_OUT, OUT_HEADER, STORE_OUT, Notice


class Notifier:
    """Sends notices on `fd`, once there is one. The host may refuse any, and that does no harm."""

    def __init__(self) -> None:
        self.fd = -1
        self.waiting: set[threading.Thread] = set()

    def store(self, node: int, data: bytes) -> None:
        """Put a file's contents in the host's cache. No request may be waiting on its pages."""
        self._send(Notice.STORE, STORE_OUT.pack(node, len(data)) + data)

    def expire(self, directory: int, name: bytes) -> None:
        """Have the host drop a name.

        It needs the directory's lock for that, whose holder may be waiting for us. So a thread of
        its own sends the notice, and requests must be answered for as long as it is `waiting`.
        """
        if self.fd < 0:
            return
        body = INVAL_ENTRY_OUT.pack(directory, len(name)) + name + b"\0"

        def send() -> None:
            self._send(Notice.INVAL_ENTRY, body)
            self.waiting.discard(thread)

        thread = threading.Thread(target=send, daemon=True)
        self.waiting.add(thread)
        try:
            thread.start()
        except RuntimeError:  # No thread can be had, so the host keeps the name.
            self.waiting.discard(thread)

    def _send(self, notice: Notice, body: bytes) -> None:
        with suppress(OSError):
            os.write(self.fd, OUT_HEADER.pack(OUT_HEADER.size + len(body), notice, 0) + body)
