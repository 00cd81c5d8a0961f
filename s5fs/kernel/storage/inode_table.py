"""The inode table (chapter 4): `iget` and `iput`.

Unlike the book's, `iget` returns its inode referenced but unlocked. The reference alone keeps the
number from being reused, so a caller can hold it for as long as it likes.
"""

from __future__ import annotations

import struct
import threading
from collections import OrderedDict
from typing import TYPE_CHECKING

from s5fs.disk.filler import FILLERS
from s5fs.format.codec import FILE_TYPES, INODE_SIZE, TYPE_MASK, DiskInode
from s5fs.interrupts import uninterrupted
from s5fs.kernel.errors import damaged
from s5fs.kernel.storage.inode import Inode, iread, iupdat
from s5fs.kernel.storage.truncate import clear_inode

if TYPE_CHECKING:
    from s5fs.kernel.storage.volume import Volume

CACHED_INODES = 32768
_BLANK = DiskInode()
# Filler can decode as a device. These are its first four fields, in either byte order.
_FILLER_NAMES = {struct.unpack_from("4H", filler.unit): filler.name for filler in FILLERS}


class InodeTable:
    """The in-core inodes of all volumes. `lock` guards their counts and the links of mounts."""

    def __init__(self, capacity: int = CACHED_INODES) -> None:
        self.lock = threading.Lock()
        self._capacity = capacity
        self._free_list: OrderedDict[Inode, None] = OrderedDict()  # Unreferenced, oldest first.

    def iget(self, volume: Volume, number: int, cross: bool = True) -> Inode:
        """A reference to the inode, or to the root of the volume that is mounted on it."""
        with self.lock:
            ip = volume.inodes.get(number)
            if ip is None:
                ip = self._load(volume, number)
            elif ip.mounted and cross:
                ip = ip.mounted.root
            elif not ip.count:
                self._free_list.pop(ip, None)  # Ctrl-C may have kept it off the list.
            ip.count += 1
            return ip

    def idup(self, ip: Inode) -> Inode:
        """One more reference to an inode that is in the table."""
        with self.lock:
            if not ip.count:
                self._free_list.pop(ip, None)
            ip.count += 1
        return ip

    def peek(self, volume: Volume, number: int) -> Inode:
        """`iget` without the reference, for a caller that has the kernel to itself."""
        ip = volume.inodes.get(number)
        if ip is None:
            ip = self._load(volume, number)
            self._read_ahead(volume, number)
            self._retire(ip)
        return ip.mounted.root if ip.mounted else ip

    @uninterrupted
    def iput(self, ip: Inode) -> None:
        """Drop a reference. The last one writes the inode, or frees it if it has no links."""
        while True:
            with self.lock:
                if ip.count > 1:
                    ip.count -= 1
                    return
                if not (ip.mode and (ip.dirty or ip.removed) and ip.volume.writable):
                    is_cleared = not ip.mode
                    self._drop_last_reference(ip)
                    break
            with ip.lock:  # Another process may take a reference meanwhile, so look again after.
                try:
                    if ip.removed:
                        clear_inode(ip)
                    else:
                        iupdat(ip)
                except BaseException as cause:
                    failure = ip.volume.fail(cause)
                    self.iput(ip)  # The volume is read-only now, so this only drops the reference.
                    raise failure from None
        if is_cleared:
            ip.volume.free_inodes.ifree(ip.number)

    def claim(self, volume: Volume, number: int) -> Inode | None:
        """A reference to a blank inode for `ialloc`, or None if it turns out to be in use."""
        with self.lock:
            if number in volume.inodes:
                return None
            disk = iread(volume, number)
            if disk.mode:
                return None
            ip = volume.inodes[number] = Inode(volume, number, _BLANK)
            ip.gen, ip.count = disk.gen, 1
            return ip

    def referenced(self, volume: Volume) -> list[Inode]:
        """The volume's inodes in use. Call with `lock` held."""
        return [ip for ip in volume.inodes.values() if ip.count]

    def free_list(self) -> list[Inode]:
        """The cached inodes that have no references, the next to be dropped first."""
        return list(self._free_list)

    def flush(self, volume: Volume) -> None:
        """Write each of the volume's inodes that has delayed changes."""
        with self.lock:
            dirty = [ip for ip in self.referenced(volume) if ip.dirty]
        for ip in dirty:
            with ip.lock:
                if ip.dirty and ip.mode and volume.writable:
                    iupdat(ip)

    def forget(self, volume: Volume) -> None:
        """Drop an unmounted volume's inodes."""
        with self.lock:
            for ip in volume.inodes.values():
                self._free_list.pop(ip, None)
            volume.inodes.clear()

    def _drop_last_reference(self, ip: Inode) -> None:
        """Move an inode to the free list, or out of the table if it has been cleared."""
        ip.count = 0
        if not ip.mode:
            del ip.volume.inodes[ip.number]
            return
        if ip.indirect:
            ip.drop_indirect_blocks()
        self._retire(ip)

    def _retire(self, ip: Inode) -> None:
        """Keep an unreferenced inode until its slot is needed."""
        self._free_list[ip] = None
        if len(self._free_list) > self._capacity:
            oldest, _ = self._free_list.popitem(last=False)
            del oldest.volume.inodes[oldest.number]

    def _load(self, volume: Volume, number: int) -> Inode:
        """Read an inode into the table. One that is free, filler or of no known type is damage."""
        disk = iread(volume, number)
        if filler := _FILLER_NAMES.get(disk[:4]):
            raise damaged(f"its inode, {number}, is {filler}", volume)
        if disk.mode & TYPE_MASK not in FILE_TYPES:
            state = "of no known type" if disk.mode else "free"
            raise damaged(f"inode {number} is {state}", volume)
        ip = volume.inodes[number] = Inode(volume, number, disk)
        return ip

    def _read_ahead(self, volume: Volume, number: int) -> None:
        """Load the rest of an inode's block, as files that were made together are used together."""
        block, offset = divmod(volume.format.inode_offset(number), volume.block_size)
        following = range(number + 1, volume.inode_count + 1)
        offsets = range(offset + INODE_SIZE, volume.block_size, INODE_SIZE)
        with volume.buffers.bread(block) as buffer:
            for number, offset in zip(following, offsets, strict=False):
                if number not in volume.inodes:
                    disk = volume.format.unpack_inode(buffer.data, offset)
                    if disk.mode & TYPE_MASK in FILE_TYPES and disk[:4] not in _FILLER_NAMES:
                        ip = volume.inodes[number] = Inode(volume, number, disk)
                        self._retire(ip)
