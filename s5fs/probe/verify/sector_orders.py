"""The search for the sector order in which a dump is a sound volume.

The root's inode and first block are found in the dump as it is. An order is weighed only if it
puts those two as far apart as the inode says, which few do. The predictions then give it a score.
"""

from __future__ import annotations

import hashlib
import io
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache, lru_cache, partial
from itertools import islice
from typing import NamedTuple

from s5fs.disk.device import SECTOR, Device, ImageError, Misread, Window
from s5fs.disk.hostfile import StreamDevice
from s5fs.disk.orders.interleave import Interleaved
from s5fs.disk.orders.known import PLAIN, any_track_orders, byte_orders, interleaves, track_orders
from s5fs.disk.orders.rearranged import Reordered
from s5fs.disk.tables.known import read_partitions
from s5fs.format.codec import (
    FIRST_INODE_BLOCK,
    INODE_SIZE,
    ROOT_INODE,
    Format,
)
from s5fs.probe.detect import identify
from s5fs.probe.reading import Reading
from s5fs.probe.verify import thresholds
from s5fs.probe.verify.anchors import Anchor, find_anchors, root_directories
from s5fs.probe.verify.predictions import Fit, Predictor, Subject
from s5fs.probe.verify.trials import Budget, Exhausted, Trials
from s5fs.probe.verify.verdict import passes_quick_check

_Base = tuple[str, bytes, list[Anchor]]  # A byte order's name, and the dump in that order.


class Tie(Misread):
    """Two orders fit equally well, and give different files."""


class _Outcome(NamedTuple):
    score: int
    fits: bool
    format: Format


class _Candidate(NamedTuple):
    order: str
    outcome: _Outcome
    digest: Callable[[], bytes]


def likely_orders(dump: Device) -> Iterator[tuple[str, str | None]]:
    """Name each order that deserves a full survey, and any that fits as well with other files."""
    if dump.size > thresholds.FLOPPY_SIZE:
        for view in islice(byte_orders(dump), 1, None):
            best = identify(view)
            if (best and best.reading.sound) or read_partitions(view):
                yield _name(view), None
        return
    bases = _bases(dump)
    with suppress(Exhausted):
        found = _best(bases, forgiving=False) or _best(bases, forgiving=True)
        if found and all(candidate.order != PLAIN for candidate in found):
            winner, *rivals = found
            contents = winner.digest() if rivals else None
            yield winner.order, next((r.order for r in rivals if r.digest() != contents), None)


def remains_of_a_volume(dump: Device) -> ImageError | None:
    """Explain a root directory on a floppy in which no volume was found."""
    data = dump.peek(0, dump.size) if dump.size <= thresholds.FLOPPY_SIZE else b""
    roots = [at for _, places in root_directories(data) for at in places]
    # Damage would neither move a directory off its sector, nor leave its inode and hide the rest.
    # A copy of mkfs has the pattern of one in it, anywhere.
    if (roots and all(at % 128 for at in roots)) or (data and _bases(dump)):
        seems = "it has the parts of a System V filesystem, but not in their places"
        cause = "its sectors may be out of order, or it may have a layout that s5fs does not know"
        return Misread(dump.name, f"{seems}: {cause}")
    if roots:
        lost = (
            "no System V filesystem is left: it has a root directory, but no superblock or inodes"
        )
        return ImageError(dump.name, f"{lost}; only a carving tool can find the files' data")
    return None


def _bases(dump: Device) -> list[_Base]:
    """The dump in each order of bytes in which it has a root directory and its inode."""
    views = byte_orders(StreamDevice(io.BytesIO(dump.peek(0, dump.size))))
    contents = ((_name(view), view.read(0, view.size)) for view in views)
    return [(name, data, anchors) for name, data in contents if (anchors := find_anchors(data))]


def _best(bases: list[_Base], forgiving: bool) -> list[_Candidate]:
    """The best order, then its rivals. Of those with equal scores, the simplest comes first.

    If `forgiving`, an order may fail a few predictions, as the disk may be damaged too.
    """
    found: list[_Candidate] = []
    budget = Budget(
        thresholds.FORGIVING_SEARCH_STEPS if forgiving else thresholds.ORDER_SEARCH_STEPS
    )
    settled: set[str] = set()  # Orders that would pass as they are, and need no further layer.
    for below, data, anchors in bases:
        trials = Trials(data, budget)
        scorers = {a.formats: partial(_score, a.formats, forgiving) for a in anchors}
        for view, start, anchor in _placings(StreamDevice(io.BytesIO(data)), anchors, forgiving):
            order = "+".join(name for name in (below, _name(view)) if name != PLAIN) or PLAIN
            if settled and not settled.isdisjoint(_stages(order)):
                continue
            if outcome := trials.run(view, start, scorers[anchor.formats]):
                digest = partial(trials.run, view, start, _digester(outcome.format))
                found.append(_Candidate(order, outcome, digest))
                if not isinstance(view, Interleaved):
                    reading = _reading(Window(view, start, view.size), outcome.format)
                    if passes_quick_check(reading, thresholds.SAMPLE_FOR_READING):
                        settled.add(order)
    found.sort(key=lambda candidate: candidate.outcome[:2], reverse=True)
    # One file whose end is only close, and not exact, decides nothing.
    found = [c for c in found if c.outcome.score >= found[0].outcome.score - Fit.CLOSE]
    # A sound order is not doubted for one that only adds to it, any more than the plain one is.
    sound = {candidate.order for candidate in found}
    return [c for c in found if sound.isdisjoint(_stages(c.order))]


