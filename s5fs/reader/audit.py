"""Do a volume's books balance? What is missing from them tells damage from an innocent blank."""

from __future__ import annotations

from collections.abc import Iterator

from s5fs.disk.device import View
from s5fs.disk.filler import blanked, filler_in
from s5fs.format.codec import BAD_BLOCK_INODE, FILE_TYPES, INODE_SIZE, TYPE_MASK
from s5fs.format.superblock import Superblock
from s5fs.kernel.storage.volume import Volume


def live_inodes(volume: Volume) -> Iterator[tuple[int, int, int]]:
    """The number, type and link count of each inode that is in use, and is neither junk nor 1."""
    fmt = volume.format
    raw = volume.device.peek(fmt.inode_offset(1), volume.inode_count * INODE_SIZE)
    raw = blanked(raw, filler_in(raw))
    bad_blocks = fmt.unpack_inode(raw).addr[: fmt.direct]
    for number, mode in enumerate(fmt.inode_modes(raw), 1):
        if mode & TYPE_MASK not in FILE_TYPES or number == BAD_BLOCK_INODE:
            continue
        if fmt.inode_offset(number) // volume.block_size not in bad_blocks:
            inode = volume.inodes.get(number) or fmt.unpack_inode(raw, (number - 1) * INODE_SIZE)
            yield number, mode & TYPE_MASK, inode.nlink


def has_stray_blocks(volume: Volume, rescued: bool) -> bool:
    """Might some blocks be neither free nor in a file? Those under a wiped address would be."""
    from s5fs.kernel.storage.usage import count_free_chain, take_census

    device, sizes = volume.device, (volume.superblock.isize, volume.superblock.fsize)
    if rescued and isinstance(device, View):
        device = device.disk  # The draft has put them on the free list.
    try:
        superblock = Superblock.read(device, volume.format)
        if (superblock.isize, superblock.fsize) != sizes:
            return True
        census = take_census(device, volume.format, superblock)
        free = count_free_chain(device, superblock, census)
    except OSError:
        return True
    return free != superblock.fsize - superblock.isize - census.used_blocks
