"""ImageDisk floppy dumps: a comment, and then a record for each track."""

from __future__ import annotations

import struct
from collections.abc import Iterator

from s5fs.disk.containers.floppy import LARGEST_SIZE_CODE, Cursor, Floppy
from s5fs.disk.containers.tracks import Sector, Track
from s5fs.disk.device import Device

_END_OF_COMMENT = b"\x1a"
_PADDING = b"\0\x1a"  # As tapes and XMODEM add.
_CYLINDER_MAP, _HEAD_MAP = 0x80, 0x40
_FIRST_MFM_MODE, _LAST_MODE = 3, 6
_FIRST_ERROR_RECORD, _LAST_RECORD = 5, 8
_TABLE_OF_SIZES = 0xFF


def open_imagedisk(file: Device) -> Device:
    cursor = Cursor(file, "ImageDisk")
    cursor.position = cursor.data.find(_END_OF_COMMENT) + 1
    if not cursor.position:
        raise cursor.damaged("its comment never ends")
    return Floppy(file, cursor, _tracks(cursor))


def _tracks(cursor: Cursor) -> Iterator[Track]:
    padding = len(cursor.data.rstrip(_PADDING))
    while cursor.position < padding:
        start = cursor.position
        mode, cylinder, flags, count, size_code = cursor.take(5)
        if count and (mode > _LAST_MODE or LARGEST_SIZE_CODE < size_code < _TABLE_OF_SIZES):
            raise cursor.damaged(f"bad track header at byte {start}")
        head, numbers = flags & 1, cursor.take(count)
        cylinders = cursor.take(count) if flags & _CYLINDER_MAP else [cylinder] * count
        heads = cursor.take(count) if flags & _HEAD_MAP else [head] * count
        sizes = (128 << size_code,) * count
        if size_code == _TABLE_OF_SIZES:
            sizes = struct.unpack(f"<{count}H", cursor.take(2 * count))
            if not all(sizes):
                raise cursor.damaged(f"bad track header at byte {start}")
        headers = zip(cylinders, heads, numbers, sizes, strict=True)
        sectors = [_with_data(cursor, Sector(*header)) for header in headers]
        yield Track(cylinder, head, mode >= _FIRST_MFM_MODE, sectors)


def _with_data(cursor: Cursor, sector: Sector) -> Sector:
    (record,) = cursor.take(1)
    if record > _LAST_RECORD:
        raise cursor.damaged(f"bad sector record before byte {cursor.position}")
    if not record:
        return sector
    data = cursor.take(sector.size if record % 2 else 1)
    return sector._replace(data=data, readable=record < _FIRST_ERROR_RECORD)
