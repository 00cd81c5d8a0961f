"""The tracks of a floppy dump, laid end to end so that a lost sector never moves the others."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from typing import NamedTuple, TypeVar

_RARE = 8  # What is this many times rarer than the usual is taken for noise.

T = TypeVar("T")


class Sector(NamedTuple):
    """A sector as it was read. The first four fields are what its own header says."""

    cylinder: int
    head: int
    number: int
    size: int
    data: bytes = b"\0"  # Repeated, it fills the sector.
    readable: bool = False


class RecordedTrack(NamedTuple):
    """A track as it was read. `cylinder` and `head` are where the drive was."""

    cylinder: int
    head: int
    double_density: bool
    sectors: list[Sector]


_Numbered = tuple[int, RecordedTrack]  # A track, after the disk's number for its cylinder.


class _Shape(NamedTuple):
    """A kind of track. Those of one shape number their sectors alike."""

    head: int
    double_density: bool
    sector_size: int


def flatten(tracks: list[RecordedTrack]) -> list[Sector]:
    """Every sector that the disk has or should have. No track may be empty."""
    return list(_sectors(_places(_with_misplaced_unreadable(tracks))))


def _commonest(values: Iterable[T]) -> T:
    return Counter(values).most_common(1)[0][0]


def _shape(track: RecordedTrack) -> _Shape:
    return _Shape(track.head, track.double_density, _commonest(s.size for s in track.sectors))


def _with_misplaced_unreadable(tracks: list[RecordedTrack]) -> list[RecordedTrack]:
    """Mark as unreadable each sector whose header shows that it came from another track."""

    def label(track: RecordedTrack, sector: Sector) -> tuple[int, int, bool]:
        return track.head, sector.head, sector.cylinder == cylinders[id(track)]

    cylinders = {id(t): _commonest(s.cylinder for s in t.sectors) for t in tracks}
    counts = Counter(label(track, sector) for track in tracks for sector in track.sectors)
    on_side = Counter(track.head for track in tracks for _ in track.sectors)
    most = {side: max(n for key, n in counts.items() if key[0] == side) for side in on_side}

    def judged(track: RecordedTrack, sector: Sector) -> Sector:
        has_rule = (on_side[track.head] - most[track.head]) * _RARE < most[track.head]
        is_misplaced = has_rule and counts[label(track, sector)] < most[track.head]
        return sector._replace(readable=False) if is_misplaced else sector

    return [t._replace(sectors=[judged(t, sector) for sector in t.sectors]) for t in tracks]


def _places(tracks: list[RecordedTrack]) -> dict[tuple[int, int], RecordedTrack]:
    """The tracks by the disk's own cylinder and head. Readings of one track are joined."""
    exchanged = all(
        _commonest([s.head for t in tracks if t.head == head for s in t.sectors] or [head])
        == 1 - head
        for head in (0, 1)
    )
    places: dict[tuple[int, int], RecordedTrack] = {}
    for cylinder, track in _cylinders(tracks):
        head = track.head ^ exchanged
        first = places.setdefault((cylinder, head), track._replace(head=head, sectors=[]))
        first.sectors.extend(track.sectors)
    return places


