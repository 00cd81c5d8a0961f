"""Drafting changes to directories, in an order that loses nothing if the power fails."""

from __future__ import annotations

from collections import Counter
from collections.abc import Container, Sequence
from stat import S_IFDIR

from s5fs.check.model.entries import DOT_SLOTS, Entry
from s5fs.check.model.volume_tables import VolumeTables
from s5fs.format.codec import ENTRY_SIZE, DiskInode
from s5fs.format.dots import DOTS_SIZE
from s5fs.format.layouts import NAME_MAX
from s5fs.format.long_names import CONTINUED

MAX_LINKS = 0xFFFF


def new_directory(permissions: int, now: int, block: int = 0) -> DiskInode:
    """The inode of a directory that holds only `.` and `..`, in `block`."""
    addr = [block, *DiskInode().addr[1:]]
    return DiskInode(S_IFDIR | permissions, 2, 0, 0, DOTS_SIZE, addr, 0, now, now, now)


def dot_entry(volume: VolumeTables, directory: int, slot: int, inode: int) -> Entry:
    """The entry `.` (slot 0) or `..` (slot 1) of a directory, naming `inode`."""
    offset = int(volume.inodes["addr"][directory, 0]) * volume.format.block_size
    return Entry(directory, slot, offset + slot * ENTRY_SIZE, inode, b".." if slot else b".")


def unused_name(wanted: bytes, taken: Container[bytes]) -> bytes:
    """`wanted`, with a suffix such as `~1` if that name is taken."""
    name, attempt = wanted, 0
    while name in taken:
        attempt += 1
        suffix = b"~%d" % attempt
        name = wanted[: NAME_MAX - len(suffix)] + suffix
    return name


def number_name(inode: int) -> bytes:
    """The name that an inode gets in lost+found."""
    return b"%06d" % inode


def free_slots(volume: VolumeTables, directory: int, wanted: int, grow: bool = True) -> list[Entry]:
    """Up to `wanted` empty slots, the lowest first. Some may be past the directory's size."""
    fmt = volume.format
    per_block = fmt.block_size // ENTRY_SIZE
    inode = volume.inode(directory)
    blocks = list(volume.blocks_of(inode).values())
    numbers = [number for number, _ in fmt.unpack_entries(volume.draft.read_each(blocks))]
    slots = [
        slot
        for slot in range(DOT_SLOTS, len(numbers))
        if not numbers[slot] or slot * ENTRY_SIZE >= inode.size
        if not (fmt.long_names and numbers[slot - 1] == CONTINUED)  # It would end that name.
    ][:wanted]
    if grow and len(slots) < wanted:
        old_end = len(blocks) * per_block
        blocks += _grow(volume, directory, blocks, -(-(wanted - len(slots)) // per_block))
        slots = [*slots, *range(old_end, len(blocks) * per_block)][:wanted]
    offsets = (blocks[s // per_block] * fmt.block_size + s % per_block * ENTRY_SIZE for s in slots)
    return [Entry(directory, *place, 0, b"") for place in zip(slots, offsets, strict=True)]


def _grow(volume: VolumeTables, directory: int, blocks: list[int], count: int) -> list[int]:
    """Add up to `count` empty blocks, with one write of the inode."""
    size, inode = volume.format.block_size, volume.inode(directory)
    added = [block for _ in range(count) if (block := volume.new_block())]
    addr = volume.build_map(blocks + added) if added else None
    if addr is None:
        added = added[: max(0, volume.format.direct - len(blocks))]
        addr = volume.build_map(blocks + added) if added else None
    if addr is None:
        return []
    if tail := -inode.size % size:  # Junk past the old size must not come into view.
        volume.draft.patch((blocks[-1] + 1) * size - tail, bytes(tail))
    volume.draft.barrier()
    volume.put_inode(directory, inode._replace(addr=addr, size=len(blocks + added) * size))
    return added


def raise_counts(volume: VolumeTables, inodes: Sequence[int]) -> None:
    """Raise the link counts enough for one more reference to each inode."""
    references = volume.entries.references
    for number, added in Counter(inodes).items():
        links = int(volume.inodes["nlink"][number])
        needed = min(min(links, int(references[number])) + added, MAX_LINKS)
        if needed > links:
            volume.set_links(number, needed)
    volume.draft.barrier()


def add_entries(volume: VolumeTables, entries: Sequence[Entry]) -> None:
    """Draft new names: first the link counts, then the entries, then the directories' sizes."""
    if not entries:
        return
    raise_counts(volume, [entry.inode for entry in entries])
    sizes: dict[int, int] = {}
    for entry in entries:
        volume.put_entry(entry.offset, entry.inode, entry.name)
        sizes[entry.directory] = max(sizes.get(entry.directory, 0), (entry.slot + 1) * ENTRY_SIZE)
    volume.draft.barrier()
    for directory, size in sizes.items():
        if size > volume.inodes["size"][directory]:
            volume.set_size(directory, size)
    volume.draft.barrier()


def remove_entry(volume: VolumeTables, entry: Entry) -> None:
    """Empty an entry's slot. The name stays in it, as `unlink` would leave it."""
    volume.put_entry(entry.offset, 0, entry.name)
