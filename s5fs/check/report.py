"""What a check is asked to do, and what it gives back."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from enum import Enum
from typing import Any, NamedTuple

from s5fs.check.findings import Problem
from s5fs.check.model.entries import Entry
from s5fs.messages import printable

# Exit bits of fsck(8).
CORRECTED = 1
UNCORRECTED = 4

_LISTED_BLOCKS = 4


class Mode(Enum):
    """Which repairs are made: none, those of a crash, all, or those that the user accepts."""

    NO = "no"
    PREEN = "preen"
    YES = "yes"
    ASK = "ask"


@dataclass
class Finding:
    """One fault that a pass found. `problem` is its kind."""

    problem: Problem
    detail: str
    inode: int | None = None
    path: bytes | None = None
    repaired: bool = False
    from_a_crash: bool | None = None  # If set, it overrides `problem.preen`.
    entry: Entry | None = None  # If it is about a name.
    values: Mapping[str, Any] = field(default_factory=dict)  # What `detail` was made from.

    @property
    def code(self) -> str:
        return self.problem.code

    @property
    def preen(self) -> bool:
        """Whether a crash explains it, so that -p may repair it."""
        return self.problem.preen if self.from_a_crash is None else self.from_a_crash

    @property
    def message(self) -> str:
        if self.inode is None:
            return self.detail
        return f"{describe_file(self.inode, self.path)}: {self.detail}"


class Usage(NamedTuple):
    """A volume's totals, as they are with every repair made."""

    inodes: int
    free_inodes: int
    blocks: int
    free_blocks: int


@dataclass
class CheckResult:
    """The outcome of a check."""

    findings: list[Finding] = field(default_factory=list)
    usage: Usage | None = None  # None if a clean volume was skipped.
    changed: bool = False

    @property
    def status(self) -> int:
        """The exit status of fsck(8)."""
        return sum({CORRECTED if finding.repaired else UNCORRECTED for finding in self.findings})


def describe_file(inode: int, path: bytes | None) -> str:
    return f"{printable(path)} (inode {inode})" if path else f"inode {inode}"


def describe_blocks(blocks: Sequence[int], total: int | None = None) -> str:
    """Name blocks as `7 (and 8, 9, 10 and 20 more)`. With `total`, `blocks` are only the first."""
    first, *others = blocks[:_LISTED_BLOCKS]
    rest = (total or len(blocks)) - 1 - len(others)
    if not others:
        return str(first)
    return f"{first} (and {', '.join(map(str, others))}{f' and {rest} more' if rest else ''})"
