"""Counts of names and blocks over a whole volume. Zeros count as damage only if these are off."""

from __future__ import annotations

import posixpath
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from stat import S_IFDIR
from typing import NamedTuple

from s5fs.disk.filler import blanked, filler_in
from s5fs.format.codec import BAD_BLOCK_INODE, FILE_TYPES, INODE_SIZE, ROOT_INODE, TYPE_MASK
from s5fs.format.superblock import Superblock
from s5fs.kernel.calls.namei import DOTS
from s5fs.kernel.storage.usage import count_free_chain, take_census
from s5fs.kernel.storage.volume import Volume
from s5fs.reader.locator import readable_blocks
from s5fs.reader.tree import Tree


class NameCounts(NamedTuple):
    """What the root leads to, against what the inode list says."""

    folders: dict[int, bytes]  # The path of each directory.
    counts: Counter[int]  # Of each inode's names.
    unreached: dict[int, int]  # The type of each live inode that has none.
    links: dict[int, int]  # The link count of each named file for which it is wrong.


def count_names(tree: Tree) -> NameCounts:
    """Read every directory that the root leads to, and count the names of each inode."""
    live = {number: (kind, links) for number, kind, links in _live_inodes(tree.volume)}
    folders, counts, pending = {ROOT_INODE: b"/"}, Counter([ROOT_INODE]), [ROOT_INODE]
    while pending:
        with suppress(OSError), tree.iget(pending.pop()) as dp:
            for name, number in tree.index(dp).numbers.items():
                if name in DOTS:
                    continue
                counts[number] += 1
                if number not in folders and number in live and live[number][0] == S_IFDIR:
                    folders[number] = posixpath.join(folders[dp.number], name)
                    pending.append(number)
    unreached = {n: kind for n, (kind, links) in live.items() if links and n not in counts}
    files = {n: links for n, (kind, links) in live.items() if n in counts and kind != S_IFDIR}
    wrong = {number: links for number, links in files.items() if links != counts[number]}
    return NameCounts(folders, counts, unreached, wrong)


def _live_inodes(volume: Volume) -> Iterator[tuple[int, int, int]]:
    """The number, type and link count of each inode that is in use, and is neither junk nor 1."""
    fmt = volume.format
    raw = _inode_list(volume)
    raw = blanked(raw, filler_in(raw))
    bad_blocks = fmt.unpack_inode(raw).addr[: fmt.direct]
    for number, mode in enumerate(fmt.inode_modes(raw), 1):
        if not mode or mode & TYPE_MASK not in FILE_TYPES or number == BAD_BLOCK_INODE:
            continue
        if fmt.inode_offset(number) // volume.block_size not in bad_blocks:
            inode = volume.inodes.get(number) or fmt.unpack_inode(raw, (number - 1) * INODE_SIZE)
            yield number, mode & TYPE_MASK, inode.nlink


def count_used_inodes(volume: Volume) -> int:
    """How many inodes have a mode, whether sound or not."""
    modes = volume.format.inode_modes(_inode_list(volume))
    return len(modes) - modes.count(0)


def _inode_list(volume: Volume) -> bytes:
    return volume.device.peek(volume.format.inode_offset(1), volume.inode_count * INODE_SIZE)


def has_shared_blocks(volume: Volume) -> bool:
    """Whether some block is claimed twice, by one file or by two."""
    usage = take_census(volume.device, volume.format, volume.superblock, readable_blocks(volume))
    return usage.shared_blocks > 0


def has_leaked_blocks(volume: Volume) -> bool:
    """Whether some blocks may be neither free nor in a file, as those under a wiped address are."""
    if volume.leaked_blocks is not None:
        return volume.leaked_blocks > 0
    device = volume.opened.unrepaired or volume.device  # A rescue has put them on the free list.
    try:
        superblock = Superblock.read(device, volume.format)
        if (superblock.isize, superblock.fsize) != (
            volume.superblock.isize,
            volume.superblock.fsize,
        ):
            return True
        census = take_census(device, volume.format, superblock)
        free = count_free_chain(device, superblock, census)
    except OSError:
        return True
    return free != superblock.fsize - superblock.isize - census.used_blocks
