"""The signs of a relative: a filesystem that begins like ours, but has fields of other sizes.

Damage is local. A fault that nearly every directory or file has comes from the system that wrote
them, and a repair would destroy them all.
"""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from itertools import product, starmap
from stat import S_IFDIR, S_IFREG
from typing import NamedTuple

from s5fs.disk.device import SECTOR
from s5fs.disk.filler import is_blank
from s5fs.format.byteorder import BIG, LITTLE, PDP, ByteOrder
from s5fs.format.codec import (
    FIRST_INODE_BLOCK,
    INODE_SIZE,
    LINK_MAX,
    ROOT_INODE,
    TYPE_MASK,
    DiskInode,
)
from s5fs.format.dots import DOTS_SIZE
from s5fs.format.layouts import inode_layout
from s5fs.probe.find.lost_start import is_well_formed
from s5fs.probe.find.scan import allow, matches
from s5fs.probe.reading import is_wiped, unpack_inodes
from s5fs.probe.verify import thresholds
from s5fs.probe.verify.moved_blocks import BlockSearch
from s5fs.probe.verify.predictions import INODES_PER_SECTOR, Fit, Prediction, Predictor, Subject

_ANY_DOTS = rb"(?s)(?<!\.)\.\0.*\.\.\0"  # In entries of any size.
_ORDERS = (LITTLE, BIG, PDP)
_WIDTHS = (3, 4, 2, 8)  # Of an address, in bytes.
_BLOCK_SIZES = (512, 1024, 2048, 4096, 8192)
_ADDRESSES = inode_layout(LITTLE).fields["addr"]
_ADDRESSING = (Subject.INODE, Subject.INDIRECT)


class AddressLayout(NamedTuple):
    """How an inode leads to its blocks."""

    direct: int
    width: int  # The bytes of an address in the inode,
    indirect_width: int  # and in an indirect block.
    indirect_order: ByteOrder


def other_layout(
    predictor: Predictor, predictions: Sequence[Prediction], search: BlockSearch
) -> str | None:
    """Say how the volume's directories or inodes differ from ours, if they are sound but do."""
    directories = [p for p in predictions if p.subject is Subject.DIRECTORY]
    foreign = sum(_has_other_dots(predictor, p) for p in directories if p.fit is Fit.WRONG)
    if foreign and _is_nearly_all(foreign, len(directories)):
        return "its directory entries have another form"
    if all(p.fit is Fit.WRONG for p in directories) and (root := _other_root(predictor, search)):
        return root
    inodes = [p for p in predictions if p.subject is Subject.INODE]
    if field := _field_in_other_order(predictor, inodes[: thresholds.MOST_COMPARED]):
        return f"the {field} field of its inodes has another byte order"
    # A file of one block would fit most layouts.
    size = predictor.format.block_size
    larger = [p for p in inodes if p.size > size and _could_be_file(predictor, p)]
    if _is_everywhere(larger):
        return "nearly every file has addresses that do not fit it"
    faulty = {p.inode for p in predictions if p.fit < Fit.POSSIBLE and p.subject in _ADDRESSING}
    larger.sort(key=lambda p: (p.inode not in faulty, -p.size))
    if faulty and (other := _better_layout(predictor, larger[: thresholds.MOST_COMPARED])):
        return (
            f"its inodes have {other.direct} direct addresses of {other.width} bytes, and its "
            f"indirect blocks have addresses of {other.indirect_width}, in "
            f"{other.indirect_order.name}-endian order"
        )
    return None


def nothing_fits(
    predictor: Predictor, predictions: Sequence[Prediction], search: BlockSearch
) -> bool:
    """Whether a repair would keep next to nothing, though the disk has not been wiped."""
    # One lost track can take all the directories, as they often lie side by side.
    for subject, is_lost in (Subject.DIRECTORY, is_wiped), (Subject.INDIRECT, is_blank):
        among = (p for p in predictions if p.subject is subject)
        if _is_everywhere(p for p in among if not is_lost(predictor.sector_at(p.offset))):
            return True
    if any(p.fit is Fit.EXACT for p in predictions if p.subject is not Subject.LINK):
        return False
    # A superblock may be there by chance. Then directories lie outside what it vouches for.
    reading = predictor.reading
    vouched_for = reading.size if reading.signed else 0
    outside = sum(at >= vouched_for for places in search.loose_heads.values() for at in places)
    if reading.sizes_possible and outside >= thresholds.SEVERAL:
        return True
    early = (p for p in predictions if p.inode <= INODES_PER_SECTOR and p.subject is Subject.INODE)
    if any(p.size and p.fit is Fit.POSSIBLE and _could_be_file(predictor, p) for p in early):
        return False
    # None of the first inodes makes sense. Those of some relatives even read as free.
    first = predictor.sector_at(predictor.format.inode_offset(1))
    used = sum(any(first[at : at + INODE_SIZE]) for at in range(0, SECTOR, INODE_SIZE))
    return used >= thresholds.SEVERAL and not is_wiped(first)


def _is_nearly_all(part: int, whole: int) -> bool:
    return part >= thresholds.NEARLY_ALL * (whole - part)


def _is_everywhere(predictions: Iterable[Prediction]) -> bool:
    """Whether several of them fail, and nearly all."""
    fails = [prediction.fit < Fit.POSSIBLE for prediction in predictions]
    return sum(fails) >= thresholds.SEVERAL and _is_nearly_all(sum(fails), len(fails))


def _has_other_dots(predictor: Predictor, directory: Prediction) -> bool:
    """Whether a directory has `.` and `..`, but in other places or another byte order."""
    sector = predictor.sector_at(directory.offset)
    entries = predictor.format.unpack_entries(sector[:DOTS_SIZE])
    (dot, first), (dotdot, second) = ((n >> 8 | n << 8 & 0xFF00, name) for n, name in entries)
    if (first, second) == (b".", b".."):
        return 0 < dotdot <= dot == directory.inode
    return not is_wiped(sector) and bool(re.search(_ANY_DOTS, sector))


