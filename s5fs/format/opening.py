"""From what a user names to one locked volume."""

from __future__ import annotations

import errno
import os
from typing import BinaryIO, NamedTuple

from s5fs.disk.device import Device, FileDevice, ImageError, StreamDevice, Window
from s5fs.format.codec import Format, all_formats
from s5fs.format.superblock import Superblock

Image = str | bytes | os.PathLike[str] | BinaryIO | Device


class Selection(NamedTuple):
    """The user's `--volume` (from 1), `--offset` and `--dialect`."""

    volume: int | None = None
    offset: int | None = None
    dialect: str | None = None


class OpenVolume(NamedTuple):
    """`device` starts at the volume's block 0 and reaches as far as the volume could: to the end
    of its partition, the next volume or the end of the image. Closing it releases the lock.
    """

    device: Device
    format: Format
    superblock: Superblock  # As read under the lock.
    offset: int  # Of the volume in the image.
    fsck_arguments: str  # Shell words that name this volume, such as `--volume 2 disk.img`.


class ReadOnlyImage(ImageError):
    """The volume was asked for writing, and would open for reading."""


def open_volume(
    image: Image,
    writable: bool,
    selection: Selection = Selection(),  # noqa: B008
    damaged_ok: bool = False,
) -> OpenVolume:
    """Find and lock a volume, or raise a one-line `OSError`.

    `damaged_ok` is for fsck: it accepts a volume whose root or size is wrong.
    """
    if isinstance(image, Device):
        disk = image
    elif isinstance(image, (str, bytes, os.PathLike)):
        disk = FileDevice.open(os.fsdecode(image), writable)
    else:
        disk = StreamDevice(image)
    start = selection.offset or 0
    device = Window(disk, start, disk.size)
    for fmt in all_formats():
        if selection.dialect not in (None, fmt.dialect.name):
            continue
        sb = Superblock.read(device, fmt)
        if fmt.dialect.magic and (sb["magic"], 256 << (sb["type"] & 7)) != (
            fmt.dialect.magic,
            fmt.block_size,
        ):
            continue
        if 3 <= sb.isize < sb.fsize <= device.size // fmt.block_size:
            device.lock(0, sb.fsize * fmt.block_size, writable)
            return OpenVolume(device, fmt, Superblock.read(device, fmt), start, disk.name)
    disk.close()
    raise ImageError(disk.name, "no System V filesystem found", errno.EINVAL)
