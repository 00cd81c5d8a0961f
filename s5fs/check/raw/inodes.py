"""One inode and the blocks that it names, read with no kernel and however damaged they are."""

from __future__ import annotations

from array import array
from collections.abc import Iterator
from functools import cached_property
from stat import S_ISDIR
from typing import NamedTuple

from s5fs.disk.device import Device
from s5fs.format.block_tree import Table, walk_tables
from s5fs.format.codec import ENTRY_SIZE, INODE_SIZE, Format

BAD_ADDRESS = "bad address"
USED_TWICE = "used twice"
UNREADABLE = "unreadable"


class RawSlot(NamedTuple):
    """A directory entry. An empty one has the inode number 0, and often still a name."""

    slot: int
    inode: int
    name: bytes
    offset: int  # In the volume.


class RawInode:
    """An inode, with its tables of addresses and its slots. Each block is read at most once.

    `skipped` says why a block was not read, and `errors` holds the failures of the device.
    """

    def __init__(self, device: Device, fmt: Format, data_blocks: range, number: int) -> None:
        self.format = fmt
        self.data_blocks = data_blocks
        self.number = number
        self.fields = fmt.unpack_inode(device.read(fmt.inode_offset(number), INODE_SIZE))
        self.length = -(-self.fields.size // fmt.block_size)  # The blocks that its size spans.
        self.skipped: dict[int, str] = {}
        self.errors: list[OSError] = []
        self._device = device
        self._blocks_read: set[int] = set()

    @cached_property
    def tables(self) -> list[Table]:
        """The inode's tables of addresses, parents first. One that was skipped has no addresses."""

        def load(block: int, depth: int, start: int) -> array[int]:
            return self.format.order.words(self._read_once(block))

        return list(walk_tables(self.format, self.fields.mode, self.fields.addr, load))

    @cached_property
    def slots(self) -> list[RawSlot]:
        """A directory's slots within its size, the empty ones too."""
        per_block = self.format.block_size // ENTRY_SIZE
        slots = []
        for place, block, contents in self.contents() if S_ISDIR(self.fields.mode) else ():
            entries = self.format.unpack_entries(contents)
            for index, (number, name) in enumerate(entries):
                offset = block * self.format.block_size + index * ENTRY_SIZE
                slots.append(RawSlot(place * per_block + index, number, name, offset))
        return [slot for slot in slots if slot.slot < self.fields.size // ENTRY_SIZE]

    def contents(self) -> Iterator[tuple[int, int, bytes]]:
        """The place, number and bytes of each data block within the size. Call it only once."""
        for table in self.tables:
            for place, block in enumerate(() if table.depth else table.addresses, table.start):
                if block and place < self.length:
                    yield place, block, self._read_once(block)

    def _read_once(self, block: int) -> bytes:
        """A block's bytes, or none if it must be skipped."""
        if block not in self.data_blocks:
            self.skipped[block] = BAD_ADDRESS
        elif block in self._blocks_read:
            self.skipped.setdefault(block, USED_TWICE)
        else:
            self._blocks_read.add(block)
            try:
                return self._device.read(block * self.format.block_size, self.format.block_size)
            except OSError as failure:
                self.skipped[block] = UNREADABLE
                self.errors.append(failure)
        return b""
