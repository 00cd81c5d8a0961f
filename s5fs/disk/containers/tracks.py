"""The tracks of a floppy dump, laid end to end so that a lost sector never moves the others."""

from __future__ import annotations

import errno
from bisect import bisect_right
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from itertools import accumulate, islice
from typing import NamedTuple, TypeVar

from s5fs.disk.containers.container import broken
from s5fs.disk.device import Device, ImageError, UnreadableSector, View

LARGEST_SIZE_CODE = 7  # A sector has `128 << code` bytes.

_MAX_SIZE = 64 << 20
_MAX_TRACKS = 1024  # Twice what cylinder and head can number.
_RARE = 8  # What is this many times rarer than the usual is taken for noise.

T = TypeVar("T")


class Sector(NamedTuple):
    """The first four fields are what the sector's own header says."""

    cylinder: int
    head: int
    number: int
    size: int
    data: bytes = b"\0"  # Repeated, it fills the sector.
    readable: bool = False


class Track(NamedTuple):
    """`cylinder` and `head` are where the drive was."""

    cylinder: int
    head: int
    double_density: bool
    sectors: list[Sector]


class _Shape(NamedTuple):
    """Tracks of one shape number their sectors alike."""

    head: int
    double_density: bool
    sector_size: int


class Cursor:
    """A dump's bytes, taken in order. `pieces` are drawn only as they are needed."""

    def __init__(self, file: Device, kind: str, pieces: Iterable[bytes] | None = None) -> None:
        self._name = file.name
        self._kind = kind
        if file.size > _MAX_SIZE:
            raise self.damaged("it is larger than any floppy")
        self._pieces = iter(pieces or ())
        self.data = bytearray(b"" if pieces else file.read(0, file.size))
        self.position = 0

    def take(self, length: int) -> bytes:
        start, self.position = self.position, self.position + length
        while self.position > len(self.data):
            piece = next(self._pieces, None)
            if piece is None:
                raise broken(self._name, self._kind, "truncated")
            self.data += piece
        return bytes(self.data[start : self.position])

    def damaged(self, detail: str) -> ImageError:
        return broken(self._name, self._kind, f"damaged: {detail}")


