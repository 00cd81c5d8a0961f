"""A file's contents: `readi` and `writei`. The inode is locked throughout."""

from __future__ import annotations

import errno
from array import array
from itertools import takewhile
from operator import not_

from s5fs.disk.device import Bytes
from s5fs.kernel.errors import damaged, error
from s5fs.kernel.storage.bmap import bmap, check_address, data_blocks, fill_hole, runs
from s5fs.kernel.storage.inode import Inode

SYMLINK_MAX = 4095


def readi(ip: Inode, offset: int, length: int) -> bytes:
    """Read up to `length` bytes, stopping at the file's end. A hole reads as zeros."""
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
    _check_size(ip)
    if offset >= volume.format.max_file_size:
        raise error(errno.EFBIG)
    if offset > ip.size:
        zero_past_end(ip, offset)
    data = memoryview(data)[: volume.format.max_file_size - offset]
    done = 0
    try:
        while done < len(data):
            done += _write_some(ip, offset + done, data[done:])
            if offset + done > ip.size:
                ip.size = offset + done
                ip.dirty = ip.data_pending = True
    except OSError:
        if not done or volume.failure:
            raise
    ip.stamp(modified=True)
    return done


def zero_past_end(ip: Inode, new_size: int) -> None:
    """Zero what a file is about to grow over, as its blocks may hold old bytes past its end."""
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


def _write_some(ip: Inode, offset: int, data: Bytes) -> int:
    """Write the start of `data`: either to blocks that the file has, or to new ones in a hole."""
    block_size = ip.volume.block_size
    logical, skip = divmod(offset, block_size)
    blocks = bmap(ip, logical, (skip + len(data) - 1) // block_size + 1)
    if blocks[0]:
        owned = blocks[: blocks.index(0)] if 0 in blocks else blocks
        return _write_blocks(ip, owned, skip, data, pad=False)
    hole = len([*takewhile(not_, blocks)]) if any(blocks) else len(blocks)
    return fill_hole(ip, logical, hole, lambda new: _write_blocks(ip, new, skip, data, pad=True))


def _write_blocks(ip: Inode, blocks: array[int], skip: int, data: Bytes, pad: bool) -> int:
    """Write what fits of `data`, from `skip` bytes in. With `pad`, zero the rest of the blocks."""
    volume = ip.volume
    block_size = volume.block_size
    done = 0
    for block, count in runs(ip, blocks):
        room = count * block_size
        piece = data[done : done + room - skip]
        if pad and len(piece) < room:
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
