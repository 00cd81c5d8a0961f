"""Where the inode list could end, judged by the inodes themselves and not by the superblock."""

from __future__ import annotations

from itertools import islice
from stat import S_IFBLK, S_IFCHR, S_IFDIR, S_IFREG

import numpy as np

from s5fs.check.model.owners import Array, where
from s5fs.check.model.volume_tables import VolumeTables
from s5fs.format.codec import FILE_TYPES, FIRST_INODE_BLOCK, LINK_MAX
from s5fs.format.dots import dots_in

MIN_ISIZE = FIRST_INODE_BLOCK + 1
MAX_ISIZE = 0xFFFF

_MAX_WRONG_ADDRESSES = 16  # Addresses that may point into the inode list by mistake.
_CANDIDATES = 3
# What it costs to cut a sound inode off the list, counted in findings. A file outweighs a whole
# block of junk inodes. A device counts for little, as data can look like one by chance.
_FILE_WORTH, _DEVICE_WORTH = 32, 3


def first_data_blocks(longest: VolumeTables, recorded: int) -> tuple[Array, set[int]]:
    """A score for the sound inodes in each block, and the blocks at which the data could begin.

    `longest` is the volume read with the longest possible inode list. It is changed.
    """
    fmt, inodes, kinds = longest.format, longest.inodes, longest.kinds
    inode_blocks = (np.arange(len(inodes)) - 1) // fmt.inodes_per_block + FIRST_INODE_BLOCK
    is_junk = (inodes["mode"] != 0) & ~np.isin(kinds, list(FILE_TYPES))
    is_device = ((kinds == S_IFCHR) | (kinds == S_IFBLK)) & (inodes["size"] == 0)
    is_device &= (inodes["mtime"] > 0) & (inodes["mode"] != kinds)
    is_file = _files(longest, inode_blocks)
    is_data = _data_of(longest, is_file)

    # A few wrong addresses may point into the list. But inodes that lie beyond many data blocks are
    # those of a disk image that is stored in a file.
    allowed = np.where(is_data[inode_blocks], FIRST_INODE_BLOCK, _MAX_WRONG_ADDRESSES)
    is_sound = np.cumsum(is_data)[inode_blocks] <= allowed
    is_sound &= (is_file | is_device) & (inodes["nlink"] > 0) & (inodes["nlink"] <= LINK_MAX)
    # A sound inode counts only in a block that has more of those than of odd ones.
    is_odd = (inodes["size"] > 0) & (inodes["mode"] != 0) & ~is_sound
    is_mostly_sound = np.bincount(inode_blocks, is_sound) > np.bincount(inode_blocks, is_odd)
    is_sound &= is_mostly_sound[inode_blocks]
    worth = np.bincount(inode_blocks, is_sound * np.where(is_file, _FILE_WORTH, _DEVICE_WORTH))

    # The data may begin at the first blocks that are used or free, anywhere or after the last
    # sound inode, or at a directory's block that comes before those.
    start = int(inode_blocks[is_sound].max(initial=FIRST_INODE_BLOCK)) + 1
    later = [start + place for place in where(is_data[start:])[:_CANDIDATES]]
    unclaimed = range(start, min([*later, int(inode_blocks[-1]) + 2]))
    with_dots = (block for block in unclaimed if all(dots_in(fmt, longest.draft.read(block))))
    candidates = {*where(is_data)[:_CANDIDATES], *later, *islice(with_dots, 1)}
    if not start <= recorded <= max(later, default=recorded):
        # The recorded end is unlikely, so also try the very end of the inodes, and the first junk.
        junk = (block for block in inode_blocks[is_junk].tolist() if block in unclaimed)
        candidates |= {start, *islice(junk, 1)}
    return worth, candidates


def _files(volume: VolumeTables, inode_blocks: Array) -> Array:
    """A mask of the inodes that look like real files or directories.

    Data that is taken for an inode seldom passes: all its addresses must lie after its own block.
    """
    addr, kinds = volume.inodes["addr"], volume.kinds
    is_file: Array = ((addr == 0) | ((addr > inode_blocks[:, None]) & (addr < volume.fsize))).all(
        axis=1
    )
    is_file &= ((kinds == S_IFREG) | (kinds == S_IFDIR)) & (addr[:, 0] > 0)
    return is_file


def _data_of(volume: VolumeTables, is_file: Array) -> Array:
    """The low blocks that are free or in one of these files, as if the list were the shortest."""
    volume.kinds[~is_file] = 0
    volume.isize, volume.data_blocks = MIN_ISIZE, range(MIN_ISIZE, volume.fsize)
    if volume.census.bad_addresses.any():  # A garbage indirect block may name any low block too.
        volume.kinds[volume.census.bad_addresses > 0] = 0
        volume.recount()
    is_data: Array = (volume.census.used | volume.free_chain.listed)[: MAX_ISIZE + 1]
    return is_data
