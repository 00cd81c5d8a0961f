"""The buffer cache (chapter 3): inode, directory, indirect and free-chain blocks.

File data bypasses it and moves in whole runs, as the host already caches the image. A block is
forgotten when it is freed or leaves the chain, so no stale buffer can overwrite a file's data.
"""

from __future__ import annotations

import threading
from collections import OrderedDict
from collections.abc import Iterable
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from s5fs.kernel.volume import Volume

BUFFER_COUNT = 4096


class Buffer:
    """Leaving a `with` block releases it."""

    __slots__ = ("block", "cache", "data", "delayed", "lock", "users")

    def __init__(self, cache: BufferCache, block: int) -> None:
        self.cache = cache
        self.block = block
        self.data = bytearray()  # Empty until it is read or filled.
        self.delayed = False
        self.lock = threading.Lock()
        self.users = 0  # The holder and those who wait for it.

    def __enter__(self) -> Buffer:
        return self

    def __exit__(self, *exception: object) -> None:
        self.cache.brelse(self)


class BufferCache:
    def __init__(self, volume: Volume, capacity: int = BUFFER_COUNT) -> None:
        self._volume = volume
        self._block_size = volume.block_size
        self._capacity = capacity
        self._buffers: OrderedDict[int, Buffer] = OrderedDict()  # Least recently used first.
        self._lock = threading.Lock()

    def getblk(self, block: int) -> Buffer:
        """The block's buffer, locked, whether or not it holds anything yet."""
        with self._lock:
            buffer = self._buffers.get(block)
            if buffer is None:
                if len(self._buffers) >= self._capacity:
                    self._evict()
                buffer = self._buffers[block] = Buffer(self, block)
            else:
                self._buffers.move_to_end(block)
            buffer.users += 1
        buffer.lock.acquire()
        return buffer

    def brelse(self, buffer: Buffer) -> None:
        buffer.lock.release()
        with self._lock:
            buffer.users -= 1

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

    def bwrite(self, buffer: Buffer) -> None:
        """Write a locked buffer now. It is durable after the volume's next barrier."""
        try:
            self._volume.write(buffer.block * self._block_size, buffer.data)
        except BaseException:
            buffer.data = bytearray()  # Readers must not see a change that never happened.
            raise
        finally:
            buffer.delayed = False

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

    def binval(self, blocks: Iterable[int] | None = None) -> None:
        """Forget these blocks, or all, without writing them."""
        with self._lock:
            for block in list(self._buffers) if blocks is None else self._buffers.keys() & blocks:
                self._buffers.pop(block).delayed = False

    def _evict(self) -> None:
        """Drop the least recently used idle buffer. If all are busy, the cache grows instead."""
        for buffer in self._buffers.values():
            if not buffer.users:
                if buffer.delayed and self._volume.writable:
                    self.bwrite(buffer)
                del self._buffers[buffer.block]
                return
