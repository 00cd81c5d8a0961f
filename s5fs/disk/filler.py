"""What a dump holds in place of a sector that was never read, or never written."""

from __future__ import annotations

import re
from typing import NamedTuple

from s5fs.disk.device import SECTOR


class Filler(NamedTuple):
    """`unit` is the least that counts, and starts at a multiple of its length."""

    name: str
    unit: bytes
    certain: bool  # Or else sound files hold it too, if they are images of other disks.


class Filled(NamedTuple):
    start: int
    end: int
    filler: Filler


_SMALLEST_SECTOR = 128
FILLERS = (
    Filler("a dump tool's BAD SECTOR filler", b"-=[BAD SECTOR]=-" * 8, True),  # Greaseweazle's.
    Filler("a dump tool's BAD SECTOR filler", b"=-B[DAS CEOT]R-=" * 8, True),  # Bytes swapped.
    Filler("a formatter's E5 filler", b"\xe5" * SECTOR, False),
    Filler("a formatter's F6 filler", b"\xf6" * SECTOR, False),
)
_BY_FIRST_BYTE = {filler.unit[0]: filler for filler in FILLERS}
_FIRST_BYTES = re.compile(b"[%s]" % re.escape(bytes(_BY_FIRST_BYTE)))


def filler_in(data: bytes) -> list[Filled]:
    """The runs of filler in `data`, which starts at a sector. Only one byte in 128 is searched."""
    found: list[Filled] = []
    for match in _FIRST_BYTES.finditer(data[::_SMALLEST_SECTOR]):
        start = match.start() * _SMALLEST_SECTOR
        filler = _BY_FIRST_BYTE[data[start]]
        if start % len(filler.unit) == 0 and data.startswith(filler.unit, start):
            joins = found and found[-1][1:] == (start, filler)
            found.append(
                Filled(found.pop().start if joins else start, start + len(filler.unit), filler)
            )
    return found


def blanked(data: bytes, filled: list[Filled]) -> bytes:
    """`data` with zeros for the filler that was found in it."""
    copy = bytearray(data)
    for start, end, _ in filled:
        copy[start:end] = bytes(end - start)
    return bytes(copy)
