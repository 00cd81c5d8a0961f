"""Teledisk's "advanced compression": LZHUF from version 2.0 on, and LZW before.

Neither has an end mark or notices damage. They yield pieces until their input is used up, and the
caller stops at the last track or the first bad checksum.
"""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Iterator

_PIECE = 1 << 13
_WINDOW = 4096
_SHORTEST_MATCH, _LONGEST_MATCH = 3, 60
_SYMBOLS = 256 + _LONGEST_MATCH - _SHORTEST_MATCH + 1  # The bytes, then each length of a match.
_NODES = 2 * _SYMBOLS - 1
_ROOT = _NODES - 1
_MAX_WEIGHT = 0x8000
# The upper six bits of a match's distance have a fixed code, with this many words of each length.
_DISTANCE_WORDS = {3: 1, 4: 3, 5: 8, 6: 12, 7: 24, 8: 16}
_WORD_LENGTHS = [length for length, count in _DISTANCE_WORDS.items() for _ in range(count)]
# For each value of the next eight bits: the length of the word that they begin, and its meaning.
_DISTANCES = [(n, upper) for upper, n in enumerate(_WORD_LENGTHS) for _ in range(256 >> n)]
_LOWER_BITS = 6
_LZW_CODES = 4096


class AdaptiveCode:
    """A Huffman tree that follows the counts of the symbols so far.

    Nodes are numbered by rising weight. `below[node]` is the first of its two children, which are
    neighbours, or `_NODES + symbol` for a leaf. `above` is indexed by both kinds of number.
    """

    def __init__(self) -> None:
        self.weights: list[int] = []
        self.below: list[int] = []
        self.above = [0] * (_NODES + _SYMBOLS)
        self._build([(1, _NODES + symbol) for symbol in range(_SYMBOLS)])

    def count(self, leaf: int) -> None:
        """Add one to the weights from a leaf up, moving each node past those it now outweighs."""
        weights, below, above = self.weights, self.below, self.above
        if weights[_ROOT] == _MAX_WEIGHT:
            nodes = zip(weights, below, strict=True)
            self._build([((weight + 1) // 2, child) for weight, child in nodes if child >= _NODES])
        node = above[leaf]
        while node != _ROOT:
            weight = weights[node]
            if weights[node + 1] == weight:
                other = bisect_right(weights, weight, node) - 1
                ours, theirs = below[node], below[other]
                below[node], below[other] = theirs, ours
                above[ours], above[theirs] = other, node
                if ours < _NODES:
                    above[ours + 1] = other
                if theirs < _NODES:
                    above[theirs + 1] = node
                node = other
            weights[node] = weight + 1
            node = above[node]
        weights[_ROOT] += 1

    def _build(self, leaves: list[tuple[int, int]]) -> None:
        """Make the tree over these leaves, each a weight and an entry of `below`."""
        weights, below = self.weights, self.below
        weights[:], below[:] = zip(*leaves, strict=True)
        for child in range(0, _ROOT, 2):
            weight = weights[child] + weights[child + 1]
            place = bisect_right(weights, weight)
            weights.insert(place, weight)
            below.insert(place, child)
        for node, child in enumerate(below):
            self.above[child] = node
            if child < _NODES:
                self.above[child + 1] = node


def expand_lzhuf(packed: bytes) -> Iterator[bytes]:
    """Expand LZHUF: literal bytes, and copies from the last 4096, which are spaces at first."""
    code = AdaptiveCode()
    below, count = code.below, code.count
    history = bytearray(b" " * _WINDOW)
    bits, position, unread = b"", 0, 0
    while unread < len(packed) or position < len(bits):
        piece = packed[unread : unread + _PIECE]
        unread += len(piece)
        bits, position = bits[position:] + _bits_of(piece), 0
        # A symbol must not straddle two pieces, and none has more than a few dozen bits.
        end = len(bits) - (64 if unread < len(packed) else 0)
        try:
            while position < end:
                child = below[_ROOT]
                while child < _NODES:
                    child = below[child + bits[position]]
                    position += 1
                count(child)
                symbol = child - _NODES
                if symbol < 256:
                    history.append(symbol)
                    continue
                ahead = int(bits[position : position + 14].translate(_DIGITS).ljust(14, b"0"), 2)
                width, upper = _DISTANCES[ahead >> _LOWER_BITS]
                position += width + _LOWER_BITS
                distance = (upper << _LOWER_BITS | (ahead >> 8 - width) % (1 << _LOWER_BITS)) + 1
                length = symbol - 256 + _SHORTEST_MATCH
                start = len(history) - distance
                history += (history[start : start + length] * (length // distance + 1))[:length]
        except IndexError:  # The last byte's spare bits.
            position = len(bits)
        yield bytes(history[_WINDOW:])
        del history[:-_WINDOW]


_BIT_VALUES, _DIGITS = bytes.maketrans(b"01", b"\0\1"), bytes.maketrans(b"\0\1", b"01")


def _bits_of(data: bytes) -> bytes:
    """A byte for each bit, the highest first."""
    return bin(int.from_bytes(b"\1" + data, "big"))[3:].encode().translate(_BIT_VALUES)


def expand_lzw(packed: bytes) -> Iterator[bytes]:
    """Expand LZW: blocks of 12-bit codes, each after its length in nibbles, with a new table."""
    position = 0
    while position < len(packed):
        nibbles = int.from_bytes(packed[position : position + 2], "little")
        block = packed[position + 2 : position + 2 + (nibbles + 1) // 2]
        position += 2 + (nibbles + 1) // 2
        strings, previous = [bytes([byte]) for byte in range(256)], b""
        for at in range(0, min(nibbles, 2 * len(block)) - 2, 3):
            code = (int.from_bytes(block[at // 2 : at // 2 + 2], "little") >> at % 2 * 4) & 0xFFF
            if code > len(strings) or (code == len(strings) and not previous):
                return
            string = strings[code] if code < len(strings) else previous + previous[:1]
            if previous and len(strings) < _LZW_CODES:
                strings.append(previous + string[:1])
            yield string
            previous = string
