"""Many calls that share their barriers, for a command that has the volume to itself.

While a volume has `phases`, only data and new blocks go to disk. Inodes, entries and freed blocks
wait here, and `commit` writes them in an order that serves all the calls at once:

data, counts up | new files, `.` and `..` | entries | directory sizes | counts down, inodes cleared

The calls may make, link and remove files, change their attributes and replace all their contents.
They may not rename, cut a file short, or make a name again that one of them has removed: each of
those needs an order of its own, and raises RuntimeError.
"""

from __future__ import annotations

import time
from collections import Counter, defaultdict
from typing import TYPE_CHECKING

from s5fs.format.codec import ENTRY_SIZE, DiskInode
from s5fs.kernel.storage.inode import Inode, fields_of, iread, iupdat, iwrite, write_indirect_blocks
from s5fs.kernel.storage.truncate import free_blocks

if TYPE_CHECKING:
    from s5fs.kernel.storage.volume import Volume

MOST_INODES = 512  # A crash can leave this many files in lost+found.
_SPARE_BLOCKS = 5  # For a directory to grow by one name, and for lost+found's indirect block.
_NO_ADDRESSES = DiskInode().addr


class Phases:
    """The changes that wait for the commit."""

    def __init__(self, volume: Volume) -> None:
        self.began = time.monotonic()
        self.inodes: dict[Inode, DiskInode] = {}  # Each is referenced. The value is on disk.
        self._new: set[Inode] = set()  # Those that were free on disk.
        self.new_links: Counter[Inode] = Counter()
        self.freed: list[int] = []
        self._entries: dict[int, dict[int, bytes]] = defaultdict(dict)  # By block and offset.
        self._removed: set[tuple[Inode, bytes]] = set()  # Names, with their directories.
        self._trace_notes: list[tuple[int, int, int, bytes]] = []
        self._volume = volume

    def hold(self, ip: Inode) -> None:
        """Keep an inode in core, and with a directory its index, which has the waiting entries."""
        if ip not in self.inodes:
            self.inodes[ip] = disk = iread(self._volume, ip.number)
            if not disk.mode:
                self._new.add(ip)
            self._volume.table.idup(ip)

    def add_entry(self, dp: Inode, block: int, slot: int, number: int, name: bytes) -> None:
        volume = self._volume
        self.hold(dp)
        if not number:
            self._removed.add((dp, name))
        offset = slot * ENTRY_SIZE % volume.block_size
        self._entries[block][offset] = volume.format.pack_entry(number, name)
        if volume.trace:
            self._trace_notes.append((dp.number, slot, number, name))

    def check_new_name(self, dp: Inode, name: bytes) -> None:
        """Refuse a name that is still on disk: a crash could leave it in two slots."""
        if (dp, name) in self._removed:
            raise RuntimeError("a removed name cannot be made again in phases")

    def can_take(self, blocks: int, inodes: int) -> bool:
        """Whether there is room for a call that needs these, and for fsck to name all that wait."""
        volume = self._volume
        for_names = len(self.inodes) * ENTRY_SIZE // volume.block_size + _SPARE_BLOCKS
        return (
            len(self.inodes) < MOST_INODES
            and blocks + for_names <= volume.free_blocks.total
            and inodes <= volume.free_inodes.total
        )

    def commit(self) -> None:
        """Write all that waits. The volume's `phases` is None again, so that writes go through."""
        volume = self._volume
        try:
            if self.inodes and volume.writable:
                self._prepare()
                volume.barrier()  # Data and counts, before any pointer or name.
                self._write_new_files()
                volume.barrier()  # Inodes, before their names.
                self._write_entries()
                volume.barrier()  # Entries, before a size takes them in or a count falls.
                self._resize_directories()
                volume.barrier()  # New names are durable, and a `..` goes before its link does.
                for ip in self.inodes:
                    if ip.dirty:
                        iupdat(ip)
                if self.freed:
                    free_blocks(volume, self.freed)
        except BaseException as cause:
            raise volume.fail(cause) from None
        finally:
            for ip in self.inodes:
                volume.table.iput(ip)

    def _prepare(self) -> None:
        """Write new indirect blocks, and raise link counts.

        A new directory that a `..` will name starts empty, so that depth costs no barriers.
        """
        for ip, disk in self.inodes.items():
            write_indirect_blocks(ip, new=True)
            if disk.mode and ip in self.new_links:
                most = min(max(disk.nlink, 1) + self.new_links[ip], 0xFFFF)
                self._write(ip, disk._replace(nlink=most))
            elif ip.is_directory and ip in self.new_links and not ip.removed:
                self._write(ip, self._draft(ip)._replace(size=0, addr=_NO_ADDRESSES))

    def _write_new_files(self) -> None:
        for ip in self.inodes:
            write_indirect_blocks(ip, new=False)
            has_new_data, ip.data_pending = ip.data_pending, False
            if ip.removed:
                continue
            if ip.is_directory and ip in self._new:
                addr = (ip.addr[0], *_NO_ADDRESSES[1:])
                self._write(ip, self._draft(ip)._replace(size=2 * ENTRY_SIZE, addr=addr))
            elif not ip.is_directory and (has_new_data or ip in self._new):
                self._write(ip, self._draft(ip))

    def _write_entries(self) -> None:
        buffers, trace = self._volume.buffers, self._volume.trace
        for block, entries in self._entries.items():
            with buffers.bread(block) as buffer:
                for offset, entry in entries.items():
                    buffer.data[offset : offset + ENTRY_SIZE] = entry
                buffers.bwrite(buffer)
        if trace:
            for note in self._trace_notes:
                trace.entry(*note)

    def _resize_directories(self) -> None:
        for ip, disk in self.inodes.items():
            if ip.is_directory and disk.mode and ip.size != disk.size:
                self._write(ip, self._draft(ip)._replace(mode=ip.mode or disk.mode))

    def _draft(self, ip: Inode) -> DiskInode:
        """The inode as it is in core, but with a link count that has not fallen yet."""
        disk, draft = self.inodes[ip], _in_core(ip)
        return draft._replace(nlink=disk.nlink) if disk.mode and disk.nlink > ip.nlink else draft

    def _write(self, ip: Inode, disk: DiskInode) -> None:
        iwrite(self._volume, ip.number, disk)
        self.inodes[ip] = disk
        ip.dirty = disk != _in_core(ip)


def _in_core(ip: Inode) -> DiskInode:
    return DiskInode._make(fields_of(ip))
