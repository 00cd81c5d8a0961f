"""Blank sectors: what a disk or a dump holds where nothing was written, or nothing was read."""

from __future__ import annotations

from typing import NamedTuple

from s5fs.disk.device import SECTOR, SMALLEST_SECTOR

_PERIOD = 48  # Formatters and dump tools repeat 1, 2, 3, 4 or 16 bytes.


class Filler(NamedTuple):
    """A known pattern. `unit` is the least that counts, and starts at a multiple of its length."""

    name: str
    unit: bytes
    certain: bool  # It marks an unread sector. A formatter's filler may be a file's own data.


class Filled(NamedTuple):
    """A run of one filler."""

    start: int
    end: int
    filler: Filler


def _markers(word: str, text: bytes) -> list[Filler]:
    """A dump tool's mark for an unread sector, as it is and with each pair of bytes swapped."""
    swapped = bytes(text[at ^ 1] for at in range(len(text)))
    repeats = SMALLEST_SECTOR // len(text)
    return [Filler(f"a dump tool's {word} filler", t * repeats, True) for t in (text, swapped)]


FILLERS = (
    *_markers("BAD SECTOR", b"-=[BAD SECTOR]=-"),  # Greaseweazle's.
    *_markers("BAD SECTOR", b"!! BAD SECTOR !!"),  # HxC's two.
    *_markers("MISSING", b"!!  MISSING   !!"),
    Filler("a formatter's E5 filler", b"\xe5" * SECTOR, False),
    Filler("a formatter's F6 filler", b"\xf6" * SECTOR, False),
)
# A sector of zeros, and one of each filler. Only these may be overwritten as holding nothing.
KNOWN_BLANKS = [bytes(SECTOR), *(row.unit * (SECTOR // len(row.unit)) for row in FILLERS)]

_BY_UNIT = {filler.unit[:SMALLEST_SECTOR]: filler for filler in FILLERS}
_UNITS = tuple(_BY_UNIT)
_FIRST_BYTES = {unit[0] for unit in _UNITS}
_IS_FIRST_BYTE = bytes(byte in _FIRST_BYTES for byte in range(256))


def is_blank(data: bytes) -> bool:
    """Whether `data` only repeats a few bytes, as zeros and every filler do, known or not.

    This is the loose test, for "no structure of a volume is here". A file's contents may pass it.
    """
    return data[_PERIOD:] == data[:-_PERIOD]


def is_unwritten(data: bytes) -> bool:
    """Whether `data` is as formatting left it, and so free to use. A dump tool's filler is not."""
    first = data[:1] * SECTOR
    return first in KNOWN_BLANKS and data == data[:1] * len(data)


def filler_in(data: bytes) -> list[Filled]:
    """The runs of filler in `data`, which starts at a sector. Only one byte in 128 is searched."""
    found: list[Filled] = []
    candidates, place = bytes(data[::SMALLEST_SECTOR]).translate(_IS_FIRST_BYTE), -1
    while (place := candidates.find(1, place + 1)) >= 0:
        start = place * SMALLEST_SECTOR
        if not data.startswith(_UNITS, start):
            continue
        filler = _BY_UNIT[bytes(data[start : start + SMALLEST_SECTOR])]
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
