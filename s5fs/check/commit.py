"""From a draft to the writes that carry it out. A cut after any of them loses nothing."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import numpy as np

from s5fs.check.model.volume_tables import Volume
from s5fs.check.passes.geometry import true_superblock
from s5fs.check.session import Session
from s5fs.format.views import build_chain

Step = Iterable[tuple[int, bytes]]  # Offsets and bytes, in any order. A barrier follows.


def plan(session: Session, early_steps: int) -> Iterator[Step]:
    """The first `early_steps` go before the volume is marked active.

    They raise sizes. After the mark, a second run would take the blocks past those sizes for the
    leavings of a crash, and free them.
    """
    volume, draft = session.volume, session.volume.draft
    steps = [step for step in draft.steps[: session.steps_allowed] if step]
    stopped = session.steps_allowed is not None
    superblock, free = true_superblock(volume), volume.unowned()
    chain, batch = volume.free_chain, superblock.batch
    # A sound list is kept, with the interleave that its own system gave it.
    keeps_list = not (chain.fault or volume.has_allocated) and np.array_equal(free, chain.listed)

    yield from map(draft.writes, steps[:early_steps])
    if stopped and not steps[early_steps:]:  # Sizes may be left to raise, so the lists stay.
        superblock.stamp(session.now, clean=False)
        yield from ([sector] for sector in reversed(superblock.sectors()))
    elif steps[early_steps:] or not keeps_list:
        superblock.mark_active(session.now)
        yield from ([sector] for sector in reversed(superblock.sectors()))
    yield from map(draft.writes, steps[early_steps:])
    if stopped:
        return
    if not keeps_list or batch is None:
        batch, blocks = build_chain(volume.format, np.flatnonzero(free).astype(np.uint32))
        yield ((block * volume.format.block_size, data) for block, data in blocks)
    free_inodes = int(np.count_nonzero(volume.free_inodes()))
    superblock.set_free_space(batch, int(np.count_nonzero(free)), free_inodes)
    superblock.stamp(session.now, clean=session.all_accepted)
    yield from ([sector] for sector in superblock.sectors())


def carry_out(volume: Volume, steps: Iterable[Step]) -> None:
    device = volume.device
    if device.size < volume.size:
        device.resize(volume.size)
    for step in steps:
        for offset, data in step:
            device.write(offset, data)
            volume.advance(volume.format.dialect.batch_length)  # Most are chain blocks.
        device.barrier()
