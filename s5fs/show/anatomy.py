"""What `stat` prints: an inode's fields, and the tree of its blocks."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator
from itertools import groupby

from s5fs.format.block_tree import Table
from s5fs.kernel.storage.bmap import address_tables, check_address, count_blocks
from s5fs.kernel.storage.inode import Inode
from s5fs.kernel.storage.readwrite import readlink
from s5fs.messages import kind_of, printable
from s5fs.show.listing import device_numbers, mode_letters

_LEVELS = ("single", "double", "triple")

OnDamage = Callable[[OSError], None]


def describe_inode(ip: Inode, path: bytes, on_damage: OnDamage) -> Iterator[str]:
    """Takes the inode unlocked."""
    volume = ip.volume
    block, offset = divmod(volume.format.inode_offset(ip.number), volume.block_size)
    try:
        target = printable(readlink(ip)) if ip.is_symlink else None
    except OSError as problem:
        on_damage(problem)
        target = None
    with ip.lock:
        fields = {
            "path": printable(path),
            "type": kind_of(ip.mode),
            "target": target,
            "device": device_numbers(ip),
            "inode": f"{ip.number}, at byte {offset} of block {block}",
            "mode": f"{ip.mode:06o} ({mode_letters(ip.mode)})",
            "links": ip.nlink,
            "owner": f"{ip.uid}:{ip.gid}",
            "size": ip.size,
            "accessed": _date(ip.atime),
            "modified": _date(ip.mtime),
            "changed": _date(ip.ctime),
            "blocks": f"{count_blocks(ip)} of {volume.block_size} bytes",
        }
        tables = list(address_tables(ip, on_damage=on_damage))
    yield from (f"{name:<10}{value}" for name, value in fields.items() if value is not None)
    yield from _block_tree(ip, tables, on_damage)


def _date(seconds: int) -> str:
    return time.strftime("%Y-%m-%d %H:%M:%S %z", time.localtime(seconds))


def _block_tree(ip: Inode, tables: list[Table], on_damage: OnDamage) -> Iterator[str]:
    """Each table under its parent, and under it `logical blocks -> disk blocks`."""
    end = -(-ip.size // ip.volume.block_size)
    depths: list[int] = []  # Of the tables that lead to this one.
    for table in tables:
        depths = [depth for depth in depths if depth > table.depth] + [table.depth]
        indent = "  " * len(depths)
        lines = [] if table.depth else list(_mappings(ip, table, end, on_damage))
        if table.holder:
            yield f"{indent}{_LEVELS[table.depth]} indirect block {table.holder}"
        elif lines:
            yield f"{indent}direct"
        yield from (f"{indent}  {line}" for line in lines)


def _mappings(ip: Inode, table: Table, end: int, on_damage: OnDamage) -> Iterator[str]:
    def kind(pair: tuple[int, int]) -> tuple[int | None, str]:
        logical, block = pair
        if not block:
            return None, "" if logical >= end else "hole"
        try:
            check_address(ip, block)
        except OSError as problem:
            on_damage(problem)
            return block - logical, " (bad address)"
        return block - logical, " (past the end)" * (logical >= end)

    for (shift, remark), run in groupby(enumerate(table.addresses, table.start), kind):
        logical = [number for number, _ in run]
        if shift is not None:
            yield f"{_span(logical)} -> {_span(logical, shift)}{remark}"
        elif remark:
            yield f"{_span(logical)} {remark}"


def _span(numbers: list[int], shift: int = 0) -> str:
    first, last = numbers[0] + shift, numbers[-1] + shift
    return f"{first}-{last}" if last > first else str(first)