def _cylinders(tracks: list[RecordedTrack]) -> list[_Numbered]:
    """Each track with the disk's number for its cylinder, the more trustworthy readings first.

    The sectors' headers are preferred to the drive's position, as the drive may have had twice as
    many cylinders or have missed a step. But some systems count from 1, or put anything there.
    """
    labelled = [(_commonest(s.cylinder for s in track.sectors), track) for track in tracks]
    rules = Counter((step, n - t.cylinder // step) for step in (1, 2) for n, t in labelled)
    (step, shift), votes = rules.most_common(1)[0]
    distinct = len({(label, track.head) for label, track in labelled})
    last = max(track.cylinder for track in tracks)
    if min(distinct, votes) * 3 >= len(tracks):  # Most headers follow one rule.
        in_place = [(n, t) for n, t in labelled if n == t.cylinder // step + shift]
        displaced = [(n, t) for n, t in labelled if n != t.cylinder // step + shift]
        labelled = [*in_place, *_without_leftovers(displaced, in_place)]
        base = max(shift, 0)
        placed = [
            (label - base if 0 <= label - base <= last // step + 1 else t.cylinder // step, t)
            for label, t in labelled
        ]
    elif distinct == len(tracks) and max(label for label, _ in labelled) <= last:
        placed = labelled
    else:
        placed = [(track.cylinder, track) for track in tracks]
    used = {cylinder for cylinder, _ in placed}
    # With every other cylinder blank, it was written in double steps, whatever its headers say.
    if len(used) > 3 and not any(cylinder % 2 for cylinder in used):
        return [(cylinder // 2, track) for cylinder, track in placed]
    return placed


def _without_leftovers(
    displaced: list[_Numbered], in_place: list[_Numbered]
) -> Iterator[_Numbered]:
    """The displaced tracks that belong to this disk, and not to an older format of it.

    A second reading of a track agrees with the first. Where the two cannot be compared, a track
    that lies past the last cylinder is a leftover, unless it looks like that cylinder again.
    """
    last_label, last_track = max(in_place, key=lambda row: row[1].cylinder)
    firsts = {(label, track.head): track for label, track in reversed(in_place)}
    for label, track in displaced:
        first = firsts.get((label, track.head))
        agrees = _agreement(first, track) if first else None
        is_past_end = track.cylinder > last_track.cylinder and label <= last_label
        is_last_again = label == last_label and _shape(track)[1:] == _shape(last_track)[1:]
        if agrees or (agrees is None and (is_last_again or not is_past_end)):
            yield label, track


def _agreement(first: RecordedTrack, second: RecordedTrack) -> bool | None:
    """Whether two tracks hold the same, as far as both were read. None if that shows nothing."""
    ours, theirs = (
        {s.number: s.data * (s.size // len(s.data)) for s in track.sectors if s.readable}
        for track in (first, second)
    )
    if ours and _shape(first) != _shape(second):
        return False
    shared = ours.keys() & theirs.keys()
    return all(ours[number] == theirs[number] for number in shared) if shared else None


def _sectors(places: dict[tuple[int, int], RecordedTrack]) -> Iterator[Sector]:
    """Every sector in order, with an unreadable one for each that its track lacks.

    The other tracks of the same shape tell what it lacks. A missing track has the usual shape.
    """
    shapes = {place: _shape(track) for place, track in places.items()}
    counts = Counter(shapes.values())
    layouts = _layouts((shapes[place], track) for place, track in places.items())
    main_shape, most = counts.most_common(1)[0]

    def is_noise(shape: _Shape) -> bool:
        """Whether a shape is rare and has few sectors. A drive finds one or two even on a blank."""
        has_few_sectors = sum(layouts[shape].values()) * 3 < sum(layouts[main_shape].values())
        return has_few_sectors and counts[shape] * _RARE < most

    usual = {}
    for shape, _ in reversed(counts.most_common()):
        if not is_noise(shape):
            usual[shape.head] = shape
        elif shape[1:] == main_shape[1:]:  # All that could be read of that side.
            usual.setdefault(shape.head, main_shape)
    last = max(cylinder for (cylinder, _), shape in shapes.items() if not is_noise(shape))
    for cylinder in range(last + 1):
        for head in sorted(usual):
            shape = shapes.get((cylinder, head), usual[head])
            may_be_short = cylinder == 0 and len(layouts[shape]) > 2
            track = places.get((cylinder, head))
            is_garbled = track and cylinder and not any(s.readable for s in track.sectors)
            is_odd = is_noise(shape) or (is_garbled and counts[shape] * _RARE < most)
            if is_odd and not may_be_short:
                shape = usual[head]
            copies = _best_copies(track.sectors if track else [])
            for number, size in layouts[shape].items():
                found = copies.get((number, size))
                yield Sector(cylinder, head, number, size, *(found[4:] if found else ()))


def _layouts(tracks: Iterable[tuple[_Shape, RecordedTrack]]) -> dict[_Shape, dict[int, int]]:
    """For each shape, the size of each sector by its number, in order.

    A number that few tracks have is a misread header, and must not move what follows it.
    """
    seen: dict[_Shape, dict[int, list[int]]] = defaultdict(lambda: defaultdict(list))
    for shape, track in tracks:
        for number, size in dict.fromkeys((s.number, s.size) for s in track.sectors):
            seen[shape][number].append(size)
    layouts = {}
    for shape, sizes in seen.items():
        most = max(map(len, sizes.values()))
        common = [number for number in sizes if len(sizes[number]) * _RARE >= most]
        layouts[shape] = {
            number: _commonest(sizes.get(number) or [shape.sector_size])
            for number in _longest_run(sorted(common))
        }
    return layouts


def _longest_run(numbers: list[int]) -> range:
    """The sector numbers of a track. A gap in `numbers` is filled, unless it is very wide."""
    runs = [[numbers[0]]]
    for number in numbers[1:]:
        if number - runs[-1][-1] > max(len(numbers), 32):
            runs.append([])
        runs[-1].append(number)
    run = max(runs, key=len)
    return range(run[0], run[-1] + 1)


def _best_copies(sectors: list[Sector]) -> dict[tuple[int, int], Sector]:
    """The sectors by number and size. Of several copies, the first good one is kept."""
    copies: dict[tuple[int, int], Sector] = {}
    for sector in sectors:
        known = copies.get((sector.number, sector.size))
        if not known or (sector.readable and not known.readable):
            copies[sector.number, sector.size] = sector
    return copies
