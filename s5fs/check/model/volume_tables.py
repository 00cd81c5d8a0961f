"""A volume read with one geometry, as it stands with the repairs drafted so far.

`census` and `entries` are worked out when asked for, and again after a change. A pass that makes
many changes therefore holds on to the ones it started with.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from stat import S_IFIFO
from typing import NamedTuple

import numpy as np

from s5fs.check.draft import Draft
from s5fs.check.model.entries import Entries
from s5fs.check.model.freechain import FreeChain, read_chain
from s5fs.check.model.owners import Array, Census
from s5fs.check.model.spares import spare_blocks
from s5fs.disk.device import Device
from s5fs.format import views
from s5fs.format.codec import (
    BAD_BLOCK_INODE,
    FIRST_INODE_BLOCK,
    INDIRECT_LEVELS,
    INODE_SIZE,
    MAX_BLOCKS,
    ROOT_INODE,
    TYPE_MASK,
    DiskInode,
    Format,
)
from s5fs.format.superblock import Superblock

NO_LIMIT = 1 << 32


class Geometry(NamedTuple):
    """A volume's format, its first data block and its number of blocks."""

    format: Format
    isize: int
    fsize: int


class VolumeTables:
    """A volume's inodes, blocks and entries as arrays, with methods that draft changes to them.

    `inodes` is indexed by inode number. `advance` is told of blocks as they are counted. A volume
    that `can_grow` is never written: its new blocks go past its end, which moves `fsize`.
    """

    def __init__(
        self,
        device: Device,
        superblock: Superblock,
        geometry: Geometry,
        advance: Callable[[int], None],
    ) -> None:
        self.device = device
        self.superblock = superblock
        self.geometry = geometry
        self.format, self.isize, self.fsize = geometry
        self.data_blocks = range(self.isize, self.fsize)
        self.size = self.fsize * self.format.block_size
        self.advance = advance
        self.draft = Draft(device, self.format.block_size)
        self.has_allocated = False
        self.can_grow = False
        self.cut_off = range(0)  # Blocks given up because the image ends before them.
        self.bad_inode_blocks = self._bad_inode_blocks()
        self.inodes = self._read_inodes()
        self.kinds = self.inodes["mode"] & TYPE_MASK

    @cached_property
    def census(self) -> Census:
        return Census(self)

    @cached_property
    def entries(self) -> Entries:
        return Entries(self)

    @cached_property
    def free_chain(self) -> FreeChain:
        batch = self.superblock.batch
        blocks = range(self.isize, self.geometry.fsize)
        return read_chain(self.device, self.format, batch, blocks, self.advance)

    def free_inodes(self) -> Array:
        """A mask of the inodes that could be allocated."""
        free: Array = self.inodes["mode"] == 0
        free[: ROOT_INODE + 1] = False
        for block in self.bad_inode_blocks:
            free[self._inodes_in(block)] = False
        return free

    def unowned(self) -> Array:
        """A mask of the data blocks on the disk that are in no file."""
        unowned: Array = ~self.census.used[: self.geometry.fsize]
        unowned[: self.isize] = False
        return unowned

    def count_free_blocks(self) -> int:
        return len(self.data_blocks) - int(np.count_nonzero(self.census.used))

    def lengths(self) -> Array:
        """How many blocks each inode's size spans. A pipe's size says nothing about its blocks."""
        sizes = np.minimum(self.inodes["size"], self.format.max_file_size).astype(np.int64)
        lengths: Array = -(-sizes // self.format.block_size)
        lengths[self.kinds == S_IFIFO] = lengths[BAD_BLOCK_INODE] = NO_LIMIT
        return lengths

    def inode(self, number: int) -> DiskInode:
        block, start = divmod(self.format.inode_offset(number), self.format.block_size)
        return self.format.unpack_inode(self.draft.read(block), start)

    def put_inode(self, number: int, inode: DiskInode) -> None:
        """Draft an inode, and bring the arrays up to date."""
        self.draft.patch(self.format.inode_offset(number), self.format.pack_inode(inode))
        self.inodes[number] = tuple(inode)
        self.kinds[number] = inode.mode & TYPE_MASK
        self.recount()

    def recount(self) -> None:
        """Drop `census` and `entries`, so that their next use works them out again."""
        self._forget("census", "entries")

    def clear_inode(self, number: int) -> None:
        self.put_inode(number, DiskInode(gen=self.inode(number).gen))

    def set_size(self, number: int, size: int) -> None:
        self.put_inode(number, self.inode(number)._replace(size=size))

    def set_links(self, number: int, links: int) -> None:
        """Draft a link count. Unlike `put_inode`, this keeps `census` and `entries`."""
        inode = self.inode(number)._replace(nlink=links)
        self.draft.patch(self.format.inode_offset(number), self.format.pack_inode(inode))
        self.inodes["nlink"][number] = links

    def put_entry(self, offset: int, inode: int, name: bytes) -> None:
        self.draft.patch(offset, self.format.pack_entry(inode, name))
        self._forget("entries")

    def addresses_in(self, block: int) -> list[int]:
        return self.format.order.words(self.draft.read(block)).tolist()

    def top_addresses(self, inode: DiskInode) -> Iterator[tuple[int, int, int]]:
        """Each block address in an inode, its level of indirection, and the first block it maps."""
        index = 0
        for slot in range(self.format.block_slots(inode.mode)):
            level = max(0, slot - self.format.direct + 1)
            yield inode.addr[slot], level, index
            index += self.format.per_indirect**level

    def walk(self, inode: DiskInode) -> Iterator[tuple[int, int, int]]:
        """Yield block, level and place for each of a file's valid blocks, even past its size."""
        pending, followed = [*self.top_addresses(inode)][::-1], set()
        while pending:
            block, level, index = pending.pop()
            if block not in self.data_blocks or block in followed:
                continue
            yield block, level, index
            if level:
                followed.add(block)
                span = self.format.per_indirect ** (level - 1)
                children = enumerate(self.addresses_in(block))
                pending += [(to, level - 1, index + at * span) for at, to in children if to][::-1]

    def blocks_of(self, inode: DiskInode) -> dict[int, int]:
        """The data blocks, by their place in the file."""
        return {index: block for block, level, index in self.walk(inode) if not level}

    def build_map(self, blocks: Sequence[int]) -> list[int] | None:
        """Addresses for a file of these blocks, through new indirect blocks. None if no room."""
        fmt = self.format
        addr, rest = list(blocks[: fmt.direct]), list(blocks[fmt.direct :])
        for level in range(1, INDIRECT_LEVELS + 1):
            layer, rest = rest[: fmt.per_indirect**level], rest[fmt.per_indirect**level :]
            for _ in range(level):
                children, layer = layer, []
                for start in range(0, len(children), fmt.per_indirect):
                    group = children[start : start + fmt.per_indirect]
                    layer.append(self.new_block(fmt.order.pack_words(group)))
                    if not layer[-1]:
                        return None
            addr += layer
        return addr + [0] * (len(DiskInode().addr) - len(addr))

    def allocate(self) -> int:
        """Take a block that nothing points to. Returns 0 if there is none."""
        self.has_allocated = True
        if not (self.can_grow and self.fsize < MAX_BLOCKS):
            return next(self._pool, 0)
        self.fsize += 1
        self.data_blocks = range(self.isize, self.fsize)
        return self.fsize - 1

    def new_block(self, data: bytes = b"") -> int:
        """Allocate a block and draft its contents. Returns 0 if there is none."""
        block = self.allocate()
        if block:
            self.draft.write(block, data)
        return block

    def reclaim(self) -> None:
        """Let `allocate` use what has been freed. Any block not pointed to by now is free again."""
        self.draft.barrier()
        self._forget("_pool")

    @cached_property
    def _pool(self) -> Iterator[int]:
        """The blocks that `allocate` hands out."""
        self.draft.barrier()
        return spare_blocks(self, self.unowned())

    def _forget(self, *names: str) -> None:
        for name in names:
            self.__dict__.pop(name, None)

    def _bad_inode_blocks(self) -> list[int]:
        """The blocks of the inode list that inode 1 lists as bad. Only Coherent has them."""
        if not self.format.dialect.allows_bad_inode_blocks:
            return []
        inode = self.inode(BAD_BLOCK_INODE)
        listed = list(inode.addr[: self.format.direct])
        if inode.addr[self.format.direct] in self.data_blocks:
            listed += self.addresses_in(inode.addr[self.format.direct])
        listed = listed[: inode.size // self.format.block_size]
        return [block for block in listed if FIRST_INODE_BLOCK < block < self.isize]

    def _inodes_in(self, block: int) -> slice:
        first = (block - FIRST_INODE_BLOCK) * self.format.inodes_per_block + 1
        return slice(first, first + self.format.inodes_per_block)

    def _read_inodes(self) -> Array:
        fmt = self.format
        count = fmt.inode_count(self.isize)
        start, end = FIRST_INODE_BLOCK, FIRST_INODE_BLOCK - (-count // fmt.inodes_per_block)
        pieces = [bytes(INODE_SIZE)]  # There is no inode 0.
        for bad in sorted({block for block in self.bad_inode_blocks if block < end}):
            pieces += [self.draft.read(start, bad - start), bytes(fmt.block_size)]
            start = bad + 1
        pieces.append(self.draft.read(start, end - start))
        return views.inode_table(fmt.order, b"".join(pieces))[: count + 1]