def _other_root(predictor: Predictor, search: BlockSearch) -> str | None:
    """Say how the root's inode leads to its directory, if it does so whole but not in our way."""
    reading, fmt = predictor.reading, predictor.format
    if reading.has_root or (reading.root.mode & TYPE_MASK == S_IFDIR and reading.root_in_range):
        return None
    directory = min(search.loose_heads.get(ROOT_INODE, [0]))
    for size in (size for size in _BLOCK_SIZES if directory and not directory % size):
        start, kind = FIRST_INODE_BLOCK * size, allow(S_IFDIR >> 8, S_IFDIR >> 8 | 0xF)
        data = predictor.device.peek(start, 2 * SECTOR)
        places = matches(data[2 : SECTOR + 2], ((fmt.order.prefix == "<", kind),), 2)
        # The root is the second inode, so its place in the list is the size of one.
        for place, width, order in product((at + 2 for at in places), (3, 4, 8), _ORDERS):
            first = _numbers(order, data[place + _ADDRESSES.offset :][:width], width)[0]
            is_ours = (size, place, width, order) == (fmt.block_size, INODE_SIZE, 3, fmt.order)
            if first * size == directory and not is_ours:
                return (
                    f"its inodes have {place} bytes, with {order.name}-endian addresses of "
                    f"{width}, and its blocks have {size}"
                )
    return None


def _field_in_other_order(predictor: Predictor, inodes: Sequence[Prediction]) -> str | None:
    """The field with whose bytes exchanged several inodes make sense, and nearly all that can."""
    fmt = predictor.format
    table = b"".join(predictor.device.peek(p.offset, INODE_SIZE) for p in inodes)

    def sensible(inodes: Iterable[DiskInode]) -> set[int]:
        return {
            index
            for index, inode in enumerate(inodes)
            if inode.mode & TYPE_MASK in (S_IFREG, S_IFDIR) and is_well_formed(fmt, inode)
            if predictor.are_addresses(inode.addr)
        }

    ours = unpack_inodes(fmt.order, table)
    before = sensible(ours)
    for order, field in product(_ORDERS, ("mode", "size", "addr")):
        pairs = zip(ours, unpack_inodes(order, table), strict=True)
        after = sensible(a._replace(**{field: getattr(b, field)}) for a, b in pairs)
        gained = len(after - before)
        if gained >= thresholds.SEVERAL and _is_nearly_all(gained, len(after ^ before)):
            return field
    return None


def _could_be_file(predictor: Predictor, prediction: Prediction) -> bool:
    """Whether an inode begins as a file's or a directory's does, which noise seldom manages.

    One that is well formed, and only out of range, shows nothing if a size may be wrong.
    """
    reading, inode = predictor.reading, predictor.inode(prediction.inode)
    if prediction.fit is Fit.WRONG and is_well_formed(reading.format, inode):
        is_whole = reading.sizes_possible and reading.fits and not reading.chain.broken
        if not is_whole or max(inode.addr) < predictor.high:
            return False
    return inode.mode & TYPE_MASK in (S_IFREG, S_IFDIR) and 0 < inode.nlink <= LINK_MAX


def _better_layout(predictor: Predictor, files: Sequence[Prediction]) -> AddressLayout | None:
    """A layout that fits the first of these files that ours fails, and more of them than ours."""
    fmt = predictor.format
    ours = AddressLayout(fmt.direct, 3, 4, fmt.order)
    faults = [(file, _faults(predictor, file, ours)) for file in files]
    # One fault is damage. So may any be, in a file whose indirect block has one address.
    telling = (f for f, n in faults if n > 1 and -(-f.size // fmt.block_size) != fmt.direct + 1)
    first = next(telling, None)
    sizes = product(range(1, _ADDRESSES.size // 2 + 2), _WIDTHS, _WIDTHS, [fmt.order])
    for other in (
        *(ours._replace(indirect_order=o) for o in _ORDERS),
        *starmap(AddressLayout, sizes),
    ):
        if first and not _faults(predictor, first, other):
            misfits = sum(_faults(predictor, file, other) > 0 for file in files)
            if misfits < sum(count > 0 for _, count in faults):
                return other
    return None


def _faults(predictor: Predictor, file: Prediction, layout: AddressLayout) -> int:
    """How many of a file's addresses are missing, wrong or spare, up to its first indirect."""
    fmt = predictor.format
    # Addresses of another width may take the byte after ours.
    packed = predictor.device.peek(file.offset + _ADDRESSES.offset, _ADDRESSES.size + 1)
    addr, count = _numbers(fmt.order, packed, layout.width), -(-file.size // fmt.block_size)
    if count > layout.direct:
        if len(addr) <= layout.direct or not predictor.are_addresses(addr[layout.direct :]):
            return count
        table = predictor.reading.block(addr[layout.direct])
        addr[layout.direct :] = _numbers(layout.indirect_order, table, layout.indirect_width)
        count = min(count, len(addr))
    right = {block for block in addr[:count] if predictor.low <= block < predictor.high}
    return count - len(right) + sum(map(bool, addr[count:]))


def _numbers(order: ByteOrder, data: bytes, width: int) -> list[int]:
    """Split bytes into numbers of `width` bytes each."""
    data = data[: len(data) - len(data) % width]
    if width in (3, 4):
        return list(order.addresses(data) if width == 3 else order.words(data))
    pieces = (data[at : at + width] for at in range(0, len(data), width))
    return [int.from_bytes(piece, "big" if order is BIG else "little") for piece in pieces]
