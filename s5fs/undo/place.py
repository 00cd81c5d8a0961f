"""Where a change was made: which host file, and which part of it.

An undo goes straight to that part and looks for no volume, as the change may have left none.
"""

from __future__ import annotations

import fcntl
import os
import stat
import sys
import time
from contextlib import suppress
from typing import NamedTuple

from s5fs.disk.device import Device, Window
from s5fs.disk.hostfile import FileDevice, open_host_file
from s5fs.disk.remap import Remap
from s5fs.probe.opening import open_disk

_FS_IOC_GETVERSION = 0x80087601


class Place(NamedTuple):
    """A window on one layer of an image's stack of devices."""

    layer: str  # "file" is the host's; "disk" is out of its containers; "remap" follows spares.
    start: int
    size: int
    reaches_end: bool


def place_of(device: Device) -> Place:
    start, below = 0, device
    while isinstance(below, Window):
        start, below = start + below.start, below.disk
    layer = "disk"
    if isinstance(below, (FileDevice, Remap)):
        layer = "file" if isinstance(below, FileDevice) else "remap"
    return Place(layer, start, device.size, start + device.size == below.size)


def open_place(image: str, place: Place) -> Device:
    """Open a place for writing, with no lock yet."""
    if place.layer == "file":
        below, unwritable = open_host_file(image, True)
    else:
        disk = open_disk(image, True)
        below, unwritable = disk.raw if place.layer == "disk" else disk.device, disk.unwritable
    if unwritable:
        below.close()
        raise unwritable
    return Window(below, place.start, below.size if place.reaches_end else place.size)


def file_id(file: str | int) -> str:
    """Name a host file in a way that outlasts a rename, and that a later file does not inherit."""
    status, generation = os.stat(file), bytes(8)
    if sys.platform == "linux" and stat.S_ISREG(status.st_mode):
        with suppress(OSError), open(file, "rb", closefd=isinstance(file, str)) as opened:
            generation = fcntl.ioctl(opened, _FS_IOC_GETVERSION, generation)
    return f"{status.st_dev}:{status.st_ino}:{generation.hex()}"


def booted_at() -> int:
    """Give the time at which the host started, in seconds. Sleep moves it too."""
    return int(time.time() - time.monotonic())
