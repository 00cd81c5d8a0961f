"""The verdict on a reading: sound or merely damaged, misread, or in a layout that is not ours.

The quick check can clear a volume, and a sound one seldom meets another step or loads its code.
Nothing stands against a volume that passes the full check.
"""

from __future__ import annotations

from collections.abc import Callable
from itertools import islice
from typing import NamedTuple

from s5fs.probe.find.examine import FoundVolume
from s5fs.probe.reading import Reading
from s5fs.probe.unfinished import Unfinished
from s5fs.probe.verify import thresholds
from s5fs.probe.verify.extent import overhang, start_within_track
from s5fs.probe.verify.predictions import INODES_PER_SECTOR, Fit, Place, Predictor

_MISREAD = "the disk seems to be misread, not damaged"
_NOT_OURS = "the volume seems to have a layout that s5fs does not know"


class Verdict(NamedTuple):
    misreading: str | None = None  # Why what is read may be wrong, and nothing may be written.
    try_other_orders: bool = False


class Circumstances(NamedTuple):
    """What a verdict needs to know apart from the volume itself."""

    passes_full_check: Callable[[Reading], bool]
    floppy_size: int  # Of a floppy whose only volume was searched for, and not placed. Or 0.
    may_lack_sectors: bool


def passes_quick_check(reading: Reading, sectors: int) -> bool:
    """Whether every prediction holds for so many sectors of inodes. Failing proves nothing."""
    if reading.device.size > thresholds.FLOPPY_SIZE:
        sectors //= 4  # Each costs a seek.
    inodes = 0
    for prediction in Predictor(reading).predictions(sectors):
        if prediction.fit < Fit.POSSIBLE:
            return False
        inodes += prediction.place is Place.INODE
    # Inodes that have moved out of the list leave no sign but the total.
    listed, free = reading.format.inode_count(reading.isize), reading.superblock["tinode"]
    is_counted = reading.format.dialect.keeps_totals and 0 < free < listed
    return not (
        is_counted and listed <= sectors * INODES_PER_SECTOR and inodes + 4 <= listed - free
    )


def verdict_on(volume: FoundVolume, given: Circumstances, sample: int | None) -> Verdict:
    """Judge one volume. `sample` is the size of the quick check, or None to do without that."""
    reading = volume.reading
    if isinstance(reading, Unfinished):
        return Verdict()
    floppy_size = given.floppy_size if volume.start and not volume.scheme else 0
    if cause := overhang(volume, floppy_size):
        return Verdict(f"{_MISREAD}: {cause}", True)
    if reading.sound and sample and passes_quick_check(reading, sample):
        return Verdict()
    verdict = _by_structure(volume, floppy_size, given.may_lack_sectors)
    if not reading.sound:
        return verdict._replace(try_other_orders=True)
    return (
        verdict if verdict.try_other_orders and not given.passes_full_check(reading) else Verdict()
    )


def _by_structure(volume: FoundVolume, floppy_size: int, may_lack_sectors: bool) -> Verdict:
    """Weigh every prediction, and look for the signs that no damage would leave."""
    from s5fs.probe.verify.moved_blocks import BlockSearch, describe_moves
    from s5fs.probe.verify.other_layouts import nothing_fits, other_layout

    predictor = Predictor(volume.reading)
    predictions = list(islice(predictor.predictions(), thresholds.MOST_PREDICTIONS))
    if difference := other_layout(predictor, predictions):
        return Verdict(f"{_NOT_OURS}: {difference}", True)
    search = BlockSearch(predictor, predictions)
    moves = search.moves()
    if len(moves) >= (1 if may_lack_sectors else thresholds.MOVED_BLOCKS):
        return Verdict(f"{_MISREAD}: {describe_moves(moves)}", True)
    if nothing_fits(predictor, predictions, search):
        cause = (
            "almost nothing lies where its inodes say: it may be in an unknown order, container "
            "or layout, or the --offset or --dialect may be wrong"
        )
        return Verdict(f"{_MISREAD}: {cause}", True)
    has_faults = not volume.reading.sound or any(p.fit < Fit.POSSIBLE for p in predictions)
    if has_faults and (where := start_within_track(volume, floppy_size)):
        return Verdict(f"{_MISREAD}: {where}", True)
    return Verdict(None, bool(moves))
