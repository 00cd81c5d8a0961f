"""Checksums of sectors, by which an undo file knows its volume again.

Every sector that a command writes gets one, so it has to be quick: a CRC of each would add half to
the time of a large `put`. It is meant to catch accidents, and no forger.
"""

from __future__ import annotations

import hashlib

import numpy as np
from numpy.typing import NDArray

from s5fs.disk.device import SECTOR, Device
from s5fs.disk.recorder import current_bytes

Words = NDArray[np.uint64]

WORD = np.dtype("<u8")
WORDS_PER_SECTOR = SECTOR // WORD.itemsize
# The powers of an odd number, so that a change of any one word changes the sum.
_WEIGHTS = np.array(
    [pow(0x9E3779B97F4A7C15, n + 1, 1 << 64) for n in range(WORDS_PER_SECTOR)], WORD
)
_CHUNK = 1 << 18  # It stays in the processor's cache.


def as_sectors(data: bytes) -> Words:
    """View bytes as one row of words for each sector."""
    return np.ndarray((len(data) // SECTOR, WORDS_PER_SECTOR), WORD, data)


def checksums(data: bytes) -> Words:
    """Give each sector's weighted sum of words, modulo 2**64. That of a blank sector is 0."""
    sums: Words = as_sectors(data).dot(_WEIGHTS).astype(WORD, copy=False)
    return sums


def checksums_of_start(device: Device, length: int) -> Words:
    """Give the checksums of the first `length` bytes, with zeros for those past the end."""
    sums = np.zeros(length // SECTOR, WORD)
    end, offset = min(length, device.size), device.next_data(0)
    while offset < end:
        offset -= offset % _CHUNK
        chunk = checksums(current_bytes(device, offset, min(_CHUNK, length - offset)))
        sums[offset // SECTOR :][: len(chunk)] = chunk
        offset = device.next_data(offset + _CHUNK) if offset + _CHUNK < end else end
    return sums


def digest(sums: Words) -> str:
    """Condense checksums into one. Blank sectors at the end make no difference."""
    (used,) = sums.nonzero()
    return hashlib.sha256(sums[: used[-1] + 1 if used.size else 0].tobytes()).hexdigest()