def _stages(order: str) -> list[str]:
    """The orders that this one is built on."""
    return [order[:at] for at, character in enumerate(order) if character == "+"]


def _score(alike: tuple[Format, ...], forgiving: bool, volume: Device) -> _Outcome | None:
    """Score one order, in the best format that the superblock allows, or None if it fails.

    Only structure can fail it. The ends of files add to the score, or take from it.
    """
    size, outcomes = alike[0].block_size, []
    head = bytes(SECTOR) + volume.peek(SECTOR, min(2 * size, 4 * SECTOR) - SECTOR)
    head = head.ljust(2 * size, b"\0") + volume.peek(2 * size, 2 * INODE_SIZE)
    for fmt in _possible_formats(alike, head):
        reading = Reading(volume, fmt, head)
        score = held = wrong = 0
        predictor = Predictor(reading, with_ends=True)
        for prediction in predictor.predictions(thresholds.SAMPLE_FOR_READING):
            score += prediction.fit
            held += prediction.fit > Fit.POSSIBLE
            wrong += prediction.fit is Fit.WRONG and prediction.subject is not Subject.END
            if wrong > (thresholds.SEVERAL + held // thresholds.NEARLY_ALL if forgiving else 0):
                break
        else:
            if not wrong or held >= thresholds.NEARLY_ALL * max(wrong, thresholds.SEVERAL):
                outcomes.append(_Outcome(score, reading.fits, fmt))
    return max(outcomes, key=lambda outcome: outcome.score, default=None)


@lru_cache(64)
def _possible_formats(alike: tuple[Format, ...], head: bytes) -> list[Format]:
    readings = [Reading(StreamDevice(io.BytesIO(head)), fmt, head) for fmt in alike]
    sound = [r for r in readings if r.signed and r.root_in_range and r.counts_possible]
    return [r.format for r in [r for r in sound if r.has_magic] or sound]


@cache
def _digester(fmt: Format) -> Callable[[Device], bytes]:
    def digest(volume: Device) -> bytes:
        """A hash of every block that an inode leads to."""
        size, whole = fmt.block_size, hashlib.sha256()
        for prediction in Predictor(_reading(volume, fmt)).predictions():
            for block in filter(None, prediction.blocks):
                whole.update(b"%d %s" % (prediction.inode, volume.peek(block * size, size)))
        return whole.digest()

    return digest


def _reading(volume: Device, fmt: Format) -> Reading:
    return Reading(volume, fmt, volume.peek(0, fmt.inode_offset(ROOT_INODE + 1)))


def _placings(
    base: Device, anchors: list[Anchor], forgiving: bool
) -> Iterator[tuple[Device, int, Anchor]]:
    """Each view, and each start in it, that has the root directory where its inode says."""
    for anchor in anchors:
        yield from _uninterleaved(base, anchor)
    for view, track in track_orders(base):
        for anchor in filter(None, (anchor.seen_through(view) for anchor in anchors)):
            if view is not base:
                yield from _uninterleaved(view, anchor)
                if forgiving:  # Too many would pass, with damage allowed for.
                    continue
            # An interleave moves nothing out of its track, and its volume begins with a track.
            first_track = anchor.inodes // track.size
            start = first_track * track.size
            places = {
                start + FIRST_INODE_BLOCK * anchor.block_size: anchor.inodes,
                start + anchor.root_block * anchor.block_size: anchor.root,
            }
            for woven in interleaves(view, track, first_track, places):
                yield woven, start, anchor
    for view in any_track_orders(base):
        for anchor in filter(None, (anchor.seen_through(view) for anchor in anchors)):
            yield from _uninterleaved(view, anchor)


def _uninterleaved(view: Device, anchor: Anchor) -> Iterator[tuple[Device, int, Anchor]]:
    start = anchor.inodes - FIRST_INODE_BLOCK * anchor.block_size
    if start >= 0 and start + anchor.root_block * anchor.block_size == anchor.root:
        yield view, start, anchor


def _name(view: Device) -> str:
    return view.order if isinstance(view, Reordered) else PLAIN
