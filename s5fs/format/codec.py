"""`Format`: a dialect with its byte order and block size, and fast codecs for its structures."""

from __future__ import annotations

from array import array
from collections.abc import Iterator, Sequence
from functools import partial
from stat import S_IFBLK, S_IFCHR, S_IFDIR, S_IFIFO, S_IFLNK, S_IFREG
from typing import NamedTuple

from s5fs.format import layouts
from s5fs.format.byteorder import LITTLE, ByteOrder
from s5fs.format.dialects import DIALECTS, Dialect
from s5fs.format.layouts import ADDRESS_COUNT
from s5fs.format.long_names import LONG_NAME_MAX

INODE_SIZE = layouts.inode_layout(LITTLE).size
ENTRY_SIZE = layouts.entry_layout(LITTLE).size
FIRST_INODE_BLOCK = 2
BAD_BLOCK_INODE = 1
ROOT_INODE = 2
LOST_AND_FOUND = b"lost+found"
INDIRECT_LEVELS = 3

MAX_BLOCKS = 1 << 24
MAX_INODE_NUMBER = 0xFFFF
MAX_ID = 0xFFFF
MAX_TIME = 0xFFFFFFFF
LINK_MAX = 1000

TYPE_MASK = 0o170000
# Types that no modern system has. None of them owns blocks.
MULTIPLEXED_CHARACTER = 0o030000
XENIX_NAMED_FILE = 0o050000
MULTIPLEXED_BLOCK = 0o070000
QUOTA_NODE = 0o140000
OBSOLETE_TYPES = {MULTIPLEXED_CHARACTER, XENIX_NAMED_FILE, MULTIPLEXED_BLOCK, QUOTA_NODE}
FILE_TYPES = {S_IFREG, S_IFDIR, S_IFLNK, S_IFIFO, S_IFCHR, S_IFBLK} | OBSOLETE_TYPES


class DiskInode(NamedTuple):
    """An inode as the disk holds it."""

    mode: int = 0
    nlink: int = 0
    uid: int = 0
    gid: int = 0
    size: int = 0
    addr: Sequence[int] = (0,) * ADDRESS_COUNT
    gen: int = 0
    atime: int = 0
    mtime: int = 0
    ctime: int = 0


_as_inode = partial(tuple.__new__, DiskInode)  # Faster than calling `DiskInode`.
_ADDRESS_BYTES = 3 * ADDRESS_COUNT
_TABLE_PADDING = bytes(256 - _ADDRESS_BYTES)  # `bytes.translate` takes a table of 256.


def clamp_time(seconds: float) -> int:
    return int(min(max(seconds, 0), MAX_TIME))


