"""A mounted volume: its writes and barriers, and the state in its superblock."""

from __future__ import annotations

import errno
import os
import threading
from collections.abc import Callable
from typing import TYPE_CHECKING

from s5fs.clock import Clock, TimeSetting
from s5fs.disk.device import Bytes, ImageError, ReadOnlyImage
from s5fs.format.codec import ROOT_INODE
from s5fs.format.superblock import State
from s5fs.kernel.errors import error
from s5fs.kernel.storage.buffers import BufferCache
from s5fs.kernel.storage.freelists import FreeBlocks, FreeInodes
from s5fs.kernel.storage.usage import count_free_chain, take_census
from s5fs.probe.opening import OpenVolume

if TYPE_CHECKING:
    from s5fs.kernel.storage.inode import Inode
    from s5fs.kernel.storage.inode_table import InodeTable
    from s5fs.kernel.storage.phases import Phases
    from s5fs.kernel.trace import Tracer


class Volume:
    """An entry of the mount table. It takes over `opened`, and writes to none that needs fsck."""

    def __init__(
        self,
        opened: OpenVolume,
        table: InodeTable,
        number: int,
        *,
        writable: bool,
        barriers: bool,
        time: TimeSetting,
        trace: Tracer | None,
    ) -> None:
        self.opened = opened
        self.device = opened.device
        self.read = self.device.read
        self.format = opened.format
        self.superblock = opened.superblock
        self.block_size = self.format.block_size
        self.first_data_block = self.superblock.isize
        self.inode_count = self.format.inode_count(self.first_data_block)
        # Reading past a size field that is too small can only rescue data.
        self.block_limit = self.superblock.fsize
        if not writable:
            self.block_limit = max(self.block_limit, self.device.size // self.block_size)
        self.number = number  # Its `st_dev`.
        self.number_base = (number - 1) << 16  # Makes its inode numbers unique in the whole tree.
        self.table = table
        self.trace = trace

        self.writable = writable
        self.active = False  # The superblock on disk says so.
        self.failure: OSError | None = None
        self.failure_reported = True  # False while no caller has been told of it.
        self.writes = 0
        self.barriers = barriers
        self.synced = 0  # How many of the writes a barrier has followed.
        self.freed_at = 0  # How many had been made when blocks were last freed.
        self.on_free: Callable[[list[int]], None] | None = None  # Is told of a file's old blocks.
        self.phases: Phases | None = None
        self._barrier_lock = threading.Lock()
        self._state_lock = threading.Lock()

        self.inodes: dict[int, Inode] = {}  # Its part of the inode table.
        self.covered: Inode | None = None  # The directory it is mounted on.
        self.rename_lock = threading.Lock()
        self.buffers = BufferCache(self)
        self.leaked_blocks: int | None = None  # Neither free nor in a file. Known if writable.
        self._counted_free: tuple[int, int] | None = None
        self._last_change: int = self.superblock["time"]
        if writable:
            self._load_free_lists()
        self.clock = Clock(time, self._last_change)
        self.now = self.clock.now
        self.root = table.iget(self, ROOT_INODE)

    def check_writable(self) -> None:
        if not self.writable:
            raise self.stopped(errno.EROFS) if self.failure else error(errno.EROFS)

    def stopped(self, code: int = errno.EIO) -> OSError:
        """The error for a call that comes after `failure`. A refusal to write stays EROFS."""
        assert self.failure
        code = errno.EROFS if self.failure.errno == errno.EROFS else code
        return error(code, self.failure.strerror or "")

    def write(self, offset: int, data: Bytes, activate: bool = True) -> None:
        """Write to the disk. Every change comes this way, and any failure stops all writing."""
        if activate and not self.active:
            self.activate()
        if self.failure:
            raise self.stopped()
        try:
            self.device.write(offset, data)
        except BaseException as cause:
            raise self.fail(cause) from None
        self.writes += 1

    def barrier(self, in_phases: bool = False) -> None:
        """Keep every later write from landing before any earlier one. Free if there was none.

        Work in phases leaves its barriers to the commit, but for those that are needed `in_phases`.
        """
        if self.phases and not in_phases:
            return
        if self.trace:
            self.trace.barrier()
        if not self.barriers:
            self.synced = self.writes
            return
        with self._barrier_lock:
            writes = self.writes
            if self.failure:
                raise self.stopped()
            if writes != self.synced:
                try:
                    self.device.barrier()
                except BaseException as cause:
                    raise self.fail(cause) from None
                self.synced = writes

    def end_phases(self) -> None:
        """Commit the work in phases, if there is any, and let writes go through again."""
        phases, self.phases = self.phases, None
        if phases:
            phases.commit()

    def fail(self, cause: BaseException) -> BaseException:
        """Stop writing, and return the error to raise. The volume stays marked active, for fsck."""
        self.writable = False
        reason = cause.strerror if isinstance(cause, OSError) else None
        reason = f"writing stopped ({reason or type(cause).__name__})"
        if isinstance(cause, ImageError) and cause.errno == errno.EROFS:  # Another has written.
            advice = f"; stop that program, then {self._fsck_advice()}" if self.active else ""
            failure = ImageError(self.device.name, reason + advice, errno.EROFS)
        else:
            failure = ImageError(self.device.name, f"{reason}; {self._fsck_advice()}", errno.EIO)
        self.failure = self.failure or failure
        return self.failure if isinstance(cause, OSError) else cause

    def mark_clean(self) -> None:
        """Write the free lists and a clean superblock. No call is under way, and no inode is dirty.

        Does nothing while an unlinked file is open, as a crash would leave that file to fsck.
        """
        with self.table.lock:
            if any(ip.removed for ip in self.table.referenced(self)):
                return
        with self._state_lock:
            if not (self.active and self.writable):
                return
            chain_blocks = self.buffers.bflush()
            if self.trace and chain_blocks:
                noun = "block" if chain_blocks == 1 else "blocks"
                self.trace.note(f"{chain_blocks} free-chain {noun}")
            self.barrier()
            blocks, inodes = self.free_blocks, self.free_inodes
            self.superblock.set_free_space(blocks.batch, blocks.total, inodes.total)
            self.superblock.stamp(self.now(), clean=True)
            self.write_superblock(self.superblock.sectors(), "clean, with its free list")
            self.active = False

    def statvfs(self) -> os.statvfs_result:
        blocks = self.superblock.fsize - self.first_data_block
        free_blocks, free_inodes = self._free_totals(blocks)
        sizes = (self.block_size, self.block_size, blocks, free_blocks, free_blocks)
        flags = 0 if self.writable else os.ST_RDONLY
        inodes = (self.inode_count, free_inodes, free_inodes)
        return os.statvfs_result((*sizes, *inodes, flags, self.format.name_max, self.number))

    def _free_totals(self, blocks: int) -> tuple[int, int]:
        if self.writable or self.failure:
            return self.free_blocks.total, self.free_inodes.total
        if self._counted_free is None:  # The superblock's totals may be stale, so count.
            census = take_census(self.device, self.format, self.superblock)
            self._counted_free = blocks - census.used_blocks, self.inode_count - census.used_inodes
        return self._counted_free

    def _load_free_lists(self) -> None:
        """Take the free lists from the superblock, or refuse if writing could destroy a file."""
        state = self.superblock.state
        if self.superblock.is_marked_active:
            raise self._refusal("it was not unmounted cleanly")
        census = take_census(self.device, self.format, self.superblock)
        free = count_free_chain(self.device, self.superblock, census)
        if census.shared_blocks:
            raise self._refusal("some blocks belong to two files", flag="-y")
        if free is None:
            raise self._refusal("its free list is broken or names blocks in use", flag="-y")
        if state is State.UNCLEAN:
            reason = f"it is not marked clean; {self._fsck_advice()}"
            raise ReadOnlyImage(self.device.name, reason, errno.EROFS)
        # With no state field, an interrupted volume shows by its empty list or its unlinked files.
        leaked = self.superblock.fsize - self.first_data_block - census.used_blocks - free
        if state is State.UNKNOWN and ((leaked and not free) or census.unlinked_inodes):
            raise self._refusal("it was not unmounted cleanly")
        self.leaked_blocks = leaked
        self.free_blocks = FreeBlocks(self, self.superblock.batch or [], free)
        free_inodes = self.inode_count - census.used_inodes
        self.free_inodes = FreeInodes(self, free_inodes, census.bad_inode_blocks)
        self._last_change = census.last_change

    def _refusal(self, reason: str, flag: str = "-p") -> ImageError:
        return ImageError(self.device.name, f"{reason}; {self._fsck_advice(flag)}", errno.EIO)

    def _fsck_advice(self, flag: str = "-p") -> str:
        return f"run: fsck.s5fs {flag} {self.opened.fsck_arguments}"

    def activate(self) -> None:
        """Empty the free lists on disk before a change, so that none can name a block in use."""
        with self._state_lock:
            if not self.active:
                self.check_writable()
                self.superblock.mark_active(self.now())
                self.write_superblock(self.superblock.sectors()[::-1], "active, free list empty")
                self.active = True

    def write_superblock(self, sectors: list[tuple[int, bytes]], meaning: str) -> None:
        """Write the superblock's sectors in order, each durably. `meaning` is for the trace."""
        for offset, sector in sectors:
            self.write(offset, sector, activate=False)
            if self.trace:
                self.trace.note(f"superblock {meaning}")
            self.barrier(in_phases=True)
