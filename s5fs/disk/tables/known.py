"""The tables that s5fs reads. Of the partition tables, the first that finds anything counts."""

from __future__ import annotations

from s5fs.disk.device import SECTOR, Device
from s5fs.disk.padding import part_of
from s5fs.disk.remap import Remap
from s5fs.disk.tables import alternates, badtracks, defects, divvy, mbr, unixpc, vtoc
from s5fs.disk.tables.partition import Move, Partition, Spares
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
_ORPHAN_SEARCH = 128 << 10
_DAMAGED = "the disk's bad-sector table is damaged"


def with_bad_sector_remap(disk: Device) -> Device:
    """`disk` itself, unless a table sends some of its sectors elsewhere."""
    found = [read(disk) for read in SPARE_TABLES]
    found += [_spares_within(disk, part) for part in mbr.partitions(disk)] or [_orphaned(disk)]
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
    """Ascending. They only say where to look: each start is confirmed by what lies there."""
    outer = next(filter(None, (read(disk) for read in PARTITION_TABLES)), [])
    found = [piece for part in outer for piece in _pieces(disk, part)]
    return sorted(part for part in found if part.size and part.start < disk.size)


def for_files(parts: list[Partition]) -> list[Partition]:
    """Those that are meant to hold a filesystem, and no other partition."""

    def holds(outer: Partition, inner: Partition) -> bool:
        return outer.start <= inner.start and inner.end <= outer.end and inner.size < outer.size

    return [a for a in parts if a.for_files and not any(holds(a, b) for b in parts)]


def _pieces(disk: Device, part: Partition) -> list[Partition]:
    inner = (read(disk, part) for read in INNER_TABLES if part.scheme == "MBR")
    return next(filter(None, inner), [part])


def _spares_within(disk: Device, part: Partition) -> Spares | None:
    noting = ZeroOnError(disk)
    table = next(filter(None, (read(noting, part) for read in INNER_SPARE_TABLES)), None)
    if noting.lost and part.has_tables:
        reason = "a sector that may list the disk's bad places could not be read"
        return (table or Spares())._replace(doubt=reason)
    return table


def _orphaned(disk: Device) -> Spares | None:
    """A table in an image of one partition, or of a disk whose MBR is lost or behind a header."""
    head = disk.peek(0, min(_ORPHAN_SEARCH, disk.size // 16))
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


def _replacements(moves: list[Move], parts: list[Partition]) -> dict[int, int]:
    """Leaves out each move that would make two sectors one, as its spare has another use."""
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
