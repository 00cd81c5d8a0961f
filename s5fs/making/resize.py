"""The rules of `resize`: how large a volume may become, and whether the host has room for that."""

from __future__ import annotations

import errno
import os
import stat

from s5fs.disk.device import ImageError
from s5fs.disk.hostfile import FileDevice
from s5fs.format.codec import MAX_BLOCKS
from s5fs.kernel.storage.growth import grow, links_in_holes
from s5fs.kernel.storage.volume import Volume
from s5fs.library.process import Process, user_of
from s5fs.library.syscall import syscall
from s5fs.making.rebuild import rebuild_at_size
from s5fs.probe.room import room_of
from s5fs.progress import progress

# How much a host takes for one block that is written into a hole: of a file, of a virtual disk.
_HOST_BLOCK = 4096
_LARGEST_CLUSTER = 2 << 20


@syscall
def resize(process: Process, size: int | None) -> None:
    """Grow the root volume to `size` bytes. None takes all the room that it has."""
    volume = user_of(process).root.volume
    old, blocks = volume.superblock.fsize, _new_blocks(volume, size)
    if blocks > old:
        volume.device.lock(0, blocks * volume.block_size, exclusive=True)
        _check_host_space(volume, blocks)
        with progress("growing", blocks - old) as advance:
            grow(volume, blocks, advance)


def kib(volume: Volume, blocks: int) -> str:
    """The exact size of so many blocks, in words."""
    size = blocks * volume.block_size
    return f"{size} bytes" if size % 1024 else f"{size >> 10}K"


def _new_blocks(volume: Volume, size: int | None) -> int:
    """How many blocks the volume is to have. Raises if it cannot have that size."""
    name, old = volume.device.name, volume.superblock.fsize
    blocks = MAX_BLOCKS if size is None else size // volume.block_size
    if blocks < old:
        reason = f"the volume has {kib(volume, old)} and cannot shrink"
        raise ImageError(name, f"{reason}; {rebuild_at_size(volume, blocks)}")
    if blocks > MAX_BLOCKS:
        limit = f"{MAX_BLOCKS * volume.block_size >> 30}G with {volume.block_size}-byte blocks"
        raise ImageError(name, f"that is too large for a volume; the limit is {limit}")
    if blocks == old:
        return old
    room = room_of(volume.opened)
    most = room.size // volume.block_size
    if size is None:
        return min(blocks, most)
    if blocks > most and not room.extensible:
        reason = f"the volume cannot grow past {kib(volume, most)}: {room.edge}"
        advice = f"for more, {rebuild_at_size(volume, blocks)}"
        raise ImageError(name, f"{reason}; {advice}", errno.ENOSPC)
    return blocks


def _check_host_space(volume: Volume, blocks: int) -> None:
    """Raise if the new blocks of the free chain would fill the host's disk."""
    image = volume.device.name
    status, host = os.stat(image), os.statvfs(image)
    if not (stat.S_ISREG(status.st_mode) and host.f_blocks):
        return
    *_, bottom = volume.device.layers()
    unit = max(_HOST_BLOCK, host.f_frsize) if isinstance(bottom, FileDevice) else _LARGEST_CLUSTER
    units = {link * volume.block_size // unit for link in links_in_holes(volume, blocks)}
    # Room that was set aside for the file, as by fallocate, also looks like a hole.
    length = bottom.size + max(blocks * volume.block_size - volume.device.size, 0)
    needed = min(len(units) * unit, length - status.st_blocks * 512)
    free = host.f_bavail * host.f_frsize
    if needed > free:
        reason = f"growing may take {needed >> 10}K, and it has {free >> 10}K free"
        raise ImageError(image, f"the host's disk is too full: {reason}", errno.ENOSPC)
