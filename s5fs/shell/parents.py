"""The rules of `mkdir -p`."""

from __future__ import annotations

import errno
import os
from itertools import accumulate

from s5fs.format.layouts import NAME_MAX
from s5fs.library.process import Process
from s5fs.shell.patterns import is_directory, status_of


def make_with_parents(process: Process, path: str) -> None:
    """Make a directory as `mkdir -p` does."""
    names = [name for name in path.split("/") if name]
    if any(len(os.fsencode(name)) > NAME_MAX for name in names):  # Before any parent is made.
        raise OSError(errno.ENAMETOOLONG, f"File name too long (the limit is {NAME_MAX} bytes)")
    for prefix in accumulate(f"/{name}" for name in names[:-1]):
        if not status_of(process, prefix, follow=False):  # The next step objects to a plain file.
            process.mkdir(prefix)
    if not is_directory(process, path):
        process.mkdir(path)
