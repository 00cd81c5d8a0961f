"""numpy views of whole tables, derived from the layouts. Import it late: numpy loads slowly."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from s5fs.format.byteorder import ByteOrder
from s5fs.format.codec import Format
from s5fs.format.layouts import ADDRESS_COUNT, Layout, entry_layout, inode_layout

Numbers = NDArray[np.uint32]
Records = NDArray[Any]


def words(order: ByteOrder, data: bytes | bytearray | memoryview) -> Numbers:
    """32-bit numbers, such as the addresses in indirect blocks, as a new array."""
    return _in_host_order(order, np.frombuffer(data, order.prefix + "u4"))


def inode_table(order: ByteOrder, data: bytes | bytearray) -> Records:
    """A new array with the fields of `DiskInode`, each 32 bits wide. Row 0 is the first inode."""
    layout = inode_layout(order)
    raw = np.frombuffer(data, _dtype(layout))
    table = np.empty(
        len(raw),
        [(name, "u4", (ADDRESS_COUNT,) if name == "addr" else ()) for name in layout.fields],
    )
    for name, field in layout.fields.items():
        if field.is_number:
            table[name] = _in_host_order(order, raw[name])
    wide = np.zeros((len(raw), ADDRESS_COUNT, 4), np.uint8)
    kept = [place for place in range(4) if place != order.top_byte]
    wide[:, :, kept] = raw["addr"].reshape(len(raw), ADDRESS_COUNT, 3)
    table["addr"] = words(order, wide.tobytes()).reshape(-1, ADDRESS_COUNT)
    return table


def directory_entries(order: ByteOrder, data: bytes | bytearray) -> Records:
    """A view with the fields `ino` and `name`, the name as a row of bytes."""
    return np.frombuffer(data, _dtype(entry_layout(order)))


def build_chain(fmt: Format, free: Numbers) -> tuple[list[int], Iterator[tuple[int, bytes]]]:
    """Lay out ascending free blocks as a chain that hands them out in that order.

    Returns the superblock's batch, and the number and contents of each chain block, ascending.
    """
    length = fmt.dialect.batch_length
    ends_empty = fmt.dialect.chain_ends_in_empty_batch
    stack = free[::-1] if ends_empty else np.concatenate((np.zeros(1, np.uint32), free[::-1]))
    top = max(len(stack) - 1, 0) // length * length

    def chain_blocks() -> Iterator[tuple[int, bytes]]:
        for link in range(top, 0, -length):
            yield int(stack[link]), fmt.pack_batch(stack[link - length : link].tolist())
        if ends_empty and len(stack):
            yield int(stack[0]), fmt.pack_batch([])

    return stack[top:].tolist(), chain_blocks()


def _dtype(layout: Layout) -> np.dtype[Any]:
    fields = layout.fields
    return np.dtype(
        {
            "names": list(fields),
            "formats": [
                f"{layout.order.prefix}u{field.size}" if field.is_number else f"({field.size},)u1"
                for field in fields.values()
            ],
            "offsets": [field.offset for field in fields.values()],
            "itemsize": layout.size,
        }
    )


def _in_host_order(order: ByteOrder, numbers: NDArray[Any]) -> Numbers:
    native: Numbers = numbers.astype(np.uint32)
    if order.halves_swapped and numbers.itemsize == 4:
        native = native >> np.uint32(16) | native << np.uint32(16)
    return native
