"""Choosing the blocks that a repair may write over.

A block that is in no file and on no free list may hold the only copy of lost data.
"""

from __future__ import annotations

from collections.abc import Iterator
from enum import IntEnum
from typing import TYPE_CHECKING

import numpy as np

from s5fs.check.model.owners import Array
from s5fs.disk.device import SECTOR
from s5fs.disk.filler import KNOWN_BLANKS
from s5fs.format import views

if TYPE_CHECKING:
    from s5fs.check.model.volume_tables import VolumeTables

_FIRST_CHUNK, _LARGEST_CHUNK = 16, 2048  # Blocks read at once.
_SLICE = 1 << 16
_LONGEST_SEARCH = 1 << 20  # Blocks.
_SEARCH_AFTER_A_CRASH = 1 << 18  # Blocks. No file is lost then, and a boot is waiting.


class Worth(IntEnum):
    """What an unowned block seems to hold, from the least valuable to the most."""

    LINK = 0  # A block of an old free chain.
    FILLER = 1
    ZEROS = 2  # Perhaps part of a lost file.
    ADDRESSES = 3  # Perhaps an indirect block of a lost file.
    DATA = 4


def classify(volume: VolumeTables, blocks: Array) -> Iterator[tuple[Array, Array]]:
    """Yield the blocks in growing chunks, each with an array of their `Worth`."""
    start, count = 0, _FIRST_CHUNK
    while start < len(blocks):
        chunk = blocks[start : start + count]
        order = np.argsort(chunk)
        worth = np.empty(len(chunk), np.uint8)
        worth[order] = _worth(volume, volume.draft.read_each(chunk[order].tolist()))
        volume.advance(0)
        yield chunk, worth
        start, count = start + count, min(2 * count, _LARGEST_CHUNK)


def _worth(volume: VolumeTables, data: bytes) -> Array:
    """The `Worth` of each block in `data`."""
    fmt = volume.format
    rows = np.frombuffer(data, np.uint8).reshape(-1, fmt.block_size)
    sectors = np.frombuffer(data, f"V{SECTOR}")
    is_blank = np.logical_or.reduce([sectors == np.void(blank) for blank in KNOWN_BLANKS])

    def addresses(columns: Array) -> Array:
        """For each 32-bit word: 1 if it is a data block's number, -1 if zero, and else 0."""
        words = views.words(fmt.order, columns.tobytes()).reshape(len(rows), -1)
        return np.where(words, (words >= volume.isize) & (words < volume.fsize), -1)

    # A link has a full count, and then nothing but the numbers of data blocks.
    field = fmt.chain_layout.fields["free"]
    full_count = fmt.pack_batch([0] * fmt.dialect.batch_length)[: field.offset]
    is_link = (rows[:, : field.offset] == np.frombuffer(full_count, np.uint8)).all(axis=1)
    is_link &= (addresses(rows[:, field.offset + 4 : field.end]) > 0).all(axis=1)
    worth = np.where(addresses(rows).all(axis=1), Worth.ADDRESSES, Worth.DATA)
    worth[is_blank.reshape(len(rows), -1).all(axis=1)] = Worth.FILLER
    worth[~rows.any(axis=1)] = Worth.ZEROS
    worth[is_link] = Worth.LINK
    return worth


def spare_blocks(
    volume: VolumeTables, unowned: Array, harmless: Worth = Worth.ZEROS, search: int | None = None
) -> Iterator[int]:
    """Yield the `unowned` blocks: those on the free list, then the least valuable of the others.

    They are searched from the volume's end, which is used last, and a `harmless` one is taken at
    once. With `search`, only that many are looked at, and none with data or addresses is taken.
    """
    listed = volume.free_chain.listed
    for start in range(0, len(unowned), _SLICE):
        part = slice(start, start + _SLICE)
        yield from (np.flatnonzero(unowned[part] & listed[part]) + start).tolist()
    left = unowned & ~listed

    def take(blocks: Array) -> list[int]:
        taken: list[int] = blocks[left[blocks]].tolist()
        left[blocks] = False
        return taken

    leaked = np.flatnonzero(left)[::-1][:search]
    worths = np.empty(len(leaked), np.uint8)
    for start in range(0, len(leaked), _SLICE):
        done = start
        for blocks, worth in classify(volume, leaked[start : start + _SLICE]):
            worths[done : done + len(blocks)] = worth
            done += len(blocks)
            yield from take(blocks[worth <= harmless])
        blocks, worth = leaked[start:done], worths[start:done]
        for link in blocks[worth == Worth.LINK].tolist():
            yield from take(_once_free(volume, link, unowned))
        yield from take(blocks[worth == Worth.ZEROS])
    for wanted in (Worth.ADDRESSES, Worth.DATA) if search is None else ():
        yield from map(int, leaked[(worths == wanted) & left[leaked]])


def last_once_free(volume: VolumeTables) -> int | None:
    """The highest block that a link of an old free chain lists, or 0.

    None if there is too much to search.
    """
    unowned, last = volume.unowned(), 0
    blocks = np.flatnonzero(unowned)
    if len(blocks) > _LONGEST_SEARCH:
        return None
    for chunk, worth in classify(volume, blocks):
        for link in chunk[worth == Worth.LINK].tolist():
            last = int(_once_free(volume, link, unowned).max(initial=last))
    return last


def _once_free(volume: VolumeTables, link: int, unowned: Array) -> Array:
    """The blocks that a link of an old free chain lists, or none if a file now has one of them."""
    size = volume.format.block_size
    batch = volume.format.unpack_batch(volume.device.peek(link * size, size)) or []
    blocks = np.array(sorted({block for block in batch[1:] if block < len(unowned)}), np.int64)
    return blocks if unowned[blocks].all() else blocks[:0]


def chain_order(volume: VolumeTables, only_crashed: bool) -> Array:
    """The free blocks for `build_chain`: ascending, but with spare ones where it puts its links."""
    unowned, dialect = volume.unowned(), volume.format.dialect
    free = np.flatnonzero(unowned).astype(np.uint32)
    last = len(free) - (1 if dialect.chain_ends_in_empty_batch else dialect.batch_length)
    links = np.arange(last, -1, -dialect.batch_length)
    harmless = Worth.ZEROS if only_crashed else Worth.FILLER
    stays = volume.free_chain.listed[free[links]]
    if not stays.all():
        worth = np.concatenate([worth for _, worth in classify(volume, free[links[~stays]])])
        stays[~stays] = worth <= harmless
    places = links[~stays]
    kept = set(free[links[stays]].tolist())
    search = _SEARCH_AFTER_A_CRASH if only_crashed else None
    found = (n for n in spare_blocks(volume, unowned, harmless, search) if n not in kept)
    spares = np.array([block for _, block in zip(places, found, strict=False)], np.uint32)
    chosen = np.searchsorted(free, spares)
    # A spare that is in a link's place already stays there. The others are exchanged.
    chosen, places = chosen[~np.isin(chosen, places)], places[~np.isin(places, chosen)]
    places = places[: len(chosen)]
    free[places], free[chosen] = free[chosen], free[places]
    return free
