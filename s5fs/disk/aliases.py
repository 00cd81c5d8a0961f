"""Finding the other names of one disk, from Linux's sysfs. On other systems none is found.

A partition is a part of its whole device, and a loop device is a part of its backing file.
"""

from __future__ import annotations

import errno
import os
import stat
from collections.abc import Iterator
from contextlib import suppress

from s5fs.disk.device import SECTOR


def beneath(status: os.stat_result) -> Iterator[tuple[str, int]]:
    """The path of each device or file that this one is a part of, and where it starts there."""
    start = 0
    with suppress(OSError):
        while stat.S_ISBLK(status.st_mode):
            folder = _folder(status.st_rdev)
            if os.path.exists(f"{folder}/partition"):
                start += int(_attribute(folder, "start")) * SECTOR
                path = _node(os.path.dirname(folder))
            else:
                start += int(_attribute(folder, "loop/offset"))
                path = _attribute(folder, "loop/backing_file")
            status = os.stat(path)
            yield path, start


def held_by_the_host(status: os.stat_result) -> str | None:
    """The device through which the host has this disk mounted, or holds it in some other way."""
    ours = [status, *(os.stat(path) for path, _ in beneath(status))]
    devices = [_folder(one.st_rdev) for one in ours if stat.S_ISBLK(one.st_mode)]
    # Of the devices, ask only our own: the disk's other partitions may well be in use.
    suspects = devices[:1] + [loop for loop in _loops_on(ours) if loop not in devices]
    return next((_node(folder) for folder in suspects if _is_held(folder)), None)


def is_write_protected(status: os.stat_result) -> bool:
    """Whether a block device refuses writes. Linux opens it for writing all the same."""
    with suppress(OSError):
        return _attribute(_folder(status.st_rdev), "ro") == "1"
    return False


def _loops_on(files: list[os.stat_result]) -> Iterator[str]:
    """The sysfs folder of each loop device that is backed by one of these files."""
    for name in _names_in("/sys/block"):
        folder = f"/sys/block/{name}"
        with suppress(OSError):
            backing = os.stat(_attribute(folder, "loop/backing_file"))
            if any(os.path.samestat(backing, file) for file in files):
                yield os.path.realpath(folder)


def _is_held(folder: str) -> bool:
    """Whether a device is in use: Linux refuses O_EXCL on it, or lists it among the mounts."""
    try:
        os.close(os.open(_node(folder), os.O_RDONLY | os.O_EXCL | os.O_NONBLOCK))
        return False
    except OSError as error:
        if error.errno == errno.EBUSY:
            return True
    with suppress(OSError), open("/proc/self/mountinfo", "rb") as table:
        partitions = [name for name in _names_in(folder) if name.startswith(_name(folder))]
        numbers = {_attribute(folder, f"{part}/dev") for part in (".", *partitions)}
        return any(os.fsdecode(line.split()[2]) in numbers for line in table)
    return False


def _folder(device: int) -> str:
    """A block device's folder in sysfs."""
    return os.path.realpath(f"/sys/dev/block/{os.major(device)}:{os.minor(device)}")


def _name(folder: str) -> str:
    return os.path.basename(folder)


def _node(folder: str) -> str:
    """The path in /dev of the device that has this folder in sysfs."""
    return f"/dev/{_name(folder).replace('!', '/')}"


def _names_in(folder: str) -> list[str]:
    with suppress(OSError):
        return os.listdir(folder)
    return []


def _attribute(folder: str, name: str) -> str:
    with open(f"{folder}/{name}", "rb") as file:
        return os.fsdecode(file.read().removesuffix(b"\n"))
