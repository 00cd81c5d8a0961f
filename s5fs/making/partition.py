"""One part of a disk as the place of a new volume. No byte outside that part is written."""

from __future__ import annotations

from contextlib import ExitStack
from typing import BinaryIO

from s5fs.check.opening import volumes_on
from s5fs.disk.device import SECTOR, ImageError, Misread, Window
from s5fs.making.target import DeviceTarget, host_status
from s5fs.probe.find.survey import FoundVolume, Survey
from s5fs.probe.opening import Disk, open_disk, select_volumes
from s5fs.probe.selection import Purpose, Selection
from s5fs.probe.unfinished import Unfinished

_MOST_LISTED = 8


class PartitionTarget(DeviceTarget):
    """The volume or the empty partition that `selection` names."""

    kind = "partition"

    def __init__(self, image: str | BinaryIO, selection: Selection) -> None:
        status = host_status(image)
        disk = open_disk(image, True)
        with ExitStack() as on_failure:
            on_failure.callback(disk.device.close)
            survey = _survey_for_writing(disk, selection.as_is)
            start, old = _start_of(survey, selection)
            listed = _listed_end(survey, start, old)
            part = Window(survey.disk, start, _end_of_room(survey, start, listed, old) - start)
            part.lock(0, part.size, exclusive=True)
            on_failure.pop_all()
        super().__init__(part.name, part, status)
        # An empty partition goes by the date of the disk's first volume.
        self._dated_by = old or next(iter(survey.volumes()), None)
        if old:
            self.format = old.reading.settled_format()
            self.boot_length = self.format.dialect.superblock_offset
            if isinstance(old.reading, Unfinished):
                self.boot_length = old.reading.mark.boot_length
            if not listed:  # With no table, what follows it may be swap space.
                self.default_size = min(old.claimed_end - start, self.room)

    def old_date(self) -> int | None:
        return self._dated_by.reading.superblock["time"] if self._dated_by else None


def _survey_for_writing(disk: Disk, as_is: bool) -> Survey:
    """Find the disk's volumes. Raise if any seems misread, as the places of its parts would be."""
    if disk.unwritable:
        raise disk.unwritable
    try:
        found = volumes_on(disk, Purpose.WRITE, Selection(as_is=as_is))
    except Misread:
        raise
    except ImageError:  # It has no volume yet.
        return Survey(disk.device)
    if found.disk.unwritable:
        raise found.disk.unwritable
    if found.misreadings and not as_is:
        misreading = next(iter(found.misreadings.values()))
        reason = f"{misreading}; nothing was written (--as-is overrules this)"
        raise Misread(disk.device.name, reason)
    return found.survey


def _start_of(survey: Survey, selection: Selection) -> tuple[int, FoundVolume | None]:
    """Find where the part starts, and the volume that is there."""
    name, offset = survey.disk.name, selection.offset
    if offset is None:
        try:
            (volume,) = select_volumes(survey, selection).values()
        except ImageError as refusal:
            raise ImageError(name, f"{refusal.strerror}{_places_text(survey)}") from None
        if volume.start < 0:
            raise ImageError(name, "the volume's first bytes are missing from the image")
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
    """The end of the smallest partition that starts there and holds the old volume, if any."""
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
    """The end of a message that lists the partitions."""
    offsets = sorted({survey.offset_of(start) for start, _ in survey.places()})[:_MOST_LISTED]
    return f"; its partitions start at --offset {', '.join(map(str, offsets))}" if offsets else ""
