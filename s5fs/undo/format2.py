"""The undo file: a signature, a status, a header in one line of JSON, and a record of each event.

A write's record may hold the checksums of its new sectors. Then come a flag for each KiB of the old
bytes, and those that are flagged; the others were blank. A last record may list ranges, each with
one checksum of what the change left there. Only the status is ever rewritten, which needs no room.
"""

from __future__ import annotations

import json
import os
import struct
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from enum import IntEnum
from functools import partial
from itertools import compress, repeat, starmap
from operator import not_
from typing import BinaryIO, NamedTuple

from s5fs.disk.device import SECTOR, ImageError
from s5fs.disk.outputs import make_durable
from s5fs.disk.recorder import Barrier, Event, Write
from s5fs.undo.checksums import checksums
from s5fs.undo.place import Place

SIGNATURE = b"s5fs undo 2\n"
LARGEST_PLACE = 1 << 36
MOST_COVERED = 1 << 28
DAMAGED = "not an undo file of s5fs, or a damaged one"

_STATUS = struct.Struct("<BQ8x")
_RECORD = struct.Struct("<?B?QQI")
_RANGE = struct.Struct("<QQI")  # Start, end and CRC.
_CRC = struct.Struct("<I")  # It follows each record's contents, and covers the record too.
_LONGEST_HEADER = 1 << 16
_PIECE = 1024
_BLANK = bytes(_PIECE)
_ZEROS = bytes(1 << 20)


class Stage(IntEnum):
    """How far a change has come."""

    UNFINISHED = 0  # It is under way, or it failed or was killed.
    FINISHED = 1
    UNDOING = 2
    UNDONE = 3


class UndoStatus(NamedTuple):
    stage: Stage = Stage.UNFINISHED
    length: int = 0  # Of the file, once it has every record.


class UndoHeader(NamedTuple):
    command: str
    date: int  # In nanoseconds, as is the next.
    rank: int  # The date, but later than every earlier file's even if the clock was set back.
    booted_at: int  # When the host started, in seconds.
    path: str
    file_id: str
    covered: int  # How many bytes at the start of the place have checksums.
    digest: str  # Of the place before the change.
    place: Place


class RecordKind(IntEnum):
    WRITE = 0  # Of the bytes from `start` to `end`.
    RESIZE = 1  # From a length of `start` to one of `end`.
    RANGES = 2


class Record(NamedTuple):
    follows_barrier: bool
    kind: int
    has_checksums: bool
    start: int
    end: int
    stored: int  # The length of its contents.
    position: int  # Of its contents in the file.


class UndoWriter:
    """Writes a new undo file. Each record is in the host's hands when `add` returns."""

    def __init__(self, path: str, header: UndoHeader, mode: int) -> None:
        self.path = path
        self._file = open(path, "xb", 0, opener=partial(os.open, mode=mode))  # noqa: SIM115
        self._follows_barrier = False
        text = json.dumps(header._asdict()).encode()
        self._unwritten = SIGNATURE + _STATUS.pack(*UndoStatus()) + text + b"\n"
        self.length = 0

    def add(self, event: Event, with_checksums: bool) -> None:
        if isinstance(event, Barrier):
            self._follows_barrier = True
        elif isinstance(event, Write):
            offset, data, old = event
            sums = checksums(data) if with_checksums else []
            contents = struct.pack(f"<{len(sums)}I", *sums) + _without_blanks(old)
            self._append(RecordKind.WRITE, offset, offset + len(data), contents, with_checksums)
        else:
            self._append(RecordKind.RESIZE, event.old, event.size, b"")

    def add_ranges(self, ranges: Iterable[tuple[int, int, int]]) -> None:
        self._append(RecordKind.RANGES, 0, 0, b"".join(starmap(_RANGE.pack, ranges)))

    def _append(
        self, kind: RecordKind, start: int, end: int, contents: bytes, has_checksums: bool = False
    ) -> None:
        record = _RECORD.pack(self._follows_barrier, kind, has_checksums, start, end, len(contents))
        crc = _CRC.pack(zlib.crc32(contents, zlib.crc32(record)))
        rest = b"".join((self._unwritten, record, contents, crc))
        self._follows_barrier, self._unwritten = False, b""
        self.length += len(rest)
        while rest:
            rest = rest[self._file.write(rest) :]

    def seal(self, stage: Stage) -> None:
        """Say that the file has every record, and make it durable."""
        _write_status(self._file, UndoStatus(stage, self._file.seek(0, os.SEEK_END)))

    def close(self) -> None:
        self._file.close()


