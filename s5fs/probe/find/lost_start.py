"""Where a volume starts, and its byte order and block size, from its inodes alone.

An inode predicts what some of its blocks hold: a directory's first entries, an indirect block's
length, the place where a file's data gives way to zeros. Each prediction votes for the starts at
which it comes true. This finds a volume that has lost its superblock and its root, one whose
first track is cut off the image, and one that starts between two sectors.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from functools import cache
from itertools import islice
from stat import S_IFDIR, S_IFREG
from typing import NamedTuple

from s5fs.disk.device import Device
from s5fs.disk.padding import part_of
from s5fs.format.byteorder import ByteOrder
from s5fs.format.codec import (
    ENTRY_SIZE,
    FIRST_INODE_BLOCK,
    INODE_SIZE,
    LINK_MAX,
    MAX_BLOCKS,
    TYPE_MASK,
    DiskInode,
    Format,
)
from s5fs.format.dots import DOTS_SIZE, dots_in
from s5fs.format.layouts import entry_layout, inode_layout
from s5fs.probe.detect import formats
from s5fs.probe.find.scan import Pattern, allow, matches
from s5fs.probe.reading import LONGEST_LIST

_STEP = 128  # The smallest sector. An 8-inch floppy begins with a track of them.
_MOST_CUT_OFF = 1 << 20  # Two cylinders of a large disk.
_RUN_GAP = 64 << 10  # Inodes that lie further apart are taken for different lists.
_CHUNK = 128 << 10  # Stays in the processor's cache.
# Bounds on the work, whatever the image holds.
_REACH = 2 * LONGEST_LIST
_MAX_INODES, _MAX_RUNS, _MAX_VOTERS, _MAX_MATCHES = 1024, 3, 16, 1024
# A file's end is met by chance far more often than a directory or an indirect block.
_STRONG, _WEAK = 3, 1
_ZERO, _NOT_ZERO = allow(0, 0), allow(1, 255)

File = tuple[int, DiskInode]  # With the offset of its inode.


class Placement(NamedTuple):
    """The start and shape of a volume, as its inodes show them."""

    start: int  # Negative if the image lacks the volume's first bytes.
    format: Format  # Any dialect that has the right byte order, block size and kind of inode.
    votes: int
    inodes: range  # Where the inodes that voted are.


class _Voter(NamedTuple):
    """A prediction about one block. It votes for each start at which it holds."""

    weight: int
    block: int
    offset: int  # In the block, from which `pattern` counts.
    pattern: Pattern
    confirms: Callable[[int], bool] = lambda start: True


def shape(fmt: Format) -> tuple[ByteOrder, int, int]:
    """What decides how files are read. Formats of one shape differ only in their free lists."""
    return fmt.order, fmt.block_size, fmt.direct


def place_volume(disk: Device, start: int, stop: int, end: int) -> Placement | None:
    """The first volume that has inodes between `start` and `stop`. Its blocks may reach `end`."""
    found: list[Placement] = []
    for order, inodes in _inodes_in(disk, start, min(stop, start + _REACH), _shapes()).items():
        for fmt in _shapes()[order]:
            files = [file for file in inodes if is_well_formed(fmt, file[1])]
            runs = islice(_runs(files), _MAX_RUNS)
            found += filter(None, (_vote(disk, fmt, run, start, end) for run in runs))
    first_end = min((placement.inodes.stop for placement in found), default=0)
    first = (placement for placement in found if placement.inodes.start < first_end)
    return max(first, key=lambda placement: placement.votes, default=None)


def files_in(disk: Device, start: int, stop: int, fmt: Format) -> list[File]:
    """The first well-formed inodes among bytes that may hold anything else as well."""
    inodes = _inodes_in(disk, start, stop, [fmt.order])[fmt.order]
    return [file for file in inodes if is_well_formed(fmt, file[1])]


@cache
def directory_pattern(order: ByteOrder) -> Pattern:
    """The dots with which a directory begins."""
    name, dot = entry_layout(order).fields["name"].offset, allow(ord("."), ord("."))
    return (name, dot), (name + 1, _ZERO), (ENTRY_SIZE + name + 1, dot)


def is_well_formed(fmt: Format, inode: DiskInode) -> bool:
    """Whether it has just the addresses that its size calls for, each of them different."""
    blocks = -(-inode.size // fmt.block_size)
    slots = min(blocks, fmt.direct) + (blocks > fmt.direct)
    slots += blocks > fmt.direct + fmt.per_indirect
    used = set(inode.addr[:slots])
    if inode.mode & TYPE_MASK == S_IFDIR and inode.size % ENTRY_SIZE:
        return False
    return 0 < slots == len(used) and min(used) > FIRST_INODE_BLOCK and not any(inode.addr[slots:])


@cache
def _shapes() -> dict[ByteOrder, list[Format]]:
    by_order: dict[ByteOrder, list[Format]] = {}
    for fmt in {shape(fmt): fmt for fmt in formats()}.values():
        by_order.setdefault(fmt.order, []).append(fmt)
    return by_order


def _inodes_in(
    disk: Device, start: int, stop: int, orders: Iterable[ByteOrder]
) -> dict[ByteOrder, list[File]]:
    found: dict[ByteOrder, list[File]] = {order: [] for order in orders}
    for position in range(start, stop, _CHUNK):
        length = min(_CHUNK, stop - position) // INODE_SIZE * INODE_SIZE
        data = disk.peek(position, length) if disk.next_data(position) < position + length else b""
        for order, inodes in found.items():
            unpack = _shapes()[order][0].unpack_inode
            hits = islice(
                matches(data, _inode_pattern(order), INODE_SIZE), _MAX_INODES - len(inodes)
            )
            inodes += [(position + at, unpack(data, at)) for at in hits]
    return found


@cache
def _inode_pattern(order: ByteOrder) -> Pattern:
    """What could be the inode of a directory, or of a file of less than 16 MiB."""
    fields, top = inode_layout(order).fields, order.prefix == "<"
    kinds = bytes(byte << 8 & TYPE_MASK in (S_IFREG, S_IFDIR) for byte in range(256))
    return (
        (fields["mode"].offset + top, kinds),
        (fields["nlink"].offset + top, allow(0, LINK_MAX >> 8)),
        (fields["size"].offset + order.top_byte, _ZERO),
        (fields["nlink"].offset + (not top), _NOT_ZERO),
        (fields["addr"].end - 1, _ZERO),
    )


def _runs(files: list[File]) -> Iterator[list[File]]:
    """Group the inodes that lie close enough together to be of one list."""
    run: list[File] = []
    for file in files:
        if run and file[0] - run[-1][0] > _RUN_GAP:
            yield run
            run = []
        run.append(file)
    if run:
        yield run


def _vote(disk: Device, fmt: Format, run: list[File], expected: int, end: int) -> Placement | None:
    """The start that explains most of the files. A tie goes to `expected`, or else to none."""
    size, lowest = fmt.block_size, expected or -_MOST_CUT_OFF
    middle, inode = run[len(run) // 2]
    # An inode lies after the superblock, and before its own data.
    earliest = middle - min(inode.addr[0] * size, fmt.inode_offset(1) + LONGEST_LIST)
    low = lowest + max(earliest - lowest, 0) // _STEP * _STEP
    span = (middle - fmt.inode_offset(1) - low) // _STEP * _STEP + _STEP
    if span <= 0:
        return None
    view = part_of(disk, low, end)
    present = [(at - low, inode) for at, inode in run]
    voters = [w for w in _voters(view, fmt, present) if w.block * size < view.size]
    votes: Counter[int] = Counter()
    strong: Counter[int] = Counter()
    for weight, block, offset, pattern, confirms in voters:
        likely = matches(view.peek(block * size + offset, span), pattern, _STEP)
        for start in filter(confirms, islice(likely, _MAX_MATCHES)):
            votes[start] += weight
            strong[start] += weight == _STRONG
    most = max(votes.values(), default=0)
    best = [start for start, count in votes.items() if count == most]
    best = [expected - low] if expected - low in best else best
    if most < _STRONG or len(best) > 1:
        return None
    weights = [voter.weight for voter in voters]
    if not (2 * strong[best[0]] >= weights.count(_STRONG) > 0 or 4 * most >= 3 * sum(weights)):
        return None
    return Placement(low + best[0], fmt, most, range(run[0][0], run[-1][0] + INODE_SIZE))


def _voters(view: Device, fmt: Format, files: list[File]) -> Iterator[_Voter]:
    """Choose some voters of each kind, spread over the list from its last file back."""
    for kind in (_directory, _indirect_block, _end_of_file):
        found = list(filter(None, (kind(view, fmt, *file) for file in files)))
        yield from found[:: -(len(found) // _MAX_VOTERS + 1)]


def _directory(view: Device, fmt: Format, at: int, inode: DiskInode) -> _Voter | None:
    def names_itself(start: int) -> bool:
        number = (at - start - fmt.inode_offset(1)) // INODE_SIZE + 1
        entry = view.peek(start + inode.addr[0] * fmt.block_size, DOTS_SIZE)
        return dots_in(fmt, entry)[0] == number > 0

    if inode.mode & TYPE_MASK != S_IFDIR:
        return None
    return _Voter(_STRONG, inode.addr[0], 0, directory_pattern(fmt.order), names_itself)


def _indirect_block(view: Device, fmt: Format, at: int, inode: DiskInode) -> _Voter | None:
    block = inode.addr[fmt.direct]
    count = -(-inode.size // fmt.block_size) - fmt.direct

    def has_its_length(start: int) -> bool:
        words = fmt.order.words(view.peek(start + block * fmt.block_size, fmt.block_size))
        named = set(words[:count]).difference(inode.addr)
        is_table = len(named) == count and FIRST_INODE_BLOCK < min(named) < max(named) < MAX_BLOCKS
        return is_table and not any(words[count:])

    if not 2 <= count < fmt.per_indirect:
        return None
    low_byte = fmt.order.pack_words([1]).index(1)
    pattern = ((low_byte, _NOT_ZERO), (fmt.order.top_byte, _ZERO), (4 + low_byte, _ZERO))
    return _Voter(_STRONG, block, 4 * (count - 1), pattern, has_its_length)


def _end_of_file(view: Device, fmt: Format, at: int, inode: DiskInode) -> _Voter | None:
    last, offset = divmod(inode.size - 1, fmt.block_size)
    slack = min(fmt.block_size - 1 - offset, 8)
    if inode.mode & TYPE_MASK != S_IFREG or last >= fmt.direct or slack < 4:
        return None
    pattern = ((0, _NOT_ZERO), *((1 + place, _ZERO) for place in range(slack)))
    return _Voter(_WEAK, inode.addr[last], offset, pattern)
