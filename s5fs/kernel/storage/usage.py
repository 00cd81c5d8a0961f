"""A quick count of who owns which block: enough to know that writing cannot destroy a file."""

from __future__ import annotations

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from s5fs.disk.device import Device
from s5fs.format import views
from s5fs.format.codec import (
    FILE_TYPES,
    FIRST_INODE_BLOCK,
    INDIRECT_LEVELS,
    INODE_SIZE,
    TYPE_MASK,
    Format,
)
from s5fs.format.superblock import Superblock

_BLOCKS_AT_ONCE = 2048
# After a crash, inodes are newer than the superblock. One that is newer by more has a wrong date.
_LONGEST_UNSTAMPED = 24 * 60 * 60


class Census(NamedTuple):
    used_blocks: int
    used_inodes: int
    unlinked_inodes: int  # In use with a link count of 0.
    bad_inode_blocks: frozenset[int]  # Blocks of the inode list that inode 1 marks as bad.
    shared_blocks: int  # Claims on a block after its first.
    owned: np.typing.NDArray[np.bool_]
    last_change: int  # The date of the superblock, or of an inode that changed soon after.


def take_census(device: Device, fmt: Format, superblock: Superblock) -> Census:
    """Addresses out of range and unreadable blocks count for nothing."""
    isize, fsize = superblock.isize, superblock.fsize
    count = fmt.inode_count(isize)
    table = views.inode_table(fmt.order, _read_inode_list(device, fmt, count))
    owned = np.zeros(fsize, np.bool_)

    _claim_files(device, fmt, table[:1], owned, FIRST_INODE_BLOCK)
    bad = np.flatnonzero(owned[:isize])
    owned[:isize] = False
    claims = np.count_nonzero(owned)
    in_bad_block = np.isin(np.arange(count) // fmt.inodes_per_block + FIRST_INODE_BLOCK, bad)
    files = table[1:][(table["mode"][1:] != 0) & ~in_bad_block[1:]]
    claims += _claim_files(device, fmt, files, owned, isize)

    used_blocks = int(np.count_nonzero(owned))
    date, ctimes = superblock["time"], files["ctime"].astype(np.int64)
    return Census(
        used_blocks,
        used_inodes=1 + len(files) + int(np.count_nonzero(in_bad_block[1:])),
        unlinked_inodes=int(np.count_nonzero(files["nlink"] == 0)),
        bad_inode_blocks=frozenset(bad.tolist()),
        shared_blocks=int(claims) - used_blocks,
        owned=owned,
        last_change=int(ctimes[ctimes <= date + _LONGEST_UNSTAMPED].max(initial=date)),
    )


def count_free_chain(device: Device, superblock: Superblock, census: Census) -> int | None:
    """The chain's length, or None if it is broken or names a block that is in use."""
    fmt, isize, fsize = superblock.format, superblock.isize, superblock.fsize
    listed = np.zeros(fsize, np.bool_)
    total = 0
    pending: list[int] = []  # Marking costs a numpy call, so many batches share one.
    links: set[int] = set()
    batch = superblock.batch
    while batch is not None:
        link = batch[0] if batch else 0
        pending += batch if link else batch[1:]
        if not link or len(pending) > 1 << 16:
            blocks = np.array(pending, np.uint32)
            if ((blocks < isize) | (blocks >= fsize)).any():
                return None
            listed[blocks] = True
            total += len(pending)
            pending.clear()
        if not link:
            # Coherent's `alloc` would take a zero link for a block.
            ends_well = not (batch and fmt.dialect.chain_ends_in_empty_batch)
            sound = total == np.count_nonzero(listed) and not (listed & census.owned).any()
            return total if sound and ends_well else None
        if link in links or not isize <= link < fsize:
            return None
        links.add(link)
        batch = fmt.unpack_batch(device.read(link * fmt.block_size, fmt.chain_layout.size))
    return None


def _read_inode_list(device: Device, fmt: Format, count: int) -> bytes:
    try:
        return device.read(fmt.inode_offset(1), count * INODE_SIZE)
    except OSError:
        blocks = range(FIRST_INODE_BLOCK, FIRST_INODE_BLOCK - (-count // fmt.inodes_per_block))
        return b"".join(_read_or_zeros(device, fmt, block) for block in blocks)[
            : count * INODE_SIZE
        ]


def _read_or_zeros(device: Device, fmt: Format, block: int) -> bytes:
    with suppress(OSError):
        return device.read(block * fmt.block_size, fmt.block_size)
    return bytes(fmt.block_size)


def _claim_files(
    device: Device,
    fmt: Format,
    inodes: views.Records,
    owned: np.typing.NDArray[np.bool_],
    lowest: int,
) -> int:
    """Mark the blocks of these inodes in `owned`, and return the number of claims."""

    def claim(addresses: views.Numbers, depth: int) -> int:
        blocks = addresses[(addresses >= lowest) & (addresses < len(owned))]
        # A block is opened at its first claim only, so that loops end.
        unopened = sorted(set(blocks[~owned[blocks]].tolist())) if depth else []
        owned[blocks] = True
        claims = len(blocks)
        for start in range(0, len(unopened), _BLOCKS_AT_ONCE):
            some = unopened[start : start + _BLOCKS_AT_ONCE]
            contents = b"".join(_read_or_zeros(device, fmt, block) for block in some)
            claims += claim(views.words(fmt.order, contents), depth - 1)
        return claims

    slots = np.zeros((TYPE_MASK >> 12) + 1, np.uint8)
    for kind in FILE_TYPES:
        slots[kind >> 12] = fmt.block_slots(kind)
    slots_in_use = slots[inodes["mode"] >> 12]
    claims = claim(inodes["addr"][slots_in_use > 0, : fmt.direct].ravel(), 0)
    trees = inodes["addr"][slots_in_use > fmt.direct]
    for level in range(INDIRECT_LEVELS):
        claims += claim(trees[:, fmt.direct + level], level + 1)
    return claims
