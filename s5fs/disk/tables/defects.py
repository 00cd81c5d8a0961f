"""The 3B2's map of defective sectors."""

from __future__ import annotations

import struct

from s5fs.disk.device import SECTOR, Device
from s5fs.disk.tables.partition import SparedRun, Spares
from s5fs.disk.tables.vtoc import Label3B2

_LONGEST_MAP = 2048
_ENTRY = struct.Struct(">HBBHBB")  # Cylinder, head and sector: the bad one, then its spare.
_UNUSED = (0xFFFF, 0xFF, 0xFF)


def of_3b2(disk: Device) -> Spares | None:
    """Read the map, if the disk has the 3B2's label."""
    label = Label3B2.read(disk)
    if not label or not label.defects:
        return None
    heads, track = label.heads, label.track_sectors
    length = min(label.defects_length, _LONGEST_MAP) // _ENTRY.size * _ENTRY.size
    moves, doubt = [], None
    for entry in _ENTRY.iter_unpack(disk.peek(label.defects * SECTOR, length)):
        places = entry[:3], entry[3:]
        if places[0] in (_UNUSED, places[1]):
            continue
        if all(head < heads and sector < track for _, head, sector in places):
            bad, spare = ((cylinder * heads + head) * track + n for cylinder, head, n in places)
            moves.append(SparedRun(bad, spare))
        else:
            doubt = "the disk's map of defective sectors is damaged"
    return Spares(moves, doubt=doubt)
