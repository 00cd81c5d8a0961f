"""Choosing the format and the sizes of a new volume, and saying what is too much for one."""

from __future__ import annotations

from typing import NamedTuple

from s5fs.format.codec import FIRST_INODE_BLOCK, MAX_BLOCKS, MAX_INODE_NUMBER, Format
from s5fs.format.dialects import SVR4, dialect_named
from s5fs.format.layouts import LABEL_LENGTH
from s5fs.making.empty import LOST_AND_FOUND_INODE, VolumeShape

BLOCKS_PER_INODE = 4
FEWEST_INODES = 16
# A size that we choose leaves a tenth more blocks and inodes than the files take, and this many.
SPARE = 32
SIZE_STEP = 16 << 10


class Impossible(Exception):
    """No such volume can exist. The message is the cause, then what to do."""


class SpaceNeeded(NamedTuple):
    """Data blocks and inodes in use, those of the root and of lost+found among them."""

    blocks: int
    inodes: int


def needs_when_empty(fmt: Format) -> SpaceNeeded:
    return SpaceNeeded(1 + VolumeShape(fmt, 0, 0).lost_and_found_blocks, LOST_AND_FOUND_INODE)


def choose_format(
    name: str | None, order: str | None, block_size: int | None, old: Format | None = None
) -> Format:
    """Settle the format. What is left open comes from the `old` one, if the dialect stays."""
    dialect = dialect_named(name) if name else old.dialect if old else SVR4
    name = dialect.name
    if old and dialect is old.dialect and order in (None, old.order.name):
        order, block_size, width = old.order.name, block_size or old.block_size, old.count_width
    else:
        width = None
    orders = {each.name: each for each in dialect.orders}
    if order is not None and order not in orders:
        raise Impossible(f"{name} has no {order} byte order; choose from {', '.join(orders)}")
    if block_size is not None and block_size not in dialect.block_sizes:
        sizes = ", ".join(map(str, sorted(dialect.block_sizes)))
        raise Impossible(f"{name} has no {block_size}-byte blocks; choose from {sizes}")
    return Format(
        dialect,
        orders[order] if order else dialect.orders[0],
        block_size or dialect.block_sizes[0],
        width,
    )


def check_label(fmt: Format, label: bytes) -> None:
    if label and "fname" not in fmt.superblock_layout.fields:
        raise Impossible(f"{fmt.dialect.name} volumes have no label; leave out -L")
    if len(label) > LABEL_LENGTH:
        raise Impossible(f"the label has {len(label)} bytes; the limit is {LABEL_LENGTH}")


def choose_shape(
    fmt: Format, size: int | None, inodes: int | None, needs: SpaceNeeded
) -> VolumeShape:
    """Fill in what the user left open, so that `needs` fits if it can. See `shortfalls`."""
    if inodes is not None and inodes > most_inodes(fmt):
        raise Impossible(
            f"{inodes} inodes are too many; the limit is {most_inodes(fmt)} "
            f"with {fmt.block_size}-byte blocks"
        )
    if size is None:
        return _fitted(fmt, inodes, needs)
    blocks, is_empty = size // fmt.block_size, needs == needs_when_empty(fmt)
    if blocks > MAX_BLOCKS:
        larger = " or a larger -b" if fmt.block_size < max(fmt.dialect.block_sizes) else ""
        raise Impossible(
            f"{size_text(size)} is too large; the limit is {size_text(MAX_BLOCKS * fmt.block_size)}"
            f" with {fmt.block_size}-byte blocks; give a smaller SIZE{larger}"
        )
    if inodes is None:
        wanted = max(blocks // BLOCKS_PER_INODE, 0 if is_empty else _with_spare(needs.inodes))
        room = (blocks - FIRST_INODE_BLOCK - needs.blocks) * fmt.inodes_per_block
        inodes = max(min(max(wanted, FEWEST_INODES), room), needs.inodes)
    shape = VolumeShape(fmt, blocks, _whole_blocks(fmt, inodes))
    least = shape.first_data_block + needs_when_empty(fmt).blocks
    if blocks < least and is_empty:
        raise Impossible(
            f"{size_text(size)} is too small for a volume with {shape.inodes} inodes; "
            + _ask_for(least * fmt.block_size)
        )
    return shape


def shortfalls(shape: VolumeShape, needs: SpaceNeeded) -> list[str]:
    """A line for each thing of which the volume has too little: inodes, and blocks."""
    fmt = shape.format
    found = []
    if needs.inodes > shape.inodes:
        possible = needs.inodes <= most_inodes(fmt)
        advice = f"give -N {needs.inodes} or more" if possible else "no volume can have that many"
        found.append(
            f"not enough inodes: the files need {needs.inodes} and there are {shape.inodes}; "
            + advice
        )
    room = max(shape.blocks - shape.first_data_block, 0)
    if needs.blocks > room:
        inodes = _whole_blocks(fmt, max(shape.inodes, needs.inodes))
        least = VolumeShape(fmt, 0, inodes).first_data_block + needs.blocks
        advice = _ask_for(least * fmt.block_size)
        found.append(
            f"not enough space: the files need {needs.blocks} blocks and there are {room}; "
            + (advice if least <= MAX_BLOCKS else "no volume with this block size is that large")
        )
    return found


def most_inodes(fmt: Format) -> int:
    return MAX_INODE_NUMBER // fmt.inodes_per_block * fmt.inodes_per_block


def size_text(size: int) -> str:
    """A size in the largest unit that gives it exactly, such as 1440K."""
    for suffix, shift in (("T", 40), ("G", 30), ("M", 20), ("K", 10)):
        if size and not size % (1 << shift):
            return f"{size >> shift}{suffix}"
    return f"{size} bytes"


def _ask_for(least: int) -> str:
    """Advise the smallest size, in a form that can be typed as it stands."""
    return f"give a SIZE of at least {least if least % 1024 else size_text(least)}"


def _fitted(fmt: Format, inodes: int | None, needs: SpaceNeeded) -> VolumeShape:
    """The shape that holds the files with some room to spare."""
    inodes = _whole_blocks(fmt, inodes or _with_spare(needs.inodes))
    blocks = VolumeShape(fmt, 0, inodes).first_data_block + _with_spare(needs.blocks)
    step = SIZE_STEP // fmt.block_size
    return VolumeShape(fmt, min(-(-blocks // step) * step, MAX_BLOCKS), inodes)


def _with_spare(count: int) -> int:
    return count + count // 10 + SPARE


def _whole_blocks(fmt: Format, inodes: int) -> int:
    """Round a number of inodes up to whole blocks of them, within the limit."""
    return min(-(-inodes // fmt.inodes_per_block) * fmt.inodes_per_block, most_inodes(fmt))
