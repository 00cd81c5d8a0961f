"""A fast pass over a disk for the places where a volume might start.

It looks at a few bytes of each sector, a column at a time, for a magic number or a root inode.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import cache
from stat import S_IFDIR

from s5fs.disk.device import SECTOR, Device
from s5fs.format.codec import LINK_MAX, ROOT_INODE, TYPE_MASK, Format
from s5fs.format.dots import DOTS_SIZE, dots_in
from s5fs.format.layouts import inode_layout
from s5fs.probe import unfinished
from s5fs.probe.detect import formats

_CHUNK = 1 << 19
# Beyond this many, a magic number with no root is noise that would crowd out the volumes.
_MAX_LONE_MAGICS = 100

# Places in a sector, each with a table that turns the bytes allowed there into 1.
Pattern = tuple[tuple[int, bytes], ...]


def likely_starts(disk: Device, start: int, end: int) -> Iterator[int]:
    """Yield the offsets at which a volume may start, a whole number of sectors from `start`."""
    lone_magics = 0
    position = start
    while (position := position + (disk.next_data(position) - position) // SECTOR * SECTOR) < end:
        length = min(_CHUNK, end - position) // SECTOR * SECTOR
        if not length:
            return
        chunk = disk.peek(position, length)
        found: set[int] = set()
        for pattern, rooted in _root_patterns().items():
            for at in matches(chunk, pattern):
                found.update(_confirmed_by_root(disk, chunk, position, at, rooted))
        for pattern, distances in _magic_patterns().items():
            for at in matches(chunk, pattern):
                if lone_magics < _MAX_LONE_MAGICS:
                    lone_magics += 1
                    found.update(position + at - distance for distance in distances)
        for at in matches(chunk, _UNFINISHED):
            found.update(position + at - place for place in unfinished.PLACES)
        yield from sorted(offset for offset in found if offset >= start)
        position += length


def matches(chunk: bytes, pattern: Pattern, stride: int = SECTOR) -> Iterator[int]:
    """The offset of each piece of `stride` bytes that fits. `chunk` holds whole pieces."""
    hits = -1
    for place, allowed in pattern:
        hits &= int.from_bytes(chunk[place::stride].translate(allowed), "little")
        if not hits:
            return
    flags = hits.to_bytes(len(chunk) // stride, "little")
    index = -1
    while (index := flags.find(1, index + 1)) >= 0:
        yield index * stride


def _confirmed_by_root(
    disk: Device, chunk: bytes, position: int, at: int, rooted: dict[int, Format]
) -> Iterator[int]:
    """Take the sector for the first of the inode list, and look for `.` where its root points."""
    first_block = None
    for fmt in rooted.values():
        if first_block is None:
            first_block = fmt.unpack_inode(chunk, at + _root_place(fmt)).addr[0]
        origin = position + at - fmt.inode_offset(1)
        entry = disk.peek(origin + first_block * fmt.block_size, DOTS_SIZE)
        if dots_in(fmt, entry)[0] == ROOT_INODE:
            yield origin


def _root_place(fmt: Format) -> int:
    return fmt.inode_offset(ROOT_INODE) % SECTOR


@cache
def allow(low: int, high: int) -> bytes:
    """The table for a `Pattern` that allows the bytes from `low` to `high`."""
    return bytes(low <= byte <= high for byte in range(256))


_UNFINISHED = tuple((at, allow(byte, byte)) for at, byte in enumerate(unfinished.SIGNATURE[:8]))


@cache
def _root_patterns() -> dict[Pattern, dict[int, Format]]:
    """For each byte order, the top bytes of a root's mode, count and size; and its block sizes."""
    patterns: dict[Pattern, dict[int, Format]] = {}
    for fmt in formats():
        fields, root = inode_layout(fmt.order).fields, _root_place(fmt)
        top = root + (fmt.order.prefix == "<")
        pattern = (
            (top + fields["mode"].offset, allow(S_IFDIR >> 8, (S_IFDIR | ~TYPE_MASK) >> 8 & 0xFF)),
            (top + fields["nlink"].offset, allow(0, LINK_MAX >> 8)),
            (root + fields["size"].offset + fmt.order.top_byte, allow(0, 0)),
        )
        patterns.setdefault(pattern, {})[fmt.block_size] = fmt
    return patterns


@cache
def _magic_patterns() -> dict[Pattern, set[int]]:
    """Each magic number, and how far its sector is from the volume's start.

    The lowest byte is left out, so that SCO's later variants are noticed and can be named.
    """
    patterns: dict[Pattern, set[int]] = {}
    for fmt in formats():
        if fmt.dialect.magic:
            offset = fmt.dialect.superblock_offset + fmt.superblock_layout.fields["magic"].offset
            place = offset % SECTOR
            pattern = tuple(
                (place + index, allow(byte, byte))
                for index, byte in enumerate(fmt.order.pack_words([fmt.dialect.magic]))
                if byte != fmt.dialect.magic & 0xFF
            )
            patterns.setdefault(pattern, set()).add(offset - place)
    return patterns
