"""Undo files: all that a repair is about to overwrite, and what it takes to know the volume again.

The file is gzipped: a line of JSON, then for each sector its offset, a checksum of the bytes to be
written, and the bytes it held.
"""

from __future__ import annotations

import gzip
import hashlib
import json
import operator
import os
import struct
import zlib
from collections import defaultdict
from collections.abc import Iterable, Mapping
from functools import partial
from itertools import chain
from typing import NamedTuple

from s5fs.disk.device import SECTOR, Device, ImageError
from s5fs.disk.outputs import make_durable, sync_directory
from s5fs.format.dialects import DIALECTS
from s5fs.probe.opening import OpenVolume
from s5fs.probe.selection import Selection

_SIGNATURE = b"s5fs undo 1\n"
_RECORD = struct.Struct(f"<QI{SECTOR}s")
_CHUNK = 1 << 20
_ZERO_SECTOR = bytes(SECTOR)
_MAX_SIZE = 1 << 36
# Reading all of a huge volume would take minutes. Every change shows in the inodes, which are here.
_HASHED = 1 << 28


class Header(NamedTuple):
    """The fields with defaults are not in the files of the first release."""

    size: int  # Of the volume, once repaired.
    present: int  # How much of that the image held before.
    sha256: str  # Of the volume before.
    hashed: int = _MAX_SIZE  # The most that went into that.
    offset: int | None = None  # These three find the volume again.
    dialect: str | None = None
    order: str | None = None


class Undo(NamedTuple):
    header: Header
    place: Selection
    old: dict[int, bytes]  # By offset.
    written: Mapping[int, list[int]]  # Likewise: the checksum of each version.


def save_undo(
    path: str,
    device: Device,
    size: int,
    steps: Iterable[Iterable[tuple[int, bytes]]],
    place: Selection,
    private: bool = False,
) -> None:
    """The file is whole and on disk before the first write, or it is not there."""
    file = open(path, "xb", opener=partial(os.open, mode=0o600 if private else 0o666))  # noqa: SIM115
    try:
        with file:
            digest = _digest(device, min(size, _HASHED), {})
            found_by = place.offset, place.dialect, place.order
            header = Header(size, min(size, device.size), digest, _HASHED, *found_by)
            with gzip.GzipFile("", "wb", 1, file) as packed:
                packed.write(_SIGNATURE + json.dumps(header._asdict()).encode() + b"\n")
                for offset, data in chain.from_iterable(steps):
                    if (old := device.peek(offset, len(data))) != data:
                        packed.write(_records(offset, old, data))
            file.flush()
            make_durable(file.fileno())
    except BaseException as error:
        os.unlink(path)
        if isinstance(error, OSError):
            error.filename = error.filename or path
        raise
    sync_directory(os.path.dirname(path) or ".")


def _records(offset: int, old: bytes, new: bytes) -> bytes:
    return b"".join(
        _RECORD.pack(offset + at, zlib.crc32(new[at : at + SECTOR]), old[at : at + SECTOR])
        for at in range(0, len(new), SECTOR)
    )


def load_undo(path: str) -> Undo:
    old: dict[int, bytes] = {}
    written = defaultdict(list)
    try:
        with gzip.open(path) as packed:
            if packed.read(len(_SIGNATURE)) != _SIGNATURE:
                raise ValueError
            header = Header(**json.loads(packed.readline(_CHUNK)))
            if not 0 < operator.index(header.present) <= operator.index(header.size) < _MAX_SIZE:
                raise ValueError
            header = header._replace(hashed=min(operator.index(header.hashed), header.size))
            offset = None if header.offset is None else operator.index(header.offset)
            dialect = header.dialect if header.dialect in DIALECTS else None
            place = Selection(None, offset, dialect, header.order and str(header.order))
            while record := packed.read(_RECORD.size):
                offset, checksum, data = _RECORD.unpack(record)
                old[offset] = _ZERO_SECTOR if data == _ZERO_SECTOR else data
                written[offset].append(checksum)
    except (gzip.BadGzipFile, zlib.error, struct.error, EOFError, TypeError, ValueError):
        raise ImageError(path, "not an undo file of fsck.s5fs, or a damaged one") from None
    return Undo(header, place, old, written)


def restore(volume: OpenVolume, undo: Undo) -> None:
    """Works too if the repair, or an earlier `restore`, was cut short."""
    device, header = volume.device, undo.header
    # The superblock goes last, as the volume may be hard to find with the old one.
    inode_list = volume.format.inode_offset(1)
    for is_head in (False, True):
        for offset, data in undo.old.items():
            if (offset < inode_list) == is_head and offset < device.size:
                device.write(offset, data[: device.size - offset])
        device.barrier()
    if header.present < header.size == device.size and device.can_resize:
        device.resize(header.present)


def belongs_to(device: Device, undo: Undo) -> bool:
    """Locks the volume, and says whether it is as the repair left it, or was on the way there."""
    header = undo.header
    device.lock(0, header.size, True)
    if device.size < header.present:
        return False
    for offset, old in undo.old.items():
        now = device.peek(offset, SECTOR)
        if now != old and zlib.crc32(now) not in undo.written[offset]:
            return False
    return _digest(device, header.hashed, undo.old) == header.sha256


def _digest(device: Device, size: int, replaced: Mapping[int, bytes]) -> str:
    """Of the first `size` bytes. Stretches of zeros are left out, so a sparse image is quick."""
    by_chunk = defaultdict(list)
    for offset in replaced:
        by_chunk[offset - offset % _CHUNK].append(offset)
    digest, zeros = hashlib.sha256(), bytes(_CHUNK)
    for start in range(0, size, _CHUNK):
        length = min(_CHUNK, size - start)
        if start not in by_chunk and device.next_data(start) >= start + length:
            continue
        data = bytearray(device.peek(start, length))
        for offset in by_chunk.get(start, ()):
            data[offset - start : offset - start + SECTOR] = replaced[offset]
        if not zeros.startswith(data):
            digest.update(b"%d:" % start + data)
    return digest.hexdigest()
