"""Broken kernels, which the harness must catch: one barrier gone, or two steps swapped."""

import ast
import sys
from collections import Counter
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import NamedTuple
from unittest import mock

import numpy as np

import s5fs.kernel
from s5fs.disk.recorder import Barrier
from s5fs.kernel.storage.volume import Volume
from tests.crash.promise import Promise, Violation
from tests.support.power_cuts import crash_states, replayed


@cache
def barrier_sites():
    """A name such as "directory.enter#2" for the file and line of each `barrier()` call."""
    sites = {}
    for path in sorted(Path(s5fs.kernel.__file__).parent.rglob("*.py")):
        for function in ast.walk(ast.parse(path.read_text())):
            if isinstance(function, ast.FunctionDef) and function.name != "barrier":
                lines = sorted(node.lineno for node in ast.walk(function) if _is_barrier(node))
                for count, line in enumerate(lines, 1):
                    sites[str(path), line] = f"{path.stem}.{function.name}#{count}"
    return sites


def _is_barrier(node):
    """A volume's barrier. The one that `growth` asks of a device orders nothing."""
    called = ast.unparse(node.func) if isinstance(node, ast.Call) else ""
    return called.endswith(".barrier") and called != "device.barrier"


@contextmanager
def without_barrier(*sites):
    """In the kernel, and not in its trace: the next barrier may have been free, and now is not."""
    real = Volume.barrier

    def barrier(volume, **options):
        caller = sys._getframe(1)
        if (caller.f_code.co_filename, caller.f_lineno) not in sites:
            real(volume, **options)

    with mock.patch.object(Volume, "barrier", barrier):
        yield


class Swap(NamedTuple):
    """The writes on the two sides of one barrier, in the wrong order."""

    label: tuple  # The call that has the barrier, the barrier's site, and which use of it.
    earlier: slice
    later: slice
    promise: Promise

    def violation(self, trace, judge):
        """What the judge says of the first bad state, if there is one."""
        try:
            for image in self._states(trace):
                judge.check(image, self.promise)
        except Violation as violation:
            return str(violation)
        return None

    def _states(self, trace):
        """The later writes go first and are cut, so the changes of the earlier ones never land.

        Only changed bytes move. Two inodes can thus be swapped even if they share a block.
        """
        before, between = (
            np.frombuffer(replayed(trace.start.image, trace.events[:end]), np.uint8)
            for end in (self.earlier.start, self.earlier.stop)
        )
        for image in crash_states(between.tobytes(), trace.events[self.later]):
            after = np.frombuffer(image, np.uint8)
            if (after != between).any():
                yield np.where(after == between, before, after).tobytes()


def swaps(trace):
    """One for each barrier and each call that writes just after it."""
    events, uses = trace.events, Counter()
    barriers = [index for index, event in enumerate(events) if isinstance(event, Barrier)]
    edges = [-1, *barriers, len(events)]
    for previous, barrier, following in zip(edges, barriers, edges[2:], strict=False):
        owner = next(n for n, stage in enumerate(trace.stages) if barrier < stage.end)
        site = barrier_sites()[trace.callers[barrier]]
        uses[owner, site] += 1
        label = trace.calls[owner].name, site, uses[owner, site]
        for stage in trace.stages[owner:]:
            end = min(stage.end, following)
            if max(stage.first, barrier + 1) < end:
                yield Swap(
                    label, slice(previous + 1, barrier), slice(barrier + 1, end), stage.during
                )
