"""A checked tree whose files are named on a command line."""

from __future__ import annotations

import errno
import os
from collections.abc import Iterable
from contextlib import ExitStack, suppress

from s5fs.kernel.calls.namei import namei
from s5fs.kernel.storage.inode import Inode
from s5fs.library.process import Process, user_of
from s5fs.reader.checked_tree import CheckedTree
from s5fs.reader.tree import Report
from s5fs.shell.patterns import expand, outermost


class PathTree(CheckedTree):
    """The tree of a process's root volume, with look-up by path and by pattern."""

    def __init__(self, process: Process, report: Report) -> None:
        self._process, self._user = process, user_of(process)
        super().__init__(self._user.root.volume, report)

    def paths(self, words: Iterable[str]) -> list[bytes]:
        """Expand the patterns. A directory is reported if its damage may hide what was meant."""
        paths: list[bytes] = []
        for word in words:
            found = expand(self._process, [word], lambda path, e: self.report(os.fsencode(path), e))
            paths += map(os.fsencode, found)
            with suppress(OSError):
                if found == [word] and self._process.lstat(word):
                    continue
            names = word.split("/")
            for depth, name in enumerate(names):
                above = "/".join(names[:depth]) or "/"
                for path in map(os.fsencode, expand(self._process, [above], lambda *_: None)):
                    with suppress(OSError), namei(self._user, path + b"/") as dp:
                        if name and os.fsencode(name) not in self.index(dp).numbers:
                            self.entries(dp, path)
        return paths

    def may_have(self, word: str) -> bool:
        """Whether a path or a pattern names something, or meets damage that may hide it."""
        report, causes = self.report, set()
        self.report = lambda path, problem: causes.add(problem.errno)
        for path in self.paths([word]):
            try:
                with self.find(path):
                    causes.add(0)
            except OSError as problem:
                causes.add(problem.errno)
        self.report = report
        return not causes <= {errno.ENOENT, errno.ENOTDIR}

    def find_trees(self, words: Iterable[str], stack: ExitStack) -> list[tuple[Inode, bytes]]:
        """The top and path of each tree that the words name, once. `stack` drops the inodes."""
        tops: dict[tuple[int, bytes], tuple[Inode, bytes]] = {}
        for path in (path for word in words for path in outermost(self.paths([word]))):
            try:
                top = stack.enter_context(self.find(path))
                tops.setdefault((top.number, path.strip(b"/")), (top, path))
            except OSError as problem:
                self.report(path, problem)
        return [*tops.values()]

    def find(self, path: bytes, follow: bool = False) -> Inode:
        """A reference to the inode that a path leads to."""
        return namei(self._user, path, follow)
