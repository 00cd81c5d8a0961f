"""One part of a disk as the place of a new volume. No byte outside that part is written."""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from s5fs.check.opening import volumes_on
from s5fs.disk.device import SECTOR, Device, ImageError, Misread, Window
from s5fs.format.codec import Format
from s5fs.making.empty import VolumeShape
from s5fs.making.target import contents_of, wipe
from s5fs.messages import errors_about
from s5fs.probe.find.survey import FoundVolume, Survey
from s5fs.probe.opening import Disk, open_disk, select_volumes
from s5fs.probe.selection import Purpose, Selection

_MOST_LISTED = 8


class PartitionTarget:
    """Holds the lock on the part, until `close`. `size` is what it offers if no SIZE is given."""

    is_device = True  # It is written in place, and cannot grow.

    def __init__(self, path: str, selection: Selection) -> None:
        self.path = path
        self.status: os.stat_result | None = os.stat(path)
        disk = open_disk(path, True)
        with ExitStack() as on_failure:
            on_failure.callback(disk.device.close)
            if disk.unwritable:
                raise disk.unwritable
            _refuse_if_misread(disk)
            survey = Survey(disk.device)
            start, old = _start_of(survey, selection)
            listed = _listed_end(survey, start, old)
            self.room = self.size = _end_of_room(survey, start, listed, old) - start
            if old and not listed:  # With no table, what follows it may be swap space.
                self.size = min(old.claimed_end - start, self.room)
            self._device = Window(survey.disk, start, self.room)
            self._device.lock(0, self.room, exclusive=True)
            on_failure.pop_all()
        self.format: Format | None = old.reading.settled_format() if old else None

    def close(self) -> None:
        self._device.close()

    def contents(self) -> str | None:
        return contents_of(self._device)

    def boot_area(self, room: int) -> bytes:
        """That of the volume being replaced, which may hold the disk's own table."""
        kept = self.format.dialect.superblock_offset if self.format else 0
        return self._device.peek(0, min(room, kept))

    @contextmanager
    def rewritten(self, shape: VolumeShape, size: int) -> Iterator[Device]:
        with errors_about(self.path):
            device = Window(self._device, 0, size)
            wipe(device, shape, keep=len(self.boot_area(SECTOR)))
            yield device


def _refuse_if_misread(disk: Disk) -> None:
    """The places of its parts would be misread too."""
    try:
        found = volumes_on(disk, Purpose.WRITE)
    except Misread:
        raise
    except ImageError:  # It has no volume yet.
        return
    if found.disk.unwritable:
        raise found.disk.unwritable
    for misreading in found.misreadings.values():
        raise ImageError(disk.device.name, f"{misreading}; nothing was written")


def _start_of(survey: Survey, selection: Selection) -> tuple[int, FoundVolume | None]:
    """Where the part starts, and the volume that is there."""
    name, offset = survey.disk.name, selection.offset
    if offset is None:
        try:
            (volume,) = select_volumes(survey, selection).values()
        except ImageError as refusal:
            raise ImageError(name, f"{refusal.strerror}{_places_text(survey)}") from None
        return volume.start, volume
    start = survey.start_of(offset)
    if start >= survey.disk.size:
        raise ImageError(name, f"offset {offset} is outside the image")
    for volume in survey.volumes():
        if volume.start == start:
            return start, volume
    if survey.partitions and start not in dict(survey.places()):
        raise ImageError(name, f"no partition starts at offset {offset}{_places_text(survey)}")
    if offset % SECTOR:
        raise ImageError(name, f"offset {offset} is not a multiple of {SECTOR}")
    return start, None


def _listed_end(survey: Survey, start: int, old: FoundVolume | None) -> int | None:
    """Of several partitions that start there, the smallest that holds the old volume."""
    ends = sorted(end for first, end in survey.places() if first == start)
    return next((end for end in ends if not old or end >= old.claimed_end), None)


def _end_of_room(survey: Survey, start: int, listed: int | None, old: FoundVolume | None) -> int:
    """Where the next thing begins. Raises if `start` is within another."""
    things = [(volume.start, volume.claimed_end) for volume in survey.volumes()]
    things += [(at, at + thing.size) for at, thing in survey.foreign.items()]
    for first, end in things:
        if first < start < end and not old:
            where = f"that is inside what starts at offset {survey.offset_of(first)}"
            raise ImageError(survey.disk.name, f"{where}; 's5fs info' lists the volumes")
    later = [first for first, _ in things + survey.places() if first > start]
    return min(
        survey.disk.size, listed or survey.disk.size, old.end if old else survey.disk.size, *later
    )


def _places_text(survey: Survey) -> str:
    offsets = sorted({survey.offset_of(start) for start, _ in survey.places()})[:_MOST_LISTED]
    return f"; its partitions start at --offset {', '.join(map(str, offsets))}" if offsets else ""
