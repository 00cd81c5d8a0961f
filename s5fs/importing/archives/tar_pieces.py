"""Members that are not simply their file: those split over floppies, and SCO's compressed ones."""

from __future__ import annotations

import os
import re
import tempfile
from contextlib import closing
from tarfile import TarInfo
from typing import NamedTuple

from s5fs.disk.containers.unix_compress import uncompress
from s5fs.disk.device import Device, Window
from s5fs.disk.hostfile import FileDevice
from s5fs.disk.outputs import write_sparsely
from s5fs.importing.archives.tar_members import header_of
from s5fs.importing.source import CHUNK

# SCO's tar writes these in octal where POSIX has its magic. SVR4's has them after the prefix.
_SCO_NUMBERS = slice(257, 261), slice(261, 265), slice(265, 277)
_SVR4_NUMBER, _SVR4_COUNT, _SVR4_SIZE = 500, 501, slice(502, 512)
_COMPRESSED_FLAGS = 277, 285  # Some versions put a checksum before it.
_COMPRESS = b"\x1f\x9d"
_OTHER_PACKERS = (b"\x1f\x1e", b"\x1f\xa0", b"\x1f\x8b")  # pack, SCO's LZH and gzip.


class Piece(NamedTuple):
    number: int  # From 1.
    pieces: int
    whole_size: int


class MemberData:
    """A temporary file for the files that have to be put together or expanded."""

    def __init__(self, archive: FileDevice) -> None:
        self._archive = archive
        self._device: FileDevice | None = None

    def close(self) -> None:
        if self._device:
            self._device.close()

    def read(self, offset: int, length: int) -> bytes:
        """Offsets go on where the archive's end."""
        past = offset - self._archive.size
        return (
            self._device.read(past, length)
            if self._device and past >= 0
            else self._archive.read(offset, length)
        )

    def file_of(self, parts: list[TarInfo]) -> tuple[int, int, bool]:
        """The offset and size of the file that these members hold, and if it is still packed."""
        archive = self._archive
        place = parts[0].offset_data, parts[0].size
        if parts[1:]:
            place = self._keep([Window(archive, part.offset_data, part.size) for part in parts])
        header = header_of(archive, parts[0])
        is_flagged = b"ustar" not in header[257:] and any(
            header[at] == ord("1") for at in _COMPRESSED_FLAGS
        )
        mark = self.read(place[0], 2) if is_flagged and place[1] > len(_COMPRESS) else b""
        if mark == _COMPRESS:
            with closing(uncompress(_Part(self, *place, archive.name))) as expanded:
                place = self._keep([expanded])
        return *place, mark in _OTHER_PACKERS

    def _keep(self, sources: list[Device]) -> tuple[int, int]:
        if not self._device:
            with tempfile.TemporaryFile() as file:
                self._device = FileDevice(os.dup(file.fileno()), tempfile.gettempdir())
        scratch = self._device
        start = scratch.size
        for source in sources:
            for at in range(0, source.size, CHUNK):
                write_sparsely(
                    scratch.fd, scratch.size + at, source.read(at, min(CHUNK, source.size - at))
                )
            scratch.size += source.size
        os.ftruncate(scratch.fd, scratch.size)
        return self._archive.size + start, scratch.size - start


class _Part(Device):
    def __init__(self, scratch: MemberData, start: int, size: int, name: str) -> None:
        self.name, self.size = name, size
        self._scratch, self._start = scratch, start

    def read(self, offset: int, length: int) -> bytes:
        return self._scratch.read(self._start + offset, length)


def piece_of(archive: Device, member: TarInfo) -> Piece | None:
    """None for a member that is all of its file."""
    if not member.isreg() or member.sparse is not None:
        return None
    header = header_of(archive, member)
    if header.startswith(b"ustar\0", 257):
        piece = Piece(header[_SVR4_NUMBER], header[_SVR4_COUNT], _octal(header[_SVR4_SIZE]))
    else:
        piece = Piece(*(_octal(header[field]) for field in _SCO_NUMBERS))
    return piece if 1 <= piece.number <= piece.pieces and piece.whole_size > member.size else None


def _octal(field: bytes) -> int:
    digits = re.match(rb" *([0-7]+)", field)
    return int(digits[1], 8) if digits else 0
