"""Teledisk floppy dumps. Each header and each sector has a checksum, and all are verified."""

from __future__ import annotations

import struct
from collections.abc import Iterator
from functools import lru_cache

from s5fs.disk.containers.floppy import LARGEST_SIZE_CODE, DumpReader, Floppy
from s5fs.disk.containers.teledisk_compression import expand_lzhuf, expand_lzw
from s5fs.disk.containers.tracks import RecordedTrack, Sector
from s5fs.disk.device import Device, DumpNote

_HEADER = struct.Struct("<2s2xB2xB2xH")  # Signature, version, stepping and checksum.
_COMMENT = struct.Struct("<HH6B")  # Checksum, length, year from 1900, month from 0, day and time.
_REPEATED = struct.Struct("<H2s")  # A count and a pattern.
_FIRST_LZHUF_VERSION = 20
_HAS_COMMENT = 0x80  # In the stepping.
_SINGLE_DENSITY = 0x80  # In a track's head.
_END_OF_TRACKS = 0xFF
_READ_ERROR, _NO_DATA, _INVENTED_HEADER = 0x02, 0x30, 0x40  # A sector's flags.
_PLAIN, _PATTERNS, _RUNS = range(3)
_MAX_BYTES = 8 << 20  # Of the records, and of the sectors in them. The largest floppy has 2880K.


def open_teledisk(file: Device) -> Device:
    reader = DumpReader(file, "Teledisk")
    header = reader.take(_HEADER.size)
    signature, version, stepping, checksum = _HEADER.unpack(header)
    if crc(header[:-2]) != checksum:
        raise reader.damaged("its header does not match its checksum")
    if signature == b"td":  # What Teledisk calls advanced compression.
        expand = expand_lzhuf if version >= _FIRST_LZHUF_VERSION else expand_lzw
        reader = DumpReader(file, "Teledisk", expand(bytes(reader.data[_HEADER.size :])))
    note = _note(reader) if stepping & _HAS_COMMENT else None
    return Floppy(file, reader, _tracks(reader), note)


def _note(reader: DumpReader) -> DumpNote:
    header = reader.take(_COMMENT.size)
    checksum, length, year, month, *day_and_time = _COMMENT.unpack(header)
    text = reader.take(length)
    if crc(header[2:] + text) != checksum:
        raise reader.damaged("its comment does not match its checksum")
    return DumpNote.of(text.decode("cp437"), 1900 + year, 1 + month, *day_and_time)


def _tracks(reader: DumpReader) -> Iterator[RecordedTrack]:
    total = 0
    while (count := reader.take(1)[0]) != _END_OF_TRACKS:
        cylinder, head, checksum = reader.take(3)
        if checksum not in (crc(bytes([count, cylinder, head])) & 0xFF, 0):  # Some write none.
            raise reader.damaged("a track's header does not match its checksum")
        sectors = []
        for _ in range(count):
            if sector := _sector(reader):
                sectors.append(sector)
                total += sector.size
            if max(total, reader.position) > _MAX_BYTES:
                raise reader.damaged("it is larger than any floppy")
        yield RecordedTrack(cylinder, head & 1, not head & _SINGLE_DENSITY, sectors)


def _sector(reader: DumpReader) -> Sector | None:
    """Read a sector, which is unreadable if it fails its checksum. None if it has no place."""
    cylinder, head, number, size_code, flags, checksum = reader.take(6)
    if size_code > LARGEST_SIZE_CODE:
        return None
    sector = Sector(cylinder, head, number, 128 << size_code)
    if not flags & _NO_DATA:
        data = _decode(reader.take(int.from_bytes(reader.take(2), "little")), sector.size)
        if len(data) == sector.size:
            readable = crc(data) & 0xFF == checksum and not flags & _READ_ERROR
            sector = sector._replace(data=data, readable=readable)
    return None if flags & _INVENTED_HEADER else sector


def _decode(record: bytes, size: int) -> bytes:
    """Expand a sector's record. A bad one gives some other length than `size`."""
    method, body = record[0] if record else None, record[1:]
    if method == _PLAIN:
        return body
    data, position = bytearray(), 0
    while method == _PATTERNS and len(data) < size and position + _REPEATED.size <= len(body):
        count, pattern = _REPEATED.unpack_from(body, position)
        data += pattern * count
        position += _REPEATED.size
    while method == _RUNS and len(data) < size and position + 2 <= len(body):
        kind, count = body[position : position + 2]
        length, repeats = (1 << kind, count) if kind else (count, 1)
        data += body[position + 2 : position + 2 + min(length, size)] * repeats
        position += 2 + length
    return bytes(data)


def _crc_of_byte(value: int) -> int:
    value <<= 8
    for _ in range(8):
        value = (value << 1 ^ (0xA097 if value & 0x8000 else 0)) & 0xFFFF
    return value


_CRC_TABLE = [_crc_of_byte(value) for value in range(256)]


@lru_cache(8)  # Blank sectors come in long rows.
def crc(data: bytes) -> int:
    """Teledisk's 16-bit checksum."""
    value, table = 0, _CRC_TABLE
    for byte in data:
        value = (value & 0xFF) << 8 ^ table[value >> 8 ^ byte]
    return value
