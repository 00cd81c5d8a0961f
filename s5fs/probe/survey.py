"""Every volume on a raw disk, from its partition table if that leads to any, or else by a scan.

What is found does not depend on what it is wanted for, so every command numbers volumes alike.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from itertools import chain
from typing import NamedTuple

from s5fs.disk.device import SECTOR, Device, Window
from s5fs.disk.remap import Remap
from s5fs.disk.tables.known import read_partitions
from s5fs.disk.tables.partition import Partition
from s5fs.format.codec import MAX_BLOCKS
from s5fs.probe.detect import identify
from s5fs.probe.lookalikes import Foreign, later_variant, lookalike, wider_inodes
from s5fs.probe.reading import Reading
from s5fs.probe.scan import likely_starts

# One cylinder of boot code on a floppy of 720K, 1200K or 1440K.
_FLOPPY_STARTS = (9216, 15360, 18432)
# How far into a volume with a broken free chain to look for another that was written over it.
_OVERWRITE_SEARCH = 64 << 20
# A scan gives up after this many places, so that no image can make it slow.
_MAX_PLACES = 400


class Volume(NamedTuple):
    """`start` and `end` bound what the volume could cover, on the disk without spare sectors."""

    start: int
    end: int
    reading: Reading
    rival: Reading | None
    scheme: str | None  # Of the partition table that lists it.

    @property
    def claimed_end(self) -> int:
        reading = self.reading
        return min(self.start + reading.size, self.end) if reading.sizes_possible else self.end


class Survey:
    """`foreign` gathers, by offset, the other things that the search comes across."""

    def __init__(self, disk: Device, dialect: str | None = None) -> None:
        self.disk = disk
        self.partitions = read_partitions(self.disk)
        self.foreign: dict[int, Foreign] = {}
        self._dialect = dialect
        self._places_left = _MAX_PLACES

    def offset_of(self, start: int) -> int:
        """Where a place on the disk is in the image."""
        return self.disk.physical(start) if isinstance(self.disk, Remap) else start

    def volume_at(self, offset: int) -> Volume | None:
        """Scans only if the volume's size is in doubt, to learn where its neighbour begins."""
        start = self.disk.logical(offset) if isinstance(self.disk, Remap) else offset
        listed = [(part.end, part.scheme) for part in self.partitions if part.start == start]
        room = max(listed, default=(self.disk.size, None))
        volume = self._volume(start, *room) if start >= 0 else None
        if not volume or (volume.reading.sound and volume.reading.fits):
            return volume
        later = [other for other in self.volumes() if other.start >= start]
        if later and later[0].start == start:
            return later[0]
        return self._ending_by(volume, later[0].start) if later else volume

    def volumes(self) -> list[Volume]:
        found = self._listed() or self._search(0, self.disk.size)
        if not found and 0 not in self.foreign:
            lone = (self._volume(start, self.disk.size) for start in (0, *_FLOPPY_STARTS))
            found = [volume for volume in lone if volume and _may_stand_alone(volume)][:1]
        ends = [*(volume.start for volume in found[1:]), self.disk.size]
        return [self._ending_by(volume, end) for volume, end in zip(found, ends, strict=False)]

    def _ending_by(self, volume: Volume, end: int) -> Volume:
        if end >= volume.end:
            return volume
        if end >= volume.claimed_end:
            return volume._replace(end=end)
        # Its reading counted on room that it does not have.
        return self._volume(volume.start, end, volume.scheme) or volume._replace(end=end)

    def _examine(self, start: int, end: int, scheme: str | None) -> Volume | Foreign | None:
        device = Window(self.disk, start, end - start)
        if variant := later_variant(device):
            return variant
        verdict = identify(device, self._dialect)
        if verdict and verdict.reading.has_root:
            foreign = None if self._dialect else wider_inodes(verdict.reading)
        else:
            foreign = lookalike(device)
        if foreign or not verdict:
            return foreign
        return Volume(start, start + device.size, verdict.reading, verdict.rival, scheme)

    def _volume(self, start: int, end: int, scheme: str | None = None) -> Volume | None:
        thing = self._examine(start, end, scheme)
        if isinstance(thing, Foreign):
            self.foreign[start] = thing
            return None
        return thing

    def _listed(self) -> list[Volume]:
        """The table's volumes, unless it is the table that is left over from an earlier use."""
        listed = [volume for part in self.partitions for volume in self._in_partition(part)]
        found: list[Volume] = []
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

    def _in_partition(self, part: Partition) -> list[Volume]:
        found = self._search(part.start, part.end, part.scheme) if part.searchable else []
        places = _place_divisions(part, found)
        if found and not places:
            return found
        listed = (self._volume(*place, part.scheme) for place in places or [(part.start, part.end)])
        return [volume for volume in listed if volume]

    def _search(self, start: int, end: int, scheme: str | None = None) -> list[Volume]:
        """Leaps over each volume and foreign thing, so that images in their files stay unseen."""
        end = min(end, self.disk.size)
        found: list[Volume] = []
        while start < end:
            volume, start = self._next_volume(start, end, scheme, is_first=not found)
            while volume:
                successor = None if _is_solid(volume.reading) else self._within(volume)
                if not successor or (volume.reading.has_root and not volume.reading.chain.broken):
                    found.append(volume)
                start, volume = volume.claimed_end, successor
        return [volume for volume in found if not _is_remnant(volume.reading)] or found

    def _next_volume(
        self, position: int, end: int, scheme: str | None, is_first: bool
    ) -> tuple[Volume | None, int]:
        """The first volume from `position` on, or else where to look next."""
        for start in self._rationed(chain([position], likely_starts(self.disk, position, end))):
            if beyond := self._foreign_end(start):
                return None, beyond
            thing = self._examine(start, end, scheme)
            if isinstance(thing, Volume) and thing.reading.credible:
                return thing, start
            # After a volume comes swap space, where a piece of an archive says nothing of the rest.
            if isinstance(thing, Foreign) and (is_first or start + thing.size < end):
                self.foreign[start] = thing
                if beyond := self._foreign_end(start):
                    return None, beyond
        return None, end

    def _within(self, outer: Volume) -> Volume | None:
        """A volume that was written over `outer`, or that shows its size to be wrong."""
        stop = outer.claimed_end
        if outer.reading.sizes_possible and outer.reading.fits:
            stop = min(stop, outer.start + _OVERWRITE_SEARCH)
        for start in self._rationed(likely_starts(self.disk, outer.start + SECTOR, stop)):
            inner = self._examine(start, outer.end, outer.scheme)
            if isinstance(inner, Volume) and inner.reading.sound and not _is_content(inner, outer):
                return inner
        return None

    def _rationed(self, starts: Iterator[int]) -> Iterator[int]:
        while self._places_left and (start := next(starts, None)) is not None:
            self._places_left -= 1
            yield start

    def _foreign_end(self, start: int) -> int:
        """The end of any foreign thing that is known to cover `start`, or 0."""
        ends = (at + thing.size for at, thing in self.foreign.items() if at <= start)
        return max((-(-end // SECTOR) * SECTOR for end in ends if end > start), default=0)


def _is_solid(reading: Reading) -> bool:
    """Its extent can be trusted."""
    intact = not reading.chain.broken if reading.has_root else reading.has_chain
    return reading.sizes_possible and reading.fits and intact


def _may_stand_alone(volume: Volume) -> bool:
    """A dialect that is asked for fits many a piece of data, and a repair there would ruin it."""
    reading = volume.reading
    borne_out = reading.has_magic or reading.has_chain or any(reading.directories)
    return not volume.start or borne_out or reading.ends_before_root


def _is_content(inner: Volume, outer: Volume) -> bool:
    """Whether `inner` is only a file of `outer`, or a deleted one in its free space."""
    reading = outer.reading
    offset = inner.start + inner.reading.format.dialect.superblock_offset - outer.start
    if reading.has_root and inner.reading.chain.broken:
        return True
    free = reading.chain
    if not free.broken and (not free.whole or offset // reading.format.block_size in free.blocks):
        return True
    return reading.stores(offset, inner.reading.size)


def _is_remnant(reading: Reading) -> bool:
    """The start of a volume whose other blocks have gone to other uses."""
    if not reading.chain.broken:
        return False
    directories_gone = sum(reading.directories) * 2 <= len(reading.directories)
    return not reading.fits or directories_gone or reading.is_blank


def _place_divisions(part: Partition, found: list[Volume]) -> list[tuple[int, int]]:
    """The start and end of each division, counted from the base that explains most volumes."""
    votes: Counter[int] = Counter()
    for volume in found:
        for first, size in part.divisions:
            if volume.reading.size <= size and volume.start - first >= part.start:
                votes[volume.start - first] += 2 + (volume.reading.size == size)
    if not votes:
        return []
    base = min(votes, key=lambda start: (-votes[start], start))
    return sorted((base + first, base + first + size) for first, size in part.divisions)
