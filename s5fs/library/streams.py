"""Python file objects over a process's descriptors."""

from __future__ import annotations

import errno
import io
import operator
import os
import stat
import weakref
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import IO, TYPE_CHECKING, Any, cast

from s5fs.kernel.errors import error
from s5fs.library.pathnames import PathName, pathname

if TYPE_CHECKING:
    from s5fs.library.calls.files import FileCalls

_BUFFER_SIZE = 1 << 16
_FLAGS = {
    "r": 0,
    "w": os.O_CREAT | os.O_TRUNC,
    "x": os.O_CREAT | os.O_EXCL,
    "a": os.O_CREAT | os.O_APPEND,
}


class RawFile(io.RawIOBase):
    """An unbuffered file object on a descriptor.

    It has no `fileno`: host code would take the number for one of the host's descriptors.
    """

    def __init__(
        self, table: StreamTable, process: FileCalls, fd: int, name: str | bytes, mode: str
    ) -> None:
        self._table = table
        self._process = process
        self._fd = fd
        self.name = name
        self.mode = mode
        self._file = process._descriptors.get(fd)
        self._inode = self._file.inode
        self._is_pipe = stat.S_ISFIFO(self._inode.mode)

    def readable(self) -> bool:
        self._check_open()
        return self._file.readable

    def writable(self) -> bool:
        self._check_open()
        return self._file.writable

    def seekable(self) -> bool:
        self._check_open()
        return not self._is_pipe

    def readinto(self, buffer: Any) -> int:
        _require(self.readable(), "reading")
        with memoryview(buffer).cast("B") as view, _no_retry_after_exit():
            if view.readonly:
                raise TypeError("readinto takes a buffer that can be written")
            data = self._process.read(self._fd, len(view))
            view[: len(data)] = data
        return len(data)

    def readall(self) -> bytes:
        _require(self.readable(), "reading")
        if self._is_pipe:
            return super().readall()
        return self._process.read(self._fd, self._inode.size)

    def write(self, data: Any) -> int:
        _require(self.writable(), "writing")
        with _no_retry_after_exit():
            return self._process.write(self._fd, data)

    def seek(self, position: int, whence: int = os.SEEK_SET) -> int:
        self._check_open()
        return self._process.lseek(self._fd, position, whence)

    def tell(self) -> int:
        """The offset, without a call: a new buffer asks for it, and would swallow a Ctrl-C."""
        return self._file.offset if self.seekable() else super().tell()

    def truncate(self, size: int | None = None) -> int:
        _require(self.writable(), "writing")
        size = self.tell() if size is None else size
        self._process.ftruncate(self._fd, size)
        return size

    def close(self) -> None:
        if not self.closed:
            super().close()
            self._table.forget(self)
            self._process.close(self._fd)

    def _check_open(self) -> None:
        """Raise once it is closed, as the descriptor may be another file's by then."""
        if self.closed:
            raise ValueError("I/O operation on closed file")


def _require(is_allowed: bool, purpose: str) -> None:
    if not is_allowed:
        raise io.UnsupportedOperation(f"the file is not open for {purpose}")


@contextmanager
def _no_retry_after_exit() -> Iterator[None]:
    """Turn the EINTR of a call that `exit` woke into ESRCH. `io` would repeat it for ever."""
    try:
        yield
    except InterruptedError:
        raise error(errno.ESRCH, "it exited while a read or write was asleep") from None


class _Outermost:
    """Mixed into the file object that the caller holds, to learn when that is dropped unclosed."""

    on_drop: Callable[[Any], None] | None = None

    def __del__(self) -> None:
        if self.on_drop:
            self.on_drop(self)


class _Reader(_Outermost, io.BufferedReader): ...


class _Writer(_Outermost, io.BufferedWriter): ...


class _Random(_Outermost, io.BufferedRandom): ...


class _Text(_Outermost, io.TextIOWrapper):
    mode: str


class StreamTable:
    """A process's file objects, so that what they have buffered is not lost at `exit`."""

    def __init__(self, on_drop: Callable[[IO[Any]], None]) -> None:
        self._on_drop = on_drop
        self._layers: dict[RawFile, tuple[weakref.ref[Any], IO[bytes] | None]] = {}

    def open(
        self,
        process: FileCalls,
        path: PathName,
        mode: str,
        buffering: int,
        encoding: str | None,
        errors: str | None,
        newline: str | None,
    ) -> IO[Any]:
        """Open a file, and stack a buffer and a decoder on it as the built-in `open` does."""
        binary, buffering = "b" in mode, operator.index(buffering)
        purpose = mode.replace("+", "", 1).replace("b" if binary else "t", "", 1)
        if purpose not in _FLAGS:
            raise ValueError(f"invalid mode: {mode!r}")
        if binary and (encoding, errors, newline) != (None, None, None):
            raise ValueError("binary mode takes no encoding, errors or newline")
        if not (binary or buffering):
            raise ValueError("text mode cannot be unbuffered")
        if not binary:  # A bad encoding or newline must fail before a file is made or emptied.
            io.TextIOWrapper(io.BytesIO(), encoding, errors, newline).close()
        access = os.O_RDWR if "+" in mode else os.O_RDONLY if purpose == "r" else os.O_WRONLY
        fd = process.open(path, access | _FLAGS[purpose], 0o666)
        raw = RawFile(self, process, fd, pathname(path), mode)
        try:
            if raw._inode.is_directory:
                raise OSError(errno.EISDIR, os.strerror(errno.EISDIR), raw.name)
            if purpose == "a" and raw.seekable():
                raw.seek(0, os.SEEK_END)
            kind: Any = {os.O_RDWR: _Random, os.O_RDONLY: _Reader, os.O_WRONLY: _Writer}[access]
            size = buffering if buffering > 1 else _BUFFER_SIZE
            buffered: Any = kind(raw, size) if buffering else raw
            stream = buffered
            if not binary:
                stream = _Text(buffered, encoding, errors, newline, line_buffering=buffering == 1)
                stream.mode = mode
        except BaseException:
            raw.close()
            raise
        stream.on_drop = self._on_drop
        self._layers[raw] = weakref.ref(stream), None if binary else buffered
        return cast(IO[Any], stream)

    def forget(self, raw: RawFile) -> None:
        """Drop a closed file. Its finalizer, which would swallow a Ctrl-C, has no work left."""
        outermost, _ = self._layers.pop(raw, (None, None))
        if outermost and (stream := outermost()) is not None:
            stream.on_drop = None

    def close_all(self) -> None:
        """Close every file object, outer layers first. One failure does not stop the rest."""
        with ExitStack() as steps:
            for raw, (outermost, buffered) in reversed(self._layers.copy().items()):
                for layer in (raw, buffered, outermost()):
                    if layer is not None:
                        steps.callback(_close_unless_detached, layer)


def _close_unless_detached(layer: Any) -> None:
    with suppress(ValueError):
        layer.close()
