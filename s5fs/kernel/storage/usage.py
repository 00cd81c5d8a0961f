"""A quick count of who owns which block: enough to know that writing cannot destroy a file."""

from __future__ import annotations

from array import array
from collections.abc import Iterable, Sequence
from itertools import compress
from typing import NamedTuple

from s5fs.disk.device import Device
from s5fs.format.block_tree import walk_tables
from s5fs.format.codec import FIRST_INODE_BLOCK, INDIRECT_LEVELS, INODE_SIZE, ROOT_INODE, Format
from s5fs.format.layouts import ADDRESS_COUNT, inode_layout
from s5fs.format.superblock import Superblock

# After a crash, inodes are newer than the superblock. One that is newer by more has a wrong date.
_LONGEST_UNSTAMPED = 24 * 60 * 60
_SHORT_TABLE = 64  # Bytes of addresses that take no time to go through.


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

    _claim_files(device, fmt, raw[:INODE_SIZE], owned, FIRST_INODE_BLOCK)
    bad = frozenset(block for block, mark in enumerate(owned[:isize]) if mark)
    for block in bad:
        owned[block] = 0
    claims = owned.count(1)

    numbers, files = used_inodes(fmt, raw, bad)
    claims += _claim_files(device, fmt, files, owned, isize)

    used_blocks, latest = owned.count(1), date + _LONGEST_UNSTAMPED
    in_bad_blocks = sum(len(_inodes_in(fmt, block, len(raw) // INODE_SIZE)) for block in bad)
    return BlockUsage(
        used_blocks,
        used_inodes=1 + len(numbers) + in_bad_blocks,
        unlinked_inodes=inode_field(fmt, files, "nlink").count(0),
        bad_inode_blocks=bad,
        shared_blocks=claims - used_blocks,
        owned=owned,
        last_change=max([date, *(t for t in inode_field(fmt, files, "ctime") if t <= latest)]),
    )


def used_inodes(fmt: Format, raw: bytes, bad_blocks: Iterable[int]) -> tuple[list[int], bytes]:
    """The numbers and bytes of the inodes that have a mode, but for 1 and those in bad blocks."""
    modes = [0, 0, *fmt.inode_modes(raw)[1:]]
    for block in bad_blocks:
        for number in _inodes_in(fmt, block, len(modes) - 1):
            modes[number] = 0
    numbers = [*compress(range(len(modes)), modes)]
    return numbers, b"".join([raw[(n - 1) * INODE_SIZE : n * INODE_SIZE] for n in numbers])


def inode_field(fmt: Format, inodes: bytes, name: str) -> list[int]:
    """One field of each inode, much faster than unpacking them. Addresses follow one another."""
    field = inode_layout(fmt.order).fields[name]
    packed = bytearray(len(inodes) // INODE_SIZE * field.size)
    for at in range(field.size):
        packed[at :: field.size] = inodes[field.offset + at :: INODE_SIZE]
    if name == "addr":
        return fmt.order.addresses(bytes(packed))
    return fmt.order.shorts(packed, 2) if field.size == 2 else fmt.order.words(packed).tolist()


def _inodes_in(fmt: Format, block: int, count: int) -> range:
    """The numbers of the inodes in a block, from the root's up to `count`."""
    first = (block - FIRST_INODE_BLOCK) * fmt.inodes_per_block + 1
    return range(max(first, ROOT_INODE), min(first + fmt.inodes_per_block, count + 1))


def count_free_chain(device: Device, superblock: Superblock, usage: BlockUsage) -> int | None:
    """The chain's length, or None if it is broken or names a block that is in use."""
    fmt, isize = superblock.format, superblock.isize
    taken = usage.owned[: superblock.fsize]
    taken[:isize] = b"\1" * isize
    total, untaken = 0, taken.count(0)
    batch = superblock.batch
    while batch is not None:
        link = batch[0] if batch else 0
        blocks = batch if link else batch[1:]
        try:
            if link and taken[link]:
                return None
            for block in blocks:
                taken[block] = 1
        except IndexError:
            return None
        total += len(blocks)
        if not link:
            if taken.count(0) != untaken - total:  # Some were in use, or listed twice.
                return None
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
    try:
        return device.read(block * fmt.block_size, fmt.block_size)
    except OSError:
        return bytes(fmt.block_size)


def _claim_files(device: Device, fmt: Format, inodes: bytes, owned: bytearray, lowest: int) -> int:
    """Mark the blocks of these inodes in `owned`, and return the number of claims."""
    claims, end = 0, len(owned)

    def claim(addresses: Sequence[int]) -> int:
        """Mark the addresses that are in range, and return how many they are."""
        outside = 0
        for block in addresses:
            if lowest <= block < end:
                owned[block] = 1
            else:
                outside += 1
        return len(addresses) - outside

    def load(block: int, depth: int, start: int) -> array[int] | None:
        """Read an indirect block at its first claim only, so that loops end."""
        nonlocal claims
        is_first = lowest <= block < end and not owned[block]
        claims += claim([block])
        if not is_first:
            return None
        raw = _read_or_zeros(device, fmt, block)
        while len(raw) > _SHORT_TABLE and raw.endswith(bytes(len(raw) // 2)):
            raw = raw[: len(raw) // 2]  # Most of a small file's table is empty.
        return fmt.order.words(raw)

    modes, addr = inode_field(fmt, inodes, "mode"), inode_field(fmt, inodes, "addr")
    slots = [addr[slot::ADDRESS_COUNT] for slot in range(fmt.direct + INDIRECT_LEVELS)]
    for index in compress(range(len(modes)), map(any, zip(*slots[fmt.direct :], strict=True))):
        own = addr[index * ADDRESS_COUNT : (index + 1) * ADDRESS_COUNT]
        for table in walk_tables(fmt, modes[index], own, load, first=fmt.direct):
            if not table.depth:
                claims += claim(table.addresses)
    has_blocks = [*map(fmt.block_slots, modes)]
    for direct in slots[: fmt.direct]:
        claims += claim([*filter(None, compress(direct, has_blocks))])
    return claims
