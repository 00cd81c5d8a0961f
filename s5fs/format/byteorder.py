"""The three byte orders, and fast conversions of whole arrays of 24- and 32-bit numbers."""

from __future__ import annotations

import sys
from array import array
from collections.abc import Iterable
from typing import NamedTuple


class ByteOrder(NamedTuple):
    """How a machine stores numbers."""

    name: str
    prefix: str  # For `struct` and numpy: the order within 16 bits.
    halves_swapped: bool  # The PDP-11 puts the high half of a 32-bit number first.
    top_byte: int  # Where a 32-bit number keeps the byte that a 24-bit address leaves out.

    def words(self, data: bytes | bytearray | memoryview) -> array[int]:
        """Decode 32-bit numbers."""
        words = array("I")
        words.frombytes(_swap_halves(data) if self.halves_swapped else data)
        if self.prefix != _HOST_PREFIX:
            words.byteswap()
        return words

    def shorts(self, data: bytes | bytearray, stride: int) -> list[int]:
        """Decode the 16-bit number at every `stride` bytes."""
        shorts = array("H", data)[:: stride // 2]
        if self.prefix != _HOST_PREFIX:
            shorts.byteswap()
        return shorts.tolist()

    def pack_words(self, numbers: Iterable[int]) -> bytes:
        words = array("I", numbers)
        if self.prefix != _HOST_PREFIX:
            words.byteswap()
        return _swap_halves(words.tobytes()) if self.halves_swapped else words.tobytes()

    def addresses(self, data: bytes) -> list[int]:
        """Decode 24-bit numbers."""
        wide = bytearray(len(data) // 3 * 4)
        first, second, third = _KEPT_BYTES[self.top_byte]
        wide[first], wide[second], wide[third] = data[0::3], data[1::3], data[2::3]
        return self.words(wide).tolist()

    def pack_addresses(self, numbers: Iterable[int]) -> bytearray:
        wide = bytearray(array("I", numbers) if self is _NATIVE else self.pack_words(numbers))
        del wide[self.top_byte :: 4]
        return wide


def _swap_halves(data: bytes | bytearray | memoryview) -> bytes:
    halves = array("H", bytes(data))
    halves[0::2], halves[1::2] = halves[1::2], halves[0::2]
    return halves.tobytes()


_KEPT_BYTES = [[slice(at, None, 4) for at in range(4) if at != top] for top in range(4)]
_HOST_PREFIX = "<" if sys.byteorder == "little" else ">"

LITTLE = ByteOrder("little", "<", halves_swapped=False, top_byte=3)
BIG = ByteOrder("big", ">", halves_swapped=False, top_byte=0)
PDP = ByteOrder("pdp", "<", halves_swapped=True, top_byte=1)
_NATIVE = LITTLE if sys.byteorder == "little" else BIG
