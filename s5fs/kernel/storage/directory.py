"""Directory entries. The directory is locked throughout.

The book searches a directory's blocks at each lookup. We read them once into an index that stays
with the in-core inode, and that also remembers the empty slots.
"""

from __future__ import annotations

import copy
import errno
import heapq
from array import array
from collections.abc import Iterator

from s5fs.format.codec import ENTRY_SIZE
from s5fs.format.long_names import join_long_names
from s5fs.kernel.errors import Damage, damaged, error
from s5fs.kernel.storage.bmap import bmap, check_address, data_blocks, fill_hole
from s5fs.kernel.storage.inode import Inode, iupdat


class Directory:
    """The index of one directory: each name's inode number and slot."""

    __slots__ = ("damage", "empty_slots", "misnamed", "numbers", "slots")

    def __init__(self) -> None:
        self.numbers: dict[bytes, int] = {}
        self.slots: dict[bytes, int] = {}
        self.empty_slots: list[int] = []  # A heap, so that the first is used first.
        self.misnamed: list[bytes] = []  # No path reaches these: empty, with a slash, repeated.
        self.damage: OSError | None = None  # Why some entries could not be read.


def index_of(dp: Inode) -> Directory:
    """A directory's index, which is built at its first use."""
    if dp.directory is None:
        index = Directory()
        slots = _read_slots(dp, index)
        if dp.volume.format.long_names:
            slots = join_long_names(slots)
        for slot, number, name in slots:
            if not number:
                index.empty_slots.append(slot)
            elif not name or b"/" in name or name in index.numbers:
                index.misnamed.append(name)
            else:
                index.numbers[name] = number
                index.slots[name] = slot
        dp.directory = index
    return dp.directory


def lookup(dp: Inode, name: bytes) -> int:
    """The inode number for a name, or 0."""
    index = dp.directory or index_of(dp)
    number = index.numbers.get(name, 0)
    if not number and index.damage:
        check_whole(index)
    return number


def entries(dp: Inode) -> list[tuple[bytes, int]]:
    """Names and inode numbers in their order on disk, with `.` and `..`. See `check_whole`."""
    index = index_of(dp)
    return [
        (name, index.numbers[name]) for name in sorted(index.slots, key=index.slots.__getitem__)
    ]


def check_whole(index: Directory) -> None:
    """Raise EIO if some of a directory's entries could not be read."""
    if index.damage:
        damage = index.damage  # A new error each time, as callers add their own path to it.
        raise copy.copy(damage) if isinstance(damage, Damage) else OSError(*damage.args[:2])


def is_empty(dp: Inode) -> bool:
    """Whether a directory holds nothing but `.` and `..`."""
    index = index_of(dp)
    check_whole(index)
    names = index.numbers
    return not index.misnamed and len(names) == (b"." in names) + (b".." in names)


def initialise(dp: Inode, parent: int) -> None:
    """Give a new directory its block, with `.` and `..` in it."""
    pack = dp.volume.format.pack_entry
    _write_new_block(dp, 0, pack(dp.number, b".") + pack(parent, b".."))
    dp.size = 2 * ENTRY_SIZE
    if dp.volume.trace:
        dp.volume.trace.note(f"block {dp.addr[0]} with . and ..")


def enter(dp: Inode, name: bytes, number: int) -> None:
    """Add a name that `lookup` did not find. Every earlier write lands before the name does."""
    if dp.volume.phases:
        dp.volume.phases.check_new_name(dp, name)
    index = dp.directory or index_of(dp)
    if index.empty_slots:
        slot = index.empty_slots[0]
        dp.volume.barrier()  # The inode or its count, before the name.
        _write_slot(dp, slot, number, name)
        heapq.heappop(index.empty_slots)
    else:
        # Past the end, an entry means nothing until the size is written. So the barrier that
        # `iupdat` puts before the size serves the caller's writes too.
        slot = dp.size // ENTRY_SIZE
        if dp.size + ENTRY_SIZE > dp.volume.format.max_file_size:
            raise error(errno.ENOSPC)
        _write_slot(dp, slot, number, name)
        dp.size = (slot + 1) * ENTRY_SIZE
        dp.data_pending = True
        iupdat(dp)
    index.numbers[name] = number
    index.slots[name] = slot
    dp.volume.barrier()  # The name is durable when the call returns.


