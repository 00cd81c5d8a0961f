"""The check as a whole: its passes in order, and whether what they drafted is written."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from fsck import commit, inodes, names, tree
from fsck.blocks import check_blocks
from fsck.entries import Paths
from fsck.freespace import Holdings, check_free_space
from fsck.geometry import best_reading, check_geometry
from fsck.report import Mode, Report, Usage
from fsck.salvage import check_directory_inodes
from fsck.session import Ask, Session, has_emptied_lists
from fsck.undo import save_undo
from s5fs.format.opening import OpenVolume
from s5fs.format.superblock import State

__all__ = ["Mode", "Report", "check"]

_EARLY_PASSES = (inodes.check_types, inodes.check_short_sizes)
_LATER_PASSES = (
    check_blocks,
    inodes.check_impossible_sizes,
    check_blocks,  # A lowered size may leave an empty indirect block behind.
    names.check_holes,
    names.check_inode_numbers,
    names.check_names,
    names.check_dots,
    tree.check_tree,
)


def check(
    volume: OpenVolume,
    mode: Mode,
    force: bool = True,
    *,
    ask: Ask | None = None,
    undo_file: str | None = None,
    advance: Callable[[int], None] = lambda blocks: None,
) -> Report:
    """Check a volume opened with `damaged_ok`, and repair it as far as `mode` allows.

    `ask` answers for `Mode.ASK`. `advance` is told of blocks as they are accounted for.
    """
    if mode is Mode.PREEN and not force and _claims_to_be_clean(volume):
        return Report()
    session = Session(best_reading(volume, advance), mode, ask)
    early_steps = _draft_repairs(session)
    if mode is Mode.PREEN and not all(finding.problem.preen for finding in session.findings):
        session.withdraw()
    if session.any_accepted:
        device = session.volume.device
        device.lock(0, session.volume.size, True)  # It may be larger than the superblock said.
        if undo_file:
            save_undo(undo_file, device, session.volume.size, commit.plan(session, early_steps))
        commit.carry_out(session.volume, commit.plan(session, early_steps))
        _name_reconnected_files(session)
    return Report(session.findings, _usage(session), changed=session.any_accepted)


def _claims_to_be_clean(volume: OpenVolume) -> bool:
    superblock = volume.superblock
    fits = superblock.isize < superblock.fsize <= volume.device.size // volume.format.block_size
    return superblock.state is State.CLEAN and fits and not has_emptied_lists(superblock)


def _draft_repairs(session: Session) -> int:
    """Returns how many steps of the draft the early passes made."""

    def run(*passes: Callable[[Session], None]) -> None:
        for one_pass in passes:
            one_pass(session)
            session.next_pass()

    run(check_geometry)
    volume = session.volume
    before = Holdings.of(volume)
    run(*_EARLY_PASSES)
    early_steps = volume.draft.barrier()
    run(check_directory_inodes)
    counts_were_right = volume.inodes["nlink"] == volume.entries.references
    before = Holdings(before.used_blocks | volume.census.used, before.free_inodes)
    run(*_LATER_PASSES)
    tree.check_link_counts(session, counts_were_right)
    check_free_space(session, before)
    return early_steps


def _name_reconnected_files(session: Session) -> None:
    nameless = [f for f in session.findings if f.repaired and f.inode and f.path is None]
    if not nameless:
        return
    paths, count = Paths(session.volume.entries), len(session.volume.inodes)
    for finding in nameless:
        # The number of a cleared inode may have gone to the new lost+found.
        if finding.inode and finding.inode < count and finding.code != "unnamed-inode":
            finding.path = paths.of(finding.inode)


def _usage(session: Session) -> Usage:
    volume = session.volume
    free_blocks = volume.count_free_blocks()
    free_inodes = int(np.count_nonzero(volume.free_inodes()))
    return Usage(len(volume.inodes) - 1, free_inodes, volume.fsize, free_blocks)
