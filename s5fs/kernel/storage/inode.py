"""The in-core inode, and `iupdat`, which writes it.

Delayed state (size, times, new pointers) lives here and not in a shared buffer, so writing one
inode never carries a neighbour to disk too early.
"""

from __future__ import annotations

import threading
from array import array
from collections.abc import Sequence
from operator import attrgetter
from stat import S_IFDIR, S_IFLNK, S_IFREG
from typing import TYPE_CHECKING

from s5fs.format.codec import ROOT_INODE, TYPE_MASK, DiskInode
from s5fs.interrupts import uninterrupted
from s5fs.kernel.errors import damaged

if TYPE_CHECKING:
    from s5fs.kernel.storage.directory import Directory
    from s5fs.kernel.storage.volume import Volume

_Fields = tuple[int, int, int, int, int, Sequence[int], int, int, int, int]  # Of a `DiskInode`.
fields_of = attrgetter(*DiskInode._fields)


class Inode:
    """An in-core inode: the fields of the disk's, and what the kernel keeps beside them.

    `lock` guards the fields. Leaving a `with` block gives up one reference, by `iput`.
    """

    __slots__ = (
        *DiskInode._fields,
        "block_count",
        "count",
        "data_pending",
        "directory",
        "dirty",
        "indirect",
        "is_directory",
        "lock",
        "lookups",
        "mounted",
        "number",
        "removed",
        "unwritten",
        "volume",
    )

    def __init__(self, volume: Volume, number: int, disk: DiskInode) -> None:
        self.volume = volume
        self.number = number
        mode, self.nlink, self.uid, self.gid, self.size, addr, self.gen, atime, mtime, ctime = disk
        self.mode, self.addr = mode, array("I", addr)
        self.atime, self.mtime, self.ctime = atime, mtime, ctime
        self.is_directory = mode & TYPE_MASK == S_IFDIR
        self.lock = threading.Lock()
        self.count = 0  # References; the inode table's lock guards it.
        self.lookups = 0  # Those that a host remembers. Together they hold one reference.
        self.dirty = False
        # Its last name went while we watched. A count of 0 found on disk is only damage.
        self.removed = False
        self.data_pending = False  # Blocks were written that must land before the inode does.
        self.indirect: dict[int, array[int]] = {}  # Indirect blocks in use, by block number.
        self.unwritten: dict[int, bool] = {}  # Those that changed. True: nothing points there yet.
        self.block_count: int | None = None  # Left to `count_blocks` if that takes any reading.
        if not any(addr[volume.format.direct :]):
            count = len(addr) - addr.count(0)
            self.block_count = count if count and volume.format.block_slots(mode) else 0
        self.directory: Directory | None = None
        self.mounted: Volume | None = None

    def __enter__(self) -> Inode:
        return self

    @uninterrupted
    def __exit__(self, *exception: object) -> None:
        self.volume.table.iput(self)

    @property
    def is_regular(self) -> bool:
        return self.mode & TYPE_MASK == S_IFREG

    @property
    def is_symlink(self) -> bool:
        return self.mode & TYPE_MASK == S_IFLNK

    def drop_indirect_blocks(self) -> None:
        """Give up the in-core copies of the indirect blocks, unless one has yet to be written."""
        if not self.unwritten:
            self.indirect.clear()

    def stamp(self, modified: bool = False) -> None:
        """Set the change time, and the modification time too if the contents changed."""
        now = self.volume.now()
        if self.ctime != now or (modified and self.mtime != now):
            self.ctime = now
            if modified:
                self.mtime = now
            self.dirty = True


def iread(volume: Volume, number: int) -> DiskInode:
    """Read an inode from the inode list."""
    if not ROOT_INODE <= number <= volume.inode_count:
        raise damaged(f"there is no inode {number}", volume)
    block, offset = divmod(volume.format.inode_offset(number), volume.block_size)
    buffer = volume.buffers.bread(block)
    try:
        return volume.format.unpack_inode(buffer.data, offset)
    finally:
        volume.buffers.brelse(buffer)


def iwrite(volume: Volume, number: int, disk: _Fields) -> None:
    """Write an inode to the inode list, with no regard to order. `iupdat` sees to that."""
    fmt, trace = volume.format, volume.trace
    before = iread(volume, number) if trace else None
    packed = fmt.pack_inode(disk)
    volume.buffers.patch(fmt.inode_offset(number), packed)
    if trace and before:
        trace.inode(number, before, fmt.unpack_inode(packed))


def iupdat(ip: Inode) -> None:
    """Write a locked inode, and first whatever it needs: data | pointers | inode.

    The inode itself is durable after the next barrier.
    """
    volume = ip.volume
    if volume.phases:
        ip.dirty = True
        volume.phases.hold(ip)
        return
    if ip.data_pending:
        if ip.unwritten:
            write_indirect_blocks(ip, new=True)
        volume.barrier()  # Data and new indirect blocks, before any pointer to them.
        ip.data_pending = False
    if ip.unwritten:
        write_indirect_blocks(ip, new=False)
        volume.barrier()  # Pointers, before the size that brings them into the file.
    iwrite(volume, ip.number, fields_of(ip))
    ip.dirty = False


def write_indirect_blocks(ip: Inode, new: bool) -> None:
    """Write a locked inode's new indirect blocks, or its changed old ones."""
    volume = ip.volume
    for block in [block for block, is_new in ip.unwritten.items() if is_new == new]:
        with volume.buffers.getblk(block) as buffer:
            buffer.data[:] = volume.format.order.pack_words(ip.indirect[block])
            volume.buffers.bwrite(buffer)
        del ip.unwritten[block]
        if volume.trace:
            kind = "new indirect" if new else "indirect"
            volume.trace.note(f"{kind} block {block} of inode {ip.number}")


def change_links(ip: Inode, change: int) -> None:
    """Write a locked inode's new link count. A count of 0 waits for `iput` unless it is open."""
    # A damaged count of 0 is taken for 1, or undoing a rise would free a file that has a name.
    ip.nlink = min((ip.nlink or 1) + change, 0xFFFF)
    ip.removed = ip.nlink == 0
    ip.dirty = True
    if change > 0 and ip.volume.phases:
        ip.volume.phases.new_links[ip] += change
    if ip.nlink or ip.count > (2 if ip.lookups else 1):  # One reference is the caller's.
        iupdat(ip)
