"""The tables that s5fs reads. In each list, the first that finds anything is believed."""

from __future__ import annotations

from s5fs.disk.device import Device
from s5fs.disk.tables import divvy, mbr, unixpc, vtoc
from s5fs.disk.tables.partition import Partition

PARTITION_TABLES = (unixpc.slices, vtoc.slices_of_3b2, mbr.partitions)
INNER_TABLES = (vtoc.slices_within, divvy.divisions_within)  # Within an MBR's partition.
SPARE_TABLES = (unixpc.spares,)


def as_its_driver_shows(disk: Device) -> Device:
    """`disk` itself, unless a table sends some of its sectors elsewhere."""
    return next(filter(None, (read(disk) for read in SPARE_TABLES)), disk)


def read_partitions(disk: Device) -> list[Partition]:
    """Ascending. They only say where to look: each start is confirmed by what lies there."""
    outer = next(filter(None, (read(disk) for read in PARTITION_TABLES)), [])
    found = [piece for part in outer for piece in _pieces(disk, part)]
    return sorted(part for part in found if part.size and part.start < disk.size)


def _pieces(disk: Device, part: Partition) -> list[Partition]:
    inner = (read(disk, part) for read in INNER_TABLES if part.scheme == "MBR")
    return next(filter(None, inner), [part])
