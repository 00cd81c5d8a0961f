"""Where `s5fs put` puts its sources, by the rules of `cp`, and whether there is room."""

from __future__ import annotations

import errno
import os
from stat import S_ISDIR, S_ISLNK, S_ISREG

from s5fs.importing.ownership import Ownership
from s5fs.importing.plan import CopyPlan
from s5fs.importing.source import SourceFile, SourceTree, plain_directory
from s5fs.kernel.calls.namei import DOTS, namei
from s5fs.library.process import Process, user_of


def place(
    process: Process, sources: list[SourceTree], path: bytes, ownership: Ownership
) -> CopyPlan:
    """Plan a copy of the sources: into `path` if that is a directory, else under that name.

    The plan's source is all of `sources` as one tree, and holds their problems.
    """
    into = S_ISDIR(mode_at(process, path))
    if len(sources) > 1 and not into:
        raise OSError(errno.ENOTDIR, "is not a directory to put several in", path)
    whole = SourceTree("", plain_directory(0))
    tops: dict[int, tuple[SourceFile, bytes]] = {}  # By the inode of the target directory.
    for source in sources:
        whole.problems += source.problems
        whole.warnings += source.warnings
        whole.edits |= source.edits
        folder, name = _destination(process, source, path, into)
        number, origin = process.stat(folder).st_ino, os.fsencode(source.name)
        if number not in tops:
            top = plain_directory(0) if tops else whole.root
            tops[number] = top, folder
            whole.unchanged.add(top)
            whole.origins[top] = {b".": origin}
        top = tops[number][0]
        if name:
            _attach(whole, top, name, source.root, origin)
        else:
            whole.unchanged.discard(top)
            take_attributes(top, source.root)
            for name, file in (source.root.children or {}).items():
                _attach(whole, top, name, file, os.path.join(origin, name))
    (_, folder), *others = tops.values()
    with namei(user_of(process), folder) as dp:
        plan = CopyPlan(whole, dp, folder, ownership)
    for top, folder in others:
        with namei(user_of(process), folder) as dp:
            plan.merge(top, dp, folder)
    return plan


def shortfalls(process: Process, plan: CopyPlan) -> list[str]:
    """A line if the volume lacks blocks for the plan, and one if it lacks inodes."""
    free = process.statvfs("/")
    return [
        f"not enough {what}: the copy needs {needed} more {unit} and {available} are free"
        for what, unit, needed, available in (
            ("space", f"blocks of {free.f_bsize} bytes", plan.blocks, free.f_bfree),
            ("inodes", "inodes", plan.inodes, free.f_ffree),
        )
        if needed > available
    ]


def _destination(
    process: Process, source: SourceTree, path: bytes, into: bool
) -> tuple[bytes, bytes]:
    """Where a source goes: a directory and a name, or no name to merge with the directory."""
    if into:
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
    return folder, name


def _attach(
    whole: SourceTree, top: SourceFile, name: bytes, file: SourceFile, origin: bytes
) -> None:
    """Add a file to `top`. Directories of one name merge; two files of one name are a problem."""
    pending = [(top, name, file, origin)]
    while pending:
        parent, name, file, origin = pending.pop()
        assert parent.children is not None
        earlier = parent.children.get(name)
        if earlier is None:
            parent.children[name] = file
            whole.origins.setdefault(parent, {})[name] = origin
        elif earlier.children is not None and file.children is not None:
            take_attributes(earlier, file)
            pending += [
                (earlier, name, below, os.path.join(origin, name))
                for name, below in file.children.items()
            ]
        elif earlier is not file and not (file.origin and file.origin == earlier.origin):
            whole.complain(origin, "an earlier source goes to the same name; put them one by one")


def take_attributes(file: SourceFile, model: SourceFile) -> None:
    file.mode, file.uid, file.gid = model.mode, model.uid, model.gid
    file.atime, file.mtime = model.atime, model.mtime


def _through_symlinks(process: Process, folder: bytes, name: bytes) -> tuple[bytes, bytes]:
    """Where a file goes that is copied onto a symlink: to the file that the symlink leads to."""
    path = os.path.join(folder, name)
    while S_ISLNK(mode_at(process, path, follow=False)):
        if not mode_at(process, path):
            raise OSError(errno.ENOENT, "is a symlink that leads nowhere; remove it first", path)
        path = os.path.join(folder, process.readlink(path))
        folder, name = _split(path)
    return folder, name


def _split(path: bytes) -> tuple[bytes, bytes]:
    folder, name = os.path.split(path.rstrip(b"/"))
    return folder or b"/", name or b"."


def mode_at(process: Process, path: bytes, follow: bool = True) -> int:
    """The mode of a file, or 0 if there is none. The plan objects to a name that is too long."""
    try:
        return process.stat(path, follow_symlinks=follow).st_mode
    except OSError as problem:
        if problem.errno in (errno.ENOENT, errno.ENAMETOOLONG) and path:
            return 0
        raise
