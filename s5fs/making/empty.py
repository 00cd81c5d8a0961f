"""Write an empty volume: superblock, inode list, root, lost+found and free chain."""

from __future__ import annotations

from collections.abc import Iterable
from stat import S_IFDIR, S_IFREG
from typing import NamedTuple

import numpy as np

from s5fs.disk.device import Device
from s5fs.format.codec import FIRST_INODE_BLOCK, LOST_AND_FOUND, ROOT_INODE, DiskInode, Format
from s5fs.format.layouts import ADDRESS_COUNT
from s5fs.format.superblock import Superblock
from s5fs.format.views import Numbers, build_chain

LOST_AND_FOUND_INODE = 3
# A native fsck only fills empty slots of lost+found; it cannot make more.
LOST_AND_FOUND_BYTES = 2048
# Up to this many blocks, the free chain is in plain order, which keeps files in one piece. Its
# links are then scattered, and in a huge image the host would take many seconds, and four times
# their size, to store them.
PLAIN_BLOCKS = 1 << 19

_LONGEST_WRITE = 1 << 20


class VolumeShape(NamedTuple):
    """The format and the sizes of a volume that is to be made."""

    format: Format
    blocks: int
    inodes: int  # Rounded up to whole blocks.

    @property
    def size(self) -> int:
        return self.blocks * self.format.block_size

    @property
    def first_data_block(self) -> int:
        return FIRST_INODE_BLOCK + -(-self.inodes // self.format.inodes_per_block)

    @property
    def lost_and_found_blocks(self) -> int:
        return LOST_AND_FOUND_BYTES // self.format.block_size


def write_empty(device: Device, shape: VolumeShape, time: int, label: bytes = b"") -> None:
    """Write a volume with no files, on a device whose inode list reads as zeros."""
    fmt = shape.format
    root_block = shape.first_data_block
    first_free = root_block + 1 + shape.lost_and_found_blocks

    def directory(mode: int, links: int, size: int, blocks: range) -> DiskInode:
        addr = [*blocks] + [0] * (ADDRESS_COUNT - len(blocks))
        return DiskInode(S_IFDIR | mode, links, 0, 0, size, addr, 0, time, time, time)

    root = (
        fmt.pack_entry(ROOT_INODE, b".")
        + fmt.pack_entry(ROOT_INODE, b"..")
        + fmt.pack_entry(LOST_AND_FOUND_INODE, LOST_AND_FOUND)
    )
    lost = fmt.pack_entry(LOST_AND_FOUND_INODE, b".") + fmt.pack_entry(ROOT_INODE, b"..")
    root_links = 3 + fmt.dialect.extra_root_links
    inodes = [
        # Inode 1 owns the bad blocks. With no mode, a native kernel would hand it out.
        DiskInode(S_IFREG, atime=time, mtime=time, ctime=time),
        directory(0o755, root_links, len(root), range(root_block, root_block + 1)),
        directory(0o700, 2, LOST_AND_FOUND_BYTES, range(root_block + 1, first_free)),
    ]
    device.write(fmt.inode_offset(1), b"".join(map(fmt.pack_inode, inodes)))
    device.write(
        root_block * fmt.block_size,
        root.ljust(fmt.block_size, b"\0") + lost.ljust(LOST_AND_FOUND_BYTES, b"\0"),
    )

    free = _allocation_order(fmt, first_free, shape.blocks)
    batch, chain = build_chain(fmt, free)
    _write_runs(device, fmt.block_size, chain)

    superblock = _new_superblock(shape, time, label)
    superblock.set_free_space(batch, len(free), fmt.inode_count(root_block) - len(inodes))
    device.write(fmt.dialect.superblock_offset, superblock.raw)


def _allocation_order(fmt: Format, first: int, end: int) -> Numbers:
    """List the free blocks in the order in which they will be handed out.

    They ascend, except that the chain's own blocks beyond `PLAIN_BLOCKS` lie together at the end.
    """
    order = np.arange(first, end, dtype=np.uint32)
    tail = order[PLAIN_BLOCKS:]
    length = fmt.dialect.batch_length
    in_chain = np.zeros(len(tail), np.bool_)
    in_chain[::-1][0 if fmt.dialect.chain_ends_in_empty_batch else length - 1 :: length] = True
    plain = len(tail) - np.count_nonzero(in_chain)
    ascending = tail.copy()
    tail[~in_chain], tail[in_chain] = ascending[:plain], ascending[plain:]
    return order


def _write_runs(device: Device, block_size: int, blocks: Iterable[tuple[int, bytes]]) -> None:
    """Write numbered blocks, with one write for each run of neighbours."""
    offset, run = 0, bytearray()
    for block, contents in blocks:
        if block * block_size != offset + len(run) or len(run) >= _LONGEST_WRITE:
            if run:
                device.write(offset, run)
            offset, run = block * block_size, bytearray()
        run += contents
    if run:
        device.write(offset, run)


def _new_superblock(shape: VolumeShape, time: int, label: bytes) -> Superblock:
    fmt = shape.format
    superblock = Superblock(fmt, bytes(fmt.superblock_layout.size))
    superblock["isize"], superblock["fsize"] = shape.first_data_block, shape.blocks
    # Native tools divide by the interleave figures, so none may be 0.
    optional = {
        "dinfo": [7, 400, 0, 0],
        "m": 1,
        "n": 1,
        "state": 1,  # Anything but "never used", so that `stamp` fills it in.
        "magic": fmt.dialect.magic,
        "type": fmt.block_size_code,
    }
    for name, value in optional.items():
        if name in superblock:
            superblock[name] = value
    if label:
        superblock.label = label
    superblock.stamp(time, clean=True)
    return superblock
