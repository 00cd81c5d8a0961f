"""Every pass, in the order in which it runs."""

from __future__ import annotations

from collections.abc import Callable

from s5fs.check.passes import connectivity, inodes, names
from s5fs.check.passes.blocks import check_blocks
from s5fs.check.passes.freespace import Allocation, check_free_space
from s5fs.check.passes.geometry import check_geometry
from s5fs.check.passes.salvage import check_directory_inodes
from s5fs.check.passes.wiped import check_wiped_sectors
from s5fs.check.session import Session

_EARLY_PASSES = (inodes.check_types, inodes.check_short_sizes)
_LATER_PASSES = (
    check_wiped_sectors,
    check_blocks,
    inodes.check_impossible_sizes,
    check_blocks,  # A lowered size may leave an empty indirect block behind.
    names.check_holes,
    names.check_inode_numbers,
    names.check_names,
    names.check_dots,
    connectivity.check_tree,
)


def draft_repairs(session: Session) -> int:
    """Run every pass, and return how many steps of the draft the early ones made."""

    def run(*passes: Callable[[Session], None]) -> None:
        for one_pass in passes:
            one_pass(session)
            session.next_pass()

    run(check_geometry)
    volume = session.volume
    before = Allocation.of(volume)
    run(*_EARLY_PASSES)
    early_steps = volume.draft.barrier()
    run(check_directory_inodes)
    counts_were_right = volume.inodes["nlink"] == volume.entries.references
    before = before.and_blocks_of(volume)
    run(*_LATER_PASSES)
    connectivity.check_link_counts(session, counts_were_right)
    # Skip the free list: a rescue never uses it, and a lost superblock has none.
    if not (volume.can_grow or session.guess):
        check_free_space(session, before)
    return early_steps