def rewrite(dp: Inode, name: bytes, new_name: bytes, number: int) -> None:
    """Change an entry in place. One sector holds it, so a crash leaves the old or the new."""
    index = index_of(dp)
    _write_slot(dp, index.slots[name], number, new_name)
    del index.numbers[name]
    index.numbers[new_name] = number
    index.slots[new_name] = index.slots.pop(name)
    dp.volume.barrier()  # The new entry, before what the old one held is given up.


def repoint(dp: Inode, name: bytes, number: int) -> None:
    """Give a name to another file. Every earlier write lands first."""
    dp.volume.barrier()  # The inode or its count, before the name.
    rewrite(dp, name, name, number)


def remove(dp: Inode, name: bytes) -> None:
    """Zero an entry's inode number. The name stays behind, as it did on System V."""
    index = dp.directory or index_of(dp)
    _write_slot(dp, index.slots[name], 0, name)
    del index.numbers[name]
    heapq.heappush(index.empty_slots, index.slots.pop(name))
    dp.volume.barrier()  # The name is gone, before its link is.


def leave_own_name(dp: Inode, name: bytes) -> None:
    """Before `rename` takes an empty directory's name, note it in the first empty slot.

    If a crash leaves the other directory with two names, fsck can tell which one to give back.
    """
    slots = index_of(dp).slots
    if slots == {b".": 0, b"..": 1}:
        _write_slot(dp, len(slots), 0, name)


def _read_slots(dp: Inode, index: Directory) -> Iterator[tuple[int, int, bytes]]:
    """(slot, inode number, name) from each sound block. Holes have no slots."""
    volume = dp.volume
    per_block = volume.block_size // ENTRY_SIZE
    slot_count = dp.size // ENTRY_SIZE
    seen: set[int] = set()

    def note(problem: OSError) -> None:
        index.damage = problem

    for logical, block in data_blocks(dp, 0, -(-slot_count // per_block), note):
        try:
            if block in seen:
                raise damaged(f"directory inode {dp.number} uses block {block} twice", volume)
            seen.add(block)
            with volume.buffers.bread(check_address(dp, block)) as buffer:
                contents = buffer.data[: (slot_count - logical * per_block) * ENTRY_SIZE]
        except OSError as problem:
            note(problem)
            continue
        for slot, entry in enumerate(volume.format.unpack_entries(contents), logical * per_block):
            yield slot, *entry


def _write_slot(dp: Inode, slot: int, number: int, name: bytes) -> None:
    """Write one entry, in a new block if need be, and date the directory."""
    volume = dp.volume
    logical, offset = divmod(slot * ENTRY_SIZE, volume.block_size)
    block = dp.addr[logical] if logical < volume.format.direct else bmap(dp, logical)[0]
    if block and volume.phases:
        volume.phases.add_entry(dp, check_address(dp, block), slot, number, name)
    else:
        entry = volume.format.pack_entry(number, name)
        if block:
            volume.buffers.patch(check_address(dp, block) * volume.block_size + offset, entry)
        else:
            _write_new_block(dp, logical, bytes(offset) + entry)
        if volume.trace:
            volume.trace.entry(dp.number, slot, number, name)
    if name != b"..":
        dp.stamp(modified=True)


def _write_new_block(dp: Inode, logical: int, contents: bytes) -> None:
    """Give the directory a block that starts with these entries."""

    def write(blocks: array[int]) -> int:
        with dp.volume.buffers.getblk(blocks[0]) as buffer:
            buffer.data[:] = contents.ljust(dp.volume.block_size, b"\0")
            dp.volume.buffers.bwrite(buffer)
        return len(contents)

    fill_hole(dp, logical, 1, write)