class Format:
    """A dialect in one byte order and block size, which packs and unpacks its structures.

    `count_width` is the size of a chain block's count, where a disk departs from the table.
    With `long_names`, directories are read through `join_long_names`, and never written.
    """

    def __init__(
        self,
        dialect: Dialect,
        order: ByteOrder,
        block_size: int,
        count_width: int | None = None,
        long_names: bool = False,
    ) -> None:
        self.dialect = dialect
        self.order = order
        self.block_size = block_size
        self.block_size_code = (block_size // 256).bit_length() - 1  # The superblock's `type`.
        self.count_width = count_width or (4 if order in dialect.wide_count_orders else 2)
        self.long_names = long_names
        self.name_max = LONG_NAME_MAX if long_names else layouts.NAME_MAX
        self.direct = dialect.direct_addresses
        self.per_indirect = per = block_size // 4
        self.inodes_per_block = block_size // INODE_SIZE
        self.max_file_size = min((self.direct + per + per**2 + per**3) * block_size, 2**31 - 1)
        self.superblock_layout = layouts.superblock_layout(dialect, order)
        self.chain_layout = layouts.chain_layout(order, self.count_width, dialect.batch_length)
        self._inode = layouts.inode_layout(order).as_struct()
        # Thirteen 3-byte addresses are widened to 32 bits by one `translate`, with the packed bytes
        # as its table. `_widening` has, for each byte of the result, its place in that table.
        places = array("I", order.addresses(bytes(range(1, _ADDRESS_BYTES + 1)))).tobytes()
        self._widening = bytes((place - 1) % 256 for place in places)
        self._narrowing = bytes(map(self._widening.index, range(_ADDRESS_BYTES)))  # The reverse.
        self._entry = layouts.entry_layout(order).as_struct()
        self._chain = self.chain_layout.as_struct()
        tree = self.direct + INDIRECT_LEVELS
        self._block_slots = {S_IFREG: tree, S_IFDIR: tree, S_IFLNK: tree, S_IFIFO: self.direct}

    def __repr__(self) -> str:
        return f"{self.dialect.name}-{self.order.name}-{self.block_size}"

    def block_slots(self, mode: int) -> int:
        """How many of an inode's addresses name blocks. Those from `direct` on are indirect."""
        return self._block_slots.get(mode & TYPE_MASK, 0)

    def inode_offset(self, number: int) -> int:
        return FIRST_INODE_BLOCK * self.block_size + (number - 1) * INODE_SIZE

    def inode_count(self, isize: int) -> int:
        return min((isize - FIRST_INODE_BLOCK) * self.inodes_per_block, MAX_INODE_NUMBER)

    def unpack_inode(self, data: bytes | bytearray, offset: int = 0) -> DiskInode:
        fields = self._inode.unpack_from(data, offset)
        mode, nlink, uid, gid, size, packed, gen, atime, mtime, ctime = fields
        if self.order.halves_swapped:
            size, atime, mtime, ctime = map(_swap_halves, (size, atime, mtime, ctime))
        addr = array("I", self._widening.translate(packed + _TABLE_PADDING)).tolist()
        return _as_inode((mode, nlink, uid, gid, size, addr, gen, atime, mtime, ctime))

    def inode_modes(self, block: bytes | bytearray) -> list[int]:
        """The mode of each inode, which is its first field."""
        return self.order.shorts(block, INODE_SIZE)

    def pack_inode(
        self, inode: tuple[int, int, int, int, int, Sequence[int], int, int, int, int]
    ) -> bytes:
        """The bytes of a `DiskInode`, or of a plain tuple of its fields."""
        mode, nlink, uid, gid, size, addr, gen, atime, mtime, ctime = inode
        if self.order.halves_swapped:
            size, atime, mtime, ctime = map(_swap_halves, (size, atime, mtime, ctime))
        packed = self._narrowing.translate(array("I", addr).tobytes().ljust(256))
        return self._inode.pack(mode, nlink, uid, gid, size, packed, gen, atime, mtime, ctime)

    def unpack_entries(self, data: bytes | bytearray) -> Iterator[tuple[int, bytes]]:
        """The inode number and name in every slot, empty ones included."""
        for number, name in self._entry.iter_unpack(data):
            yield number, name.partition(b"\0")[0]

    def pack_entry(self, number: int, name: bytes) -> bytes:
        return self._entry.pack(number, name)

    def unpack_batch(self, block: bytes | bytearray) -> list[int] | None:
        """The block numbers in a chain block, or None if its count is impossible."""
        count, free = self._chain.unpack_from(block)
        if self.count_width == 4 and self.order.halves_swapped:
            count = _swap_halves(count)
        if count > self.dialect.batch_length:
            return None
        return self.order.words(free[: 4 * count]).tolist()

    def pack_batch(self, batch: Sequence[int]) -> bytes:
        """A whole chain block that lists these block numbers."""
        count = len(batch)
        if self.count_width == 4 and self.order.halves_swapped:
            count = _swap_halves(count)
        return self._chain.pack(count, self.order.pack_words(batch)).ljust(self.block_size, b"\0")


def _swap_halves(number: int) -> int:
    return number >> 16 | (number & 0xFFFF) << 16


def all_formats() -> list[Format]:
    """Every combination of dialect, byte order and block size in the dialect table."""
    return [
        Format(dialect, order, block_size)
        for dialect in DIALECTS.values()
        for order in dialect.orders
        for block_size in dialect.block_sizes
    ]
