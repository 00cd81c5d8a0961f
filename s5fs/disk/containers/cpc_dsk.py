"""CPC DSK floppy dumps, plain and extended: a header for the disk, and one before each track."""

from __future__ import annotations

import struct
from collections.abc import Iterator

from s5fs.disk.containers.floppy import LARGEST_SIZE_CODE, DumpReader, Floppy
from s5fs.disk.containers.tracks import RecordedTrack, Sector
from s5fs.disk.device import Device

_UNIT = 256  # Of the headers' lengths, and of the extended form's track lengths.
_DISK = struct.Struct("<48xBBH204s")  # Cylinders, sides, a plain track's length, the others'.
_TRACK = struct.Struct("<10s9xBBB2x")  # Signature, recording mode, size code, sector count.
# Cylinder, head, number, size code, the controller's status registers 1 and 2, stored length.
_SECTOR = struct.Struct("<6BH")
_FM = 1
_STATUS_1_ERRORS = 0x25  # Bad checksum, no data, no address mark.
_STATUS_2_ERRORS = 0x21  # Bad checksum of the data, no data mark.


def open_dsk(file: Device) -> Device:
    reader = DumpReader(file, "CPC DSK")
    return Floppy(file, reader, _tracks(reader))


def _tracks(reader: DumpReader) -> Iterator[RecordedTrack]:
    extended = reader.data.startswith(b"EXTENDED")
    cylinders, sides, length, units = _DISK.unpack(reader.take(_DISK.size))
    count = cylinders * sides
    if sides not in (1, 2) or (extended and count > len(units)):
        raise reader.damaged("bad disk header")
    lengths = [unit * _UNIT for unit in units[:count]] if extended else [length] * count
    for index, length in enumerate(lengths):
        start = reader.position
        if length:  # An unformatted track has no record.
            try:
                yield _track(reader.take(length), index // sides, index % sides, extended)
            except (ValueError, struct.error):
                raise reader.damaged(f"bad track header at byte {start}") from None


def _track(record: bytes, place: int, side: int, extended: bool) -> RecordedTrack:
    """Decode one track's record. Raises `ValueError` or `struct.error` if it is damaged."""
    signature, mode, track_code, count = _TRACK.unpack_from(record)
    if signature != b"Track-Info":
        raise ValueError(signature)
    table_end = _TRACK.size + count * _SECTOR.size
    position, sectors = -(-table_end // _UNIT) * _UNIT, []
    for offset in range(_TRACK.size, table_end, _SECTOR.size):
        cylinder, head, number, code, status_1, status_2, stored = _SECTOR.unpack_from(
            record, offset
        )
        if not extended:
            stored = 128 << track_code
        data, position = record[position : position + stored], position + stored
        if position > len(record):
            raise ValueError(position)
        if code <= LARGEST_SIZE_CODE:
            size = 128 << code
            # A sector that read differently each time is stored once for each reading.
            steady = not extended or stored % size or data == data[:size] * (stored // size)
            failed = status_1 & _STATUS_1_ERRORS or status_2 & _STATUS_2_ERRORS
            readable = bool(steady and stored >= size and not failed)
            data = data[:size].ljust(size, b"\0") if data else b"\0"
            sectors.append(Sector(cylinder, head, number, size, data, readable))
    return RecordedTrack(place, side, mode != _FM, sectors)
