"""Changing the length of the host file that a volume ends with."""

from __future__ import annotations

import os
import stat

from s5fs.disk.device import Device, FileDevice, Window


def can_resize(device: Device) -> bool:
    """Only a regular file can, and only if nothing follows the volume in it."""
    if isinstance(device, Window):
        return device.start + device.size == device.disk.size and can_resize(device.disk)
    return isinstance(device, FileDevice) and stat.S_ISREG(os.fstat(device.fd).st_mode)


def resize(device: Device, size: int) -> None:
    if isinstance(device, Window):
        resize(device.disk, device.start + size)
    elif isinstance(device, FileDevice):
        os.ftruncate(device.fd, size)
        os.fsync(device.fd)
    device.size = size
