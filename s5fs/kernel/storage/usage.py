"""A quick count of who owns which block: enough to know that writing cannot destroy a file."""

from __future__ import annotations

from array import array
from collections.abc import Iterable
from contextlib import suppress
from typing import NamedTuple

from s5fs.disk.device import Device
from s5fs.format.block_tree import walk_tables
from s5fs.format.codec import FIRST_INODE_BLOCK, INODE_SIZE, DiskInode, Format
from s5fs.format.superblock import Superblock

# After a crash, inodes are newer than the superblock. One that is newer by more has a wrong date.
_LONGEST_UNSTAMPED = 24 * 60 * 60


class BlockUsage(NamedTuple):
    """What the inode list says is in use."""

    used_blocks: int
    used_inodes: int
    unlinked_inodes: int  # In use with a link count of 0.
    bad_inode_blocks: frozenset[int]  # Blocks of the inode list that inode 1 marks as bad.
    shared_blocks: int  # Claims on a block after its first.
    owned: bytearray  # 1 for each block that a file has.
    last_change: int  # The date of the superblock, or of an inode that changed soon after.


def take_census(
    device: Device, fmt: Format, superblock: Superblock, blocks: int | None = None
) -> BlockUsage:
    """Count what is in use. Addresses out of range and unreadable blocks count for nothing.

    `blocks` takes the place of the superblock's size.
    """
    isize, date = superblock.isize, superblock["time"]
    raw = _read_inode_list(device, fmt, fmt.inode_count(isize))
    owned = bytearray(superblock.fsize if blocks is None else blocks)

    _claim_files(device, fmt, [fmt.unpack_inode(raw)], owned, FIRST_INODE_BLOCK)
    bad = frozenset(block for block, mark in enumerate(owned[:isize]) if mark)
    for block in bad:
        owned[block] = 0
    claims = owned.count(1)

    files, in_bad_blocks = [], 0
    for index, mode in enumerate(fmt.inode_modes(raw)[1:], 1):
        if bad and FIRST_INODE_BLOCK + index // fmt.inodes_per_block in bad:
            in_bad_blocks += 1
        elif mode:
            files.append(fmt.unpack_inode(raw, index * INODE_SIZE))
    claims += _claim_files(device, fmt, files, owned, isize)

    used_blocks = owned.count(1)
    return BlockUsage(
        used_blocks,
        used_inodes=1 + len(files) + in_bad_blocks,
        unlinked_inodes=sum(not file.nlink for file in files),
        bad_inode_blocks=bad,
        shared_blocks=claims - used_blocks,
        owned=owned,
        last_change=max([date, *(f.ctime for f in files if f.ctime <= date + _LONGEST_UNSTAMPED)]),
    )


def count_free_chain(device: Device, superblock: Superblock, usage: BlockUsage) -> int | None:
    """The chain's length, or None if it is broken or names a block that is in use."""
    fmt, isize, fsize = superblock.format, superblock.isize, superblock.fsize
    taken = bytearray(usage.owned)
    taken[:isize] = b"\1" * isize
    total = 0
    batch = superblock.batch
    while batch is not None:
        link = batch[0] if batch else 0
        blocks = batch if link else batch[1:]
        for block in blocks:
            if block >= fsize or taken[block]:
                return None
            taken[block] = 1
        total += len(blocks)
        if not link:
            # Coherent's `alloc` would take a zero link for a block.
            return None if batch and fmt.dialect.chain_ends_in_empty_batch else total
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
    device: Device, fmt: Format, inodes: Iterable[DiskInode], owned: bytearray, lowest: int
) -> int:
    """Mark the blocks of these inodes in `owned`, and return the number of claims."""
    claims, end = 0, len(owned)

    def load(block: int, depth: int, start: int) -> array[int] | None:
        """Read an indirect block at its first claim only, so that loops end."""
        nonlocal claims
        if not lowest <= block < end:
            return None
        claims += 1
        is_first, owned[block] = not owned[block], 1
        return fmt.order.words(_read_or_zeros(device, fmt, block)) if is_first else None

    data: list[int] = []
    for inode in inodes:
        if fmt.block_slots(inode.mode) and not any(inode.addr[fmt.direct :]):  # As most are.
            data += inode.addr
            continue
        for _, addresses, depth, _ in walk_tables(fmt, inode.mode, inode.addr, load):
            claims += 0 if depth else _claim(addresses, owned, lowest)
    return claims + _claim(data, owned, lowest)


def _claim(addresses: Iterable[int], owned: bytearray, lowest: int) -> int:
    """Mark the addresses that are in range, and return how many they are."""
    end = len(owned)
    blocks = [block for block in addresses if lowest <= block < end]
    for block in blocks:
        owned[block] = 1
    return len(blocks)
