"""A member of an archive, whatever the format, and the place from which its bytes are read."""

from __future__ import annotations

import os
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

from s5fs.disk.device import SECTOR, Device
from s5fs.disk.filler import filler_in
from s5fs.disk.hostfile import FileDevice
from s5fs.disk.outputs import write_sparsely
from s5fs.importing.source import CHUNK, Piece, SourceFile, Span

CUT_OFF = "the archive ends before this file does"


@dataclass(slots=True)
class Member:
    name: bytes  # As the archive spells it.
    file: SourceFile  # Its `origin` is an offset in the archive's `MemberData`.
    link: bytes | None = None  # For a hard link in a tar: the name of an earlier member.
    fault: str = ""  # Why it cannot be had whole.
    warning: str = ""
    user: bytes = b""  # The names of its owner and group, which only some tars store.
    group: bytes = b""


class Stop(NamedTuple):
    """Where the reading of one archive ended."""

    offset: int
    fault: str = ""  # Why, if that is not the archive's proper end: "truncated" or "damaged".


def components(name: bytes) -> list[bytes]:
    """The names in a member's path, without empty ones and `.`."""
    return [each for each in name.split(b"/") if each not in (b"", b".")]


class MemberData(Device):
    """The archive, followed by a temporary file for members that were joined or expanded."""

    def __init__(self, archive: Device) -> None:
        self.name, self.size = archive.name, archive.size
        self.archive = archive
        self._kept: FileDevice | None = None

    def close(self) -> None:
        """Drop the temporary file. The archive stays open."""
        if self._kept:
            self._kept.close()

    def read(self, offset: int, length: int) -> bytes:
        device, offset = self._place(offset)
        return device.read(offset, length)

    def keep(self, sources: list[Device]) -> Span:
        """Append the bytes of `sources`, and return where they now are."""
        if not self._kept:
            with tempfile.TemporaryFile() as file:
                self._kept = FileDevice(os.dup(file.fileno()), tempfile.gettempdir())
        kept, start = self._kept, self.size
        for source in sources:
            for at in range(0, source.size, CHUNK):
                data = source.read(at, min(CHUNK, source.size - at))
                write_sparsely(kept.fd, kept.size + at, data)
            kept.size += source.size
            self.size += source.size
        os.ftruncate(kept.fd, kept.size)
        return start, self.size - start

    def pieces(self, file: SourceFile) -> Iterator[Piece]:
        """A regular file's data, in order. Raises EIO at a sector that cannot be read."""
        for offset, stored, length in _stored_chunks(file):
            yield offset, self.read(stored, length)

    def salvaged_pieces(self, file: SourceFile) -> Iterator[tuple[int, bytes, str]]:
        """As much as there is of a file's data, each piece with the reason to doubt it, if any."""
        assert isinstance(file.origin, int)
        device, start = self._place(file.origin)
        for offset, stored, length in _stored_chunks(file):
            at = start + stored - file.origin
            if at >= device.size:
                return
            # Filler is known by whole sectors, and a cpio member starts anywhere in one.
            first, end = at - at % SECTOR, min(at + length, device.size)
            data, lost = device.salvage(first, end - first)
            doubt = ""
            if lost:
                doubt = f"the sector at byte {lost[0]} of the archive is unreadable"
            elif marked := [run for run in filler_in(data) if run.filler.certain]:
                doubt = f"it holds {marked[0].filler.name}"
            yield offset, data[at - first :], doubt

    def _place(self, offset: int) -> tuple[Device, int]:
        past = offset - self.archive.size
        return (self._kept, past) if self._kept and past >= 0 else (self.archive, offset)


def _stored_chunks(file: SourceFile) -> Iterator[tuple[int, int, int]]:
    """Each chunk's offset in the file, its offset in the archive, and its length."""
    assert isinstance(file.origin, int)
    stored = file.origin  # The spans lie end to end.
    for offset, length in [(0, file.size)] if file.spans is None else file.spans:
        for at in range(0, length, CHUNK):
            yield offset + at, stored + at, min(length - at, CHUNK)
        stored += length
