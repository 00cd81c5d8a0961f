"""The undo file: a signature, a status, a header in one line of JSON, and a record of each event.

A write's record holds a checksum of each new sector, a flag for each old one, and the flagged
sectors; the others were blank. Only the status is ever rewritten, and that needs no new room.
"""

from __future__ import annotations

import json
import os
import struct
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from enum import IntEnum
from functools import partial
from typing import BinaryIO, NamedTuple

import numpy as np

from s5fs.disk.device import SECTOR, ImageError
from s5fs.disk.outputs import make_durable
from s5fs.disk.recorder import Barrier, Event, Write
from s5fs.undo.checksums import WORD, WORDS_PER_SECTOR, Words, as_sectors, checksums
from s5fs.undo.place import Place

SIGNATURE = b"s5fs undo 2\n"
LARGEST_PLACE = 1 << 36
MOST_COVERED = 1 << 28
DAMAGED = "not an undo file of s5fs, or a damaged one"

_STATUS = struct.Struct("<BQq")
_RECORD = struct.Struct("<??QQI")
_CRC = struct.Struct("<I")  # It follows each record's contents, and covers the record too.
_LONGEST_HEADER = 1 << 16
_BLANK = bytes(1 << 16)
_NOT_WORTH_SIFTING = 4096


class Stage(IntEnum):
    """How far a change has come."""

    UNFINISHED = 0  # It is under way, or it failed or was killed.
    FINISHED = 1
    UNDOING = 2
    UNDONE = 3


class UndoStatus(NamedTuple):
    stage: Stage = Stage.UNFINISHED
    length: int = 0  # Of the file, once it has every record.
    modified_at: int = 0  # The image's date after the change, if it is known.


class UndoHeader(NamedTuple):
    command: str
    date: int  # In nanoseconds, as are the next two.
    rank: int  # The date, but later than every earlier file's even if the clock was set back.
    modified_at: int  # The image's date before the change.
    booted_at: int  # When the host started, in seconds.
    path: str
    file_id: str
    covered: int  # How many bytes at the start of the place went into the digest.
    digest: str  # Of the place before the change.
    place: Place


class Record(NamedTuple):
    """A write of the bytes from `start` to `end`, or a change of length from one to the other."""

    follows_barrier: bool
    is_resize: bool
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

    def add(self, event: Event) -> None:
        if isinstance(event, Barrier):
            self._follows_barrier = True
            return
        if isinstance(event, Write):
            offset, data, old = event
            contents = checksums(data).tobytes() + _without_blanks(old)
            fields = False, offset, offset + len(data)
        else:
            contents, fields = b"", (True, event.old, event.size)
        record = _RECORD.pack(self._follows_barrier, *fields, len(contents))
        crc = _CRC.pack(zlib.crc32(contents, zlib.crc32(record)))
        rest = b"".join((self._unwritten, record, contents, crc))
        self._follows_barrier, self._unwritten = False, b""
        self.length += len(rest)
        while rest:
            rest = rest[self._file.write(rest) :]

    def seal(self, stage: Stage, modified_at: int = 0) -> None:
        """Say that the file has every record, and make it durable."""
        length = self._file.seek(0, os.SEEK_END)
        _write_status(self._file, UndoStatus(stage, length, modified_at))

    def close(self) -> None:
        self._file.close()


class UndoFile:
    """An undo file that is being read. Only its status and header are kept in memory."""

    def __init__(self, path: str) -> None:
        self.path = path
        with self._opened() as file:
            if file.read(len(SIGNATURE)) != SIGNATURE:
                raise ValueError
            stage, *rest = _STATUS.unpack(file.read(_STATUS.size))
            self.status = UndoStatus(Stage(stage), *rest)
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

    def contents(self, records: list[Record]) -> Iterator[tuple[Record, Words, bytes]]:
        """Give each record with the checksums of its new sectors, and its old bytes."""
        with self._opened() as file:
            for record in records:
                count = 0 if record.is_resize else (record.end - record.start) // SECTOR
                file.seek(record.position)
                sums = np.frombuffer(file.read(count * WORD.itemsize), WORD)
                used = np.frombuffer(file.read(count), np.bool_)
                old = np.zeros((count, WORDS_PER_SECTOR), WORD)
                old[used] = as_sectors(file.read(int(used.sum()) * SECTOR))
                yield record, sums, old.tobytes()

    def set_status(self, status: UndoStatus) -> None:
        self.status = status
        with open(self.path, "r+b", 0) as file:
            _write_status(file, status)

    @contextmanager
    def _opened(self) -> Iterator[BinaryIO]:
        try:
            with open(self.path, "rb") as file:
                yield file
        except (struct.error, LookupError, RecursionError, TypeError, ValueError):
            raise ImageError(self.path, DAMAGED) from None


def _without_blanks(old: bytes) -> bytes:
    """Give a flag for each sector, and then the flagged sectors. The others are blank."""
    if _BLANK.startswith(old):  # New files mostly go where nothing has been.
        return bytes(len(old) // SECTOR)
    if len(old) <= _NOT_WORTH_SIFTING:
        return b"\1" * (len(old) // SECTOR) + old
    sectors = as_sectors(old)
    used = np.bitwise_or.reduce(sectors, axis=1) != 0
    return bytes(used.tobytes() + sectors[used].tobytes())


def _write_status(file: BinaryIO, status: UndoStatus) -> None:
    file.seek(len(SIGNATURE))
    file.write(_STATUS.pack(*status))
    make_durable(file.fileno())


def _parsed(fields: dict[str, list[object]]) -> UndoHeader:
    """Make a header of JSON's values, or raise if any has the wrong type or is out of range."""
    place = Place._make(fields["place"])
    header = UndoHeader._make(fields[name] for name in UndoHeader._fields)._replace(place=place)
    types = [str, int, int, int, int, str, str, int, str, Place, str, int, int, bool]
    if [*map(type, (*header, *place))] != types or header.covered % SECTOR:
        raise ValueError
    is_in_range = 0 <= header.date < 1 << 63 and 0 <= header.covered <= MOST_COVERED
    if not (is_in_range and 0 <= place.start <= place.start + place.size < 1 << 62):
        raise ValueError
    return header


def _is_possible(record: Record) -> bool:
    is_whole = record.start % SECTOR == record.end % SECTOR == 0
    is_write = is_whole and 0 < (record.end - record.start) // SECTOR <= record.stored
    return (record.is_resize or is_write) and max(record.start, record.end) <= LARGEST_PLACE
