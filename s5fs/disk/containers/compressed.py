"""Compressed files, which are expanded into a temporary file."""

from __future__ import annotations

import errno
import os
from collections.abc import Iterator
from functools import partial
from importlib import import_module
from typing import Any

from s5fs.disk.containers.container import Container, starts_with
from s5fs.disk.device import Device, ImageError
from s5fs.disk.hostfile import FileDevice
from s5fs.disk.outputs import write_sparsely

EXPANSION_LIMIT = 2 << 30

_CHUNK = 1 << 20
_PIECE = 1 << 16
_GZIP_FRAMING = 31  # As zlib's `wbits`.
_SIGNATURES = {"gzip": b"\x1f\x8b\x08", "xz": b"\xfd7zXZ\0", "bzip2": b"BZh"}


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
    packed.close()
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


def _row(kind: str, article: str = "a") -> Container:
    return Container(kind, starts_with(_SIGNATURES[kind]), partial(_expand, kind=kind), article)


GZIP, XZ, BZIP2 = _row("gzip"), _row("xz", "an"), _row("bzip2")
