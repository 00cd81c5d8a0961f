"""Giving blocks back: `itrunc`, and the end of an inode. The inode is locked throughout."""

from __future__ import annotations

import errno
from array import array

from s5fs.format.codec import DiskInode
from s5fs.kernel.errors import error
from s5fs.kernel.storage.bmap import Table, address_tables, ignore_damage
from s5fs.kernel.storage.inode import Inode, iupdat, write_indirect_blocks
from s5fs.kernel.storage.readwrite import zero_past_end

_NO_ADDRESSES = array("I", DiskInode().addr)


def itrunc(ip: Inode, size: int) -> None:
    """Set the size. Shrinking: size and the inode's pointers | indirect pointers | blocks free."""
    volume = ip.volume
    if size > volume.format.max_file_size:
        raise error(errno.EFBIG)
    if size > ip.size:
        zero_past_end(ip, size)
        ip.size = size
        iupdat(ip)
        return

    keep = -(-size // volume.block_size)
    doomed, straddling = _survey(ip, keep)
    shrinks = size < ip.size
    ip.size = size
    _cut_inode_addresses(ip, keep)
    iupdat(ip)
    if doomed or shrinks:
        volume.barrier()  # The size, before blocks past it are unhooked, rewritten or reused.
    for table in straddling:
        _cut_table(ip, table, keep)
    if ip.unwritten:
        write_indirect_blocks(ip, new=False)
        volume.barrier()  # The last pointers to these blocks, before they are reused.
    _release(ip, doomed)


def clear_inode(ip: Inode) -> None:
    """For `iput` at no references and no links: inode cleared | blocks free."""
    doomed, _ = _survey(ip, 0)
    _forget_pending(ip)
    ip.addr = _NO_ADDRESSES[:]
    ip.mode = ip.size = 0
    ip.gen = (ip.gen + 1) & 0xFF
    iupdat(ip)
    if doomed:
        ip.volume.barrier()  # The cleared inode, before its blocks are reused.
    _release(ip, doomed)


def _survey(ip: Inode, keep: int) -> tuple[list[int], list[Table]]:
    """The blocks wholly past the first `keep`, and the indirect blocks that span that edge."""
    direct = ip.volume.format.direct
    if ip.is_regular and not any(ip.addr[direct:]):
        return [*filter(None, ip.addr[keep:direct])], []
    doomed: list[int] = []
    straddling = []
    for table in address_tables(ip, keep, ignore_damage):
        if not table.depth:
            doomed.extend(filter(None, table.addresses[max(keep - table.start, 0) :]))
        if table.holder and table.start >= keep:
            doomed.append(table.holder)
        elif table.holder:
            straddling.append(table)
    return doomed, straddling


def _cut_inode_addresses(ip: Inode, keep: int) -> None:
    fmt = ip.volume.format
    start = 0
    for slot in range(fmt.block_slots(ip.mode)):
        if start >= keep:
            ip.addr[slot] = 0
        start += fmt.per_indirect ** max(slot + 1 - fmt.direct, 0)
    if not keep:  # Otherwise a table that stays may reach the disk still naming one that goes.
        _forget_pending(ip)


def _forget_pending(ip: Inode) -> None:
    ip.data_pending = False
    ip.unwritten.clear()


def _cut_table(ip: Inode, table: Table, keep: int) -> None:
    span = ip.volume.format.per_indirect**table.depth
    for index in range(-(-(keep - table.start) // span), len(table.addresses)):
        if table.addresses[index]:
            table.addresses[index] = 0
            ip.unwritten[table.holder] = False


def _release(ip: Inode, blocks: list[int]) -> None:
    ip.indirect.clear()
    ip.block_count = None
    if blocks:
        volume = ip.volume
        blocks.sort()
        if blocks[0] < volume.first_data_block or blocks[-1] >= volume.block_limit:
            valid = range(volume.first_data_block, volume.block_limit)
            blocks = [block for block in blocks if block in valid]
        volume.free_blocks.free(blocks)
        if volume.trace:
            volume.trace.note(
                f"{len(blocks)} block{'s' * (len(blocks) != 1)} reusable", wrote=False
            )
