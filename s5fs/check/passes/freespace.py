"""Pass 5: the free list, the inode cache, the totals and the state."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from s5fs.check.model.owners import Array, first_of_each
from s5fs.check.model.volume_tables import VolumeTables
from s5fs.check.report import describe_blocks
from s5fs.check.session import Session
from s5fs.format.layouts import INODE_CACHE_LENGTH
from s5fs.format.superblock import State

_EXAMPLES = 8
_FILES_NAMED = 10  # One stale free list can hold the blocks of every file.
_SEARCH_CHUNK = 1 << 16


class Allocation(NamedTuple):
    """The used blocks and free inodes at one moment of the check.

    Kept from before the repairs, so that the free lists are not blamed for what those changed.
    """

    used_blocks: Array
    free_inodes: Array

    @classmethod
    def of(cls, volume: VolumeTables) -> Allocation:
        return cls(volume.census.used, volume.free_inodes())

    def and_blocks_of(self, volume: VolumeTables) -> Allocation:
        used = self.used_blocks
        return self._replace(used_blocks=used | volume.census.used[: len(used)])


def check_free_space(session: Session, before: Allocation) -> None:
    """Compare the free list, the inode cache and the totals with what the files use."""
    volume = session.volume
    superblock, chain, after = volume.superblock, volume.free_chain, Allocation.of(volume)

    earlier = len(session.findings)

    def found(code: str, inode: int | None = None, **values: object) -> None:
        """Record a finding. Any repair rewrites all of these, so only the first one asks."""
        if session.any_accepted or len(session.findings) == earlier:
            session.found(code, inode, not session.any_accepted, **values)
        else:
            session.note(code, inode, **values)
        if code in ("free-list-broken", "blocks-missing"):
            was_closed = superblock.state is State.CLEAN
            session.findings[-1].from_a_crash = not (was_closed and session.has_leaked_data)

    in_use = chain.listed & before.used_blocks & after.used_blocks
    missing = ~(chain.listed | before.used_blocks | after.used_blocks)
    missing[: volume.isize] = False
    is_short = volume.cut_off or volume.device.size < volume.size  # The chain was cut with it.
    whole = not (chain.fault or is_short)
    if chain.fault and not is_short:
        found("free-list-broken", fault=chain.fault)
    if in_use.any():
        for inode, blocks in _by_owner(volume, in_use):
            found("free-block-in-use", inode, blocks=describe_blocks(blocks))
    if whole and missing.any():
        found("blocks-missing", blocks=_describe(missing))
    if fault := _cache_fault(volume):
        found("inode-cache", fault=fault)

    if volume.format.dialect.keeps_totals:
        free_blocks = volume.count_free_blocks()
        if whole and superblock["tfree"] not in (chain.length, free_blocks):
            found("free-block-total", recorded=superblock["tfree"], actual=free_blocks)
        counts = [np.count_nonzero(moment.free_inodes) for moment in (before, after)]
        slack = volume.format.dialect.may_count_inode_1_as_free
        if not any(count <= superblock["tinode"] <= count + slack for count in counts):
            found("free-inode-total", recorded=superblock["tinode"], actual=counts[-1])
    if session.interrupted:
        if session.all_accepted:
            found("not-clean")
        else:
            session.note("not-clean")


def _cache_fault(volume: VolumeTables) -> str | None:
    """What is wrong with the superblock's inode cache, if anything.

    It holds only hints, so one that names an inode in use is no fault.
    """
    count = volume.superblock["ninode"]
    if count > INODE_CACHE_LENGTH:
        return f"has a count of {count}"
    highest = max(volume.superblock["inode"][:count]) if count else 0
    return f"names inode {highest}, which cannot exist" if highest >= len(volume.inodes) else None


def _by_owner(volume: VolumeTables, mask: Array) -> Iterator[tuple[int | None, list[int]]]:
    """The first few inodes that own blocks in a mask, with those blocks, and then all the rest."""
    blocks, owners = map(np.concatenate, zip(*volume.census.owned, strict=True))
    blocks, owners = blocks[mask[blocks]], owners[mask[blocks]]
    order = np.lexsort((blocks, owners))
    blocks, owners = blocks[order], owners[order]
    starts = first_of_each(owners)[: _FILES_NAMED + 1]
    for start, part in zip(starts, np.split(blocks, starts[1:]), strict=True):
        has_one_owner = owners[start] == owners[start + len(part) - 1]
        yield int(owners[start]) if has_one_owner else None, part.tolist()


def _describe(mask: Array) -> str:
    """Name the first few blocks of a mask, without listing all of what may be millions."""
    first = int(mask.argmax())
    examples: list[int] = []
    for start in range(first, len(mask), _SEARCH_CHUNK):
        examples += (
            np.flatnonzero(mask[start : start + _SEARCH_CHUNK])[:_EXAMPLES] + start
        ).tolist()
        if len(examples) >= _EXAMPLES:
            break
    return describe_blocks(examples, int(np.count_nonzero(mask)))
