"""One run of the checker: records each finding, and decides whether its repair is made."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable

from s5fs.check.findings import PROBLEMS
from s5fs.check.model.entries import Entry, Paths
from s5fs.check.model.volume_tables import VolumeTables
from s5fs.check.report import Finding, Mode, describe_file
from s5fs.clock import DISK, TimeSetting
from s5fs.format.codec import clamp_time
from s5fs.format.superblock import State, Superblock
from s5fs.probe.suspect_ranges import SuspectRanges

Ask = Callable[[Finding], bool]


class Session:
    """The findings of one run, and which of their repairs were accepted.

    Every mode drafts every repair, so that one fault is not reported again as its effects. Once a
    repair that others depend on is declined, the draft is written only up to that pass.
    """

    def __init__(
        self,
        volume: VolumeTables,
        mode: Mode,
        ask: Ask | None,
        guess: str | None,
        time: TimeSetting = None,
    ) -> None:
        self.volume = volume
        self.mode = mode
        # Old systems set their clock from the superblock. So by default its date is kept, and new
        # inodes get that date too.
        self.now: int = (
            volume.superblock["time"] if time is None or time == DISK else clamp_time(time)
        )
        self.findings: list[Finding] = []
        self.losses: dict[int, SuspectRanges] = defaultdict(SuspectRanges)  # By inode.
        self.steps_allowed: int | None = None  # Set when the repairs have to stop.
        self.interrupted = not guess and _was_interrupted(volume)
        self.has_leaked_data = False  # Some block holds data, and is neither owned nor free.
        self.guess = guess  # If the superblock is lost: what the volume is taken for.
        self._ask = ask
        self._start_of_pass = (0, 0)  # How many steps and findings came before it.
        self._paths: Paths | None = None

    @property
    def any_accepted(self) -> bool:
        return any(finding.repaired for finding in self.findings)

    @property
    def all_accepted(self) -> bool:
        return all(finding.repaired for finding in self.findings)

    @property
    def only_crashed(self) -> bool:
        """Whether a crash explains all that has been found."""
        return all(finding.preen for finding in self.findings)

    def next_pass(self) -> None:
        """End a pass: what it freed may be allocated, and a declined repair goes back to here."""
        self.volume.reclaim()
        self._start_of_pass = self.volume.draft.barrier(), len(self.findings)
        self._paths = None

    def withdraw(self, first: int = 0) -> None:
        """Mark the findings from `first` on as not repaired after all."""
        for finding in self.findings[first:]:
            finding.repaired = False

    @property
    def paths(self) -> Paths:
        """The paths of the inodes, as they were at the first finding of this pass."""
        if self._paths is None:
            self._paths = Paths(self.volume.entries)
        return self._paths

    def describe(self, inode: int) -> str:
        return describe_file(inode, self.paths.of(inode))

    def record_loss(self, inode: int, reason: str, start: int = 0, end: int = 0) -> None:
        """Record that bytes of a file are gone or in doubt."""
        self.losses[inode].add(reason, start, end)

    def record_lost_blocks(self, inode: int, reason: str, first: int, count: int = 1) -> None:
        """Record that `count` blocks of a file, from its block `first`, are gone or in doubt."""
        size = self.volume.format.block_size
        self.record_loss(inode, reason, first * size, (first + count) * size)

    def note(self, code: str, subject: int | Entry | None = None, **values: object) -> Finding:
        """Record a finding without offering its repair."""
        problem = PROBLEMS[code]
        finding = Finding(problem, problem.message.format(**values), values=values)
        if isinstance(subject, Entry):
            finding.entry = subject
            finding.inode, finding.path = subject.inode, self.paths.of_entry(subject)
        elif subject is not None:
            finding.inode, finding.path = subject, self.paths.of(subject)
        self.findings.append(finding)
        return finding

    def found(
        self, code: str, subject: int | Entry | None = None, ask: bool = True, **values: object
    ) -> bool:
        """Record a finding and offer its repair. Returns whether to draft that.

        Only a declined repair whose row says `optional` is not drafted.
        """
        finding = self.note(code, subject, **values)
        problem = finding.problem
        if self.mode is Mode.NO or self.steps_allowed is not None:
            return True
        if self.mode is Mode.ASK and ask and self._ask:
            finding.repaired = self._ask(finding)
            if not (finding.repaired or problem.optional):
                self.steps_allowed, first_of_pass = self._start_of_pass
                self.withdraw(first_of_pass)
            return finding.repaired or not problem.optional
        finding.repaired = True
        return True


def has_emptied_lists(superblock: Superblock) -> bool:
    """Whether the free lists and totals are zero, as s5fs leaves them while it writes.

    A completely full volume looks the same.
    """
    return not (superblock["nfree"] or superblock["tfree"] or superblock["tinode"])


def _was_interrupted(volume: VolumeTables) -> bool:
    """Whether the volume's last writer did not close it."""
    if volume.superblock.is_marked_active or volume.superblock.state is State.UNCLEAN:
        return True
    return has_emptied_lists(volume.superblock) and bool(
        volume.free_inodes().any() or not volume.census.used[volume.isize :].all()
    )
