"""Every volume on a raw disk, from its partition table if that leads to any, or else by a scan.

What is found does not depend on what it is wanted for, so every command numbers volumes alike.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from itertools import chain
from stat import S_IFREG
from typing import NamedTuple

from s5fs.disk.device import SECTOR, Device
from s5fs.disk.padding import part_of
from s5fs.disk.remap import Remap
from s5fs.disk.tables.known import read_partitions
from s5fs.disk.tables.partition import Partition
from s5fs.format.codec import MAX_BLOCKS, TYPE_MASK, Format
from s5fs.probe.detect import identify
from s5fs.probe.guess import Guess, guess_dialect
from s5fs.probe.inference import LONGEST_LIST, place_volume
from s5fs.probe.lookalikes import Foreign, archive_within, later_variant, lookalike, wider_inodes
from s5fs.probe.reading import Reading
from s5fs.probe.scan import likely_starts

# One cylinder of boot code on a floppy of 720K, 1200K or 1440K.
_FLOPPY_STARTS = (9216, 15360, 18432)
# How far into a volume with a broken free chain to look for another that was written over it.
_OVERWRITE_SEARCH = 64 << 20
# A scan gives up after this many places, so that no image can make it slow.
_MAX_PLACES = 400
# How far into a disk an archive may begin, behind a label or reserved tracks.
_RESERVED = 64 << 10


class Volume(NamedTuple):
    """`start` and `end` bound what the volume could cover, on the disk without spare sectors.

    `start` is negative if the volume's first bytes are cut off the image.
    """

    start: int
    end: int
    reading: Reading
    rival: Reading | None
    scheme: str | None  # Of the partition table that lists it.

    @property
    def claimed_end(self) -> int:
        reading = self.reading
        return min(self.start + reading.size, self.end) if reading.sizes_possible else self.end

    def window(self, disk: Device) -> Device:
        return part_of(disk, self.start, self.end)

    def reread(self, disk: Device, dialect: str | None) -> Volume | None:
        """What is there now. `disk` is the one that was surveyed."""
        like = self.reading.format if self.reading.guess else None
        thing = _examine(disk, self.start, self.end, self.scheme, dialect, like)
        return thing if isinstance(thing, Volume) else None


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
        return self.disk.physical(start) if isinstance(self.disk, Remap) and start > 0 else start

    def start_of(self, offset: int) -> int:
        """Where a byte of the image is on the disk."""
        return self.disk.logical(offset) if isinstance(self.disk, Remap) else offset

    def volume_at(self, offset: int) -> Volume | None:
        """Scans only if the volume's size is in doubt, to learn where its neighbour begins."""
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

    def volumes(self) -> list[Volume]:
        found = self._listed() or self._outside_archive(self._search(0, self.disk.size))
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
        shorter = volume._replace(end=end)
        return shorter.reread(self.disk, self._dialect) or shorter

    def _examine(self, start: int, end: int, scheme: str | None) -> Volume | Foreign | None:
        return _examine(self.disk, start, end, scheme, self._dialect)

    def _volume(self, start: int, end: int, scheme: str | None = None) -> Volume | None:
        thing = self._examine(start, end, scheme)
        if isinstance(thing, Foreign):
            self.foreign[start] = thing
            return None
        return thing

    def _expected(self, start: int, end: int, scheme: str | None) -> Volume | None:
        """At a place that a table or the user names, with a superblock or without."""
        volume = self._volume(start, end, scheme) or self._inferred(start, end, end, scheme)
        return volume if volume and volume.start == start else None

    def _inferred(self, start: int, stop: int, end: int, scheme: str | None) -> Volume | None:
        """A volume that only its inodes give away, which lie between `start` and `stop`."""
        stop = min(stop, self.disk.size, *(at for at in self.foreign if at >= start))
        placement = place_volume(self.disk, start, stop, end) if start < stop else None
        if not placement:
            return None
        thing = _examine(self.disk, placement.start, end, scheme, self._dialect, placement.format)
        return thing if isinstance(thing, Volume) else None

    def _with_inferred(
        self, found: list[Volume], start: int, end: int, scheme: str | None
    ) -> list[Volume]:
        """Adds what lies unnoticed before, between and after them, and drops what that stores."""
        volumes: list[Volume] = []
        while True:
            start = max(start, self._foreign_end(start))
            volume = self._inferred(start, found[0].start if found else end, end, scheme)
            if volume:
                later = [other for other in found if not _is_stored(other, volume)]
                if not (volumes or later) or _has_survived(
                    volume, later[0].start if later else end
                ):
                    volumes.append(volume)
                    found = later
            if not found:
                return volumes
            volumes.append(found[0])
            start, found = found[0].claimed_end, found[1:]

    def _outside_archive(self, found: list[Volume]) -> list[Volume]:
        """Without the members of an archive that begins a little way into the disk."""
        length = min(found[0].start, _RESERVED) if found else _RESERVED
        archive = None if length <= 0 or 0 in self.foreign else archive_within(self.disk, length)
        if not archive:
            return found
        start, thing = archive
        self.foreign[start] = thing
        return [volume for volume in found if volume.start >= start + thing.size]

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
        listed = (
            self._expected(*place, part.scheme) for place in places or [(part.start, part.end)]
        )
        return [volume for volume in listed if volume]

    def _search(self, start: int, end: int, scheme: str | None = None) -> list[Volume]:
        """Leaps over each volume and foreign thing, so that images in their files stay unseen."""
        first, end = start, min(end, self.disk.size)
        found: list[Volume] = []
        while start < end:
            volume, start = self._next_volume(start, end, scheme, is_first=not found)
            while volume:
                successor = None if _is_solid(volume.reading) else self._within(volume)
                if not successor or (volume.reading.has_root and not volume.reading.chain.broken):
                    found.append(volume)
                start, volume = volume.claimed_end, successor
        found = [volume for volume in found if not _is_remnant(volume.reading)] or found
        return self._with_inferred(found, first, end, scheme)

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


