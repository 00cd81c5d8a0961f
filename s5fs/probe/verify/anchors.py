"""The root's inode and first block, which can be found in a dump whatever its order."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import islice
from stat import S_IFDIR
from typing import NamedTuple

from s5fs.disk.device import SECTOR, SMALLEST_SECTOR, Device
from s5fs.disk.orders.rearranged import Rearranged
from s5fs.format.codec import (
    ENTRY_SIZE,
    FIRST_INODE_BLOCK,
    INODE_SIZE,
    ROOT_INODE,
    TYPE_MASK,
    Format,
)
from s5fs.format.dots import DOTS_SIZE, dots_in
from s5fs.probe.detect import formats
from s5fs.probe.verify.predictions import directory_heads

_MOST_ANCHORS = 8
_MOST_DIRECTORIES = 10_000


class Anchor(NamedTuple):
    """Where the inode list and the root directory begin. `formats` share a block size."""

    inodes: int
    root: int
    root_block: int  # As its inode says.
    formats: tuple[Format, ...]

    @property
    def block_size(self) -> int:
        return self.formats[0].block_size

    def seen_through(self, view: Device) -> Anchor | None:
        """Where a view of the dump shows both, if it does."""
        anchor = self
        for layer in reversed(list(view.layers())):
            if isinstance(layer, Rearranged):
                inodes, root = layer.logical(anchor.inodes), layer.logical(anchor.root)
                if inodes is None or root is None:
                    return None
                anchor = anchor._replace(inodes=inodes, root=root)
        return anchor


def find_anchors(data: bytes) -> list[Anchor]:
    """Every pairing of a root's inode with a root directory, for every block size."""
    anchors: list[Anchor] = []
    for alike, places in root_directories(data):
        roots = [at for at in places if at % SMALLEST_SECTOR == 0]
        pairs = (
            (inodes, root, block)
            for inodes, block in _root_inodes(data, alike[0])
            for root in roots[:_MOST_ANCHORS]
        )
        for pair in islice(pairs, _MOST_ANCHORS * _MOST_ANCHORS):
            for size in dict.fromkeys(fmt.block_size for fmt in alike):
                anchors.append(Anchor(*pair, tuple(f for f in alike if f.block_size == size)))
    return anchors


def root_directories(data: bytes) -> Iterator[tuple[list[Format], list[int]]]:
    """For each byte order that has any: its formats, and the places of root directories."""
    heads = list(islice(directory_heads(data), _MOST_DIRECTORIES))
    for order in dict.fromkeys(fmt.order for fmt in formats()):
        alike = [fmt for fmt in formats() if fmt.order is order]
        dots = ((at, dots_in(alike[0], data[at : at + DOTS_SIZE])) for at in heads)
        roots = [at for at, pair in dots if pair == (ROOT_INODE, ROOT_INODE)]
        if roots:
            yield alike, roots


def _root_inodes(data: bytes, fmt: Format) -> Iterator[tuple[int, int]]:
    """Each sector that could begin the inode list, and the first block of the root there."""
    for at in range(0, len(data) - 2 * INODE_SIZE + 1, SMALLEST_SECTOR):
        if data[at + INODE_SIZE + (fmt.order.prefix == "<")] << 8 & TYPE_MASK == S_IFDIR:
            bad_blocks, root = (fmt.unpack_inode(data, at + n * INODE_SIZE) for n in (0, 1))
            tidy = root.nlink >= 2 and 0 < root.size < len(data) and root.size % ENTRY_SIZE == 0
            # Inode 1 has no name, which tells this sector from the later ones.
            nameless = not (bad_blocks.mode and bad_blocks.nlink and bad_blocks.size)
            nameless |= bad_blocks.mode & 0o777 == 0
            if tidy and nameless and FIRST_INODE_BLOCK < root.addr[0] < len(data) // SECTOR:
                yield at, root.addr[0]
