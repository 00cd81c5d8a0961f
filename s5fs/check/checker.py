"""The check as a whole: draft the repairs, and write them if the mode allows."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from s5fs.check import commit
from s5fs.check.model.entries import Paths
from s5fs.check.passes.geometry import best_reading, within_old_chain
from s5fs.check.passes.order import draft_repairs
from s5fs.check.report import CheckResult, Mode, Usage
from s5fs.check.session import Ask, Session, has_emptied_lists
from s5fs.clock import TimeSetting
from s5fs.format.superblock import State
from s5fs.probe.opening import OpenVolume

# -p repairs these, but on a volume that was closed they may as well come from a misreading.
_CRASH_ONLY = (
    "free-list-broken",
    "free-block-in-use",
    "size-too-small",
    "blocks-past-size",
)


def check(
    volume: OpenVolume,
    mode: Mode,
    force: bool = True,
    *,
    ask: Ask | None = None,
    time: TimeSetting = None,
    before_writing: Callable[[int, commit.RepairSteps], None] = lambda size, steps: None,
    advance: Callable[[int], None] = lambda blocks: None,
) -> CheckResult:
    """Check a volume opened to be checked or repaired, and repair it as far as `mode` allows.

    `ask` answers for `Mode.ASK`. `time` replaces the volume's date. `before_writing` is given the
    size that the volume will have, and the steps. `advance` is told of blocks as they are checked.
    """
    if mode is Mode.PREEN and not force and _claims_to_be_clean(volume):
        return CheckResult()
    tables = best_reading(volume, advance)
    session = Session(
        within_old_chain(tables) if volume.guess else tables, mode, ask, volume.guess, time
    )
    del tables  # The passes replace them, and the largest volume's are large.
    early_steps = draft_repairs(session)
    if not _structure_agrees(session):
        volume.confirm_reading()
    if mode is Mode.PREEN and not session.only_crashed:
        session.withdraw()
    if session.any_accepted:
        device = session.volume.device
        device.lock(0, session.volume.size, True)  # It may be larger than the superblock said.
        steps = commit.RepairSteps(session, early_steps)
        before_writing(session.volume.size, steps)
        commit.carry_out(session.volume, steps)
        _name_reconnected_files(session)
    return CheckResult(session.findings, _usage(session), changed=session.any_accepted)


def is_consistent(volume: OpenVolume) -> bool:
    """Whether the volume's inodes, indirect blocks, directories and free list agree."""
    try:
        session = Session(best_reading(volume, lambda blocks: None), Mode.NO, None, None)
        draft_repairs(session)
    except OSError:
        return False
    return _structure_agrees(session)


def _structure_agrees(session: Session) -> bool:
    """Whether all that was found is stale totals, a few leaked blocks, or the work of a crash."""
    volume, codes = session.volume, {finding.code for finding in session.findings}
    if not session.only_crashed or ("blocks-missing" in codes and session.has_leaked_data):
        return False
    if session.interrupted:
        return True
    if "blocks-missing" in codes:
        leaked = volume.count_free_blocks() - volume.free_chain.length
        if leaked >= volume.format.dialect.batch_length:  # A whole link of the chain.
            return False
    return codes.isdisjoint(_CRASH_ONLY)


def _claims_to_be_clean(volume: OpenVolume) -> bool:
    """Whether the superblock is marked clean, and has sizes that fit and a free list."""
    superblock = volume.superblock
    fits = superblock.isize < superblock.fsize <= volume.device.size // volume.format.block_size
    return superblock.state is State.CLEAN and fits and not has_emptied_lists(superblock)


def _name_reconnected_files(session: Session) -> None:
    """Give the findings about files with no name the paths that the repair gave them."""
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
