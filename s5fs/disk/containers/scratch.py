"""The sparse temporary file into which a container is expanded. It has no name to leave behind."""

from __future__ import annotations

import errno
import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager

from s5fs.disk.containers.container import Advice
from s5fs.disk.containers.table import BY_QEMU
from s5fs.disk.device import Device, ImageError
from s5fs.disk.hostfile import FileDevice
from s5fs.disk.outputs import write_sparsely

EXPANSION_LIMIT = 2 << 30
CHUNK = 1 << 20


class UnpackedFile:
    """A container's contents, as they are written. `too_large` says how to get past the limit."""

    def __init__(self, packed: Device, too_large: Advice) -> None:
        self._packed = packed
        self._too_large = too_large
        self._written = 0
        self._pending = bytearray()
        with self._errors_about_tmpdir():
            self.file = tempfile.TemporaryFile()  # noqa: SIM115

    def __enter__(self) -> UnpackedFile:
        return self

    def __exit__(self, *failure: object) -> None:
        self.file.close()

    def expect(self, size: int) -> None:
        """Refuse at once what is known to be too large."""
        if size > EXPANSION_LIMIT:
            reason = f"expands past the limit of {EXPANSION_LIMIT >> 20} MiB"
            advice = self._too_large.about(self._packed)
            raise ImageError(self._packed.name, f"{reason}; {advice}", errno.EFBIG)

    def write(self, data: bytes) -> int:
        if self._pending or len(data) < CHUNK // 2:
            self._pending += data
            if len(self._pending) >= CHUNK:
                self._store_pending()
        else:
            self._store(data)
        return len(data)

    def finish(self) -> FileDevice:
        """The expanded file, which takes the place of the packed one. That is closed."""
        self._store_pending()
        fd = self.file.fileno()
        with self._errors_about_tmpdir():
            os.ftruncate(fd, max(self._written, os.fstat(fd).st_size))
        expanded = FileDevice(os.dup(fd), self._packed.name)
        expanded.identity = self._packed.identity
        self._packed.close()
        return expanded

    def _store_pending(self) -> None:
        self._store(bytes(self._pending))
        self._pending.clear()

    def _store(self, data: bytes) -> None:
        self.expect(self._written + len(data))
        with self._errors_about_tmpdir():
            write_sparsely(self.file.fileno(), self._written, data)
        self._written += len(data)

    @contextmanager
    def _errors_about_tmpdir(self) -> Iterator[None]:
        """Report an error of the temporary file as one of its folder, and not of the image."""
        try:
            yield
        except OSError as error:
            reason = f"cannot unpack it in {tempfile.tempdir or 'TMPDIR'}: {error.strerror}"
            advice = "set TMPDIR to a folder with more room"
            raise ImageError(self._packed.name, f"{reason}; {advice}", errno.ENOSPC) from None


def chunks(device: Device) -> Iterator[bytes]:
    for offset in range(0, device.size, CHUNK):
        yield device.read(offset, min(CHUNK, device.size - offset))


def as_host_file(device: Device) -> FileDevice:
    """A file that another program can read: the device itself, or a copy of a file object."""
    if isinstance(device, FileDevice):
        return device
    with UnpackedFile(device, BY_QEMU) as scratch:
        for data in chunks(device):
            scratch.write(data)
        copy = scratch.finish()
    copy.read_only = "an emulator's disk cannot be written through a file object; give its path"
    return copy


class DeviceAsFile:
    """A device as the file object that a library wants. No read is larger than `limit`."""

    def __init__(self, device: Device, limit: int = 16 << 20) -> None:
        self._device = device
        self._limit = limit
        self._position = 0

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        position = offset + (0, self._position, self._device.size)[whence]
        if position < 0:
            raise OSError(errno.EINVAL, "an offset lies before the start")
        self._position = position
        return position

    def tell(self) -> int:
        return self._position

    def read(self, length: int = -1) -> bytes:
        left = max(self._device.size - self._position, 0)
        length = left if length < 0 else min(length, left)
        if length > self._limit:
            raise ValueError("its directory is too large")
        data = self._device.read(self._position, length) if length else b""
        self._position += length
        return data
