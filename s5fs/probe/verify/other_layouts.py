"""The signs of a relative: a filesystem that begins like ours, but has fields of other sizes.

Damage is local. A fault that nearly every directory or file has comes from the system that wrote
them, and a repair would destroy them all.
"""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from itertools import product
from stat import S_IFDIR, S_IFREG
from typing import NamedTuple

from s5fs.disk.device import SECTOR
from s5fs.disk.filler import is_blank
from s5fs.format.codec import INODE_SIZE, LINK_MAX, ROOT_INODE, TYPE_MASK, Format
from s5fs.format.dots import DOTS_SIZE, dots_in
from s5fs.format.layouts import ADDRESS_COUNT, inode_layout
from s5fs.probe.find.lost_start import is_well_formed
from s5fs.probe.reading import is_wiped
from s5fs.probe.verify import thresholds
from s5fs.probe.verify.moved_blocks import BlockSearch
from s5fs.probe.verify.predictions import INODES_PER_SECTOR, Fit, Prediction, Predictor, Subject

_ANY_DOTS = rb"(?s)(?<!\.)\.\0.*\.\.\0"  # In entries of any size.


_WIDTHS = (3, 4, 2, 8)  # Of an address, in bytes.
_ADDRESSING = (Subject.INODE, Subject.INDIRECT)


class AddressLayout(NamedTuple):
    """How an inode leads to its blocks."""

    direct: int
    width: int  # The bytes of an address in the inode,
    indirect_width: int  # and in an indirect block.


def other_layout(predictor: Predictor, predictions: Sequence[Prediction]) -> str | None:
    """Say how the volume's directories or inodes differ from ours, if they are sound but do."""
    directories = [p for p in predictions if p.subject is Subject.DIRECTORY]
    foreign = sum(_has_dots_elsewhere(predictor, p) for p in directories if p.fit is Fit.WRONG)
    if foreign and _is_nearly_all(foreign, len(directories)):
        return "its directory entries have another form"
    if not predictor.reading.has_root and (size := _other_inode_size(predictor)):
        return f"its inodes have {size} bytes"
    files = [p for p in predictions if p.subject is Subject.INODE and _could_be_file(predictor, p)]
    larger = [p for p in files if p.size > predictor.format.block_size]
    if any(_is_everywhere(among) for among in (files, larger)):
        return "nearly every file has addresses that do not fit it"
    faulty = {p.inode for p in predictions if p.fit < Fit.POSSIBLE and p.subject in _ADDRESSING}
    larger.sort(key=lambda p: (p.inode not in faulty, -p.size))
    if faulty and (other := _better_layout(predictor, larger[: thresholds.MOST_COMPARED])):
        return (
            f"its inodes have {other.direct} direct addresses of {other.width} bytes, and its "
            f"indirect blocks have addresses of {other.indirect_width}"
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
    if predictor.reading.sizes_possible and search.directories_past_the_end() >= thresholds.SEVERAL:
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


def _has_dots_elsewhere(predictor: Predictor, directory: Prediction) -> bool:
    """Whether a directory has `.` and `..`, but not where ours are."""
    sector = predictor.sector_at(directory.offset)
    names = [name for _, name in predictor.format.unpack_entries(sector[:DOTS_SIZE])]
    return names != [b".", b".."] and not is_wiped(sector) and bool(re.search(_ANY_DOTS, sector))


def _other_inode_size(predictor: Predictor) -> int | None:
    """The size of an inode, if the root's is whole in the first sector, but not in its place."""
    fmt, start = predictor.format, predictor.format.inode_offset(1)
    data = predictor.sector_at(start)
    for size in range(2, SECTOR - INODE_SIZE, 2):
        if size != INODE_SIZE and fmt.unpack_inode(data, size).mode & TYPE_MASK == S_IFDIR:
            firsts = (_addresses(predictor, start + size, width)[0] for width in _WIDTHS)
            if any(dots_in(fmt, predictor.reading.block(n))[0] == ROOT_INODE for n in firsts):
                return size
    return None


def _could_be_file(predictor: Predictor, prediction: Prediction) -> bool:
    """Whether an inode begins as a file's or a directory's does, which noise seldom manages.

    One whose only fault is to lead past the end shows nothing: the image may be cut short.
    """
    inode = predictor.inode(prediction.inode)
    if prediction.fit is Fit.WRONG and is_well_formed(predictor.format, inode):
        return False
    return inode.mode & TYPE_MASK in (S_IFREG, S_IFDIR) and 0 < inode.nlink <= LINK_MAX


def _better_layout(predictor: Predictor, files: Sequence[Prediction]) -> AddressLayout | None:
    """A layout that fits the first of these files that ours fails, and more of them than ours."""
    fmt = predictor.format
    misfits = [
        file for file in files if not _fits(predictor, file, AddressLayout(fmt.direct, 3, 4))
    ]
    # With one block more than our direct ones, a file may only have lost its indirect block.
    telling = (file for file in misfits if -(-file.size // fmt.block_size) != fmt.direct + 1)
    first = next(telling, None)
    choices = product(range(1, ADDRESS_COUNT + 1), _WIDTHS, _WIDTHS)
    for other in map(AddressLayout._make, choices):
        if first and _fits(predictor, first, other):
            fitting = sum(_fits(predictor, file, other) for file in files)
            if fitting > len(files) - len(misfits):
                return other
    return None


def _fits(predictor: Predictor, file: Prediction, layout: AddressLayout) -> bool:
    """Whether a file has just the addresses that its size calls for, up to its first indirect."""
    fmt = predictor.format
    addr, count = _addresses(predictor, file.offset, layout.width), -(-file.size // fmt.block_size)
    if count > layout.direct:
        if len(addr) <= layout.direct or not predictor.are_addresses(addr):
            return False
        table = _numbers(fmt, predictor.reading.block(addr[layout.direct]), layout.indirect_width)
        addr = addr[: layout.direct] + table
        count = min(count, len(addr))
    used = set(addr[:count]) - {0}
    return len(used) == count and predictor.are_addresses(addr) and not any(addr[count:])


def _addresses(predictor: Predictor, inode_offset: int, width: int) -> list[int]:
    """An inode's addresses, if each had `width` bytes. They may take the byte after ours."""
    field = inode_layout(predictor.format.order).fields["addr"]
    packed = predictor.device.peek(inode_offset + field.offset, field.size + 1)
    return _numbers(predictor.format, packed, width)


def _numbers(fmt: Format, data: bytes, width: int) -> list[int]:
    """Split bytes into numbers of `width` bytes each, in the volume's byte order."""
    data = data[: len(data) - len(data) % width]
    if width == 4:
        return list(fmt.order.words(data))
    if width == 3:
        return list(fmt.order.addresses(data))
    pieces = (data[at : at + width] for at in range(0, len(data), width))
    return [
        int.from_bytes(piece, "little" if fmt.order.prefix == "<" else "big") for piece in pieces
    ]
