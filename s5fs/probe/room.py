"""How far a volume may grow without taking what could be another's."""

from __future__ import annotations

from typing import NamedTuple

from s5fs.disk.device import SECTOR, Device, Window
from s5fs.disk.filler import is_unwritten
from s5fs.disk.tables.divvy import placed
from s5fs.disk.tables.partition import Partition
from s5fs.format.dialects import COHERENT
from s5fs.probe.find.survey import Survey
from s5fs.probe.opening import OpenVolume

_CHUNK = 1 << 20


class Room(NamedTuple):
    size: int  # From the volume's start.
    edge: str  # What comes there, as in "... ends there".
    extensible: bool = False  # The image is a file, and may be made longer.


def room_of(opened: OpenVolume) -> Room:
    """The space that a volume may take: what a table gives it, or else what is wholly blank.

    Systems with no table keep swap space after a volume, and its first blocks may well be unused.
    """
    device = opened.device
    assert isinstance(device, Window)
    disk, start = device.disk, device.start
    size = opened.superblock.fsize * opened.format.block_size
    survey = Survey(disk)
    parts = survey.partitions
    if any(part.divisions for part in parts):
        known = [(volume.start, volume.reading.size) for volume in survey.volumes()]
        for part in survey.partitions:
            inside = [volume for volume in known if part.start <= volume[0] < part.end]
            parts = [*parts, *placed(part, inside)]
    holders = [part for part in parts if part.start <= start and start + size <= part.end]
    holder = min(holders, key=lambda part: part.size, default=None)
    ends = [part.start for part in parts if part.start >= start + size]
    if holder and not holder.divisions:
        ends.append(holder.end)
    elif holder or (parts and start):
        return Room(size, "the partition table gives it no more")
    room = Room(min([device.size, *(end - start for end in ends)]), "its partition ends there")
    if not (holder and _is_for_one_volume(holder, start, opened)):
        data = _first_data(disk, start + size, min([disk.size, *ends]))
        if data is not None:
            where = survey.offset_of(data)
            return Room(size, f"something else follows it, at byte {where} of the image")
    if start + room.size in ends:
        return room
    if device.can_resize and not ends:
        return Room(room.size, "the image ends there", extensible=True)
    if start + room.size < disk.size:
        return Room(room.size, "another volume begins there")
    return Room(room.size, "the disk ends there")


def _is_for_one_volume(part: Partition, start: int, opened: OpenVolume) -> bool:
    """Whether the volume may fill it. A PC's partition may hold swap space too, unlisted."""
    return part.start == start and (part.scheme != "MBR" or opened.format.dialect is COHERENT)


def _first_data(disk: Device, start: int, end: int) -> int | None:
    """The first sector that is not blank, or that cannot be read."""
    while (start := disk.next_data(start)) < end:
        chunk, lost = disk.salvage(start, min(_CHUNK, end - start))
        if lost:
            return lost[0]
        for at in () if is_unwritten(chunk) else range(0, len(chunk), SECTOR):
            if not is_unwritten(chunk[at : at + SECTOR]):
                return start + at
        start += len(chunk)
    return None
