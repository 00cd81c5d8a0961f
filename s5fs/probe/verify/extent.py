"""What a volume's start and the image's length say about a floppy dump."""

from __future__ import annotations

from s5fs.disk.device import COMMON_FLOPPIES, SECTOR
from s5fs.probe.find.examine import RESERVED, FoundVolume
from s5fs.probe.verify import thresholds

# An 8-inch floppy has a first track of 26 x 128 bytes, and 76 or 153 more of some other length.
_WHOLE_FLOPPIES = {kib * 1024 for kib in COMMON_FLOPPIES} | {
    26 * 128 + tracks * length
    for tracks in (76, 153)
    for length in (26 * 128, 26 * 256, 15 * 512, 8 * 1024)
}


def sectors_left_out(volume: FoundVolume, disk_size: int) -> str | None:
    """Say so if a raw file is a few sectors short of its volume, or of a common floppy.

    Some tools leave out a sector that they cannot read, and all that follows moves up. If only the
    contents of files follow, nothing but the length shows it. A floppy with all its sectors has
    lost none, even if its volume claims more.
    """
    reading = volume.reading
    if reading.guess or not reading.sizes_possible or disk_size in _WHOLE_FLOPPIES:
        return None
    full, whole, most = volume.start + reading.size, "its volume", thresholds.FEW_SECTORS
    if disk_size - full >= reading.format.block_size:  # It is not just a volume of an odd size.
        kib = min((kib for kib in COMMON_FLOPPIES if kib * 1024 >= disk_size), default=0)
        full, whole, most = kib * 1024, f"a {kib}K floppy", COMMON_FLOPPIES.get(kib, 0)  # A track.
    if not 0 < full - disk_size <= most * SECTOR:
        return None
    return (
        f"the image is {full - disk_size} bytes short of {whole}: it is truncated, or unreadable "
        "sectors were left out and all after them have moved"
    )


def overhang(volume: FoundVolume, disk_size: int) -> str | None:
    """Say so if a floppy's only volume runs over the edge of an image that has room for it.

    If most sectors have moved by the same amount, the volume is found that far from its true start.
    """
    start, reading = volume.start, volume.reading
    if not start or reading.guess or not reading.sizes_possible or reading.size > disk_size:
        return None
    if reading.size == disk_size or (start > RESERVED and not reading.fits):
        return (
            f"its volume starts at byte {start} and runs over the edge of an image that has "
            "room for it, as if its sectors or tracks were out of order"
        )
    return None


def start_within_track(volume: FoundVolume, disk_size: int) -> str | None:
    """Say so if a common floppy's only volume starts where no system would put one."""
    track = COMMON_FLOPPIES.get(disk_size // 1024) if disk_size % 1024 == 0 else None
    if track and volume.start % (track * SECTOR):
        return (
            f"its volume starts within a track, at byte {volume.start}, and has parts out of "
            "place, as if its sectors were out of order; if it does start there, give --offset"
        )
    return None
