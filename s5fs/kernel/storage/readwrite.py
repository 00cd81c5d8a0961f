"""A file's contents: `readi` and `writei`. The inode is locked throughout."""

from __future__ import annotations

import errno
from array import array
from functools import partial
from itertools import takewhile
from operator import not_

from s5fs.disk.device import Bytes
from s5fs.kernel.errors import damaged, error
from s5fs.kernel.storage.bmap import bmap, check_address, data_blocks, fill_hole, runs
from s5fs.kernel.storage.inode import Inode

SYMLINK_MAX = 4095


def readi(ip: Inode, offset: int, length: int) -> bytes:
    volume = ip.volume
    block_size = volume.block_size
    _check_size(ip)
    end = min(offset + length, ip.size)
    pieces = []
    while offset < end:
        logical, skip = divmod(offset, block_size)
        for block, count in runs(ip, bmap(ip, logical, (end - 1) // block_size + 1 - logical)):
            size = min(count * block_size - skip, end - offset)
            pieces.append(volume.read(block * block_size + skip, size) if block else bytes(size))
            offset += size
            skip = 0
    return b"".join(pieces)


def writei(ip: Inode, offset: int, data: Bytes) -> int:
    """Write as much as fits, and fail only if nothing does. The size and pointers are delayed."""
    volume = ip.volume
    block_size = volume.block_size
    if not (offset or ip.size) and ip.block_count == 0:
        count = -(-len(data) // block_size)
        if 0 < count <= volume.format.direct:
            return _write_first_blocks(ip, data, count)
    _check_size(ip)
    if offset >= volume.format.max_file_size:
        raise error(errno.EFBIG)
    rest = memoryview(data)[: volume.format.max_file_size - offset]
    if offset > ip.size:
        zero_past_end(ip, offset)
    position = offset
    try:
        while rest:
            logical, skip = divmod(position, block_size)
            blocks = bmap(ip, logical, (skip + len(rest) - 1) // block_size + 1)
            holes = blocks.count(0)
            if blocks[0]:
                done = _write_blocks(
                    ip, skip, rest, False, blocks[: blocks.index(0)] if holes else blocks
                )
            else:
                count = holes if holes == len(blocks) else len([*takewhile(not_, blocks)])
                done = fill_hole(ip, logical, count, partial(_write_blocks, ip, skip, rest, True))
            position += done
            rest = rest[done:]
            if position > ip.size:
                ip.size = position
                ip.dirty = ip.data_pending = True
    except OSError:
        if position == offset or volume.failure:
            raise
    ip.stamp(modified=True)
    return position - offset


def zero_past_end(ip: Inode, new_size: int) -> None:
    """Before a file grows: its last block, and any attached beyond it, may hold old bytes."""
    block_size = ip.volume.block_size
    for logical, block in data_blocks(ip, ip.size // block_size, -(-new_size // block_size)):
        skip = max(ip.size - logical * block_size, 0)
        ip.volume.write(check_address(ip, block) * block_size + skip, bytes(block_size - skip))
        ip.data_pending = True
        if ip.volume.trace:
            ip.volume.trace.note(f"tail of block {block} zeroed")


def readlink(ip: Inode) -> bytes:
    """A symlink's target. Unlike the rest of this file, takes the inode unlocked."""
    if not ip.is_symlink:
        raise error(errno.EINVAL)
    if not 0 < ip.size <= SYMLINK_MAX:
        raise damaged(f"symlink inode {ip.number} has the size {ip.size}", ip.volume)
    with ip.lock:
        target = readi(ip, 0, ip.size).partition(b"\0")[0]
    if not target:
        raise damaged(f"symlink inode {ip.number} is empty", ip.volume)
    return target


def next_data(ip: Inode, offset: int) -> int | None:
    """The first position from `offset` that is not in a hole."""
    _check_size(ip)
    block_size = ip.volume.block_size
    for logical, _ in data_blocks(ip, offset // block_size, -(-ip.size // block_size)):
        return max(offset, logical * block_size)
    return None


def next_hole(ip: Inode, offset: int) -> int:
    """The first position from `offset` that is in a hole. The file's end counts as one."""
    _check_size(ip)
    block_size = ip.volume.block_size
    logical, end = offset // block_size, -(-ip.size // block_size)
    while logical < end:
        blocks = bmap(ip, logical, end - logical)
        if 0 in blocks:
            return max(offset, (logical + blocks.index(0)) * block_size)
        logical += len(blocks)
    return ip.size


def _write_first_blocks(ip: Inode, data: Bytes, count: int) -> int:
    """Most files are written in one call, and need no indirect block."""
    blocks = ip.volume.free_blocks.alloc(count)
    ip.size = _write_blocks(ip, 0, data, True, blocks)
    ip.block_count = len(blocks)
    ip.addr[: ip.block_count] = blocks
    ip.dirty = ip.data_pending = True
    ip.stamp(modified=True)
    return ip.size


def _write_blocks(ip: Inode, skip: int, data: Bytes, new: bool, blocks: array[int]) -> int:
    """Write what fits of `data`, from `skip` bytes in. New blocks are padded whole with zeros."""
    volume = ip.volume
    block_size = volume.block_size
    done = 0
    for block, count in runs(ip, blocks):
        room = count * block_size
        piece = data[done : done + room - skip]
        if new and len(piece) < room:
            volume.write(block * block_size, (bytes(skip) + piece).ljust(room, b"\0"))
        else:
            volume.write(block * block_size + skip, piece)
        if volume.trace:
            volume.trace.data(ip.number, block, count)
        done += len(piece)
        skip = 0
    return done


def _check_size(ip: Inode) -> None:
    if ip.size > ip.volume.format.max_file_size:
        raise damaged(f"inode {ip.number} has the impossible size {ip.size}", ip.volume)
