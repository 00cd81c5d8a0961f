"""Asks one question of thousands of views of a dump, and works out only the answers that differ.

An answer depends only on the sectors that were read for it. A tree records those reads, and a view
that has the same sectors in the same places follows it to the answer.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar, cast

from s5fs.disk.device import SECTOR, Device

T = TypeVar("T")

# In units of one step down the tree.
_COST_OF_A_VIEW = 8
_COST_OF_A_READ = 15
_COST_OF_AN_ANSWER = 150


class Exhausted(Exception):
    """The budget is spent."""


class Budget:
    """How much more work a search may do."""

    def __init__(self, units: int) -> None:
        self._left = units

    def spend(self, units: int) -> None:
        self._left -= units
        if self._left < 0:
            raise Exhausted


class _Read(NamedTuple):
    offset: int
    then: dict[int, Any]  # By the place in the dump: the next `_Read`, or the answer.


class Trials:
    """The answers that the views of one dump have given so far."""

    def __init__(self, data: bytes, budget: Budget) -> None:
        self._data, self._budget = data, budget
        self._trees: dict[object, dict[int, Any]] = {}

    def run(self, view: Device, start: int, question: Callable[[Device], T]) -> T:
        """Ask `question` of the part of `view` from `start`. `view` rearranges our data."""
        volume = _Traced(self._data, view, start, self._budget)
        branches = self._trees.setdefault((question, volume.size, volume.grain), {})
        root, place, steps = branches, 0, 0
        while isinstance(node := branches.get(place), _Read):
            branches, place, steps = node.then, volume.place(node.offset), steps + 1
        self._budget.spend(_COST_OF_A_VIEW + steps)
        if place in branches:
            return cast(T, node)
        self._budget.spend(_COST_OF_AN_ANSWER)
        answer = question(volume)
        branches, place = root, 0
        for offset, next_place in volume.reads.items():
            branches, place = branches.setdefault(place, _Read(offset, {})).then, next_place
        branches[place] = answer
        return answer


class _Traced(Device):
    """A view that notes the place of each sector, in the order in which they are first read."""

    name = "<trial>"

    def __init__(self, data: bytes, view: Device, start: int, budget: Budget) -> None:
        self.size = view.size - start
        self.grain = min(getattr(view, "grain", SECTOR), SECTOR)
        self.reads: dict[int, int] = {}
        self._data, self._view, self._start, self._budget = data, view, start, budget

    def place(self, offset: int) -> int:
        view: Any = self._view
        offset += self._start
        while hasattr(view, "physical"):  # Much quicker than `isinstance` on an abstract class.
            view, offset = view.disk, view.physical(offset)
        return offset

    def read(self, offset: int, length: int) -> bytes:
        grain, parts = self.grain, []
        for at in range(offset - offset % grain, offset + length, grain):
            place = self.reads.setdefault(at, self.place(at))
            parts.append(self._data[place : place + grain])
        self._budget.spend(_COST_OF_A_READ * len(parts))
        return b"".join(parts)[offset % grain :][:length]
