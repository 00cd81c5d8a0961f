"""Giving blocks back: `itrunc`, and the end of an inode. The inode is locked throughout."""

from __future__ import annotations

import errno
from array import array
from collections.abc import Iterator
from contextlib import contextmanager
from stat import S_IFREG
from typing import TYPE_CHECKING

from s5fs.format.block_tree import Table
from s5fs.format.codec import TYPE_MASK, DiskInode
from s5fs.kernel.errors import error
from s5fs.kernel.storage.bmap import address_tables, ignore_damage
from s5fs.kernel.storage.inode import Inode, iupdat, write_indirect_blocks
from s5fs.kernel.storage.readwrite import zero_past_end

if TYPE_CHECKING:
    from s5fs.kernel.storage.volume import Volume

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

    if volume.phases and 0 < size < ip.size:
        raise RuntimeError("a file cannot be cut short in phases")
    keep = -(-size // volume.block_size)
    doomed, straddling = _blocks_past(ip, keep)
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
        volume.barrier()  # The last pointers, before the file can grow over them again.
    _release(ip, doomed)


def clear_inode(ip: Inode) -> None:
    """Clear an inode that has no references and no links, and free its blocks.

    No barrier follows: the free list sees to one before it hands these blocks out again.
    """
    doomed, _ = _blocks_past(ip, 0)
    _forget_pending(ip)
    ip.addr = _NO_ADDRESSES[:]
    ip.mode = ip.size = 0
    ip.gen = (ip.gen + 1) & 0xFF
    iupdat(ip)
    _release(ip, doomed)


@contextmanager
def new_contents(ip: Inode) -> Iterator[Inode]:
    """Yield an empty inode to write to, whose blocks then replace the file's in one write.

    If the writing fails, the file stays as it was.
    """
    draft = Inode(ip.volume, ip.number, DiskInode(ip.mode))
    try:
        yield draft
    except OSError:
        if ip.volume.writable:
            _release(draft, _blocks_past(draft, 0)[0])
        raise
    write_indirect_blocks(draft, new=True)
    doomed, _ = _blocks_past(ip, 0)
    _forget_pending(ip)
    ip.addr, ip.size, ip.data_pending = draft.addr, draft.size, True
    iupdat(ip)
    _release(ip, doomed)


def free_blocks(volume: Volume, blocks: list[int]) -> None:
    """Free blocks whose pointers have been cleared on disk. Bad addresses are left out."""
    blocks.sort(reverse=True)
    if blocks[-1] < volume.first_data_block or blocks[0] >= volume.block_limit:
        valid = range(volume.first_data_block, volume.block_limit)
        blocks = [block for block in blocks if block in valid]
    volume.free_blocks.free(blocks)
    if volume.on_free:
        volume.on_free(blocks)
    if volume.trace:
        noun = "block" if len(blocks) == 1 else "blocks"
        volume.trace.note(f"{len(blocks)} {noun} freed", wrote=False)


def _blocks_past(ip: Inode, keep: int) -> tuple[list[int], list[Table]]:
    """The blocks wholly past the first `keep`, and the indirect blocks that span that edge."""
    direct = ip.volume.format.direct
    if ip.mode & TYPE_MASK == S_IFREG and not any(ip.addr[direct:]):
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
    """Zero the inode's own addresses that lead only to blocks past the first `keep`."""
    fmt = ip.volume.format
    start = 0
    for slot in range(fmt.block_slots(ip.mode)):
        if start >= keep:
            ip.addr[slot] = 0
        start += fmt.per_indirect ** max(slot + 1 - fmt.direct, 0)
    if not keep:  # Otherwise a table that stays may reach the disk still naming one that goes.
        _forget_pending(ip)


def _forget_pending(ip: Inode) -> None:
    """Drop the delayed writes of a file that is losing all its blocks."""
    ip.data_pending = False
    ip.unwritten.clear()


def _cut_table(ip: Inode, table: Table, keep: int) -> None:
    """Zero the addresses in an indirect block that lead only to blocks past the first `keep`."""
    span = ip.volume.format.per_indirect**table.depth
    for index in range(-(-(keep - table.start) // span), len(table.addresses)):
        if table.addresses[index]:
            table.addresses[index] = 0
            ip.unwritten[table.holder] = False


def _release(ip: Inode, blocks: list[int]) -> None:
    """Free blocks that the inode no longer points to: now, or when the phases commit."""
    ip.indirect.clear()
    ip.block_count = None
    if ip.volume.phases:
        ip.volume.phases.freed += blocks
    elif blocks:
        free_blocks(ip.volume, blocks)
