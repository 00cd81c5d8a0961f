"""The tables that s5fs reads. Of the partition tables, the first that finds anything counts."""

from __future__ import annotations

from s5fs.disk.device import SECTOR, Device
from s5fs.disk.padding import part_of
from s5fs.disk.remap import Remap
from s5fs.disk.tables import alternates, badtracks, defects, divvy, mbr, unixpc, vtoc
from s5fs.disk.tables.partition import Partition, SparedRun, Spares
from s5fs.disk.zero_on_error import ZeroOnError

PARTITION_TABLES = (unixpc.slices, vtoc.slices_of_3b2, mbr.partitions)
SPARE_TABLES = (unixpc.spares, defects.of_3b2)
# Within an MBR's partition.
INNER_TABLES = (vtoc.slices_within, divvy.divisions_within)
INNER_SPARE_TABLES = (
    alternates.of_svr42,
    alternates.of_svr40,
    badtracks.of_xenix,
    badtracks.of_scsi,
)

_MOST_REPLACED = 1 << 17  # Sectors. More than any table of tracks has room for.
_SEARCH_WITHOUT_MBR = 128 << 10
_DAMAGED = "the disk's bad-sector table is damaged"


def with_bad_sector_remap(disk: Device) -> Device:
    """The disk with its bad sectors replaced by their spares; `disk` itself if it has none."""
    found = [read(disk) for read in SPARE_TABLES]
    found += [_spares_within(disk, part) for part in mbr.partitions(disk)] or [
        _table_without_mbr(disk)
    ]
    tables = [table for table in found if table and any(table)]
    if not tables:
        return disk
    track = max(table.track for table in tables)
    moves = [move for table in tables for move in table.moves]
    replacements = _replacements(moves, [] if track else read_partitions(disk))
    is_whole = len(replacements) == sum(move.sectors for move in set(moves))
    doubts = [*(table.doubt for table in tables), None if is_whole else _DAMAGED]
    return Remap(disk, replacements, track, next(filter(None, doubts), None))


def read_partitions(disk: Device) -> list[Partition]:
    """The partitions, ascending. They are only hints: each is confirmed by what lies there."""
    outer = next(filter(None, (read(disk) for read in PARTITION_TABLES)), [])
    found = [piece for part in outer for piece in _pieces(disk, part)]
    return sorted(part for part in found if part.size and part.start < disk.size)


def for_files(parts: list[Partition]) -> list[Partition]:
    """The partitions that are meant for a filesystem, and that contain no other partition."""

    def holds(outer: Partition, inner: Partition) -> bool:
        return outer.start <= inner.start and inner.end <= outer.end and inner.size < outer.size

    return [a for a in parts if a.for_files and not any(holds(a, b) for b in parts)]


def _pieces(disk: Device, part: Partition) -> list[Partition]:
    """What a table inside `part` divides it into, or else `part` itself."""
    inner = (read(disk, part) for read in INNER_TABLES if part.scheme == "MBR")
    return next(filter(None, inner), [part])


def _spares_within(disk: Device, part: Partition) -> Spares | None:
    """The bad-sector table inside a partition. One that cannot be read leaves a doubt."""
    reader = ZeroOnError(disk)
    table = next(filter(None, (read(reader, part) for read in INNER_SPARE_TABLES)), None)
    if reader.lost and part.has_tables:
        reason = "a sector that may list the disk's bad places could not be read"
        return (table or Spares())._replace(doubt=reason)
    return table


def _table_without_mbr(disk: Device) -> Spares | None:
    """Notice a bad-sector table that no MBR leads to, and that therefore cannot be followed.

    The image may be of one partition, or its MBR may be lost or lie behind a header.
    """
    head = disk.peek(0, min(_SEARCH_WITHOUT_MBR, disk.size // 16))
    for start in (*vtoc.labelled_starts(head), *divvy.divided_starts(head)):
        part, whole = Partition("MBR", start, disk.size, searchable=True), disk
        if label := vtoc.PcLabel.read(disk, part):  # Its numbers count from the whole disk's start.
            whole = part_of(disk, start - label.first * SECTOR, disk.size)
            part = part._replace(start=label.first * SECTOR)
        table = _spares_within(whole, part)
        if table and any(table):
            reason = "the disk has bad sectors, and no MBR at its start to tell where they are"
            return Spares(doubt=reason)
    return None


def _replacements(moves: list[SparedRun], parts: list[Partition]) -> dict[int, int]:
    """The spare of each bad sector, as offsets. A move whose spare has another use is left out."""
    pieces = [piece for part in parts for piece in divvy.placed(part, ()) or [part]]
    # A plain partition may have lost its inner table, and then holds its spares itself.
    places = [place for place in for_files(pieces) if place.scheme != "MBR"]
    replacements: dict[int, int] = {}
    taken: set[int] = set()
    budget = _MOST_REPLACED
    for move in moves:
        if (budget := budget - move.sectors) < 0:
            break
        bad, spare = (range(at * SECTOR, (at + move.sectors) * SECTOR, SECTOR) for at in move[:2])
        in_use = any(place.start < spare.stop and spare.start < place.end for place in places)
        if not in_use and taken.isdisjoint(spare) and replacements.keys().isdisjoint(bad):
            replacements.update(zip(bad, spare, strict=True))
            taken.update(spare)
    return replacements
