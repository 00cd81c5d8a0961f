"""Containers hold a disk in some other form. They are known by content, and are read-only."""

from __future__ import annotations

import errno
import os
import struct
from collections.abc import Iterator
from importlib import import_module
from typing import Any

from s5fs.disk.device import SECTOR, Device, FileDevice, ImageError, Window

EXPANSION_LIMIT = 2 << 30
NESTING_LIMIT = 4

_CHUNK = 1 << 20
_PIECE = 1 << 16
_ZEROS = bytes(_PIECE)
# Name length, data size, tag size and signature.
_DISKCOPY_HEADER = struct.Struct(">B63xII10xH")
_DISKCOPY_TAG = 12
_GZIP_FRAMING = 31  # As zlib's `wbits`.
_SIGNATURES = {"gzip": b"\x1f\x8b\x08", "xz": b"\xfd7zXZ\0", "bzip2": b"BZh"}


def container_kind(device: Device) -> str | None:
    head = device.peek(0, _DISKCOPY_HEADER.size)
    for kind, signature in _SIGNATURES.items():
        if head.startswith(signature):
            return kind
    if head.startswith(b"IMD "):
        return "ImageDisk"
    name_length, data, tags, mark = _DISKCOPY_HEADER.unpack(head)
    if mark == 0x0100 and name_length < 64 and data and data % SECTOR == 0:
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


def _expand(packed: Device, kind: str) -> Device:
    """Decompress into a sparse temporary file that has no name, and so cannot be left behind."""
    import tempfile

    with tempfile.TemporaryFile() as scratch:
        size = 0
        for data in _expanded(packed, kind):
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


def _expanded(packed: Device, kind: str) -> Iterator[bytes]:
    """Streams may follow one another. Padding, as tapes and XMODEM add, ends the file."""
    signature, position = _SIGNATURES[kind], 0
    while packed.peek(position, len(signature)) == signature:
        stream, pending, data = _decompressor(kind), b"", b""
        while not stream.eof:
            if not (pending or data):
                pending = packed.read(position, min(_PIECE, packed.size - position))
                position += len(pending)
                if not pending:
                    raise _broken(packed.name, kind, "truncated")
            try:
                data = stream.decompress(pending, _CHUNK)
            except Exception as error:  # Each decompressor has exceptions of its own.
                raise _broken(packed.name, kind, f"damaged ({error})") from None
            pending = getattr(stream, "unconsumed_tail", b"")  # The others keep it themselves.
            yield data
        position -= len(stream.unused_data)
        gap = packed.peek(position, _PIECE)
        position += len(gap) - len(gap.lstrip(b"\0"))


def _decompressor(kind: str) -> Any:
    if kind == "gzip":
        return import_module("zlib").decompressobj(_GZIP_FRAMING)
    if kind == "xz":
        return import_module("lzma").LZMADecompressor()
    return import_module("bz2").BZ2Decompressor()


def _broken(name: str, kind: str, fault: str) -> ImageError:
    advice = f"'{kind} -dc' may recover its beginning"
    return ImageError(name, f"the {kind} file is {fault}; {advice}", errno.EIO)
