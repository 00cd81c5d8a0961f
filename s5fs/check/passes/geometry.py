"""Pass 0: the block size, the end of the inode list and the end of the volume.

One wrong field here would look like damage everywhere else, so each is weighed against what the
files and the free list show before anything else is believed.
"""

from __future__ import annotations

from collections.abc import Callable
from stat import S_IFDIR

import numpy as np

from s5fs.check.draft import read_padded
from s5fs.check.model.owners import where
from s5fs.check.model.spares import last_once_free
from s5fs.check.model.volume_tables import Geometry, VolumeTables
from s5fs.check.passes.inodelist import MAX_ISIZE, MIN_ISIZE, first_data_blocks
from s5fs.check.session import Session
from s5fs.disk.device import Device, ImageError
from s5fs.format.codec import (
    FILE_TYPES,
    INODE_SIZE,
    MAX_BLOCKS,
    ROOT_INODE,
    TYPE_MASK,
    Format,
)
from s5fs.format.dialects import COHERENT, EAFS_MAGIC
from s5fs.format.dots import dots_in
from s5fs.format.superblock import Superblock
from s5fs.probe.opening import OpenVolume

_NEAR = 64  # Blocks. Interleave spreads a file over a cylinder.
_FOR_REPAIRS = 4  # Free blocks, for a new root and lost+found.
_MANY = 3  # A field is changed when that explains this many findings.


def true_fields(volume: VolumeTables) -> dict[str, int]:
    """What the superblock should say about the volume's kind and shape."""
    superblock, fmt = volume.superblock, volume.format
    fields = {"isize": volume.isize, "fsize": volume.fsize}
    if fmt.dialect.magic:
        magic = EAFS_MAGIC if fmt.long_names else fmt.dialect.magic
        fields |= {"magic": magic, "type": fmt.block_size_code}
    elif fmt.dialect is COHERENT:  # It has no magic, and is recognised by a valid interleave.
        m, n = superblock["m"], superblock["n"]
        if not (1 <= m <= n and n % m == 0):
            fields |= {"m": 1, "n": 1}
    return fields


def true_superblock(volume: VolumeTables) -> Superblock:
    """A copy of the superblock, with `true_fields` set."""
    superblock = Superblock(volume.format, volume.superblock.raw)
    for name, value in true_fields(volume).items():
        superblock[name] = value
    return superblock