class UndoFile:
    """An undo file that is being read. Only its status and header are kept in memory."""

    def __init__(self, path: str) -> None:
        self.path = path
        with self._opened() as file:
            if file.read(len(SIGNATURE)) != SIGNATURE:
                raise ValueError
            stage, length = _STATUS.unpack(file.read(_STATUS.size))
            self.status = UndoStatus(Stage(stage), length)
            self.header = _parsed(json.loads(file.readline(_LONGEST_HEADER)))
            self._first_record = file.tell()

    def records(self) -> list[Record]:
        """Verify and list the records. A command that was killed may have left half of one."""
        records = []
        with self._opened() as file:
            file.seek(end := self._first_record)
            size = os.fstat(file.fileno()).st_size
            while len(packed := file.read(_RECORD.size)) == _RECORD.size:
                record = Record._make((*_RECORD.unpack(packed), file.tell()))
                if record.position + record.stored + _CRC.size > size:
                    break
                crc = zlib.crc32(file.read(record.stored), zlib.crc32(packed))
                if _CRC.pack(crc) != file.read(_CRC.size) or not _is_possible(record):
                    raise ValueError
                records.append(record)
                end = file.tell()
            if self.status.length not in (0, end):
                raise ValueError
        return records

    def contents(self, records: list[Record]) -> Iterator[tuple[Record, tuple[int, ...], bytes]]:
        """Give each record with the checksums of its new sectors, if any, and its old bytes."""
        with self._opened() as file:
            for record in records:
                length = record.end - record.start if record.kind == RecordKind.WRITE else 0
                file.seek(record.position)
                sums = struct.Struct(f"<{length // SECTOR if record.has_checksums else 0}I")
                yield record, sums.unpack(file.read(sums.size)), _with_blanks(file, length)

    def ranges(self, record: Record) -> list[tuple[int, int, int]]:
        """Give the start, end and checksum of each range that a record lists."""
        with self._opened() as file:
            file.seek(record.position)
            ranges = list(_RANGE.iter_unpack(file.read(record.stored)))
            if any(end > LARGEST_PLACE for _, end, _ in ranges):
                raise ValueError
        return ranges

    def set_stage(self, stage: Stage) -> None:
        with open(self.path, "r+b", 0) as file:
            _write_status(file, self.status._replace(stage=stage))

    @contextmanager
    def _opened(self) -> Iterator[BinaryIO]:
        try:
            with open(self.path, "rb") as file:
                yield file
        except (struct.error, LookupError, RecursionError, TypeError, ValueError):
            raise ImageError(self.path, DAMAGED) from None


def _without_blanks(old: bytes) -> bytes:
    """Give a flag for each KiB, and then those that are not blank."""
    starts = range(0, len(old), _PIECE)
    if _ZEROS.startswith(old):  # As the free space of a new image is.
        return bytes(len(starts))
    if _BLANK not in old:
        return b"\1" * len(starts) + old
    flags = bytes(map(not_, map(old.startswith, repeat(_BLANK), starts)))
    return flags + b"".join([old[at : at + _PIECE] for at in compress(starts, flags)])


def _with_blanks(file: BinaryIO, length: int) -> bytes:
    """Read what `_without_blanks` made of so many bytes."""
    flags = file.read(-(-length // _PIECE))
    return b"".join([file.read(_PIECE) if flag else _BLANK for flag in flags])[:length]


def _write_status(file: BinaryIO, status: UndoStatus) -> None:
    file.seek(len(SIGNATURE))
    file.write(_STATUS.pack(*status))
    make_durable(file.fileno())


def _parsed(fields: dict[str, list[object]]) -> UndoHeader:
    """Make a header of JSON's values, or raise if any has the wrong type or is out of range."""
    place = Place._make(fields["place"])
    header = UndoHeader._make(fields[name] for name in UndoHeader._fields)._replace(place=place)
    types = [str, int, int, int, str, str, int, str, Place, str, int, int, bool]
    if [*map(type, (*header, *place))] != types or header.covered % SECTOR:
        raise ValueError
    is_in_range = 0 <= header.date < 1 << 63 and 0 <= header.covered <= MOST_COVERED
    if not (is_in_range and 0 <= place.start <= place.start + place.size < 1 << 62):
        raise ValueError
    return header


def _is_possible(record: Record) -> bool:
    is_whole = record.start % SECTOR == record.end % SECTOR == 0
    is_write = is_whole and 0 < record.end - record.start <= record.stored * _PIECE
    is_known = is_write or record.kind in (RecordKind.RESIZE, RecordKind.RANGES)
    return is_known and max(record.start, record.end) <= LARGEST_PLACE
