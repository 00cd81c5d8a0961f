"""Reading the free list as it is on disk. Only its links are followed one by one."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from s5fs.check.draft import read_padded
from s5fs.check.model.owners import Array
from s5fs.disk.device import Device
from s5fs.format import views
from s5fs.format.codec import Format


class FreeChain(NamedTuple):
    """The blocks that the free list names, how many they are, and what is wrong with it."""

    listed: Array  # A mask of blocks.
    length: int
    fault: str | None  # Completes "the free list ...".
    links: list[int]  # The blocks that hold its batches, in order.


def read_chain(
    device: Device,
    fmt: Format,
    batch: list[int] | None,
    data_blocks: range,
    advance: Callable[[int], None] = lambda blocks: None,
) -> FreeChain:
    """Follow the free list from the superblock's `batch` to its end or its first broken link."""
    listed = np.zeros(data_blocks.stop, bool)
    if batch is None:
        return FreeChain(listed, 0, "has an impossible count in the superblock", [])
    packed = bytearray(fmt.order.pack_words(batch))
    links, fault = _follow_links(
        device, fmt, batch[0] if batch else 0, data_blocks, packed, advance
    )
    blocks = views.words(fmt.order, packed)
    in_range = (blocks >= data_blocks.start) & (blocks < data_blocks.stop)
    listed[blocks[in_range]] = True
    length = int(np.count_nonzero(listed))
    # Where a chain ends in a link of 0, that link is the one number that is not a block.
    ends_in_zero = bool(batch) and not fmt.dialect.chain_ends_in_empty_batch
    impossible = blocks[~in_range]
    if fault is None and (len(impossible) > ends_in_zero or impossible.any()):
        fault = f"names block {impossible.max()}, which is not a data block"
    if fault is None and length < np.count_nonzero(in_range):
        fault = "names a block twice"
    return FreeChain(listed, length, fault, links)


def _follow_links(
    device: Device,
    fmt: Format,
    link: int,
    data_blocks: range,
    packed: bytearray,
    advance: Callable[[int], None],
) -> tuple[list[int], str | None]:
    """Add the numbers in each chain block to `packed`. Returns those blocks, and any fault."""
    size, first = fmt.chain_layout.size, fmt.chain_layout.fields["free"].offset
    full_count = fmt.pack_batch([0] * fmt.dialect.batch_length)[:first]
    seen: dict[int, None] = {}
    while link in data_blocks:
        if link in seen:
            return [*seen], f"comes back to block {link}"
        seen[link] = None
        block = read_padded(device, link * fmt.block_size, size)
        if not block.startswith(full_count):
            batch = fmt.unpack_batch(block)
            if batch is None:
                return [*seen], f"has an impossible count in block {link}"
            if not batch:
                break
            block = block[: first + 4 * len(batch)]
        packed += block[first:]
        advance(fmt.dialect.batch_length)
        link = fmt.order.words(block[first : first + 4])[0]
    return [*seen], None
