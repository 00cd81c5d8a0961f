"""For commands that name each file they fail on, and go on to the next."""

from __future__ import annotations

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager

from s5fs.messages import printable, warn


class Problems:
    def __init__(self) -> None:
        self.count = 0
        self._told: set[int] = set()

    @property
    def status(self) -> int:
        return min(self.count, 1)

    def report(self, subject: str | bytes, problem: OSError) -> None:
        """Says each thing once."""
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
