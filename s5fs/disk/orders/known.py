"""The table of sector orders, the floppies on which they are tried, and their names."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

from s5fs.disk.containers.container import read_only_reason
from s5fs.disk.device import SECTOR, Device, ImageError
from s5fs.disk.orders import perq
from s5fs.disk.orders.interleave import Interleaved, InterleavedByCylinder
from s5fs.disk.orders.rearranged import Reordered, Track
from s5fs.disk.orders.sides import FirstTrackLast, OutAndBack, SidesExchanged, SidesInTurn
from s5fs.disk.orders.stepping import EvenCylinders, OddCylinders
from s5fs.disk.orders.swapped import SwappedBytes
from s5fs.disk.orders.tags import TAG_SIZES, TagsAfter, TagsBefore

PLAIN = "plain"


class Order(NamedTuple):
    """A row of the table of sector orders."""

    view: Callable[..., Reordered]
    numbers: str  # What follows its kind in a name. Those in brackets may be left out.


_INTERLEAVE = ":SECTORS:STEP[:SKEW[:RESERVED[:FIRST]]]"
ORDERS = {
    view.kind: Order(view, numbers)
    for view, numbers in (
        (SidesInTurn, ":SECTORS"),
        (OutAndBack, ":SECTORS"),
        (SidesExchanged, ":SECTORS"),
        (FirstTrackLast, ":SECTORS"),
        (EvenCylinders, ":SECTORS"),
        (OddCylinders, ":SECTORS"),
        (Interleaved, _INTERLEAVE),
        (InterleavedByCylinder, _INTERLEAVE),
        (perq.Perq, ""),
        (TagsBefore, ":BYTES"),
        (TagsAfter, ":BYTES"),
        (SwappedBytes, ""),
    )
}

_TRACKS = (
    *(Track(sectors) for sectors in (18, 15, 9, 10, 8, 11, 12, 16, 17, 20, 21, 36)),
    *(Track(sectors, 1024) for sectors in (4, 5, 8, 9)),
    *(Track(sectors, 256) for sectors in (16, 18, 26)),
    Track(26, 128),
)
_FEW_CYLINDERS = range(35, 45)
_MANY_CYLINDERS = range(70, 89)
_LOW_DENSITY = 11 * SECTOR  # The longest track of a drive with 40 cylinders.
_LONGEST_ON_ONE_SIDE = 16 * SECTOR
_RX50 = (Track(10), 80)
_MOST_RESERVED = {1: 4, 2: 2}  # By the number of layers under the interleave.
_MOST_NAMED = 8


def in_order(disk: Device, name: str) -> Device:
    """The views that a name such as `swapped-bytes+sides-in-turn:18` asks for, bottom first."""
    if name == PLAIN:
        return disk
    for part in name.split("+", _MOST_NAMED):
        kind, *numbers = part.split(":")
        if kind not in ORDERS:
            reason = f"unknown order {kind!r}; choose from {', '.join([PLAIN, *ORDERS])}"
            raise ImageError(disk.name, reason)
        view, usage = ORDERS[kind]
        values = _parsed(numbers, usage)
        if values is None:
            raise ImageError(disk.name, f"the order {part!r} should have the form {kind}{usage}")
        try:
            disk = view(disk, *values)
        except ValueError as error:
            raise ImageError(disk.name, f"the order {part!r} does not fit: {error}") from None
        if not disk.size:
            raise ImageError(disk.name, f"the image is too small for the order {part!r}")
    cause = f"a dump whose sectors are out of order ({name}) is read-only"
    disk.read_only = read_only_reason(cause, disk.name, order=name)
    return disk


def _parsed(numbers: list[str], usage: str) -> list[Track | int] | None:
    """The numbers in an order's name, or None if they do not match its `usage`."""
    if not usage.partition("[")[0].count(":") <= len(numbers) <= usage.count(":"):
        return None
    values: list[Track | int] = []
    for text, meaning in zip(numbers, usage.split(":")[1:], strict=False):
        track = re.fullmatch(r"([1-9][0-9]{0,3})(?:x(128|256|512|1024|2048))?", text)
        if meaning == "SECTORS" and track:
            values.append(Track(int(track[1]), int(track[2] or SECTOR)))
        elif meaning != "SECTORS" and re.fullmatch("[0-9]{1,4}", text):
            values.append(int(text))
        else:
            return None
    return values


