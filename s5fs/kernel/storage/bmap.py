"""From a file's logical blocks to disk blocks (chapter 4). The inode is locked throughout."""

from __future__ import annotations

from array import array
from collections.abc import Callable, Iterator

from s5fs.format.block_tree import Table, walk_tables
from s5fs.kernel.errors import damaged
from s5fs.kernel.storage.inode import Inode


def bmap(ip: Inode, logical: int, count: int = 1) -> array[int]:
    """The disk blocks from `logical` on, with 0 for a hole.

    Gives at least one and at most `count`, stopping where one table of addresses ends.
    """
    fmt = ip.volume.format
    if logical < fmt.direct:
        return ip.addr[logical : min(logical + count, fmt.direct)]
    *steps, index = _route(ip, logical)
    table = ip.addr
    for step in steps:
        if not table[step]:
            return _zeros(min(count, fmt.per_indirect - index))
        table = _indirect(ip, table[step])
    return table[index : index + count]


def fill_hole(ip: Inode, logical: int, count: int, initialise: Callable[[array[int]], int]) -> int:
    """Allocate up to `count` blocks of a hole that `bmap` has just reported.

    `initialise` writes the blocks, and its result is returned. Only then does the in-core inode
    point to them; `iupdat` takes the pointers to disk. ENOSPC leaves no indirect block behind.
    """
    *steps, index = _route(ip, logical)
    holder, table = 0, ip.addr
    while steps and table[steps[0]]:
        holder = table[steps.pop(0)]
        table = _indirect(ip, holder)
    blocks = ip.volume.free_blocks.alloc(len(steps) + count, at_least=len(steps) + 1)
    data = blocks[len(steps) :]
    result = initialise(data)
    if holder:
        ip.unwritten.setdefault(holder, False)
    for level, step in enumerate(steps):
        block = table[step] = blocks[level]
        table = ip.indirect[block] = _zeros(ip.volume.format.per_indirect)
        ip.unwritten[block] = True
    table[index : index + len(data)] = data
    ip.dirty = ip.data_pending = True
    if ip.block_count is not None:
        ip.block_count += len(blocks)
    return result


def runs(ip: Inode, blocks: array[int]) -> list[tuple[int, int]]:
    """Group addresses as (first block, count) of neighbours on disk. A hole's first block is 0."""
    first, count = blocks[0], len(blocks)
    if first and blocks.tolist() == [*range(first, first + count)]:
        return [(check_address(ip, first, count), count)]
    if not any(blocks):
        return [(0, count)]
    found, count = [], 0
    for block in blocks:
        if block != (first and first + count):
            found.append((first, count))
            first, count = block, 0
        count += 1
    found.append((first, count))
    for first, count in found:
        if first:
            check_address(ip, first, count)
    return found


def check_address(ip: Inode, block: int, count: int = 1) -> int:
    """Return `block`, or raise EIO unless it and those after it lie in the data area."""
    volume = ip.volume
    if not volume.first_data_block <= block <= volume.block_limit - count:
        raise damaged(f"inode {ip.number} has the bad address {block}", volume)
    return block


def address_tables(
    ip: Inode, first: int = 0, on_damage: Callable[[OSError], None] | None = None
) -> Iterator[Table]:
    """Each table that reaches logical block `first` or beyond, parents first, whatever the size.

    An indirect block that is unreadable, out of range or met twice is EIO, or goes to `on_damage`.
    """
    seen: set[int] = set()

    def load(block: int, depth: int, start: int) -> array[int] | None:
        try:
            if block in seen:
                raise damaged(f"inode {ip.number} uses block {block} twice", ip.volume)
            seen.add(block)
            return _indirect(ip, block)
        except OSError as problem:
            if on_damage is None:
                raise
            on_damage(problem)
            return None

    return walk_tables(ip.volume.format, ip.mode, ip.addr, load, first)


def data_blocks(
    ip: Inode, first: int, end: int, on_damage: Callable[[OSError], None] | None = None
) -> Iterator[tuple[int, int]]:
    """(logical block, unchecked disk block) for whatever is not a hole from `first` to `end`."""
    for table in address_tables(ip, first, on_damage):
        if table.start >= end:
            return
        if not table.depth:
            skip = max(first - table.start, 0)
            wanted = table.addresses[skip : end - table.start]
            yield from (pair for pair in enumerate(wanted, table.start + skip) if pair[1])


def count_blocks(ip: Inode) -> int:
    """Count a file's data and indirect blocks. The disk keeps no count, so ours is kept."""
    if ip.block_count is None:
        ip.block_count = sum(
            bool(holder) + (0 if depth else len(addresses) - addresses.count(0))
            for holder, addresses, depth, _ in address_tables(ip, on_damage=ignore_damage)
        )
    return ip.block_count


def ignore_damage(problem: OSError) -> None:
    """Do nothing. As `on_damage`, it has a walk go on with what is sound."""


def _route(ip: Inode, logical: int) -> list[int]:
    """The index into the inode's addresses, then into each indirect block on the way down."""
    fmt = ip.volume.format
    direct, per = fmt.direct, fmt.per_indirect
    if logical < direct:
        return [logical]
    logical -= direct
    if logical < per:
        return [direct, logical]
    logical -= per
    if logical < per * per:
        return [direct + 1, logical // per, logical % per]
    logical -= per * per
    return [direct + 2, logical // (per * per), logical // per % per, logical % per]


def _indirect(ip: Inode, block: int) -> array[int]:
    """The addresses in an indirect block, which stay with the inode while it is in use."""
    addresses = ip.indirect.get(block)
    if addresses is None:
        with ip.volume.buffers.bread(check_address(ip, block)) as buffer:
            addresses = ip.indirect[block] = ip.volume.format.order.words(buffer.data)
    return addresses


def _zeros(count: int) -> array[int]:
    return array("I", (0,)) * count