def _examine(
    disk: Device,
    start: int,
    end: int,
    scheme: str | None,
    dialect: str | None,
    like: Format | None = None,
) -> Volume | Foreign | None:
    """`like` has the shape of the volume, if its inodes have shown that one starts here."""
    device = part_of(disk, start, end)
    reading, rival = identify(device, dialect) or (None, None)
    if foreign := _foreign(device, reading, dialect):
        return foreign
    if reading and reading.superblock_is_lost and (reading.has_root or any(reading.directories)):
        like = reading.format
    if like and (not reading or reading.superblock_is_lost):
        reading = guess_dialect(device, like, dialect, scheme)
    return Volume(start, start + device.size, reading, rival, scheme) if reading else None


def _foreign(device: Device, reading: Reading | None, dialect: str | None) -> Foreign | None:
    """What lies here instead, in spite of any reading."""
    if variant := later_variant(device, bool(reading and reading.has_root)):
        return variant
    if reading and reading.has_root:
        return None if dialect else wider_inodes(reading)
    foreign = lookalike(device)
    if foreign or not reading or not reading.sizes_possible or reading.has_directories:
        return foreign
    # An archive in the inode list was written over the volume, and left its superblock behind.
    inodes_end = min(reading.isize * reading.format.block_size, LONGEST_LIST)
    at, archive = archive_within(device, inodes_end + SECTOR) or (0, None)
    return archive and Foreign(f"{archive.name} (from byte {at})", device.size)


def _has_survived(volume: Volume, end: int) -> bool:
    """Beside other volumes, it takes files of its own to be more than what they replaced."""
    reading = volume.reading
    if not isinstance(reading, Guess):
        return volume.claimed_end <= end and not _is_remnant(reading)
    room = (end - volume.start) // reading.format.block_size
    fit = [max(file.addr) < room for file in reading.files if file.mode & TYPE_MASK == S_IFREG]
    return 4 * sum(fit) > 3 * len(fit)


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
    return _is_stored(inner, outer)


def _is_stored(inner: Volume, outer: Volume) -> bool:
    offset = inner.start + inner.reading.format.dialect.superblock_offset - outer.start
    return outer.reading.stores(offset, inner.reading.size)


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
        claimed = volume.reading.size if volume.reading.sizes_possible else 0
        for first, size in part.divisions:
            if claimed <= size and volume.start - first >= part.start:
                votes[volume.start - first] += 2 + (claimed == size)
    if not votes:
        return []
    base = min(votes, key=lambda start: (-votes[start], start))
    return sorted((base + first, base + first + size) for first, size in part.divisions)
