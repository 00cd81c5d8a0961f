"""Python file objects over a process's descriptors."""

from __future__ import annotations

import io
import os
from typing import IO, TYPE_CHECKING, Any

from s5fs.kernel.syscall import Path

if TYPE_CHECKING:
    from s5fs.kernel.process import Process

_BUFFER_SIZE = 1 << 16
_FLAGS = {
    "r": 0,
    "w": os.O_CREAT | os.O_TRUNC,
    "x": os.O_CREAT | os.O_EXCL,
    "a": os.O_CREAT | os.O_APPEND,
}


class RawFile(io.RawIOBase):
    """It has no `fileno`: host code would take the number for one of the host's descriptors."""

    def __init__(self, process: Process, fd: int, name: str | bytes, mode: str) -> None:
        self._process = process
        self._fd = fd
        self.name = name
        self.mode = mode

    def readable(self) -> bool:
        return "r" in self.mode or "+" in self.mode

    def writable(self) -> bool:
        return "r" not in self.mode or "+" in self.mode

    def seekable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        data = self._process.read(self._fd, len(buffer))
        buffer[: len(data)] = data
        return len(data)

    def readall(self) -> bytes:
        return self._process.read(self._fd, self._process.fstat(self._fd).st_size)

    def write(self, data: Any) -> int:
        return self._process.write(self._fd, data)

    def seek(self, position: int, whence: int = os.SEEK_SET) -> int:
        return self._process.lseek(self._fd, position, whence)

    def truncate(self, size: int | None = None) -> int:
        size = self.tell() if size is None else size
        self._process.ftruncate(self._fd, size)
        return size

    def close(self) -> None:
        if not self.closed:
            super().close()
            if self._process in self._process._kernel.processes:  # Else its exit closed it.
                self._process.close(self._fd)


def open_stream(
    process: Process,
    path: Path,
    mode: str,
    encoding: str | None,
    errors: str | None,
    newline: str | None,
) -> IO[Any]:
    purpose = mode.replace("+", "", 1).replace("b" if "b" in mode else "t", "", 1)
    if purpose not in _FLAGS:
        raise ValueError(f"invalid mode: {mode!r}")
    if "b" in mode and (encoding, errors, newline) != (None, None, None):
        raise ValueError("binary mode takes no encoding, errors or newline")
    access = os.O_RDWR if "+" in mode else os.O_RDONLY if purpose == "r" else os.O_WRONLY
    fd = process.open(path, access | _FLAGS[purpose], 0o666)
    raw = RawFile(process, fd, os.fspath(path), mode)
    try:
        if raw.readable():
            raw.read(0)  # A directory opens, but fails here.
        if purpose == "a":
            raw.seek(0, os.SEEK_END)
        kinds = {os.O_RDWR: io.BufferedRandom, os.O_RDONLY: io.BufferedReader}
        stream: IO[Any] = kinds.get(access, io.BufferedWriter)(raw, _BUFFER_SIZE)
        return stream if "b" in mode else io.TextIOWrapper(stream, encoding, errors, newline)
    except BaseException:
        raw.close()
        raise