class Floppy(View):
    """A sector that is absent, or was read with an error, gives EIO."""

    def __init__(self, file: Device, cursor: Cursor, recorded: Iterator[Track]) -> None:
        tracks = [track for track in islice(recorded, _MAX_TRACKS) if track.sectors]
        if next(recorded, None):
            raise cursor.damaged("it has too many tracks")
        if not tracks:
            raise cursor.damaged("it has no sectors")
        places = _places(tracks)
        self._sectors = list(_flatten(places))
        self._starts = [0, *accumulate(sector.size for sector in self._sectors)]
        if self._starts[-1] > _MAX_SIZE:
            raise cursor.damaged("it is larger than any floppy")
        super().__init__(file, self._starts[-1])
        self.description = _describe(places, self._sectors)

    def read(self, offset: int, length: int) -> bytes:
        data, lost = self.salvage(offset, length)
        if lost:
            reason = f"the dump could not read the sector at byte {lost[0]}"
            raise UnreadableSector(self.name, reason, errno.EIO)
        return data

    def salvage(self, offset: int, length: int) -> tuple[bytes, list[int]]:
        """A sector read with an error comes as it was recorded."""
        if offset + length > self.size:
            raise self.past_end()
        pieces, lost = [], []
        index, end = bisect_right(self._starts, offset) - 1, offset + length
        while length and (start := self._starts[index]) < end:
            _, _, _, size, data, readable = self._sectors[index]
            pieces.append((data * (size // len(data)))[max(offset - start, 0) : end - start])
            if not readable:
                lost.append(start)
            index += 1
        return b"".join(pieces), lost


def _commonest(values: Iterable[T]) -> T:
    return Counter(values).most_common(1)[0][0]


def _shape(track: Track) -> _Shape:
    return _Shape(track.head, track.double_density, _commonest(s.size for s in track.sectors))


def _places(tracks: list[Track]) -> dict[tuple[int, int], Track]:
    """The tracks by the disk's own cylinder and head. Readings of one track are joined."""
    exchanged = all(
        _commonest([s.head for t in tracks if t.head == head for s in t.sectors] or [head])
        == 1 - head
        for head in (0, 1)
    )
    places: dict[tuple[int, int], Track] = {}
    for cylinder, track in _cylinders(tracks):
        head = track.head ^ exchanged
        first = places.setdefault((cylinder, head), track._replace(head=head, sectors=[]))
        first.sectors.extend(track.sectors)
    return places


def _cylinders(tracks: list[Track]) -> list[tuple[int, Track]]:
    """Each track with the disk's number for its cylinder, the more trustworthy readings first.

    The sectors' headers know better than the drive, which may have had twice as many cylinders
    or have missed a step. But some systems count from 1, or put anything there.
    """
    labelled = [(_commonest(s.cylinder for s in track.sectors), track) for track in tracks]
    rules = Counter((step, n - t.cylinder // step) for step in (1, 2) for n, t in labelled)
    (step, shift), votes = rules.most_common(1)[0]
    varied = len({(label, track.head) for label, track in labelled}) * 3 >= len(tracks)
    if varied and votes * 3 >= len(tracks):
        base = max(shift, 0)
        last = max(track.cylinder for track in tracks) // step + 1
        labelled.sort(key=lambda row: row[0] != row[1].cylinder // step + shift)
        placed = [
            (n - base if 0 <= n - base <= last else t.cylinder // step, t) for n, t in labelled
        ]
    else:
        placed = [(track.cylinder, track) for track in tracks]
    used = {cylinder for cylinder, _ in placed}
    # With every other cylinder blank, it was written in double steps, whatever its headers say.
    if len(used) > 3 and not any(cylinder % 2 for cylinder in used):
        return [(cylinder // 2, track) for cylinder, track in placed]
    return placed


def _flatten(places: dict[tuple[int, int], Track]) -> Iterator[Sector]:
    """What a track lacks is told by the others of its shape. A missing one has the usual shape."""
    shapes = {place: _shape(track) for place, track in places.items()}
    counts = Counter(shapes.values())
    layouts = _layouts((shapes[place], track) for place, track in places.items())
    chief, most = counts.most_common(1)[0]

    def is_noise(shape: _Shape) -> bool:
        """A drive finds a stray sector or two even where nothing was written."""
        scant = sum(layouts[shape].values()) * 3 < sum(layouts[chief].values())
        return scant and counts[shape] * _RARE < most

    usual = {}
    for shape, _ in reversed(counts.most_common()):
        if not is_noise(shape) or shape[1:] == chief[1:]:
            usual[shape.head] = shape
    for cylinder in range(max(places)[0] + 1):
        for head in sorted(usual):
            shape = shapes.get((cylinder, head), usual[head])
            if cylinder and is_noise(shape):  # The first cylinder often is short.
                shape = usual[head]
            track = places.get((cylinder, head))
            copies = _best_copies(track.sectors if track else [])
            for number, size in layouts[shape].items():
                yield copies.get((number, size)) or Sector(cylinder, head, number, size)


def _layouts(tracks: Iterable[tuple[_Shape, Track]]) -> dict[_Shape, dict[int, int]]:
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
    """A gap is a sector that no track could read, unless it is wider than the track."""
    runs = [[numbers[0]]]
    for number in numbers[1:]:
        if number - runs[-1][-1] > max(len(numbers), 32):
            runs.append([])
        runs[-1].append(number)
    run = max(runs, key=len)
    return range(run[0], run[-1] + 1)


def _best_copies(sectors: list[Sector]) -> dict[tuple[int, int], Sector]:
    """By number and size. Of a sector that was recorded twice, the first good copy is kept."""
    copies: dict[tuple[int, int], Sector] = {}
    for sector in sectors:
        known = copies.get((sector.number, sector.size))
        if not known or (sector.readable and not known.readable):
            copies[sector.number, sector.size] = sector
    return copies


def _describe(places: dict[tuple[int, int], Track], sectors: list[Sector]) -> str:
    sides = "2 sides" if len({head for _, head in places}) == 2 else "1 side"
    sizes = " and ".join(str(size) for size, _ in Counter(s.size for s in sectors).most_common())
    lost = sum(not sector.readable for sector in sectors)
    words = f"{max(places)[0] + 1} cylinders, {sides}, {len(sectors)} sectors of {sizes} bytes"
    return f"{words}, {lost} unreadable" if lost else words
