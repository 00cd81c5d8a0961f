"""What starts at one place on a disk, and whether a volume there is more than a leftover."""

from __future__ import annotations

from array import array
from stat import S_IFREG
from typing import NamedTuple

from s5fs.disk.device import SECTOR, Device
from s5fs.disk.padding import part_of
from s5fs.format.block_tree import walk_tables
from s5fs.format.codec import INODE_SIZE, TYPE_MASK, Format
from s5fs.format.superblock import State
from s5fs.probe.detect import identify
from s5fs.probe.lookalikes import Foreign, archive_within, later_variant, lookalike, wider_inodes
from s5fs.probe.reading import LONGEST_LIST, Reading, unpack_inodes

# The most that a label, boot code or reserved tracks take at the start of a disk.
RESERVED = 64 << 10


class FoundVolume(NamedTuple):
    """A volume on a disk. `start` and `end` bound what it could cover, without spare sectors.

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

    def reread(self, disk: Device, dialect: str | None) -> FoundVolume | None:
        """Examine its place again. `disk` is the one that was surveyed."""
        like = self.reading.format if self.reading.guess else None
        thing = examine(disk, self.start, self.end, self.scheme, dialect, like)
        return thing if isinstance(thing, FoundVolume) else None


def examine(
    disk: Device,
    start: int,
    end: int,
    scheme: str | None,
    dialect: str | None,
    like: Format | None = None,
) -> FoundVolume | Foreign | None:
    """Say what starts at `start`: a volume, something foreign, or nothing that we know.

    `like` has the shape of the volume, if its inodes have shown that one starts here.
    """
    device = part_of(disk, start, end)
    reading, rival = identify(device, dialect) or (None, None)
    if foreign := _foreign(device, reading, dialect):
        return foreign
    if reading and reading.superblock_is_lost and (reading.has_root or any(reading.directories)):
        like = reading.format
    if like and (not reading or reading.superblock_is_lost):
        from s5fs.probe.find.lost_dialect import guess_dialect

        reading = guess_dialect(device, like, dialect, scheme)
    return FoundVolume(start, start + device.size, reading, rival, scheme) if reading else None


def _foreign(device: Device, reading: Reading | None, dialect: str | None) -> Foreign | None:
    """What lies here instead, in spite of any reading."""
    is_ordinary = reading is not None and (reading.has_root or any(reading.directories))
    if variant := later_variant(device, is_ordinary):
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


def without_remnants(volumes: list[FoundVolume]) -> list[FoundVolume]:
    """Drop the leftovers of overwritten volumes, unless none would remain.

    `volumes` is sorted by offset.
    """
    kept: list[FoundVolume] = []
    for volume in reversed(volumes):
        is_replaced = kept and volume.reading.guess and not has_survived(volume, kept[0].start)
        if not (is_replaced or _is_remnant(volume.reading)):
            kept.insert(0, volume)
    return kept or volumes


def has_survived(volume: FoundVolume, end: int) -> bool:
    """Whether a volume has files of its own before `end`, where a later one begins."""
    reading = volume.reading
    if not reading.guess:
        return volume.claimed_end <= end and not _is_remnant(reading)
    room = end - volume.start
    files = (file for file in reading.files if file.mode & TYPE_MASK == S_IFREG)
    fit = [max(file.addr) * reading.format.block_size < room for file in files]
    return any(fit) if room > RESERVED else 4 * sum(fit) > 3 * len(fit)


def is_solid(reading: Reading) -> bool:
    """Whether its extent can be trusted."""
    intact = not reading.chain.broken if reading.has_root else reading.has_chain
    return reading.sizes_possible and reading.fits and intact


def may_stand_alone(volume: FoundVolume) -> bool:
    """Whether a volume at a floppy's usual offset is more than chance.

    A dialect that is asked for fits many a piece of data, and a repair there would ruin it.
    """
    reading = volume.reading
    has_structure = reading.has_magic or reading.has_chain or any(reading.directories)
    return not volume.start or has_structure or reading.ends_before_root


def is_content(inner: FoundVolume, outer: FoundVolume) -> bool:
    """Whether `inner` is only a file of `outer`, or a deleted one in its free space."""
    reading, free = outer.reading, outer.reading.chain
    if reading.has_root and inner.reading.chain.broken:
        return True
    superblock = reading.superblock
    is_older = inner.reading.superblock["time"] <= superblock["time"]
    has_crashed = superblock.is_marked_active or superblock.state is State.UNCLEAN
    if has_crashed and is_older and reading.sound and all(reading.directories):
        return True  # The crash broke the free chain, and no newer volume did.
    is_before = outer.start + free.broken_at * reading.format.block_size < inner.start
    if free.broken and is_before and reading.sound and (is_older or not free.broken_at):
        return True  # Nor did a volume that begins after the break.
    if not free.broken and (not free.whole or _superblock_in(inner, outer) in free.blocks):
        return True
    return is_stored(inner, outer)


def is_past_a_wrong_size(inner: FoundVolume, outer: FoundVolume) -> bool:
    """Whether `inner` is in a file or the free space of `outer`, whose size is given too small."""
    reading = outer.reading
    if not reading.has_root:
        return False
    files = (inode for inode in reading.sample if inode.mode & TYPE_MASK == S_IFREG)
    overruns = any(max(inode.addr) >= reading.fsize for inode in files)
    is_free = _superblock_in(inner, outer) in reading.chain.blocks and not reading.chain.broken
    return is_free or (overruns and is_stored(inner, outer))


def is_stored(inner: FoundVolume, outer: FoundVolume) -> bool:
    """Whether `inner` lies in a file of `outer` that could hold it, if the image could."""
    reading, fmt, seen = outer.reading, outer.reading.format, set()

    def load(block: int, depth: int, start: int) -> array[int] | None:
        if block in seen or block * fmt.block_size >= reading.device.size:
            return None
        seen.add(block)
        return fmt.order.words(reading.block(block))

    is_part = reading.fits and not (inner.reading.fits or reading.guess)
    wanted, size = _superblock_in(inner, outer), 0 if is_part else inner.reading.size
    table = reading.device.peek(fmt.inode_offset(1), reading.inode_count * INODE_SIZE)
    return any(
        wanted in (table.holder, *table.addresses)
        for inode in unpack_inodes(fmt.order, table)
        if inode.mode & TYPE_MASK == S_IFREG and inode.size >= size
        for table in walk_tables(fmt, inode.mode, inode.addr, load)
    )


def _superblock_in(inner: FoundVolume, outer: FoundVolume) -> int:
    """The block of `outer` that holds the superblock of `inner`."""
    offset = inner.start + inner.reading.format.dialect.superblock_offset - outer.start
    return offset // outer.reading.format.block_size


def _is_remnant(reading: Reading) -> bool:
    """Whether it is only the start of a volume, whose other blocks have gone to other uses."""
    if not reading.chain.broken:
        return False
    directories_gone = sum(reading.directories) * 2 <= len(reading.directories)
    return not reading.fits or directories_gone or reading.is_blank
