"""Turning a draft into the writes that carry it out. A cut after any of them loses nothing."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import numpy as np

from s5fs.check.model.spares import chain_order
from s5fs.check.model.volume_tables import VolumeTables
from s5fs.check.passes.geometry import true_superblock
from s5fs.check.session import Session
from s5fs.disk.device import Device
from s5fs.disk.recorder import Barrier, Event, Resize, planned_write
from s5fs.format.views import build_chain

Step = Iterable[tuple[int, bytes]]  # Offsets and bytes, in any order. A barrier follows.

_INODE_LIST_LIMIT = 8 << 20


class RepairSteps:
    """The steps of a repair. It can be iterated twice: to save them for undo, and to write them.

    The first `early_steps` go before the volume is marked active. They raise sizes. After the mark,
    a second run would take the blocks past those sizes for what a crash left, and free them.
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


def planned_events(device: Device, size: int, steps: Iterable[Step]) -> Iterator[Event]:
    """Give what a recorder would note of `carry_out`, before anything is written."""
    if device.size < size:
        yield Resize(size, device.size)
    # The superblock and inodes are written more than once. Later blocks are too many to remember.
    earlier: dict[tuple[int, int], bytes] = {}
    for step in steps:
        for offset, data in step:
            write = planned_write(device, offset, data)
            if offset < _INODE_LIST_LIMIT:
                write = write._replace(old=earlier.get((offset, len(data)), write.old))
                earlier[offset, len(data)] = write.data
            yield write
        yield Barrier()


def carry_out(volume: VolumeTables, steps: Iterable[Step]) -> None:
    """Extend the image if it is short, and write each step with a barrier after it."""
    device = volume.device
    if device.size < volume.size:
        device.resize(volume.size)
    for step in steps:
        for offset, data in step:
            device.write(offset, data)
            volume.advance(volume.format.dialect.batch_length)  # Most are chain blocks.
        device.barrier()
