"""Counts of names and blocks over a whole volume. Zeros count as damage only if these are off."""

from __future__ import annotations

import posixpath
from collections import Counter
from contextlib import suppress
from stat import S_IFDIR
from typing import NamedTuple

from s5fs.disk.filler import blanked, filler_in
from s5fs.format.codec import FILE_TYPES, INODE_SIZE, ROOT_INODE, TYPE_MASK
from s5fs.format.superblock import Superblock
from s5fs.kernel.calls.namei import DOTS
from s5fs.kernel.storage.usage import count_free_chain, inode_field, take_census, used_inodes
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
    numbers, kinds, links = _live_inodes(tree.volume)
    directories = {number for number, kind in zip(numbers, kinds, strict=True) if kind == S_IFDIR}
    folders, counts, pending = {ROOT_INODE: b"/"}, Counter([ROOT_INODE]), [ROOT_INODE]
    while pending:
        with suppress(OSError), tree.iget(pending.pop()) as dp:
            names = {name: n for name, n in tree.index(dp).numbers.items() if name not in DOTS}
            counts.update(names.values())
            for name, number in names.items():
                if number in directories and number not in folders:
                    folders[number] = posixpath.join(folders[dp.number], name)
                    pending.append(number)
    unreached, wrong = {}, {}
    for number, kind, count in zip(numbers, kinds, links, strict=True):
        if counts[number] != count and kind in FILE_TYPES:
            if not counts[number]:
                unreached[number] = kind
            elif kind != S_IFDIR:
                wrong[number] = count
    return NameCounts(folders, counts, unreached, wrong)


def _live_inodes(volume: Volume) -> tuple[list[int], list[int], list[int]]:
    """The numbers, types and link counts of the inodes in use, but for 1 and any filler."""
    fmt = volume.format
    raw = _inode_list(volume)
    if filled := filler_in(raw):
        raw = blanked(raw, filled)
    numbers, inodes = used_inodes(fmt, raw, fmt.unpack_inode(raw).addr[: fmt.direct])
    kinds = [mode & TYPE_MASK for mode in inode_field(fmt, inodes, "mode")]
    return numbers, kinds, inode_field(fmt, inodes, "nlink")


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
