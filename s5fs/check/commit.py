"""From a draft to the writes that carry it out. A cut after any of them loses nothing."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import numpy as np

from s5fs.check.model.spares import chain_order
from s5fs.check.model.volume_tables import VolumeTables
from s5fs.check.passes.geometry import true_superblock
from s5fs.check.session import Session
from s5fs.format.views import build_chain

Step = Iterable[tuple[int, bytes]]  # Offsets and bytes, in any order. A barrier follows.


class Plan:
    """The steps of a repair, as often as they are asked for. All choices are made beforehand.

    The first `early_steps` go before the volume is marked active. They raise sizes. After the mark,
    a second run would take the blocks past those sizes for the leavings of a crash, and free them.
    """

    def __init__(self, session: Session, early_steps: int) -> None:
        self._session = session
        self._early_steps = early_steps
        volume = session.volume
        chain = volume.free_chain
        # A sound list is kept, with the interleave that its own system gave it.
        is_sound = not (chain.fault or volume.has_allocated)
        keeps_list = is_sound and np.array_equal(volume.unowned(), chain.listed)
        self._new_list = None if keeps_list else chain_order(volume, session.only_crashed)

    def __iter__(self) -> Iterator[Step]:
        session, volume = self._session, self._session.volume
        draft, superblock = volume.draft, true_superblock(volume)
        steps = [step for step in draft.steps[: session.steps_allowed] if step]
        early, later = steps[: self._early_steps], steps[self._early_steps :]
        stopped = session.steps_allowed is not None
        batch = superblock.batch or []

        yield from map(draft.writes, early)
        if stopped and not later:  # Sizes may be left to raise, so the lists stay.
            superblock.stamp(session.now, clean=False)
            yield from ([sector] for sector in reversed(superblock.sectors()))
        elif later or self._new_list is not None:
            superblock.mark_active(session.now)
            yield from ([sector] for sector in reversed(superblock.sectors()))
        yield from map(draft.writes, later)
        if stopped:
            return
        if self._new_list is not None:
            batch, blocks = build_chain(volume.format, self._new_list)
            yield ((block * volume.format.block_size, data) for block, data in blocks)
        free_inodes = int(np.count_nonzero(volume.free_inodes()))
        superblock.set_free_space(batch, volume.count_free_blocks(), free_inodes)
        superblock.stamp(session.now, clean=session.all_accepted)
        yield from ([sector] for sector in superblock.sectors())


def carry_out(volume: VolumeTables, steps: Iterable[Step]) -> None:
    device = volume.device
    if device.size < volume.size:
        device.resize(volume.size)
    for step in steps:
        for offset, data in step:
            device.write(offset, data)
            volume.advance(volume.format.dialect.batch_length)  # Most are chain blocks.
        device.barrier()
