"""The walk through an inode's direct and indirect addresses. Callers say how to read a block."""

from __future__ import annotations

from array import array
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from s5fs.format.codec import Format


class Table(NamedTuple):
    """The direct addresses of an inode, or the addresses in one of its indirect blocks."""

    holder: int  # The indirect block, or 0 for the direct addresses.
    addresses: array[int]
    depth: int  # Levels of indirect blocks beneath it. At 0 the addresses name data.
    start: int  # The logical block that its first address leads to.


# Takes an indirect block's number, `depth` and `start`. Returns its addresses, or None to skip it.
LoadTable = Callable[[int, int, int], "array[int] | None"]


def walk_tables(
    fmt: Format, mode: int, addr: Sequence[int], load: LoadTable, first: int = 0
) -> Iterator[Table]:
    """Yield each table that reaches logical block `first` or beyond, parents first.

    The file's size is not looked at, and no address is checked. On a damaged volume, `load` must
    skip the blocks that are out of range, and those that it has met before.
    """
    slots = fmt.block_slots(mode)
    if slots and first < fmt.direct:
        yield Table(0, array("I", addr[: fmt.direct]), 0, 0)
    start = fmt.direct
    for depth, block in enumerate(addr[fmt.direct : slots]):
        if block:
            yield from _descend(fmt, load, first, block, depth, start)
        start += fmt.per_indirect ** (depth + 1)


def _descend(
    fmt: Format, load: LoadTable, first: int, block: int, depth: int, start: int
) -> Iterator[Table]:
    span = fmt.per_indirect**depth  # The logical blocks under each address.
    if start + span * fmt.per_indirect <= first:
        return
    addresses = load(block, depth, start)
    if addresses is None:
        return
    yield Table(block, addresses, depth, start)
    for index, child in enumerate(addresses if depth else ()):
        if child:
            yield from _descend(fmt, load, first, child, depth - 1, start + index * span)
