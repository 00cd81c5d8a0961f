"""What can still be read of a file. Where the kernel gives EIO, this leaves a hole and says why."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import chain
from typing import NamedTuple

from s5fs.format.codec import MAX_BLOCKS
from s5fs.kernel.errors import damaged
from s5fs.kernel.storage.bmap import Table, address_tables, runs
from s5fs.kernel.storage.inode import Inode
from s5fs.kernel.storage.volume import Volume

CHUNK = 1 << 20
# Each of a few cross-linked files gets its copy. With no limit, a floppy could fill any disk.
MOST_OWNERS = 8

_MINE = 0x80  # Added to a block's count of owners while the file that claims it is examined.
_SETTLE = bytes(count - _MINE + 1 if count >= _MINE else count for count in range(256))


class Extent(NamedTuple):
    offset: int  # In the file.
    length: int
    position: int  # On the volume.


class Contents:
    """`damage` is the first thing found wrong. Reading `chunks` may still set it."""

    def __init__(self, ip: Inode) -> None:
        self.size = ip.size
        self.extents: list[Extent] = []
        self.damage: OSError | None = None
        self.overclaimed = False  # Some block has been given to too many other files.
        self._device = ip.volume.device

    def note(self, problem: OSError) -> None:
        self.damage = self.damage or problem

    def append(self, offset: int, length: int, position: int) -> None:
        length = min(length, self.size - offset)
        if self.extents:
            last = self.extents[-1]
            if offset - last.offset == position - last.position == last.length:
                self.extents[-1] = last._replace(length=last.length + length)
                return
        self.extents.append(Extent(offset, length, position))

    def chunks(self) -> Iterator[tuple[int, bytes]]:
        """(offset, data) for all of every extent, with zeros for what cannot be read."""
        for offset, length, position in self.extents:
            for done in range(0, length, CHUNK):
                yield offset + done, self._salvage(position + done, min(CHUNK, length - done))

    def stream(self) -> Iterator[bytes]:
        """The whole file in pieces, with zeros for its holes."""
        done = 0
        for offset, data in chain(self.chunks(), [(self.size, b"")]):
            yield from (bytes(min(CHUNK, offset - at)) for at in range(done, offset, CHUNK))
            yield data
            done = offset + len(data)

    def _salvage(self, position: int, length: int) -> bytes:
        present = min(length, self._device.size - position)
        if present < length:
            self.note(self._device.past_end())
        data, lost = self._device.salvage(position, present)
        if lost:
            self.note(damaged(f"the sector at byte {lost[0]} of the volume is unreadable"))
        return data.ljust(length, b"\0")


class Claims:
    """Counts the owners of each block, so that the work done is bounded by the volume's size."""

    def __init__(self, volume: Volume) -> None:
        self._volume = volume
        present = -(-volume.device.size // volume.block_size)
        self._owners = bytearray(min(present, volume.block_limit, MAX_BLOCKS))
        self._claimed: list[slice] = []

    def contents(self, ip: Inode) -> Contents:
        """Ask once for each unlocked inode: a second time, it shares its blocks with itself."""
        contents = Contents(ip)
        largest = self._volume.format.max_file_size
        if ip.size > largest:
            contents.note(damaged(f"inode {ip.number} has the impossible size {ip.size}"))
            contents.size = largest
        end = -(-contents.size // self._volume.block_size)
        with ip.lock:
            for table in address_tables(ip, on_damage=contents.note):
                if table.start >= end:
                    break
                refused = table.holder and not self._claim(contents, table.holder)
                if refused and contents.overclaimed:
                    break
                if not table.depth:
                    self._add_data(contents, ip, table, end)
                    if table.start + len(table.addresses) >= end:
                        break  # Damage beyond the end takes nothing from the file.
        for span in self._claimed:
            self._owners[span] = self._owners[span].translate(_SETTLE)
        self._claimed.clear()
        if ip.size > largest:
            contents.size = max((e.offset + e.length for e in contents.extents), default=0)
        return contents

    def _add_data(self, contents: Contents, ip: Inode, table: Table, end: int) -> None:
        size = self._volume.block_size
        addresses = table.addresses[: end - table.start]
        try:
            neighbours = runs(ip, addresses)
        except OSError:
            neighbours = [(block, 1) for block in addresses]
        logical = table.start
        for first, count in neighbours:
            if first and self._claim_unowned(first, count):
                contents.append(logical * size, count * size, first * size)
            elif first:
                for step in range(count):
                    if self._claim(contents, first + step):
                        contents.append((logical + step) * size, size, (first + step) * size)
            logical += count

    def _claim_unowned(self, first: int, count: int) -> bool:
        span = slice(first, first + count)
        if first < self._volume.first_data_block or self._owners[span].count(0) < count:
            return False
        self._owners[span] = bytes((_MINE,)) * count
        self._claimed.append(span)
        return True

    def _claim(self, contents: Contents, block: int) -> bool:
        volume = self._volume
        if not volume.first_data_block <= block < len(self._owners):
            if not contents.damage:
                cut_off = volume.first_data_block <= block < volume.superblock.fsize
                bad = volume.device.past_end() if cut_off else damaged(f"bad address {block}")
                contents.note(bad)
            return False
        owners = self._owners[block]
        if owners and not contents.damage:
            whose = "is used twice" if owners >= _MINE else "belongs to another file too"
            contents.note(damaged(f"block {block} {whose}"))
        contents.overclaimed |= owners == MOST_OWNERS
        if owners >= MOST_OWNERS:
            return False
        self._owners[block] += _MINE
        self._claimed.append(slice(block, block + 1))
        return True
