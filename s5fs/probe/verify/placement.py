"""A misreading that the search for a volume's start has absorbed.

If most sectors have moved by the same amount, the volume is found that far from its true start, and
the few that went elsewhere look like damage. The start itself gives that away.
"""

from __future__ import annotations

from s5fs.disk.device import COMMON_FLOPPIES, SECTOR
from s5fs.probe.find.examine import RESERVED, FoundVolume
from s5fs.probe.verify.predictions import FLOPPY_LIMIT


def misplacement(volume: FoundVolume, disk_size: int, is_damaged: bool) -> str | None:
    """What a floppy seems to be, if its only volume cannot really start where it was found."""
    start, reading = volume.start, volume.reading
    if disk_size > FLOPPY_LIMIT:
        return None
    if reading.sizes_possible and not reading.guess:
        would_fit = reading.size <= disk_size and not reading.fits
        if reading.size == disk_size or (would_fit and start > RESERVED):
            return (
                f"its volume starts at byte {start} and runs over the edge of an image that has "
                "room for it, as if its sectors or tracks were out of order"
            )
    track = COMMON_FLOPPIES.get(disk_size // 1024) if disk_size % 1024 == 0 else None
    if is_damaged and track and start % (track * SECTOR):
        return (
            f"its volume starts within a track, at byte {start}, and has parts out of place, as if "
            "its sectors were out of order; if it does start there, give --offset"
        )
    return None
