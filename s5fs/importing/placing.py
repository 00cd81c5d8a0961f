"""Where `s5fs put` puts its source, by the rules of `cp`, and whether there is room."""

from __future__ import annotations

import errno
import os
from stat import S_ISDIR, S_ISLNK, S_ISREG

from s5fs.importing.plan import Plan
from s5fs.importing.source import Source
from s5fs.kernel.calls.namei import DOTS, namei
from s5fs.library.process import Process, user_of


def place(process: Process, source: Source, path: bytes) -> Plan:
    """Into `path` if that is a directory, and otherwise under that name."""
    if S_ISDIR(_mode_at(process, path)):
        name = os.path.basename(os.fsencode(source.name).rstrip(b"/"))
        folder, name = path, b"" if name in DOTS else name  # `tree/.` is what `tree` holds.
    elif path.endswith(b"/") and source.root.children is None:
        raise OSError(errno.ENOTDIR, os.strerror(errno.ENOTDIR), path)
    else:
        folder, name = _split(path)
    if S_ISREG(source.root.mode):
        folder, name = _through_symlinks(process, folder, name)
    if not S_ISDIR(process.stat(folder).st_mode):
        raise OSError(errno.ENOTDIR, os.strerror(errno.ENOTDIR), folder)
    with namei(user_of(process), folder) as dp:
        return Plan(source, dp, folder, name)


def shortfalls(process: Process, plan: Plan) -> list[str]:
    free = process.statvfs("/")
    return [
        f"not enough {what}: the copy needs {needed} more {unit} and {available} are free"
        for what, unit, needed, available in (
            ("space", f"blocks of {free.f_bsize} bytes", plan.blocks, free.f_bfree),
            ("inodes", "inodes", plan.inodes, free.f_ffree),
        )
        if needed > available
    ]


def _through_symlinks(process: Process, folder: bytes, name: bytes) -> tuple[bytes, bytes]:
    """A file that is copied onto a symlink goes where the symlink leads."""
    path = os.path.join(folder, name)
    while S_ISLNK(_mode_at(process, path, follow=False)):
        if not _mode_at(process, path):
            raise OSError(errno.ENOENT, "is a symlink that leads nowhere; remove it first", path)
        path = os.path.join(folder, process.readlink(path))
        folder, name = _split(path)
    return folder, name


def _split(path: bytes) -> tuple[bytes, bytes]:
    folder, name = os.path.split(path.rstrip(b"/"))
    return folder or b"/", name or b"."


def _mode_at(process: Process, path: bytes, follow: bool = True) -> int:
    """0 if nothing is there. The plan will object to a name that is too long."""
    try:
        return process.stat(path, follow_symlinks=follow).st_mode
    except OSError as problem:
        if problem.errno in (errno.ENOENT, errno.ENAMETOOLONG) and path:
            return 0
        raise
