"""Containers hold a disk in some other form. They are known by content, and are read-only."""

from __future__ import annotations

import errno
import io
import os
import struct
from importlib import import_module
from typing import NamedTuple

from s5fs.disk.device import SECTOR, Device, FileDevice, ImageError, Window

EXPANSION_LIMIT = 2 << 30
NESTING_LIMIT = 4

_PIECE = 1 << 16
_ZEROS = bytes(_PIECE)
# Name length, data size, tag size and signature.
_DISKCOPY_HEADER = struct.Struct(">B63xII10xH")
_DISKCOPY_TAG = 12


class _Compressor(NamedTuple):
    signature: bytes
    module: str


_COMPRESSORS = {
    "gzip": _Compressor(b"\x1f\x8b\x08", "gzip"),
    "xz": _Compressor(b"\xfd7zXZ\0", "lzma"),
    "bzip2": _Compressor(b"BZh", "bz2"),
}


def container_kind(device: Device) -> str | None:
    head = device.peek(0, _DISKCOPY_HEADER.size)
    for kind, compressor in _COMPRESSORS.items():
        if head.startswith(compressor.signature):
            return kind
    if head.startswith(b"IMD "):
        return "ImageDisk"
    name_length, data, tags, signature = _DISKCOPY_HEADER.unpack(head)
    if signature == 0x0100 and name_length < 64 and data and data % SECTOR == 0:
        whole = device.size == len(head) + data + tags
        if whole or tags == data // SECTOR * _DISKCOPY_TAG or (not tags and data > device.size):
            return "DiskCopy 4.2"
    return None


def unpack(device: Device) -> tuple[Device, list[str]]:
    """The raw disk inside, and the containers around it, outermost first.

    Takes over `device`, also when it fails.
    """
    kinds: list[str] = []
    try:
        while kind := container_kind(device):
            if len(kinds) == NESTING_LIMIT:
                raise ImageError(device.name, f"more than {NESTING_LIMIT} containers are nested")
            kinds.append(kind)
            if kind == "DiskCopy 4.2":
                size = _DISKCOPY_HEADER.unpack(device.read(0, _DISKCOPY_HEADER.size))[1]
                return Window(device, _DISKCOPY_HEADER.size, size), kinds
            if kind == "ImageDisk":
                from s5fs.disk.imagedisk import ImageDisk

                return ImageDisk(device), kinds
            packed, device = device, _expand(device, kind)
            packed.close()
    except BaseException:
        device.close()
        raise
    return device, kinds


def write_sparsely(fd: int, offset: int, data: bytes) -> None:
    """Write into a new file, leaving holes for zeros. The caller sets the file's final size."""
    for at in range(0, len(data), _PIECE):
        piece = data[at : at + _PIECE]
        if not _ZEROS.startswith(piece):
            done = 0
            while done < len(piece):
                done += os.pwrite(fd, piece[done:], offset + at + done)


class _Sequential(io.RawIOBase):
    def __init__(self, device: Device) -> None:
        self._device = device
        self._position = 0

    def read(self, size: int = -1) -> bytes:
        left = self._device.size - self._position
        data = self._device.read(self._position, left if size < 0 else min(size, left))
        self._position += len(data)
        return data


def _expand(packed: Device, kind: str) -> Device:
    """Decompress into a sparse temporary file that has no name, and so cannot be left behind."""
    import tempfile

    with tempfile.TemporaryFile() as scratch:
        size = 0
        with import_module(_COMPRESSORS[kind].module).open(_Sequential(packed)) as stream:
            while data := _read_expanded(stream, packed.name, kind):
                if size + len(data) > EXPANSION_LIMIT:
                    reason = f"expands past the limit of {EXPANSION_LIMIT >> 20} MiB"
                    advice = f"unpack it with '{kind} -dk' first"
                    raise ImageError(packed.name, f"{reason}; {advice}", errno.EFBIG)
                try:
                    write_sparsely(scratch.fileno(), size, data)
                except OSError as error:
                    reason = f"cannot unpack it in {tempfile.gettempdir()}: {error.strerror}"
                    advice = "set TMPDIR to a folder with more room"
                    raise ImageError(packed.name, f"{reason}; {advice}", errno.ENOSPC) from None
                size += len(data)
        scratch.truncate(size)
        expanded = FileDevice(os.dup(scratch.fileno()), packed.name)
    expanded.identity = packed.identity
    return expanded


def _read_expanded(stream: io.BufferedIOBase, name: str, kind: str) -> bytes:
    try:
        return stream.read(1 << 20)
    except EOFError:
        raise ImageError(name, f"the {kind} file is truncated", errno.EIO) from None
    except Exception as error:  # Each decompressor has exceptions of its own.
        if getattr(error, "errno", None):
            raise
        raise ImageError(name, f"the {kind} file is damaged ({error})", errno.EIO) from None