def best_reading(opened: OpenVolume, advance: Callable[[int], None]) -> VolumeTables:
    """Read the volume with the geometry that fits its files best. It may reach past the image."""
    device, superblock = opened.device, opened.superblock
    fmt = _true_format(device, opened.format)
    present = min(device.size // fmt.block_size, MAX_BLOCKS)

    def read(isize: int, fsize: int) -> VolumeTables:
        return VolumeTables(device, superblock, Geometry(fmt, isize, fsize), advance)

    isize, fsize = superblock.isize, superblock.fsize
    if MIN_ISIZE <= isize < fsize <= MAX_BLOCKS:
        volume = read(isize, fsize)
        if fsize <= present and not _is_doubtful(volume):
            return volume
    root_block = _root_block(device, fmt)
    reach = max(present, fsize if fsize <= MAX_BLOCKS else 0)
    # The inode list ends before any directory's block, even one that is destroyed.
    bound = isize if MIN_ISIZE <= isize < reach and isize in _first_blocks(device, fmt) else None
    isize = _true_isize(isize, min(filter(None, (root_block, bound)), default=None), reach, read)
    if not isize:
        reason = "the superblock's sizes are impossible, and no file tells the true ones"
        raise ImageError(device.name, reason)
    fsize = _true_fsize(read(isize, reach), fsize, present)
    return read(isize, fsize)


def within_old_chain(volume: VolumeTables) -> VolumeTables:
    """The volume, cut to end where its files and its old free chain do. For a new superblock.

    Swap space may follow the volume, and must not become free blocks. The links of the old chain
    show how far it reached; with none, the volume was nearly full.
    """
    listed, used = last_once_free(volume), volume.census.used
    if listed is None:
        return volume
    end = max(listed + 1, len(used) - int(used[::-1].argmax()))
    end += max(_FOR_REPAIRS - int(np.count_nonzero(volume.unowned()[:end])), 0)
    if end + volume.format.dialect.batch_length >= volume.fsize:
        return volume  # The lost superblock listed a batch too.
    geometry = volume.geometry._replace(fsize=end)
    return VolumeTables(volume.device, volume.superblock, geometry, volume.advance)


def check_geometry(session: Session) -> None:
    """Report the superblock's wrong fields, and an image that is shorter than its volume."""
    volume = session.volume
    superblock, fmt = volume.superblock, volume.format
    wrong = {name for name, value in true_fields(volume).items() if superblock[name] != value}
    if session.guess:
        session.found("superblock-lost", guess=session.guess)
        wrong.clear()
    if wrong & {"magic", "m", "n"}:
        session.found("signature", dialect=fmt.dialect.name)
    if "type" in wrong:
        session.found("block-size", recorded=superblock["type"], actual=fmt.block_size)
    if "isize" in wrong:
        session.found("inode-list-size", recorded=superblock.isize, actual=volume.isize)
    if "fsize" in wrong:
        session.found("volume-size", recorded=superblock.fsize, actual=volume.fsize)
    present = volume.device.size // fmt.block_size
    if present >= volume.fsize:
        return
    session.found("image-short", present=present, recorded=volume.fsize)
    absent = np.ones(volume.fsize, bool)
    absent[:present] = False
    counts = volume.census.owners_of(absent)
    for number in where(counts):
        session.found("file-cut-short", number, count=counts[number])
    # A size that nothing confirms must not make a small file huge.
    free = superblock["tfree"] if superblock["tfree"] < volume.fsize else 0
    credible = 2 * max(present, np.count_nonzero(volume.census.used) + free)
    if (volume.can_grow or volume.device.can_resize) and volume.fsize <= credible + volume.isize:
        return
    if present <= volume.isize:
        reason = "the image ends before its first data block; copy the whole disk again"
        raise ImageError(volume.device.name, reason)
    session.volume = VolumeTables(
        volume.device, superblock, volume.geometry._replace(fsize=present), volume.advance
    )
    session.volume.cut_off = range(present, volume.fsize)
    session.volume.can_grow = volume.can_grow


def _first_blocks(device: Device, fmt: Format) -> list[int]:
    """The first blocks of the root and of the next inode, usually lost+found. 0 if no directory."""
    data = read_padded(device, fmt.inode_offset(ROOT_INODE), 2 * INODE_SIZE)
    inodes = (fmt.unpack_inode(data, at) for at in (0, INODE_SIZE))
    return [inode.addr[0] if inode.mode & TYPE_MASK == S_IFDIR else 0 for inode in inodes]


def _root_block(device: Device, fmt: Format) -> int | None:
    """The root's first block, if it has one that begins as it should."""
    block = _first_blocks(device, fmt)[0]
    if block < MIN_ISIZE:
        return None
    data = read_padded(device, block * fmt.block_size, fmt.block_size)
    return block if dots_in(fmt, data) == (ROOT_INODE, ROOT_INODE) else None


def _true_format(device: Device, fmt: Format) -> Format:
    """`fmt`, or the same with another block size if only that finds the root directory."""
    if _root_block(device, fmt):
        return fmt
    sizes = fmt.dialect.block_sizes
    others = (Format(fmt.dialect, fmt.order, n, fmt.count_width, fmt.long_names) for n in sizes)
    return next((other for other in others if _root_block(device, other)), fmt)


def _is_doubtful(volume: VolumeTables) -> bool:
    """Whether the volume has faults that a wrong geometry could cause."""
    chain, census = volume.free_chain, volume.census
    entries = volume.entries
    if chain.fault or census.bad_addresses.any() or not len(entries.inode):
        return True
    if not (entries.possible | entries.is_piece).all():
        return True
    return bool(chain.length) and not (census.used | chain.listed)[volume.isize :].all()


def _true_isize(
    recorded: int, root_block: int | None, fsize: int, read: Callable[[int, int], VolumeTables]
) -> int:
    """The first data block that leads to the fewest findings, or 0 if nothing tells."""
    limit = min(fsize, MAX_ISIZE + 1)
    possible = MIN_ISIZE <= recorded < limit
    if fsize <= (root_block or MIN_ISIZE):
        return recorded if possible else 0
    longest = read(min(root_block or limit, limit - 1), fsize)
    worth, candidates = first_data_blocks(longest, recorded if possible else 0)
    if root_block:
        candidates = {block for block in (*candidates, root_block) if block <= root_block}
    candidates = {block for block in candidates if block < limit}
    if candidates <= {recorded}:
        return recorded if possible else 0

    def cost(isize: int) -> int:
        """The faults of a reading, plus the sound inodes that it would cut off the list."""
        return _count_faults(read(isize, fsize)) + int(worth[isize:].sum())

    faults, best = min((cost(block), -block) for block in candidates)
    if not possible:
        return -best
    gain = cost(recorded) - faults
    return -best if gain >= _MANY or (gain > 1 and not faults) else recorded


def _count_faults(volume: VolumeTables) -> int:
    """Estimate how many findings a reading would lead to."""
    census, entries, chain = volume.census, volume.entries, volume.free_chain
    superblock, live = volume.superblock, volume.inodes["mode"] != 0
    accounted = (census.used | chain.listed)[volume.isize :]
    unaccounted_start = int(accounted.argmax()) if chain.length and not chain.fault else 0
    nameless = live & (entries.references == 0)
    keeps_total = volume.format.dialect.keeps_totals and superblock["tinode"]
    return int(
        np.count_nonzero(live & ~np.isin(volume.kinds, list(FILE_TYPES)))
        + np.count_nonzero(census.bad_addresses)
        + np.count_nonzero(~entries.possible & ~entries.is_piece)
        + (np.count_nonzero(nameless[ROOT_INODE:]) if entries.has_dot[ROOT_INODE] else _MANY)
        + bool(chain.fault)
        + min(unaccounted_start, _MANY)
        + bool(keeps_total and superblock["tinode"] != np.count_nonzero(volume.free_inodes()))
    )


def _true_fsize(wide: VolumeTables, recorded: int, present: int) -> int:
    """The volume's number of blocks, judged by which are in use or free.

    `wide` is the volume read as far as it could reach.
    """
    chain, isize = wide.free_chain, wide.isize
    accounted = wide.census.used | chain.listed
    end = len(accounted) - int(accounted[::-1].argmax())
    possible = isize < recorded <= MAX_BLOCKS
    if not accounted.any():
        return recorded if possible else wide.fsize
    total_agrees = chain.length == wide.superblock["tfree"]
    is_sound = not (chain.fault or (wide.census.used & chain.listed).any())
    complete = is_sound and bool(wide.superblock["nfree"])
    gaps = end - isize - np.count_nonzero(accounted)
    if complete and not gaps and (total_agrees or not wide.format.dialect.keeps_totals):
        if not possible or end > recorded or recorded > present >= end:
            return end
        # Blocks can leak from the very end, and a volume that fills its image is believed.
        is_smaller = total_agrees and recorded - end >= _MANY and recorded != present
        return end if is_smaller else recorded
    # The free list is no guide. The volume goes on for as long as half of the blocks are used or
    # free.
    start = recorded if possible else isize
    places = np.flatnonzero(accounted[start:])
    is_dense = 2 * np.arange(1, len(places) + 1) > places
    if _files_reach_past(wide, start):  # The files of lost inodes leave gaps.
        is_dense[_MANY:] |= places[_MANY:] - places[:-_MANY] < _NEAR
    dense = places[is_dense]
    if possible and len(dense) < _MANY:
        return recorded
    end = start + int(dense[-1]) + 1 if len(dense) else end
    nearly_all = present - end <= present // 16
    return max(present, end) if nearly_all or not (possible or complete) else end


def _files_reach_past(wide: VolumeTables, start: int) -> bool:
    """Whether files that are otherwise sound have several blocks from `start` on."""
    beyond = np.zeros(wide.fsize, bool)
    beyond[start:] = True
    return bool(wide.census.owners_of(beyond)[wide.census.bad_addresses == 0].sum() > _MANY)
