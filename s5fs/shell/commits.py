"""Working in phases, so that many calls share their barriers.

`kernel/storage/phases.py` says which calls may. Their changes are durable at the next commit.
"""

from __future__ import annotations

import time
from collections.abc import Iterator
from contextlib import contextmanager

from s5fs.kernel.calls.update import FLUSH_SECONDS
from s5fs.kernel.storage.phases import Phases
from s5fs.library.process import Process, user_of
from s5fs.library.syscall import syscall

# Up to so many run without phases, so that a trace shows each call with its own writes.
FEW_STEPS = 8


@contextmanager
def in_phases(process: Process, steps: int) -> Iterator[None]:
    """Run a block of about `steps` calls in phases, and commit them however the block ends."""
    if user_of(process).root.volume.phases or steps <= FEW_STEPS:
        yield
        return
    try:
        _begin(process)
        yield
    finally:
        commit(process)


def checkpoint(process: Process, blocks: int = 0, inodes: int = 0) -> None:
    """Commit if it is time to, or if the next step's `blocks` and `inodes` would not fit."""
    phases = user_of(process).root.volume.phases
    if phases and phases.inodes:
        is_due = time.monotonic() - phases.began >= FLUSH_SECONDS
        if is_due or not phases.can_take(blocks, inodes):
            commit(process)
            _begin(process)


@syscall
def commit(process: Process) -> None:
    """Write all that waits, and end the phases."""
    with process._kernel.gate.lock:  # The daemon would write the waiting inodes in any order.
        user_of(process).root.volume.end_phases()


def _begin(process: Process) -> None:
    volume = user_of(process).root.volume
    with process._kernel.gate.lock:
        volume.phases = Phases(volume)
