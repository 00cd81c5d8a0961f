"""Reporting for the commands that name each file they fail on, and go on to the next."""

from __future__ import annotations

import argparse
import errno
import os
import sys
from collections.abc import Collection, Iterator
from contextlib import contextmanager

from s5fs.cli.access import reading
from s5fs.disk.device import ImageError
from s5fs.messages import printable, warn

TYPE_CHECKING = False
if TYPE_CHECKING:
    from s5fs.shell.path_tree import PathTree


class Problems:
    """Prints and counts what goes wrong in one command."""

    def __init__(self) -> None:
        self.count = 0
        self._told: set[int] = set()

    @property
    def status(self) -> int:
        """The command's exit status."""
        return min(self.count, 1)

    def report(self, subject: str | bytes, problem: OSError) -> None:
        """Print one line, unless the same one has been printed already."""
        self.count += 1
        line = f"{os.fsdecode(subject) or repr('')}: {problem.strerror or problem}"
        if hash(line) not in self._told:
            self._told.add(hash(line))
            sys.stdout.flush()
            warn("s5fs", printable(line))

    @contextmanager
    def about(self, subject: str | bytes) -> Iterator[None]:
        """Report an error from the block, and carry on after it. It must not write to stdout."""
        try:
            yield
        except OSError as problem:
            self.report(subject, problem)


class ReadProblems(Problems):
    """The problems of a command that reads. Advice about damage is given once, at the end."""

    def __init__(self) -> None:
        super().__init__()
        self.damaged = False
        self.copied: Collection[int] | None = None  # The inodes of the files that were given out.

    def report(self, subject: str | bytes, problem: OSError) -> None:
        from s5fs.kernel.errors import Damage

        self.damaged |= isinstance(problem, (Damage, ImageError))
        bare = OSError(problem.errno, problem.detail) if isinstance(problem, Damage) else problem
        super().report(subject, bare)

    def conclude(self, tree: PathTree, rescued: bool) -> None:
        """Advise on any damage that was met, and say how many files came out whole."""
        opened = tree.volume.opened
        if opened.misreading:  # Then no count can be trusted, and a repair would do harm.
            return
        sys.stdout.flush()
        if self.damaged and not rescued:
            check = f"fsck.s5fs -n {opened.fsck_arguments}"
            advice = (
                f"try --rescue, which writes nothing; then '{check}' shows what a repair would do"
            )
            warn("s5fs", printable(f"{opened.device.name}: there is damage: {advice}"))
        if self.copied is not None and (self.damaged or rescued):
            warn("s5fs", _tally(tree, self.copied))


def _tally(tree: PathTree, copied: Collection[int]) -> str:
    """One line on how many of the copied files are whole, partial and nameless."""
    sound = {*copied} - tree.doubted.keys()
    whole, partial = len(sound - tree.volume.opened.nameless), len(copied) - len(sound)
    nameless = len(sound) - whole + tree.unreached_files
    files = "file" if whole == 1 else "files"
    line = f"{whole} {files} whole, {partial} partial, {nameless} nameless"
    if tree.unreached_files:
        line += " and not copied"
    if tree.left_out:
        line += f", {tree.left_out} left out"
    return line


@contextmanager
def checked_tree(arguments: argparse.Namespace) -> Iterator[tuple[PathTree, ReadProblems]]:
    """Open the tree that a reading command names, with a record of what goes wrong in it."""
    from s5fs.shell.path_tree import PathTree

    problems = ReadProblems()
    with reading(arguments) as process:
        tree = PathTree(process, problems.report)
        yield tree, problems
        problems.conclude(tree, arguments.rescue)


def refuse_terminal(what: str) -> None:
    """Raise if binary output would go to a terminal."""
    if sys.stdout.isatty():
        raise OSError(errno.EINVAL, f"is a terminal; redirect the {what}", "standard output")
