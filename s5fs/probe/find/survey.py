"""Every volume on a raw disk, from its partition table if that leads to any, or else by a scan.

What is found does not depend on what it is wanted for, so every command numbers volumes alike.
"""

from __future__ import annotations

from collections.abc import Iterator

from s5fs.disk.device import SECTOR, Device
from s5fs.disk.remap import Remap
from s5fs.disk.tables.divvy import placed
from s5fs.disk.tables.known import for_files, read_partitions
from s5fs.disk.tables.partition import Partition
from s5fs.format.codec import MAX_BLOCKS
from s5fs.probe.find.examine import (
    RESERVED,
    FoundVolume,
    examine,
    has_survived,
    is_content,
    is_past_a_wrong_size,
    is_solid,
    is_stored,
    may_stand_alone,
    without_remnants,
)
from s5fs.probe.lookalikes import Foreign, archive_within

__all__ = ["FoundVolume", "Survey"]

# One cylinder of boot code on a floppy of 720K, 1200K or 1440K.
_FLOPPY_STARTS = (9216, 15360, 18432)
# How far into a volume with a broken free chain to look for another that was written over it.
_OVERWRITE_SEARCH = 64 << 20
# A scan gives up after this many places, so that no image can make it slow.
_MAX_PLACES = 400


class Survey:
    """The search of one disk. `foreign` gathers, by offset, the other things that it finds."""

    def __init__(self, disk: Device, dialect: str | None = None) -> None:
        self.disk = disk
        self.partitions = read_partitions(self.disk)
        self.foreign: dict[int, Foreign] = {}
        self._dialect = dialect
        self._places_left = _MAX_PLACES
        self._volumes: list[FoundVolume] | None = None

    def offset_of(self, start: int) -> int:
        """Where a place on the disk is in the image."""
        return self.disk.physical(start) if isinstance(self.disk, Remap) and start > 0 else start

    def start_of(self, offset: int) -> int:
        """Where a byte of the image is on the disk."""
        return self.disk.logical(offset) if isinstance(self.disk, Remap) else offset

    def volume_at(self, offset: int) -> FoundVolume | None:
        """The volume at an offset. If its size is in doubt, a scan finds where the next begins."""
        start = self.start_of(offset)
        listed = [(part.end, part.scheme) for part in self.partitions if part.start == start]
        room = max(listed, default=(self.disk.size, None))
        volume = self._expected(start, *room) if start >= 0 else None
        if not volume or (volume.reading.sound and volume.reading.fits):
            return volume
        later = [other for other in self.volumes() if other.start >= start]
        if later and later[0].start == start:
            return later[0]
        return self._ending_by(volume, later[0].start) if later else volume

    def places(self) -> list[tuple[int, int]]:
        """The start and end of each partition, slice or division that is meant for a filesystem.

        It may be empty. One in which a volume lies out of place is left out.
        """
        volumes = self.volumes()
        parts = [piece for part in self.partitions for piece in _divisions(part, volumes) or [part]]
        starts = {volume.start for volume in volumes}
        parts = [part._replace(for_files=part.for_files or part.start in starts) for part in parts]
        return [
            (part.start, min(part.end, self.disk.size))
            for part in for_files(parts)
            if part.start < self.disk.size
            if not any(
                volume.start != part.start
                and volume.start < part.end
                and part.start < volume.claimed_end
                for volume in volumes
            )
        ]

    def empty_places(self) -> list[tuple[int, int]]:
        """Those of `places` that hold nothing that we know."""
        taken = {volume.start for volume in self.volumes()}.union(self.foreign)
        return [place for place in self.places() if place[0] not in taken]

    def volumes(self) -> list[FoundVolume]:
        if self._volumes is None:
            self._volumes = self._find_volumes()
        return self._volumes

    def _find_volumes(self) -> list[FoundVolume]:
        found = self._listed() or self._outside_archive(self._search(0, self.disk.size))
        if not found and 0 not in self.foreign:
            lone = (self._volume(start, self.disk.size) for start in (0, *_FLOPPY_STARTS))
            found = [volume for volume in lone if volume and may_stand_alone(volume)][:1]
        ends = [*(volume.start for volume in found[1:]), self.disk.size]
        return [self._ending_by(volume, end) for volume, end in zip(found, ends, strict=False)]

    def _ending_by(self, volume: FoundVolume, end: int) -> FoundVolume:
        if end >= volume.end:
            return volume
        shorter = volume._replace(end=end)
        if end >= volume.claimed_end:
            # End the device here, so that no check reads the next volume's blocks.
            shorter.reading.device = shorter.window(self.disk)
            return shorter
        # Its reading counted on room that it does not have.
        return shorter.reread(self.disk, self._dialect) or shorter

    def _examine(self, start: int, end: int, scheme: str | None) -> FoundVolume | Foreign | None:
        return examine(self.disk, start, end, scheme, self._dialect)

    def _volume(self, start: int, end: int, scheme: str | None = None) -> FoundVolume | None:
        thing = self._examine(start, end, scheme)
        if isinstance(thing, Foreign):
            self.foreign[start] = thing
            return None
        return thing

    def _expected(self, start: int, end: int, scheme: str | None) -> FoundVolume | None:
        """The volume at a place that a table or the user names, with a superblock or without."""
        volume = self._volume(start, end, scheme) or self._inferred(start, end, end, scheme)
        return volume if volume and volume.start == start else None

    def _inferred(self, start: int, stop: int, end: int, scheme: str | None) -> FoundVolume | None:
        """A volume that is known only by its inodes, which lie between `start` and `stop`."""
        stop = min(stop, self.disk.size, *(at for at in self.foreign if at >= start))
        if start >= stop:
            return None
        from s5fs.probe.find.lost_start import place_volume

        placement = place_volume(self.disk, start, stop, end)
        if not placement:
            return None
        thing = examine(self.disk, placement.start, end, scheme, self._dialect, placement.format)
        return thing if isinstance(thing, FoundVolume) else None

    def _with_inferred(
        self, found: list[FoundVolume], start: int, end: int, scheme: str | None
    ) -> list[FoundVolume]:
        """Add the volumes with no superblock around those `found`, and drop what they store."""
        volumes: list[FoundVolume] = []
        while True:
            start = max(start, self._foreign_end(start))
            volume = self._inferred(start, found[0].start if found else end, end, scheme)
            if volume:
                later = [other for other in found if not is_stored(other, volume)]
                if not (volumes or later) or has_survived(volume, later[0].start if later else end):
                    volumes.append(volume)
                    found = later
            if not found:
                return volumes
            volumes.append(found[0])
            start, found = found[0].claimed_end, found[1:]

    def _outside_archive(self, found: list[FoundVolume]) -> list[FoundVolume]:
        """Drop the members of an archive that begins a little way into the disk."""
        length = min(found[0].start, RESERVED) if found else RESERVED
        if length <= 0 or 0 in self.foreign:
            return found
        header = found[0].start - SECTOR if found else 0  # Further in, only its own is looked for.
        archive = archive_within(self.disk, length) or archive_within(self.disk, SECTOR, header)
        if not archive:
            return found
        start, thing = archive
        self.foreign[start] = thing
        return [volume for volume in found if volume.start >= start + thing.size]

    def _listed(self) -> list[FoundVolume]:
        """The table's volumes, unless it is the table that is left over from an earlier use."""
        listed = [volume for part in self.partitions for volume in self._in_partition(part)]
        found: list[FoundVolume] = []
        for volume in sorted(listed, key=lambda volume: (volume.start, not volume.reading.fits)):
            last = found[-1] if found else None
            overlaps = last and volume.start < last.claimed_end and last.reading.fits
            if not (overlaps or (last and last.start == volume.start)):
                found.append(volume)
        whole = self._volume(0, self.disk.size) if found else None
        if not whole or not whole.reading.sound:
            return found
        if whole.claimed_end <= found[0].start:
            return [whole, *found]
        free = whole.reading.follow_chain(whole.reading.settled_format(), MAX_BLOCKS)
        return found if free.broken and any(volume.reading.sound for volume in found) else []

    def _in_partition(self, part: Partition) -> list[FoundVolume]:
        found = self._search(part.start, part.end, part.scheme) if part.searchable else []
        divisions = _divisions(part, found)
        if found and not any(piece.start == v.start for piece in divisions for v in found):
            return found
        listed = (
            self._expected(piece.start, piece.end, part.scheme) for piece in divisions or [part]
        )
        return [volume for volume in listed if volume]

    def _search(self, start: int, end: int, scheme: str | None = None) -> list[FoundVolume]:
        """Scan for volumes. Skip over each that is found, so that images in files stay unseen."""
        first, end = start, min(end, self.disk.size)
        found: list[FoundVolume] = []
        while start < end:
            volume, start = self._next_volume(start, end, scheme, is_first=not found)
            while volume:
                successor = None if is_solid(volume.reading) else self._within(volume)
                if not successor or (volume.reading.has_root and not volume.reading.chain.broken):
                    found.append(volume)
                start, volume = volume.claimed_end, successor
        kept: list[FoundVolume] = []
        for volume in self._with_inferred(without_remnants(found), first, end, scheme):
            if not (kept and is_past_a_wrong_size(volume, kept[-1])):
                kept.append(volume)
        return kept

    def _next_volume(
        self, position: int, end: int, scheme: str | None, is_first: bool
    ) -> tuple[FoundVolume | None, int]:
        """The first volume from `position` on, or else where to look next."""
        for start in self._limited(self._starts(position, end, position)):
            if beyond := self._foreign_end(start):
                return None, beyond
            thing = self._examine(start, end, scheme)
            if isinstance(thing, FoundVolume) and thing.reading.credible:
                return thing, start
            # After a volume comes swap space, where a piece of an archive says nothing of the rest.
            if isinstance(thing, Foreign) and (is_first or start + thing.size < end):
                self.foreign[start] = thing
                if beyond := self._foreign_end(start):
                    return None, beyond
        return None, end

    def _within(self, outer: FoundVolume) -> FoundVolume | None:
        """A volume that was written over `outer`, or that shows its size to be wrong."""
        stop = outer.claimed_end
        if outer.reading.sizes_possible and outer.reading.fits:
            stop = min(stop, outer.start + _OVERWRITE_SEARCH)
        for start in self._limited(self._starts(outer.start + SECTOR, stop)):
            inner = self._examine(start, outer.end, outer.scheme)
            if (
                isinstance(inner, FoundVolume)
                and inner.reading.sound
                and not is_content(inner, outer)
            ):
                return inner
        return None

    def _starts(self, start: int, end: int, *first: int) -> Iterator[int]:
        """Yield `first`, and only then load the scan, which a sound volume there never needs."""
        yield from first
        from s5fs.probe.find.scan import likely_starts

        yield from likely_starts(self.disk, start, end)

    def _limited(self, starts: Iterator[int]) -> Iterator[int]:
        """Yield places until the survey has looked at as many as it may."""
        while self._places_left and (start := next(starts, None)) is not None:
            self._places_left -= 1
            yield start

    def _foreign_end(self, start: int) -> int:
        """The end of any foreign thing that is known to cover `start`, or 0."""
        ends = (at + thing.size for at, thing in self.foreign.items() if at <= start)
        return max((-(-end // SECTOR) * SECTOR for end in ends if end > start), default=0)


def _divisions(part: Partition, volumes: list[FoundVolume]) -> list[Partition]:
    inside = (volume for volume in volumes if part.start <= volume.start < part.end)
    return placed(part, ((v.start, v.reading.size * v.reading.sizes_possible) for v in inside))
