"""Compressed files, which are expanded into a temporary file."""

from __future__ import annotations

import sys
from collections.abc import Callable, Generator
from contextlib import suppress
from importlib import import_module
from typing import Any

from s5fs.disk.containers.container import Advice, broken
from s5fs.disk.containers.scratch import CHUNK, UnpackedFile
from s5fs.disk.containers.table import BZIP2_MARKS, GZIP_MARKS, XZ_MARKS, ZSTD_MARKS
from s5fs.disk.device import Device

_PIECE = 1 << 16
_GZIP_FRAMING = 31  # As zlib's `wbits`.
_LONGEST_ZSTD_HEADER = 18


class BadStream(Exception):
    """Compressed data cannot be expanded. The message is `truncated`, or `damaged` and how."""


def gunzip(packed: Device) -> Device:
    import zlib

    return _expand(packed, "gzip", GZIP_MARKS, lambda: zlib.decompressobj(_GZIP_FRAMING))


def unxz(packed: Device) -> Device:
    import lzma

    return _expand(packed, "xz", XZ_MARKS, lzma.LZMADecompressor)


def bunzip2(packed: Device) -> Device:
    import bz2

    return _expand(packed, "bzip2", BZIP2_MARKS, bz2.BZ2Decompressor)


def unzstd(packed: Device) -> Device:
    zstd, stated = zstd_module(), 0
    with suppress(zstd.ZstdError):
        stated = zstd.get_frame_info(packed.peek(0, _LONGEST_ZSTD_HEADER)).decompressed_size or 0
    return _expand(packed, "zstd", ZSTD_MARKS, zstd_decompressor, stated)


def zstd_decompressor() -> Any:
    """A decompressor that allows the window of `zstd --long`. It uses only the memory it fills."""
    zstd = zstd_module()
    window = zstd.DecompressionParameter.window_log_max
    return zstd.ZstdDecompressor(options={window: window.bounds()[1]})


def zstd_module() -> Any:
    """Python's own zstd module, or its backport before 3.14."""
    return import_module("compression.zstd" if sys.version_info >= (3, 14) else "backports.zstd")


def inflate(packed: Device, position: int, stream: Any) -> Generator[bytes, None, int]:
    """Yield what a decompressor makes of the bytes at `position`, and return where they end."""
    pending = data = b""
    while not stream.eof:
        if not (pending or data):
            pending = packed.read(position, min(_PIECE, packed.size - position))
            position += len(pending)
            if not pending:
                raise BadStream("truncated")
        try:
            data = stream.decompress(pending, CHUNK)
        except Exception as error:  # Each decompressor has exceptions of its own.
            raise BadStream(f"damaged ({error})") from None
        pending = getattr(stream, "unconsumed_tail", b"")  # Only zlib leaves it to the caller.
        yield data
    return position - len(stream.unused_data)


def _expand(
    packed: Device,
    kind: str,
    marks: tuple[bytes, ...],
    decompressor: Callable[[], Any],
    stated_size: int = 0,
) -> Device:
    """Expand each stream in turn. Padding, as tapes and XMODEM add, ends the file."""
    program = "zstd --long=31" if kind == "zstd" else kind
    command = f"{program} -dc < {{}} > OUT"
    end = 0

    def streams() -> Generator[bytes, None, None]:
        nonlocal end
        while packed.peek(end, 8).startswith(marks):
            end = _past(b"\0", packed, (yield from inflate(packed, end, decompressor())))

    with UnpackedFile(packed, Advice(f"unpack it with '{command}' first")) as scratch:
        scratch.expect(stated_size)
        try:
            for data in streams():
                scratch.write(data)
        except BadStream as fault:
            advice = Advice(f"'{command}' may recover its beginning")
            raise broken(packed, kind, str(fault), advice) from None
        is_padding = _past(packed.peek(end, 1), packed, end) == packed.size
        expanded = scratch.finish()
    if not is_padding:
        expanded.left_out = f"what follows the {kind} data is left out, from byte {end}"
    return expanded


def _past(byte: bytes, packed: Device, position: int) -> int:
    """Where a run of this byte ends."""
    while position < packed.size and packed.peek(position, 1) == byte:
        piece = packed.peek(position, min(_PIECE, packed.size - position))
        position += len(piece) - len(piece.lstrip(byte))
    return position
