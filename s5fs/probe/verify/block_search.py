"""Whatever looks like a landmark, at any byte of a disk. This file loads numpy."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import chain, islice
from typing import Any

import numpy as np
from numpy.typing import NDArray

from s5fs.disk.device import SECTOR
from s5fs.format import views
from s5fs.format.codec import ENTRY_SIZE
from s5fs.probe.verify.predictions import Landmarks, directory_heads

_PIECE = 1 << 20
_MOST_PIECES = 32
_MOST_IN_A_PIECE = 4096
_LEAST_PADDING = 32  # Shorter runs of zeros are everywhere in programs.


class Sightings:
    """Of a large disk, it takes the parts around the places in `near`, and then the start."""

    def __init__(self, landmarks: Landmarks, near: Sequence[int]) -> None:
        self._landmarks = landmarks
        self._device, self._format = landmarks.device, landmarks.reading.settled_format()
        count = -(-self._device.size // _PIECE)
        sides = (0, -_PIECE // 4, _PIECE // 4)
        around = ((offset + side) // _PIECE for offset in near for side in sides)
        wanted = dict.fromkeys(n for n in chain(around, range(_MOST_PIECES)) if 0 <= n < count)
        self.pieces = [
            (n * _PIECE, self._device.peek(n * _PIECE, self._length(n * _PIECE)))
            for n in sorted(islice(wanted, _MOST_PIECES))
        ]

    def _length(self, start: int) -> int:
        """With a block more, so that whatever starts in a piece lies whole in it."""
        return min(_PIECE, self._device.size - start) // 4 * 4 + self._format.block_size

    @cached_property
    def directories(self) -> list[tuple[int, int]]:
        """The offset of each first block, and the inode that it names."""
        return [
            (start + at, next(self._format.unpack_entries(data[at : at + ENTRY_SIZE]))[0])
            for start, data in self.pieces
            for at in islice(directory_heads(data), _MOST_IN_A_PIECE)
            if at < _PIECE
        ]

    def batches(self) -> Iterator[tuple[int, tuple[int, ...]]]:
        """Each full chain block: its offset and its addresses."""
        fmt, are_addresses = self._format, self._landmarks.are_addresses
        length = fmt.dialect.batch_length
        count = re.compile(re.escape(fmt.pack_batch([0] * length)[: fmt.count_width]))
        for start, data in self.pieces:
            for match in islice(count.finditer(data, 0, len(data) - SECTOR), _MOST_IN_A_PIECE):
                at = match.start()
                batch = fmt.unpack_batch(data[at : at + SECTOR]) or []
                if at < _PIECE and all(batch[1:]) and len(set(batch)) == length:
                    # In a longer list of addresses, one may pass for the count.
                    before = fmt.order.words(data[at - 4 : at]) if at % SECTOR >= 4 else [0]
                    if are_addresses(batch) and not (before[0] and are_addresses(before)):
                        yield start + at, tuple(batch)

    def lists_near(self, block: int, reach: int, least: int) -> Iterator[tuple[int, views.Numbers]]:
        """Runs of `least` or more addresses that begin or end within `reach` of `block`."""
        fmt = self._format
        offsets, counts, firsts, lasts = self._lists
        close = np.minimum(abs(firsts - block), abs(lasts - block)) <= reach
        for index in np.flatnonzero(close & (counts >= least))[:20]:
            offset, count = int(offsets[index]), int(counts[index])
            words = views.words(fmt.order, self._device.peek(offset, max(4 * count, SECTOR)))
            telling = count >= 4 or offset % SECTOR == 0
            if telling and not words[count:].any() and len(set(words[:count])) == count:
                yield offset, words[:count]

    @cached_property
    def _lists(self) -> NDArray[np.int64]:
        """Four rows: the offset, length, first and last address of each run."""
        fmt, found = self._format, []
        for start, data in self.pieces:
            for shift in range(4):
                words = views.words(fmt.order, data[shift : shift - 4])
                begins, ends = _runs(
                    (words >= self._landmarks.low) & (words < self._landmarks.high)
                )
                # Indirect blocks that lie side by side make one run.
                for _ in range(4):
                    lasts = np.minimum(ends, begins + fmt.per_indirect) - 1
                    columns = start + shift + 4 * begins, lasts + 1 - begins
                    found.append(np.array([*columns, words[begins], words[lasts]], np.int64))
                    longer = ends > lasts + 1
                    begins, ends = lasts[longer] + 1, ends[longer]
        return np.concatenate(found, axis=1)

    def ends_like(self, end: int) -> list[int]:
        """Where as many zeros begin as should follow a file that ends at `end`."""
        padding = -end % self._format.block_size
        return [*self.ends.get(end % SECTOR, ()), *self._zeros[1].get(padding, ())]

    @property
    def ends(self) -> dict[int, list[int]]:
        """Where the zeros begin that fill the rest of a sector, by their place in it."""
        return self._zeros[0]

    @cached_property
    def _zeros(self) -> tuple[dict[int, list[int]], dict[int, list[int]]]:
        """The second has the runs that stop within a sector, by their length."""
        by_place, by_length = defaultdict(list), defaultdict(list)
        for start, data in self.pieces:
            begins, ends = _runs(np.frombuffer(data, np.uint8) == 0)
            long = (ends - begins >= _LEAST_PADDING) & (begins < _PIECE) & (begins > 0)
            for begin, end in zip(begins[long].tolist(), ends[long].tolist(), strict=True):
                if begin % SECTOR and end // SECTOR > begin // SECTOR:
                    by_place[begin % SECTOR].append(start + begin)
                if end % SECTOR:
                    by_length[end - begin].append(start + begin)
        return by_place, by_length


def _runs(flags: NDArray[np.bool_]) -> tuple[NDArray[Any], NDArray[Any]]:
    """Where each run of true values begins, and where it has ended."""
    edges = np.flatnonzero(np.diff(flags, prepend=False, append=False))
    return edges[0::2], edges[1::2]
