"""What `stat` knows of an inode, a block or the superblock. The keys are those of `--json`."""

from __future__ import annotations

import os
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import groupby, islice
from stat import S_ISDIR, S_ISFIFO, S_ISLNK
from typing import TYPE_CHECKING, Any

from s5fs.check.raw.fields import field_values
from s5fs.check.raw.inodes import BAD_ADDRESS, USED_TWICE, RawInode
from s5fs.disk.device import ImageError
from s5fs.format.block_tree import Table
from s5fs.format.codec import BAD_BLOCK_INODE, FILE_TYPES, FIRST_INODE_BLOCK, TYPE_MASK
from s5fs.format.device_numbers import unpack_device
from s5fs.format.superblock import Superblock
from s5fs.kernel.calls.attributes import DEVICE_TYPES
from s5fs.kernel.errors import damaged
from s5fs.kernel.storage.readwrite import SYMLINK_MAX
from s5fs.messages import kind_of

if TYPE_CHECKING:
    from s5fs.check.model.owners import Array
    from s5fs.check.raw.volume import BlockUse, RawVolume

Facts = dict[str, Any]

LEVELS = ("single", "double", "triple")
UNACCOUNTED = "unaccounted for"
_MOST_OWNERS = 100  # Garbage may name one block from thousands of places.


def inode_facts(inode: RawInode, names: Iterable[bytes]) -> Facts:
    """An inode's fields, the tree of its blocks, and a directory's slots."""
    fmt, fields = inode.format, inode.fields
    block, offset = divmod(fmt.inode_offset(inode.number), fmt.block_size)
    facts: Facts = {
        "inode": inode.number,
        "names": [*map(os.fsdecode, names)],
        "type": _type_of(fields.mode),
        "block": block,
        "offset": offset,
        **fields._asdict(),
        "block_size": fmt.block_size,
        "blocks": sum(map(_count_blocks, inode.tables)),
    }
    if fields.mode & TYPE_MASK in DEVICE_TYPES:
        facts["device"] = unpack_device(fmt, fields.addr)
    elif S_ISLNK(fields.mode) and 0 < fields.size <= SYMLINK_MAX:
        target = b"".join(data for *_, data in inode.contents())[: fields.size]
        facts["target"] = os.fsdecode(target.partition(b"\0")[0])
    elif S_ISDIR(fields.mode):
        facts["slots"] = [
            {"slot": slot.slot, "ino": slot.inode, "name": os.fsdecode(slot.name)}
            for slot in inode.slots
        ]
    facts["tree"] = [_table_facts(inode, table) for table in inode.tables]
    return facts


