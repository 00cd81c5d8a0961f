"""The buffer cache (chapter 3): inode, directory, indirect and free-chain blocks.

File data bypasses it and moves in whole runs, as the host already caches the image. A block is
forgotten when it is freed or leaves the chain, so no stale buffer can overwrite a file's data.
"""

from __future__ import annotations

import threading
from collections.abc import Collection
from operator import attrgetter
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from s5fs.kernel.storage.volume import Volume

BUFFER_COUNT = 4096


class Buffer:
    """The in-core copy of one disk block. Leaving a `with` block releases it, as `brelse` does."""

    __slots__ = ("block", "data", "delayed", "lock", "used_at")

    def __init__(self, block: int) -> None:
        self.block = block
        self.data = bytearray()  # Empty until it is read or filled.
        self.delayed = False
        self.lock = threading.Lock()
        self.used_at = 0

    def __enter__(self) -> Buffer:
        return self

    def __exit__(self, *exception: object) -> None:
        self.lock.release()


class BufferCache:
    """The buffers of one volume, at most one for each block."""

    def __init__(self, volume: Volume, capacity: int = BUFFER_COUNT) -> None:
        self._volume = volume
        self._block_size = volume.block_size
        self._capacity = capacity
        self._buffers: dict[int, Buffer] = {}
        self._uses = 0  # Calls of `getblk`. It also dates each buffer's last use.
        self.misses = 0
        self._lock = threading.Lock()  # Held while a buffer joins or leaves.

    @property
    def hits(self) -> int:
        """How often `getblk` has found its block in the cache."""
        return self._uses - self.misses

    def buffers(self) -> list[Buffer]:
        """The buffers, least recently used first."""
        return sorted(self._buffers.values(), key=attrgetter("used_at"))

    def getblk(self, block: int) -> Buffer:
        """The block's buffer, locked, whether or not it holds anything yet."""
        buffers = self._buffers
        while True:
            buffer = buffers.get(block) or self._new_buffer(block)
            buffer.lock.acquire()
            if buffers.get(block) is buffer:  # It may have left the cache while we slept.
                buffer.used_at = self._uses = self._uses + 1
                return buffer
            buffer.lock.release()

    def brelse(self, buffer: Buffer) -> None:
        """Unlock a buffer. It stays in the cache."""
        buffer.lock.release()

    def release_all(self) -> None:
        """Unlock every buffer. No call may be under way."""
        for buffer in self._buffers.values():
            if buffer.lock.locked():
                self.brelse(buffer)

    def bread(self, block: int) -> Buffer:
        """The block's buffer, locked, with the block in it."""
        buffer = self.getblk(block)
        if not buffer.data:
            try:
                buffer.data += self._volume.read(block * self._block_size, self._block_size)
            except BaseException:
                self.brelse(buffer)
                raise
        return buffer

    def take(self, block: int) -> bytes | bytearray:
        """The contents of a block that is leaving the free chain, and so the cache too."""
        if block not in self._buffers:
            return self._volume.read(block * self._block_size, self._block_size)
        with self.bread(block) as buffer:
            self.binval((block,))
            return buffer.data

    def bwrite(self, buffer: Buffer) -> None:
        """Write a locked buffer now. It is durable after the volume's next barrier."""
        volume = self._volume
        try:
            if buffer.delayed and volume.synced < volume.freed_at:
                volume.barrier(in_phases=True)  # A file lets go, before its block joins the chain.
            volume.write(buffer.block * self._block_size, buffer.data)
        except BaseException:
            buffer.data = bytearray()  # Readers must not see a change that never happened.
            raise
        finally:
            buffer.delayed = False

    def patch(self, position: int, data: bytes) -> None:
        """Write a part of one block now. If the block has a buffer, that changes too."""
        self._volume.write(position, data)
        if buffer := self._buffers.get(position // self._block_size):
            if not buffer.data:  # Wait for a `bread` that may have read the block too early.
                with buffer.lock:
                    pass
            if contents := buffer.data:
                offset = position % self._block_size
                contents[offset : offset + len(data)] = data

    def bdwrite(self, buffer: Buffer) -> None:
        """Have a locked buffer written at `bflush`, or when its place is needed."""
        buffer.delayed = True

    def bflush(self) -> int:
        """Write every delayed buffer, and say how many there were."""
        with self._lock:
            delayed = sorted(block for block, buffer in self._buffers.items() if buffer.delayed)
        for block in delayed:
            with self.getblk(block) as buffer:
                if buffer.delayed:
                    self.bwrite(buffer)
        return len(delayed)

    def binval(self, blocks: Collection[int] | None = None) -> None:
        """Forget these blocks, or all, without writing them."""
        if blocks is not None and self._buffers.keys().isdisjoint(blocks):
            return
        with self._lock:
            for block in list(self._buffers) if blocks is None else self._buffers.keys() & blocks:
                self._buffers.pop(block).delayed = False

    def _new_buffer(self, block: int) -> Buffer:
        with self._lock:
            if len(self._buffers) >= self._capacity:
                self._evict()
            self.misses += 1
            return self._buffers.setdefault(block, Buffer(block))

    def _evict(self) -> None:
        """Drop the least recently used quarter, but for buffers that are busy."""
        by_age = self.buffers()
        for buffer in by_age[: len(by_age) // 4 + 1]:
            if buffer.lock.acquire(blocking=False):
                with buffer:
                    if buffer.delayed and self._volume.writable:
                        self.bwrite(buffer)
                    del self._buffers[buffer.block]
