"""A member of an archive, whatever the format, and the place from which its bytes are read."""

from __future__ import annotations

import os
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import accumulate
from typing import NamedTuple

from s5fs.disk.device import SECTOR, Device
from s5fs.disk.filler import filler_in
from s5fs.disk.hostfile import FileDevice
from s5fs.disk.outputs import write_sparsely
from s5fs.importing.source import CHUNK, Piece, SourceFile, Span

UNREADABLE = "unreadable"
CUT_OFF = "the archive ends before this file does"
JOIN_ADVICE = "give them all to 's5fs put --unpack'"


@dataclass(slots=True)
class Member:
    """One name in an archive."""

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


class Joined(Device):
    """Several devices, end to end. Closing it closes them."""

    def __init__(self, parts: list[Device]) -> None:
        self.name = " + ".join(part.name for part in parts)
        self.size = sum(part.size for part in parts)
        self.seams = [*accumulate(part.size for part in parts[:-1])]
        self._parts = parts

    def close(self) -> None:
        for part in self._parts:
            part.close()

    def read(self, offset: int, length: int) -> bytes:
        if offset + length <= self._parts[0].size:
            return self._parts[0].read(offset, length)
        return b"".join(part.read(at, size) for part, _, at, size in self._ranges(offset, length))

    def salvage(self, offset: int, length: int) -> tuple[bytes, list[int]]:
        pieces, lost = [], []
        for part, start, at, size in self._ranges(offset, length):
            data, sectors = part.salvage(at, size)
            pieces.append(data)
            lost += [start + sector for sector in sectors]
        return b"".join(pieces), lost

    def _ranges(self, offset: int, length: int) -> Iterator[tuple[Device, int, int, int]]:
        """Each part that a range touches, where the part starts, and the range within it."""
        if offset + length > self.size:
            raise self.past_end()
        start = 0
        for part in self._parts:
            first, end = max(offset - start, 0), min(offset + length - start, part.size)
            if first < end:
                yield part, start, first, end - first
            start += part.size


class MemberData(Joined):
    """The archive, followed by a temporary file for members that were joined or expanded."""

    def __init__(self, archive: Device) -> None:
        super().__init__([archive])
        self.archive = archive
        self._kept: FileDevice | None = None

    def close(self) -> None:
        """Drop the temporary file. The archive stays open."""
        if self._kept:
            self._kept.close()

    def keep(self, sources: list[Device]) -> Span:
        """Append the bytes of `sources`, and return where they now are."""
        if not self._kept:
            with tempfile.TemporaryFile() as file:
                self._kept = FileDevice(os.dup(file.fileno()), tempfile.gettempdir())
            self._parts.append(self._kept)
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
        # A file that the archive's end cuts off must not run on into the temporary file.
        limit = self.archive.size if file.origin < self.archive.size else self.size
        for offset, stored, length in _stored_chunks(file):
            if stored >= limit:
                return
            # Filler is known by whole sectors, and a cpio member starts anywhere in one.
            end = min(stored + length, limit)
            first, last = stored - stored % SECTOR, min(end + -end % SECTOR, limit)
            data, lost = self.salvage(first, last - first)
            marked = (run for run in filler_in(data) if run.filler.certain)
            inside = [run for run in marked if first + run.start < end and stored < first + run.end]
            doubt = f"it holds {inside[0].filler.name}" if inside else ""
            if lost and (lost := self.salvage(stored, end - stored)[1]):
                doubt = f"the sector at byte {lost[0]} of the archive is {UNREADABLE}"
            yield offset, data[stored - first : end - first], doubt


def _stored_chunks(file: SourceFile) -> Iterator[tuple[int, int, int]]:
    """Each chunk's offset in the file, its offset in the archive, and its length."""
    assert isinstance(file.origin, int)
    stored = file.origin  # The spans lie end to end.
    for offset, length in file.data_spans():
        for at in range(0, length, CHUNK):
            yield offset + at, stored + at, min(length - at, CHUNK)
        stored += length
