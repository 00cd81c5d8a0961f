"""The verdict on a reading: sound or merely damaged, misread, or in a layout that is not ours.

The quick check can clear a volume, and a sound one seldom meets another step or loads its code.
Nothing stands against a volume that passes the full check.
"""

from __future__ import annotations

from collections.abc import Callable
from itertools import islice
from typing import NamedTuple

from s5fs.disk.filler import is_blank
from s5fs.format.dots import dots_in
from s5fs.probe.find.examine import FoundVolume
from s5fs.probe.reading import Reading
from s5fs.probe.unfinished import Unfinished
from s5fs.probe.verify import thresholds
from s5fs.probe.verify.extent import overhang, start_within_track
from s5fs.probe.verify.predictions import Fit, Prediction, Predictor, Subject

_MISREAD = "the disk seems to be misread, not damaged"
_NOT_OURS = "the volume seems to have a layout that s5fs does not know"
_NOTHING_FITS = (
    "almost nothing lies where the volume's inodes say: it may have a layout or container that "
    "s5fs does not know, its sectors may be out of order, or the --offset or --dialect may be wrong"
)


class Verdict(NamedTuple):
    misreading: str | None = None  # Why what is read may be wrong, and nothing may be written.
    try_other_orders: bool = False


class Circumstances(NamedTuple):
    """What a verdict needs to know apart from the volume itself."""

    passes_full_check: Callable[[Reading], bool]
    floppy_size: int = 0  # Of a floppy whose only volume was found by a search. Otherwise 0.
    shortfall: str | None = None  # If sectors may have been left out of the image: why.


def passes_quick_check(reading: Reading, sectors: int) -> bool:
    """Whether every prediction holds for so many sectors of inodes. Failing proves nothing."""
    if reading.device.size > thresholds.FLOPPY_SIZE:
        sectors //= thresholds.COST_OF_A_SEEK
    return all(p.fit >= Fit.POSSIBLE for p in Predictor(reading).predictions(sectors))


def verdict_on(volume: FoundVolume, given: Circumstances, sample: int | None) -> Verdict:
    """Judge one volume. `sample` is the size of the quick check, or None to do without that."""
    reading = volume.reading
    if isinstance(reading, Unfinished):
        return Verdict()
    if cause := overhang(volume, given.floppy_size):
        return Verdict(f"{_MISREAD}: {cause}", True)
    if not reading.sound:
        return _by_structure(volume, given)._replace(try_other_orders=True)
    if sample and passes_quick_check(reading, sample):
        return Verdict()
    verdict = _by_structure(volume, given)
    return Verdict() if verdict.try_other_orders and given.passes_full_check(reading) else verdict


def _by_structure(volume: FoundVolume, given: Circumstances) -> Verdict:
    """Make every prediction, and look for the signs that no damage would leave."""
    from s5fs.probe.verify.moved_blocks import BlockSearch, describe_moves
    from s5fs.probe.verify.other_layouts import nothing_fits, other_layout

    reading, predictor = volume.reading, Predictor(volume.reading)
    predictions = list(islice(predictor.predictions(), thresholds.MOST_PREDICTIONS))
    predictions = _within_inode_list(predictor, predictions)
    search = BlockSearch(predictor, predictions)
    if difference := other_layout(predictor, predictions, search):
        return Verdict(f"{_NOT_OURS}: {difference}", True)
    moves = search.moves()
    if len(moves) >= thresholds.MOVED_BLOCKS:
        return Verdict(f"{_MISREAD}: {describe_moves(moves)}", True)
    faults = [p for p in predictions if p.fit is Fit.WRONG and p.offset < reading.device.size]
    cause = given.shortfall or start_within_track(volume, given.floppy_size)
    if cause and (faults or not reading.sound):
        return Verdict(f"{_MISREAD}: {cause}", True)
    if nothing_fits(predictor, predictions, search):
        return Verdict(_NOTHING_FITS, True)
    # Damage usually leaves a sector blank. Other data in its place may have moved there.
    sectors = (predictor.sector_at(p.offset) for p in faults[: thresholds.MOST_COMPARED])
    return Verdict(None, bool(moves) or sum(not is_blank(s) for s in sectors) >= thresholds.SEVERAL)


def _within_inode_list(predictor: Predictor, predictions: list[Prediction]) -> list[Prediction]:
    """Drop the failures of inodes that lie in data, as they do if the list's size is wrong or lost.

    The data begins no later than any directory, or the first block of any sound file.
    """
    from s5fs.probe.find.lost_start import is_well_formed

    fmt, end = predictor.format, predictor.device.size
    for p in predictions:
        if p.subject is Subject.INODE and p.offset < end:
            inode = predictor.inode(p.inode)
            first = inode.addr[0] * fmt.block_size
            if first > p.offset and is_well_formed(fmt, inode):
                end = min(end, first)
            elif p.fit is Fit.WRONG and all(dots_in(fmt, predictor.sector_at(p.offset))):
                end = p.offset
    return [p for p in predictions if p.fit >= Fit.POSSIBLE or fmt.inode_offset(p.inode) < end]
