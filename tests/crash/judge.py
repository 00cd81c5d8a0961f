"""Repairs a crash state with `fsck -p`, and holds the result against the promise."""

import hashlib
from typing import NamedTuple
from unittest import mock

import s5fs
from s5fs.check.checker import Mode, check
from s5fs.format.superblock import State, Superblock
from tests.crash.promise import Tree, Violation
from tests.crash.tree import read_tree
from tests.support.checking import fsck
from tests.support.power_cuts import (
    HARMLESS_FINDINGS,
    RecordedDisk,
    crash_states,
    opened_as,
    replayed,
)
from tests.support.volumes import SOME_TIME


class Outcome(NamedTuple):
    codes: frozenset
    complaint: str | None  # About the first finding that no crash may cause.
    events: tuple


class Repair(NamedTuple):
    was_clean: bool
    tree: Tree


class Judge:
    """For one format. `repairs` has one entry for each distinct state.

    One state in `sample` also goes through detection and a writable open, which are slow.
    """

    def __init__(self, fmt, sample=128):
        self.format = fmt
        self.repairs = {}
        self._sample = sample
        self._preen = _RememberingFsck(fmt, Mode.PREEN)
        self._verify = _RememberingFsck(fmt, Mode.NO)
        self._shared = {}

    def check(self, image, promise):
        digest = hashlib.sha1(image).digest()
        if digest not in self.repairs:
            self.repairs[digest] = self._repair(image, digest[0] % self._sample == 0)
        was_clean, tree = self.repairs[digest]
        if promise.clean and not was_clean:
            raise Violation("the volume is not clean when it should be")
        promise.check(tree)

    def _repair(self, image, public_path):
        first = self._preen.run(image)
        if first.complaint:
            raise Violation(f"fsck -p finds {first.complaint}")
        if first.codes and Superblock.read(RecordedDisk(image), self.format).state is State.CLEAN:
            raise Violation(f"marked clean, yet fsck -p finds {sorted(first.codes)}")
        repaired = replayed(image, first.events)
        if left := self._verify.run(repaired).codes:
            raise Violation(f"after fsck -p, a second run finds {sorted(left)}")
        tree = read_tree(self.format, repaired)
        if public_path:
            assert tree == read_tree(self.format, _repair_as_a_user_would(image))
        contents = frozenset(map(self._share, tree.contents))
        return Repair(not first.codes, Tree(self._share(tree.names), self._share(contents)))

    def _share(self, value):
        """Keeps one copy of equal values."""
        return self._shared.setdefault(value, value)


class InterruptingJudge(Judge):
    """Cuts fsck too, in each of the ways that it cuts the kernel, and runs it again."""

    def __init__(self, *arguments):
        super().__init__(*arguments)
        self._seen = set()

    def check(self, image, promise):
        super().check(image, promise)
        digest = hashlib.sha1(image).digest()
        if digest not in self._seen:
            self._seen.add(digest)
            for cut in crash_states(image, self._preen.run(image).events):
                try:
                    super().check(cut, promise)
                except Violation as violation:
                    raise Violation(f"with fsck cut short, {violation}") from None


def _repair_as_a_user_would(image):
    """With no format given. The kernel must then take the volume for writing."""
    device = RecordedDisk(image)
    fsck(device, Mode.PREEN, force=False)
    s5fs.System(device, writable=True).close()
    return device.image


class _RememberingFsck:
    """fsck does the same to two images that agree wherever it reads, so it is run on only one.

    `_root` is a decision tree: a step holds a range to read, and a branch for each content seen.
    """

    def __init__(self, fmt, mode):
        self._format = fmt
        self._mode = mode
        self._root = {}

    def run(self, image):
        step = self._root.get(None)
        while isinstance(step, _Step):
            step = step.branches.get(_fingerprint(image, step.span))
        return step or self._run_and_remember(image)

    def _run_and_remember(self, image):
        device = _WatchedDisk(image)
        with mock.patch("time.time", lambda: SOME_TIME):
            report = check(opened_as(self._format, device), self._mode, force=False)
        complaints = (
            f"{finding.message} [{finding.code}]"
            for finding in report.findings
            if finding.code not in HARMLESS_FINDINGS
        )
        codes = frozenset(finding.code for finding in report.findings)
        outcome = Outcome(codes, next(complaints, None), tuple(device.events))
        branches, key = self._root, None
        for span in device.spans:
            step = branches.setdefault(key, _Step(span, {}))
            assert step.span == span, "fsck depends on more than what it reads"
            branches, key = step.branches, _fingerprint(image, span)
        branches[key] = outcome
        return outcome


class _Step(NamedTuple):
    span: tuple[int, int]
    branches: dict


class _WatchedDisk(RecordedDisk):
    def __init__(self, image):
        super().__init__(image)
        self.spans = {}  # In the order of their first reading.

    def read(self, offset, length):
        self.spans[offset, offset + length] = None
        return super().read(offset, length)


def _fingerprint(image, span):
    return hashlib.sha1(image[span[0] : span[1]]).digest()