def block_facts(volume: RawVolume, block: int) -> Facts:
    """What a block is, and each file that it belongs to."""
    tables = volume.tables
    fmt, chain = tables.format, tables.free_chain
    if block >= tables.fsize:
        raise volume.refusal(f"there is no block {block}: it has 0 to {tables.fsize - 1}")
    start = block * fmt.block_size
    facts: Facts = {"block": block, "offset": start, "block_size": fmt.block_size, "use": None}
    facts["in_image"] = start + fmt.block_size <= volume.opened.device.size
    facts["on_free_list"] = bool(chain.listed[block])
    uses = [*islice(volume.uses(block), _MOST_OWNERS + 1)]
    facts["owners"] = [_owner_facts(volume, use) for use in uses[:_MOST_OWNERS]]
    facts["more_owners"] = len(uses) > _MOST_OWNERS
    if block < FIRST_INODE_BLOCK:
        parts = {0: "boot block", fmt.dialect.superblock_offset: "superblock"}
        found = [part for at, part in parts.items() if at // fmt.block_size == block]
        facts["use"] = " and ".join(found) or "unused"
    elif block < tables.isize:
        facts["use"] = "inode list"
        first = (block - FIRST_INODE_BLOCK) * fmt.inodes_per_block + 1
        modes = tables.inodes["mode"][first : first + fmt.inodes_per_block].tolist()
        facts["inodes"] = [
            {"inode": n, "type": _type_of(mode), "names": [*map(os.fsdecode, volume.names(n))]}
            for n, mode in enumerate(modes, first)
        ]
    elif uses:
        facts["use"] = facts["owners"][0]["use"]
    else:
        facts["use"] = "free" if facts["on_free_list"] else UNACCOUNTED
    if block in chain.links:
        facts["batch"] = fmt.unpack_batch(volume.opened.device.peek(start, fmt.block_size))
    return facts


def superblock_facts(volume: RawVolume) -> Facts:
    """Every field as it is on the disk, then the free lists if they can be followed."""
    fmt = volume.opened.format
    superblock = Superblock.read(volume.opened.device, fmt)
    fields = field_values(fmt.superblock_layout, superblock.raw)
    facts: Facts = {
        "dialect": fmt.dialect.name,
        "byte_order": fmt.order.name,
        "block_size": fmt.block_size,
        "marked": superblock.state.value,
        **{name: os.fsdecode(v) if isinstance(v, bytes) else v for name, v in fields.items()},
        "free_blocks": None,
        "free_inodes": None,
    }
    with suppress(ImageError):  # The sizes cannot be worked out.
        chain, free_inodes = volume.tables.free_chain, volume.tables.free_inodes()
        facts["free_blocks"] = {
            "count": chain.length,
            "chain": chain.links,
            "ranges": _ranges(chain.listed),
            "fault": chain.fault,
        }
        facts["free_inodes"] = {"count": int(free_inodes.sum()), "ranges": _ranges(free_inodes)}
    return facts


def _type_of(mode: int) -> str:
    if not mode:
        return "free"
    return kind_of(mode) if mode & TYPE_MASK in FILE_TYPES else "unknown"


def _count_blocks(table: Table) -> int:
    """The table's own block if it could be read, and the data blocks that it names."""
    data = 0 if table.depth else len(table.addresses) - table.addresses.count(0)
    return data + bool(table.holder and table.addresses)


def _table_facts(inode: RawInode, table: Table) -> Facts:
    return {
        "block": table.holder or None,
        "level": table.depth + 1 if table.holder else 0,
        "remark": None if table.addresses else inode.skipped[table.holder],
        "runs": [] if table.depth else [*_runs(inode, table)],
    }


def _runs(inode: RawInode, table: Table) -> Iterator[Facts]:
    """Neighbours in the file that are neighbours on the disk too, and the holes between them."""

    def kind(pair: tuple[int, int]) -> tuple[int | None, str | None]:
        place, block = pair
        if not block:
            return None, "hole" if place < inode.length else None
        if block not in inode.data_blocks:
            return block - place, BAD_ADDRESS
        return block - place, "past the end" if place >= inode.length else inode.skipped.get(block)

    for (shift, remark), run in groupby(enumerate(table.addresses, table.start), kind):
        (place, block), *rest = run
        if shift is not None or remark:
            yield {"place": place, "count": 1 + len(rest), "block": block or None, "remark": remark}


def _owner_facts(volume: RawVolume, use: BlockUse) -> Facts:
    inode = use.inode
    fmt, mode = inode.format, inode.fields.mode
    if use.level:
        kind = f"{LEVELS[use.level - 1]} indirect"
    elif inode.number == BAD_BLOCK_INODE:
        kind = "bad"
    else:
        kind = "directory" if S_ISDIR(mode) else "data"
    start = use.place * fmt.block_size
    end = start + fmt.per_indirect**use.level * fmt.block_size
    return {
        "inode": inode.number,
        "names": [*map(os.fsdecode, volume.names(inode.number))],
        "use": kind,
        "place": use.place,
        "start": start,
        "end": min(end, inode.fields.size) if start < inode.fields.size else end,
        "past_end": start >= inode.fields.size and not S_ISFIFO(mode),
    }


def _ranges(mask: Array) -> list[list[int]]:
    """The first and the last index of each run of true values."""
    import numpy as np

    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2)
    return [[start, end - 1] for start, end in edges.tolist()]


def raise_damage(inode: RawInode, facts: Facts) -> None:
    """Raise the first fault that was met among a file's addresses, if there was one."""
    if inode.errors:
        raise inode.errors[0]
    for table in facts["tree"]:
        for part in (table, *table["runs"]):
            if part["remark"] == BAD_ADDRESS:
                raise damaged(f"inode {inode.number} has the bad address {part['block']}")
            if part["remark"] == USED_TWICE:
                raise damaged(f"inode {inode.number} uses block {part['block']} twice")
