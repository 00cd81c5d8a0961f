"""Partition tables, built byte by byte."""

import struct

from tests.support.volumes import disk


def mbr(*entries, heads=1, sectors=0):
    """Each entry is a type, a first sector and a count."""
    table = b"".join(
        struct.pack("<4xBBBxII", kind, heads - 1, sectors, *rest) for kind, *rest in entries
    )
    return bytes(446) + table.ljust(64, b"\0") + b"\x55\xaa"


def vtoc_slices(prefix, slices):
    return b"".join(struct.pack(prefix + "HHII", tag, 0, first, n) for tag, first, n in slices)


def x86_vtoc(slices, gap=100):
    """For sector 29 of a partition. Each slice is a tag, an absolute sector and a count."""
    pdinfo = disk(gap, {4: struct.pack("<I", 0xCA5E600D), 84: struct.pack("<I", 29 * 512 + gap)})
    header = struct.pack("<II8xH", 0x600DDEEE, 1, len(slices)).ljust(60, b"\0")
    return pdinfo + header + vtoc_slices("<", slices)


def home_block(cylinders, heads, track_sectors, tracks, wide=True):
    geometry = struct.pack(">4H", cylinders, heads, track_sectors, heads * track_sectors)
    table = b"".join(struct.pack(">I" if wide else ">H2x", track) for track in tracks)
    return b"UQVQ" + bytes(10) + geometry + bytes([8 * wide, 0, 2, 0]) + table