def byte_orders(disk: Device) -> Iterator[Device]:
    """`disk`, and each view that needs no geometry and that its size allows."""
    tags = [tag for tag in TAG_SIZES if disk.size % (SECTOR + tag) == 0]
    for view in (disk, *(kind(disk, tag) for tag in tags for kind in (TagsBefore, TagsAfter))):
        yield view
        yield SwappedBytes(view)


def track_orders(disk: Device) -> Iterator[tuple[Device, Track]]:
    """Each way in which `disk` could hold the tracks of a floppy, simplest first."""
    for track in _TRACKS:
        count, rest = divmod(disk.size, track.size)
        views: list[Device] = []
        for heads in () if rest else (2, 1):
            cylinders, odd = divmod(count, heads)
            low_density = track.size <= _LOW_DENSITY
            if cylinders in _MANY_CYLINDERS or (cylinders in _FEW_CYLINDERS and low_density):
                # The sides of a dump that is a track short or long cannot be told apart.
                found = _sides(disk, track) if heads == 2 and not odd else [disk]
                if cylinders in _MANY_CYLINDERS and low_density:
                    found += _stepped(found, track, heads)
                if heads == 2 or track.size <= _LONGEST_ON_ONE_SIDE:
                    views += found
        if (track, count) == _RX50:
            views.append(FirstTrackLast(disk, track))
        yield from ((view, track) for view in dict.fromkeys(views))


def any_track_orders(disk: Device) -> Iterator[Device]:
    """The orders that are tried with no interleave on top.

    They are the PERQ's, and those of whole tracks of every length that the size allows.
    """
    tracks, rest = divmod(disk.size, perq.TRACK.size)
    if not rest and any(
        perq.CYLINDERS <= tracks / sides < _MANY_CYLINDERS.stop for sides in (1, 2)
    ):
        yield perq.Perq(disk)
    for track in map(Track, range(4, 64)):
        if disk.size % (2 * track.size) == 0:
            yield from _sides(disk, track)[1:]
            yield from _stepped([disk], track, 2)


def _sides(disk: Device, track: Track) -> list[Device]:
    """`disk`, and each other way to order its two sides."""
    views = [disk, SidesInTurn(disk, track), OutAndBack(disk, track)]
    return views + [SidesExchanged(view, track) for view in views]


def _stepped(views: list[Device], track: Track, heads: int) -> list[Device]:
    """Every other cylinder of each view, the even ones and the odd."""
    cylinder = track._replace(sectors=heads * track.sectors)
    return [kind(view, cylinder) for view in views for kind in (EvenCylinders, OddCylinders)]


def interleaves(
    disk: Device, track: Track, boot_tracks: int, places: dict[int, int]
) -> Iterator[Interleaved]:
    """Every step and skew that finds each offset in `places` at the one given for it in `disk`.

    The tracks with no interleave are taken to be either all those before the volume, or the first
    few. Fewer are tried if `disk` is reordered already.
    """
    tracks = [offset // track.size for offset in places]
    if tracks != [place // track.size for place in places.values()]:
        return
    steps: dict[tuple[int | None, ...], list[int]] = {}  # By the shifts of those tracks.
    most = _MOST_RESERVED.get(len(list(disk.layers())), 0)
    for reserved in sorted({*range(most + 1), boot_tracks}):
        for skew in range(track.sectors):
            for kind in (Interleaved, InterleavedByCylinder)[: 2 if skew else 1]:
                # Drivers count the skew from the first track of the disk, or of their own part.
                for first in sorted({0, reserved // kind.tracks_per_skew * skew % track.sectors}):
                    view = partial(kind, disk, track, skew=skew, reserved=reserved, first=first)
                    shifts = tuple(map(view(1).shift, tracks))
                    if shifts not in steps:
                        steps[shifts] = [
                            step
                            for step in range(1, track.sectors)
                            if all(view(step).physical(at) == places[at] for at in places)
                        ]
                    yield from (view(step) for step in steps[shifts] if skew or step > 1)
