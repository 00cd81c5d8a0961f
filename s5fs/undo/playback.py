"""Comparing a device with a saved change, and playing the change backwards.

Only bytes are compared, never the image's date. They are the start of the volume, which has every
inode; all that the change wrote, which its undo overwrites; and all that it freed, which its undo
puts back in use. A change by other means to any other byte outlasts the undo unharmed.
"""

from __future__ import annotations

from enum import Enum

import numpy as np

from s5fs.disk.device import SECTOR, Device
from s5fs.disk.recorder import current_bytes
from s5fs.undo.checksums import checksum_of_range, checksums, checksums_of_start, digest
from s5fs.undo.format2 import Record, RecordKind, UndoFile


class Match(Enum):
    """How a device stands to a saved change."""

    NONE = "it is another device, or something else has changed it"
    BEFORE = "it is as the change found it"
    BETWEEN = "some of the change is there, as when it or its undo was cut short"
    AFTER = "it is as the change left it"


class Playback:
    """The events of an undo file, verified and ready to be played."""

    def __init__(self, file: UndoFile) -> None:
        self.file = file
        self._records = file.records()
        self._resized_to = [record.end for record in self._only(RecordKind.RESIZE)]

    @property
    def largest_size(self) -> int:
        return max([self.file.header.place.size, *self._resized_to])

    def compare(self, device: Device) -> Match:
        """Lock the device, and say how it stands to the change."""
        header = self.file.header
        sizes = [header.place.size, *self._resized_to]
        device.lock(0, self.largest_size, True)
        if device.size not in sizes:
            return Match.NONE
        is_before = device.size == sizes[0]
        sums_before = checksums_of_start(device, header.covered)
        start = np.asarray(sums_before)  # The same memory.
        # For each sector: whether it was written, holds some version, and holds the last one.
        writes = self._only(RecordKind.WRITE)
        end = max((record.end for record in writes), default=0)
        written, known, last = np.zeros((3, end // SECTOR), np.bool_)
        for record, new, old_bytes in self.file.contents(writes):
            sectors = slice(record.start // SECTOR, record.end // SECTOR)
            now = np.array(checksums(current_bytes(device, record.start, len(old_bytes))))
            old = np.array(checksums(old_bytes), start.dtype)
            is_new = now == (np.array(new) if record.has_checksums else now)
            is_first = ~written[sectors]
            is_before = is_before and bool((now == old)[is_first].all())
            covered = len(start[sectors])
            np.copyto(start[sectors], old[:covered], where=is_first[:covered])
            written[sectors] = True
            known[sectors] |= (now == old) | is_new
            last[sectors] = is_new
        if digest(sums_before) != header.digest or not np.array_equal(known, written):
            return Match.NONE
        is_after = np.array_equal(last, written) and device.size == sizes[-1]
        if is_after and self._has_its_ranges(device):
            return Match.AFTER
        if is_before:
            return Match.BEFORE
        return Match.NONE if is_after else Match.BETWEEN

    def restore(self, device: Device) -> None:
        """Take back each event, last first, with the same barriers between them.

        So wherever this is cut short, it leaves what a crash of the command could have left.
        """
        for record, _, old in self.file.contents(self._records[::-1]):
            if record.kind == RecordKind.RESIZE and device.size != record.start:
                device.barrier()
                device.resize(record.start)
            elif old:
                _write_what_differs(device, record.start, old)
            if record.follows_barrier:
                device.barrier()
        device.barrier()

    def _only(self, kind: RecordKind) -> list[Record]:
        return [record for record in self._records if record.kind == kind]

    def _has_its_ranges(self, device: Device) -> bool:
        return all(
            checksum_of_range(device, start, end) == checksum
            for record in self._only(RecordKind.RANGES)
            for start, end, checksum in self.file.ranges(record)
        )


def _write_what_differs(device: Device, offset: int, data: bytes) -> None:
    """Write only the runs of sectors that change, so that a sparse image keeps its holes."""
    now = current_bytes(device, offset, len(data))
    changed = np.frombuffer(now, np.uint8) != np.frombuffer(data, np.uint8)
    differs = changed.reshape(-1, SECTOR).any(axis=1)
    edges = np.flatnonzero(np.diff(differs, prepend=False, append=False)) * SECTOR
    for start, end in edges.reshape(-1, 2).tolist():
        if start < (end := min(end, device.size - offset)):
            device.write(offset + start, data[start:end])
