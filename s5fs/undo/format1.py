"""The first format of undo file, which is read but never written.

It is gzipped: a signature, a line of JSON, and then for each sector its offset, a CRC of the bytes
that a repair wrote, and the bytes that it held.
"""

from __future__ import annotations

import gzip
import hashlib
import json
import operator
import struct
import zlib
from collections import defaultdict
from typing import NamedTuple

from s5fs.disk.device import SECTOR, Device, ImageError
from s5fs.format.dialects import DIALECTS
from s5fs.probe.selection import Selection
from s5fs.undo.format2 import DAMAGED, LARGEST_PLACE
from s5fs.undo.playback import Match

_SIGNATURE = b"s5fs undo 1\n"
_RECORD = struct.Struct(f"<QI{SECTOR}s")
_CHUNK = 1 << 20
_ZERO_SECTOR = bytes(SECTOR)
_HEAD = 2048  # Every dialect's superblock lies within this.


class _RepairHeader(NamedTuple):
    """The line of JSON. The oldest files lack the fields that have defaults."""

    size: int  # Of the volume, once repaired.
    present: int  # How much of that the image held before.
    sha256: str  # Of the volume before.
    hashed: int = LARGEST_PLACE  # The most that went into that.
    offset: int | None = None  # These three find the volume again.
    dialect: str | None = None
    order: str | None = None


class GzippedUndoFile:
    """An undo file of this format, read whole. `selection` is where it found its volume."""

    def __init__(self, path: str) -> None:
        self.path = path
        self._old: dict[int, bytes] = {}  # By offset.
        self._written = defaultdict(list)  # Likewise: the CRC of each version.
        try:
            with gzip.open(path) as packed:
                if packed.read(len(_SIGNATURE)) != _SIGNATURE:
                    raise ValueError
                header = _RepairHeader(**json.loads(packed.readline(_CHUNK)))
                present, size = operator.index(header.present), operator.index(header.size)
                if not 0 < present <= size < LARGEST_PLACE:
                    raise ValueError
                self._header = header._replace(hashed=min(operator.index(header.hashed), size))
                offset = None if header.offset is None else operator.index(header.offset)
                dialect = header.dialect if header.dialect in DIALECTS else None
                order = header.order and str(header.order)
                self.selection = Selection(None, offset, dialect, order)
                while record := packed.read(_RECORD.size):
                    offset, checksum, data = _RECORD.unpack(record)
                    self._old[offset] = _ZERO_SECTOR if data == _ZERO_SECTOR else data
                    self._written[offset].append(checksum)
        except (gzip.BadGzipFile, zlib.error, struct.error, EOFError, TypeError, ValueError):
            raise ImageError(path, DAMAGED) from None

    def compare(self, device: Device) -> Match:
        """Lock the volume, and say how it stands to the repair. Any part of that counts as all."""
        header, match = self._header, Match.BEFORE
        device.lock(0, header.size, True)
        if device.size < header.present:
            return Match.NONE
        if self._was_lengthened(device):
            match = Match.AFTER
        for offset, old in self._old.items():
            if (now := device.peek(offset, SECTOR)) != old:
                if zlib.crc32(now) not in self._written[offset]:
                    return Match.NONE
                match = Match.AFTER
        return match if self._digest_before(device) == header.sha256 else Match.NONE

    def restore(self, device: Device) -> None:
        """Put the old sectors back. The superblock goes last: the old one may be hard to find."""
        for is_head in (False, True):
            for offset, data in self._old.items():
                if (offset < _HEAD) == is_head and offset < device.size:
                    device.write(offset, data[: device.size - offset])
            device.barrier()
        if self._was_lengthened(device):
            device.resize(self._header.present)

    def _was_lengthened(self, device: Device) -> bool:
        return self._header.present < self._header.size == device.size and device.can_resize

    def _digest_before(self, device: Device) -> str:
        """Hash the volume as if the old sectors were back, leaving out stretches of zeros."""
        by_chunk = defaultdict(list)
        for offset in self._old:
            by_chunk[offset - offset % _CHUNK].append(offset)
        digest, zeros, size = hashlib.sha256(), bytes(_CHUNK), self._header.hashed
        for start in range(0, size, _CHUNK):
            length = min(_CHUNK, size - start)
            if start not in by_chunk and device.next_data(start) >= start + length:
                continue
            data = bytearray(device.peek(start, length))
            for offset in by_chunk.get(start, ()):
                data[offset - start : offset - start + SECTOR] = self._old[offset]
            if not zeros.startswith(data):
                digest.update(b"%d:" % start + data)
        return digest.hexdigest()
