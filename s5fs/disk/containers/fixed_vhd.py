"""A fixed VHD: the raw disk, and a footer that states its size. It needs no help from QEMU."""

from __future__ import annotations

import struct

from s5fs.disk.device import SECTOR, Device, Window

FOOTER = struct.Struct(">8s40xQ4xI")  # Signature, the disk's size and its type.
FIXED, DYNAMIC, DIFFERENCING = 2, 3, 4


def is_fixed_vhd(device: Device) -> bool:
    """The stated size tells it from a raw disk that ends with some stored file's footer."""
    start = _footer_start(device)
    signature, size, kind = FOOTER.unpack(device.peek(start, FOOTER.size))
    # Some tools round the disk to whole cylinders in the footer alone, up or down.
    return bool(signature == b"conectix" and kind == FIXED and abs(size - start) <= start // 16)


def without_footer(device: Device) -> Device:
    """A window that stops short of the file's end cannot be resized, so the footer is safe."""
    disk = Window(device, 0, _footer_start(device))
    disk.description = "fixed size"
    return disk


def _footer_start(device: Device) -> int:
    """Early footers lack their last byte."""
    return (device.size - 1) // SECTOR * SECTOR
