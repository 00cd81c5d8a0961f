"""ImageDisk floppy dumps: a comment, and then a record for each track."""

from __future__ import annotations

import re
import struct
from collections.abc import Iterator

from s5fs.disk.containers.floppy import LARGEST_SIZE_CODE, DumpReader, Floppy
from s5fs.disk.containers.tracks import RecordedTrack, Sector
from s5fs.disk.device import Device, DumpNote

_END_OF_COMMENT = b"\x1a"
_PADDING = b"\0\x1a"  # As tapes and XMODEM add.
_CYLINDER_MAP, _HEAD_MAP = 0x80, 0x40
_FIRST_MFM_MODE, _LAST_MODE = 3, 9  # For 2880K floppies, SAMdisk has 7 and LibDsk 9.
_FIRST_ERROR_RECORD, _LAST_RECORD = 5, 8
_TABLE_OF_SIZES = 0xFF
# The program and its version, then day, month, year and time. The rest is the collector's comment.
_TITLE = re.compile(
    r"IMD [^:\r\n]{0,40}: *(?:(\d\d?)/ ?(\d\d?)/(\d{4}) +(\d\d?):(\d\d):(\d\d))?|IMD ", re.ASCII
)


def open_imagedisk(file: Device) -> Device:
    reader = DumpReader(file, "ImageDisk")
    reader.position = reader.data.find(_END_OF_COMMENT) + 1
    if not reader.position:
        raise reader.damaged("its comment never ends")
    note = _note(reader.data[: reader.position - 1].decode("cp437"))
    return Floppy(file, reader, _tracks(reader), note)


def _note(header: str) -> DumpNote:
    title = _TITLE.match(header)
    if not (title and title[1]):
        return DumpNote.of(header[title.end() if title else 0 :])
    day, month, year, *time = map(int, title.groups())
    return DumpNote.of(header[title.end() :], year, month, day, *time)


def _tracks(reader: DumpReader) -> Iterator[RecordedTrack]:
    padding = len(reader.data.rstrip(_PADDING))
    while reader.position < padding:
        start = reader.position
        mode, cylinder, flags, count, size_code = reader.take(5)
        if count and (mode > _LAST_MODE or LARGEST_SIZE_CODE < size_code < _TABLE_OF_SIZES):
            raise reader.damaged(f"bad track header at byte {start}")
        head, numbers = flags & 1, reader.take(count)
        cylinders = reader.take(count) if flags & _CYLINDER_MAP else [cylinder] * count
        heads = reader.take(count) if flags & _HEAD_MAP else [head] * count
        sizes = (128 << size_code,) * count
        if size_code == _TABLE_OF_SIZES:
            sizes = struct.unpack(f"<{count}H", reader.take(2 * count))
            if not all(sizes):
                raise reader.damaged(f"bad track header at byte {start}")
        headers = zip(cylinders, heads, numbers, sizes, strict=True)
        sectors = [_with_data(reader, Sector(*header)) for header in headers]
        yield RecordedTrack(cylinder, head, mode >= _FIRST_MFM_MODE, sectors)


def _with_data(reader: DumpReader, sector: Sector) -> Sector:
    """Read a sector's record. An odd type has all its bytes, an even one a byte to repeat."""
    (record,) = reader.take(1)
    if record > _LAST_RECORD:
        raise reader.damaged(f"bad sector record before byte {reader.position}")
    if not record:
        return sector
    data = reader.take(sector.size if record % 2 else 1)
    return sector._replace(data=data, readable=record < _FIRST_ERROR_RECORD)
