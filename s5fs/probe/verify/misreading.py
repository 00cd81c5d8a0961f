"""The verdict on a volume that fails the quick test: damaged, or misread."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from itertools import islice

from s5fs.disk.device import SECTOR
from s5fs.probe.reading import Reading
from s5fs.probe.verify.moved_blocks import Stray, Strays
from s5fs.probe.verify.predictions import Fit, Kind, Landmark, Landmarks, is_filler

_ENOUGH_WEIGHT = 3
_SEVERAL = 3
_MOST_LANDMARKS = 300_000
_MOST_COMPARED = 500
_NEXT_TO_NOTHING = 8  # One landmark in so many.


def judge(reading: Reading) -> tuple[str | None, bool]:
    """What the disk seems to be if it is misread, and whether any landmark has strayed."""
    landmarks = Landmarks(reading)
    marks = list(islice(landmarks.walk(), _MOST_LANDMARKS))
    search = Strays(landmarks, marks)
    strays = search.find()
    # Wrong pointers seldom err by the same amount.
    agreeing = len(strays) - len({stray.found - stray.expected for stray in strays})
    if sum(stray.weight for stray in strays) + agreeing >= _ENOUGH_WEIGHT:
        return _worded(strays), True
    is_hollow = not reading.has_root and all(mark.fit <= Fit.POSSIBLE for mark in marks)
    if (is_hollow and search.directories_outside() >= _SEVERAL) or _holds_something_else(
        reading, marks
    ):
        seems = (
            "almost nothing lies where its inodes say, though the disk is full of data: it may be "
            "in an unknown order or container, or the --offset or --dialect may be wrong"
        )
        return seems, True
    return None, bool(strays)


def _holds_something_else(reading: Reading, marks: Sequence[Landmark]) -> bool:
    """A repair would keep next to nothing, and it is not because the disk was wiped."""
    if reading.chain.links > 1 and not reading.chain.broken:
        return False
    held = [mark for mark in marks if mark.fit > Fit.POSSIBLE]
    # If the size of the inode list is wrong, the data after it passes for bad inodes.
    data_start = min(
        (m.offset for m in held if m.kind is not Kind.LINK), default=reading.device.size
    )
    wrong = [
        mark
        for mark in marks
        if mark.fit is Fit.WRONG and (mark.kind is not Kind.INODE or mark.offset < data_start)
    ]
    sectors = (mark.offset // SECTOR * SECTOR for mark in wrong[:_MOST_COMPARED])
    occupied = sum(not is_filler(reading.device.peek(offset, SECTOR)) for offset in sectors)
    return occupied >= _NEXT_TO_NOTHING * max(len(held), 1) and not _only_inodes(wrong, held)


def _only_inodes(wrong: Sequence[Landmark], held: Sequence[Landmark]) -> bool:
    """Noise over part of the inode list leaves the files of the other inodes in place."""
    return len(held) > sum(mark.kind is not Kind.INODE for mark in wrong)


def _worded(strays: Sequence[Stray]) -> str:
    distances = Counter(stray.found - stray.expected for stray in strays)
    ((distance, agreeing),) = distances.most_common(1)
    if agreeing > 1 and agreeing >= 0.9 * len(strays):
        first = min(stray.expected for stray in strays)
        where = f"{abs(distance)} bytes {'later' if distance > 0 else 'earlier'} than expected"
        cause = "has bytes added" if distance > 0 else "lacks a part"
        where += f", from byte {first} of the volume or sooner"
        seems = f"as if the dump {cause}, or a track were out of place"
    else:
        where = "in other places"
        seems = "as if its sectors or tracks were out of order, repeated or left out"
        if any(distance % SECTOR for distance in distances):
            seems = "as if the dump had headers or tags between its sectors or tracks"
    blocks = f"{len(strays)} blocks lie" if len(strays) > 1 else "a block lies"
    return f"{blocks} whole {where}, {seems}"
