"""The blocks that no file owns, where the contents of deleted files may still lie."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from s5fs.kernel.storage.usage import take_census
from s5fs.kernel.storage.volume import Volume
from s5fs.probe.suspect_ranges import CUT_OFF, SuspectRanges
from s5fs.reader.contents import CHUNK, salvage


class FreeSpace:
    """The unowned blocks as one stream. The ranges in `doubts` are offsets in that stream.

    They are worked out from the inodes, as the free list may be broken.
    """

    def __init__(self, volume: Volume) -> None:
        self._device = volume.device
        census = take_census(volume.device, volume.format, volume.superblock)
        owned = np.frombuffer(census.owned, bool)
        owned[: volume.first_data_block] = True
        edges = np.flatnonzero(np.diff(owned, append=True)) + 1
        self._runs = edges.reshape(-1, 2) * volume.block_size
        self.doubts = SuspectRanges()
        if (self._runs > self._device.size).any():
            self.doubts.add(CUT_OFF)
            self._runs = self._runs.clip(max=self._device.size)
        self.size = int(np.diff(self._runs).sum())

    def stream(self) -> Iterator[bytes]:
        done = 0
        for first, last in self._runs.tolist():
            for position in range(first, last, CHUNK):
                data, gaps = salvage(self._device, position, min(CHUNK, last - position))
                for start, end, reason in gaps:
                    self.doubts.add(reason, done + start, done + end)
                done += len(data)
                yield data
