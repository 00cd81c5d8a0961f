"""Free blocks and free inodes (chapter 4): `alloc`, `free`, `ialloc`, `ifree`.

Both lists live in core while a volume is active. The superblock on disk then lists nothing, so
chain blocks are written late. A freed block waits for a barrier before anything is written to it,
and usually finds that one has come for another reason.
"""

from __future__ import annotations

import errno
import threading
from array import array
from collections.abc import Sequence
from typing import TYPE_CHECKING

from s5fs.format.codec import FIRST_INODE_BLOCK, ROOT_INODE
from s5fs.format.layouts import INODE_CACHE_LENGTH
from s5fs.kernel.errors import damaged, error

if TYPE_CHECKING:
    from s5fs.kernel.storage.inode import Inode
    from s5fs.kernel.storage.volume import Volume


class FreeBlocks:
    """The free blocks, as a stack of batches. The first block of `batch` holds the next batch."""

    def __init__(self, volume: Volume, batch: list[int], total: int) -> None:
        self.batch = batch
        self.total = total
        self._volume = volume
        self._lock = threading.Lock()

    def alloc(self, wanted: int = 1, at_least: int = 1) -> array[int]:
        """Take up to `wanted` blocks, with their old contents in them. ENOSPC takes none."""
        with self._lock:
            if self.total < at_least:
                raise error(errno.ENOSPC)
            volume = self._volume
            if volume.synced < volume.freed_at:
                volume.barrier(in_phases=True)  # The old pointers are gone, before new data comes.
            missing = wanted if wanted < self.total else self.total
            blocks: list[int] = []
            while missing:
                if taken := self.batch[:0:-1][:missing]:
                    del self.batch[-len(taken) :]
                else:  # The last entry: its block holds the next batch.
                    taken, self.batch = self.batch, self._read_batch(self.batch[0])
                blocks += taken
                missing -= len(taken)
            self.total -= len(blocks)
            return array("I", blocks)

    def free(self, blocks: Sequence[int]) -> None:
        """Free blocks that nothing on disk points to any more. The last is used first."""
        volume = self._volume
        volume.buffers.binval(blocks)
        with self._lock:
            volume.freed_at = volume.writes
            self.total += len(blocks)
            if 0 < len(self.batch) <= volume.format.dialect.batch_length - len(blocks):
                self.batch += blocks
            else:
                self._chain(blocks)

    def links_among(self, blocks: range) -> range:
        """Which of these blocks would come to hold a batch, if they were all freed now."""
        dialect = self._volume.format.dialect
        room = dialect.batch_length - max(len(self.batch), 1)
        if not self.batch and dialect.chain_ends_in_empty_batch:
            room = 0
        return blocks[::-1][room :: dialect.batch_length][::-1]

    def _chain(self, blocks: Sequence[int]) -> None:
        """Free more blocks than the batch has room for. A full batch moves into the next block."""
        volume = self._volume
        dialect = volume.format.dialect
        if not self.batch and not dialect.chain_ends_in_empty_batch:
            self.batch = [0]
        done = 0
        while done < len(blocks):
            room = dialect.batch_length - len(self.batch)
            if room and self.batch:
                self.batch += blocks[done : done + room]
                done += room
            else:
                with volume.buffers.getblk(blocks[done]) as buffer:
                    buffer.data[:] = volume.format.pack_batch(self.batch)
                    volume.buffers.bdwrite(buffer)
                self.batch = [blocks[done]]
                done += 1

    def _read_batch(self, block: int) -> list[int]:
        """Read the batch in a chain block that is about to be handed out."""
        batch = self._volume.format.unpack_batch(self._volume.buffers.take(block))
        if batch is None:  # It was sound when we mounted, so someone ignored our lock.
            raise self._volume.fail(damaged(f"free-chain block {block} has changed", self._volume))
        return batch


class FreeInodes:
    """A cache of free inode numbers. No free inode below `_remembered` is missing from it."""

    def __init__(self, volume: Volume, total: int, bad_blocks: frozenset[int]) -> None:
        self.total = total
        self._volume = volume
        self._bad_blocks = bad_blocks
        self._cache: list[int] = []
        self._remembered = ROOT_INODE + 1
        self._lock = threading.Lock()

    def ialloc(self) -> Inode:
        """Take a blank inode, referenced and unlocked. The caller gives it a mode and writes it."""
        with self._lock:
            while self.total:
                if not self._cache:
                    self._refill()
                if not self._cache:
                    break
                inode = self._volume.table.claim(self._volume, self._cache.pop())
                if inode is not None:  # The cache is only a hint.
                    self.total -= 1
                    return inode
            raise error(errno.ENOSPC, "no inodes left")

    def take(self, count: int) -> list[int]:
        """Take the numbers of free inodes for `make_small_files`, which writes them itself."""
        with self._lock:
            numbers: list[int] = []
            while missing := count - len(numbers):
                if not self._cache:
                    self._refill()
                    if not self._cache:
                        raise error(errno.ENOSPC, "no inodes left")
                    # Those just taken are still free on disk, so the search may meet them again.
                    self._cache = sorted(set(self._cache).difference(numbers), reverse=True)
                numbers += self._cache[: -missing - 1 : -1]
                del self._cache[-missing:]
            self.total -= count
            return numbers

    def ifree(self, number: int) -> None:
        """Free an inode that is cleared on disk and gone from the inode table."""
        with self._lock:
            self.total += 1
            if len(self._cache) < INODE_CACHE_LENGTH:
                self._cache.append(number)
            elif number < self._remembered:
                self._remembered = number

    def _refill(self) -> None:
        """Search the inode list from the remembered inode until the cache is full."""
        volume = self._volume
        per_block = volume.format.inodes_per_block
        found: list[int] = []
        for index in range(
            (self._remembered - 1) // per_block, -(-volume.inode_count // per_block)
        ):
            if FIRST_INODE_BLOCK + index in self._bad_blocks:
                continue
            with volume.buffers.bread(FIRST_INODE_BLOCK + index) as buffer:
                modes = volume.format.inode_modes(buffer.data)
            found += [
                number
                for number, mode in enumerate(modes, index * per_block + 1)
                if not mode and self._remembered <= number <= volume.inode_count
            ]
            if len(found) >= INODE_CACHE_LENGTH:
                break
        self._cache = found[:INODE_CACHE_LENGTH][::-1]
        self._remembered = self._cache[0] + 1 if found else volume.inode_count + 1
