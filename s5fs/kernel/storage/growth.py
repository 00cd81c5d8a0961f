"""Growing a volume. The new blocks join the free list; nothing that is there moves.

longer image, room for the chain | superblock active | new size | free chain | superblock clean

A cut leaves an active volume of the old size or the new, which is a crash like any other. The size
comes before the chain so that no cut leaves anything outside the volume, to hinder a second try.
"""

from __future__ import annotations

import errno
from collections.abc import Callable

from s5fs.disk.device import ImageError
from s5fs.format.superblock import Superblock
from s5fs.kernel.storage.usage import take_census
from s5fs.kernel.storage.volume import Volume

_BLOCKS_AT_ONCE = 1 << 16


def grow(volume: Volume, blocks: int, advance: Callable[[int], None]) -> None:
    """Grow a volume to this many blocks. The caller checks for room, and makes no other call."""
    superblock, old = volume.superblock, volume.superblock.fsize
    volume.check_writable()
    _refuse_stray_addresses(volume, blocks)
    _reserve(volume, blocks)
    volume.activate()
    superblock["fsize"] = volume.block_limit = blocks
    volume.write_superblock(superblock.sectors()[:1], f"with {blocks} blocks")
    for end in range(blocks, old, -_BLOCKS_AT_ONCE):  # From the top, so that they are used upwards.
        some = range(max(end - _BLOCKS_AT_ONCE, old), end)
        volume.free_blocks.free(some[::-1])
        advance(len(some))


def links_in_holes(volume: Volume, blocks: int) -> list[int]:
    """The new blocks of the free chain for which the host has yet to find room."""
    device, found, hole_end = volume.device, [], 0
    for link in volume.free_blocks.links_among(range(volume.superblock.fsize, blocks)):
        offset = link * volume.block_size
        if hole_end <= offset < device.size:
            hole_end = device.next_data(offset)
        if offset < hole_end or offset >= device.size:
            found.append(link)
    return found


def _reserve(volume: Volume, blocks: int) -> None:
    """Take from the host all the room that growing needs, while the volume is still clean.

    A host that filled up later would have no room for fsck to finish the free chain either.
    """
    device, length = volume.device, volume.device.size
    links, zeros = links_in_holes(volume, blocks), bytes(volume.block_size)
    if blocks * volume.block_size > length:
        device.resize(blocks * volume.block_size)
    try:
        for link in links:
            device.write(link * volume.block_size, zeros)
        if links:
            device.barrier()  # Some hosts, NFS among them, say only now that they are full.
    except OSError:
        if device.size > length:
            device.resize(length)
        raise


def _refuse_stray_addresses(volume: Volume, blocks: int) -> None:
    """Refuse if a file has an address in the new part, where the block would be free as well."""
    grown = Superblock(volume.format, volume.superblock.raw)
    grown["fsize"] = blocks
    if 1 in take_census(volume.device, volume.format, grown).owned[volume.superblock.fsize :]:
        advice = f"run: fsck.s5fs -y {volume.opened.fsck_arguments}"
        reason = f"some files have blocks past the end of the volume; {advice}"
        raise ImageError(volume.device.name, reason, errno.EIO)
