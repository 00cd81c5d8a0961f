"""A fixed VHD: the raw disk, and a footer that states its size. It needs no help from QEMU."""

from __future__ import annotations

import struct
import time
from typing import NamedTuple

from s5fs.disk.device import SECTOR, Device, DumpNote, Window

FIXED, DYNAMIC, DIFFERENCING = 2, 3, 4

_FOOTER = struct.Struct(">8s16xI4s16xQ4xI")
_YEAR_2000 = 946_684_800


class VhdFooter(NamedTuple):
    """The last sector of every VHD. A dynamic one begins with a copy."""

    signature: bytes
    created: int  # Seconds from the year 2000.
    creator: bytes
    size: int
    kind: int

    @classmethod
    def read(cls, device: Device, offset: int) -> VhdFooter:
        return cls(*_FOOTER.unpack(device.peek(offset, _FOOTER.size)))

    @property
    def note(self) -> DumpNote:
        date = time.gmtime(_YEAR_2000 + self.created)[:6] if self.created else ()
        return DumpNote.of("", *date)


def is_fixed_vhd(device: Device) -> bool:
    """Whether the file ends with a footer of its own, and not with that of a file stored on it."""
    start = _footer_start(device)
    footer = VhdFooter.read(device, start)
    # Some tools round the disk to whole cylinders in the footer alone, up or down.
    fits = abs(footer.size - start) <= start // 16
    return footer.signature == b"conectix" and footer.kind == FIXED and fits


def without_footer(device: Device) -> Device:
    """The disk without its footer. Such a window cannot be resized, which protects the footer."""
    disk = Window(device, 0, _footer_start(device))
    disk.description = "fixed size"
    disk.note = VhdFooter.read(device, disk.size).note
    return disk


def _footer_start(device: Device) -> int:
    """The start of the last sector, which in early files lacks its last byte."""
    return (device.size - 1) // SECTOR * SECTOR
