"""A connection to a `qemu-nbd` of our own, in the Network Block Device protocol."""

from __future__ import annotations

import errno
import os
import socket
import struct
import tempfile
from collections.abc import Callable
from contextlib import suppress

from s5fs.disk.containers.virtual.tool import PathOf, Tool
from s5fs.disk.device import Bytes

READ, WRITE, FLUSH, BLOCK_STATUS = 0, 1, 3, 7
LONGEST_TRANSFER = 4 << 20
EXTENT = struct.Struct(">4xII")  # The reply to BLOCK_STATUS: a length, and flags.
READS_AS_ZEROS = 2

_GREETING = struct.Struct(">8s8sH")
_FIXED_NEWSTYLE_NO_PADDING = struct.pack(">I", 3)
_OPTION = struct.Struct(">8sII")  # Magic, option and length.
_OPTION_REPLY = struct.Struct(">12xII")  # Type and length.
_EXPORT_NAME, _STRUCTURED_REPLY, _SET_META_CONTEXT = 1, 8, 10
_META_CONTEXT = 4
_ALLOCATION = b"base:allocation"
_EXPORT = struct.Struct(">Q2x")  # Its size.
_REQUEST = struct.Struct(">IHH8xQI")  # Magic, flags, command, offset and length.
_REQUEST_MAGIC, _SIMPLE_MAGIC = 0x25609513, 0x67446698
_REPLY = struct.Struct(">IHH8x")  # Magic; then flags and type, or a simple reply's error.
_COMMAND_FLAGS = {READ: 4, BLOCK_STATUS: 8}  # In one piece; one extent only.
_LAST_CHUNK, _ERROR_CHUNK = 1, 1 << 15
_DATA_OFFSET = 8  # Comes before the data that was read.
_ERRORS = {1: errno.EROFS, 12: errno.ENOMEM, 28: errno.ENOSPC}
_START_SECONDS = 60
_LONGEST_SOCKET_FOLDER = 70
_NO_SIGPIPE = getattr(socket, "MSG_NOSIGNAL", 0)


class ServerEnded(Exception):
    """The server has ended. The message is its last complaint."""


class Connection:
    """A server and our socket to it, for one caller at a time.

    Once a request is interrupted, it can only be closed.
    """

    def __init__(self, image: Callable[[PathOf], str], writable: bool) -> None:
        self.writable = writable
        self.is_usable = True
        mode = "--cache=writeback" if writable else "--read-only"
        self._socket = socket.socket(socket.AF_UNIX)
        try:
            with _listener_for(self._socket) as listener:
                self._tool = Tool("qemu-nbd", lambda path_of: [mode, image(path_of)], listener)
        except BaseException:
            self._socket.close()
            raise
        try:
            self.size = self._negotiate()
        except BaseException as error:
            complaint = self.close()
            if isinstance(error, OSError):
                raise ServerEnded(complaint) from None
            raise

    def request(self, command: int, offset: int = 0, length: int = 0, data: Bytes = b"") -> bytes:
        """Send one command, and return the payload of its reply."""
        self.is_usable = False
        header = _REQUEST.pack(
            _REQUEST_MAGIC, _COMMAND_FLAGS.get(command, 0), command, offset, length
        )
        try:
            self._socket.sendall(header + data, _NO_SIGPIPE)
            error, payload = self._reply()
        except ConnectionError:
            raise ServerEnded(self.close()) from None
        self.is_usable = True
        if error:
            code = _ERRORS.get(error, errno.EIO)
            raise OSError(code, os.strerror(code))
        return payload[_DATA_OFFSET:] if command == READ else payload

    def close(self) -> str:
        """Wait for the server to put its files in order and end. Returns its last complaint."""
        if self._socket.fileno() < 0:
            return ""
        with suppress(OSError):
            self._socket.shutdown(socket.SHUT_RDWR)
        self._socket.close()
        return self._tool.stop()

    def disown(self) -> None:
        self._socket.close()
        self._tool.disown()

    def _negotiate(self) -> int:
        """Do the protocol's handshake, and return the disk's size."""
        self._socket.settimeout(_START_SECONDS)
        self._receive(_GREETING.size)
        self._socket.sendall(_FIXED_NEWSTYLE_NO_PADDING, _NO_SIGPIPE)
        query = struct.pack(">III", 0, 1, len(_ALLOCATION)) + _ALLOCATION
        for option, data in (_STRUCTURED_REPLY, b""), (_SET_META_CONTEXT, query):
            self._send_option(option, data)
            kind = _META_CONTEXT
            while kind == _META_CONTEXT:
                kind, length = _OPTION_REPLY.unpack(self._receive(_OPTION_REPLY.size))
                self._receive(length)
        self._send_option(_EXPORT_NAME, b"")
        size: int = _EXPORT.unpack(self._receive(_EXPORT.size))[0]
        self._socket.settimeout(None)
        return size

    def _send_option(self, option: int, data: bytes) -> None:
        self._socket.sendall(_OPTION.pack(b"IHAVEOPT", option, len(data)) + data, _NO_SIGPIPE)

    def _reply(self) -> tuple[int, bytes]:
        """The protocol's error number, or 0, and what came with it."""
        error, payload, flags = 0, b"", 0
        while not flags & _LAST_CHUNK:
            magic, flags, kind = _REPLY.unpack(self._receive(_REPLY.size))
            if magic == _SIMPLE_MAGIC:
                return kind, b""
            chunk = self._receive(int.from_bytes(self._receive(4), "big"))
            if kind & _ERROR_CHUNK:
                error = int.from_bytes(chunk[:4], "big")
            else:
                payload += chunk
        return error, payload

    def _receive(self, length: int) -> bytes:
        data = b""
        while len(data) < length:
            more = self._socket.recv(length - len(data), socket.MSG_WAITALL)
            if not more:
                raise ConnectionResetError
            data += more
        return data


def _listener_for(client: socket.socket) -> socket.socket:
    """A socket on which `client` is waiting, and which has no name left for anyone else to use."""
    parent = tempfile.gettempdir()
    listener = socket.socket(socket.AF_UNIX)
    try:
        short_enough = len(os.fsencode(parent)) <= _LONGEST_SOCKET_FOLDER
        with tempfile.TemporaryDirectory("", "s5fs-", parent if short_enough else "/tmp") as folder:
            listener.bind(f"{folder}/nbd")
            listener.listen(1)
            client.connect(f"{folder}/nbd")
    except BaseException:
        listener.close()
        raise
    return listener
