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
    """Into `path` if that is a directory, and otherwise under that name.

    The plan's source is all of `sources` as one tree, and holds their problems.
    """
    into = S_ISDIR(_mode_at(process, path))
    if len(sources) > 1 and not into:
        raise OSError(errno.ENOTDIR, "is not a directory to put several in", path)
    whole = SourceTree("", plain_directory(0))
    tops: dict[int, tuple[SourceFile, bytes]] = {}  # By the directory that each stands for.
    for source in sources:
        whole.problems += source.problems
        whole.warnings += source.warnings
        folder, name = _destination(process, source, path, into)
        number, origin = process.stat(folder).st_ino, os.fsencode(source.name)
        if number not in tops:
            top = plain_directory(0) if tops else whole.root
            tops[number] = top, folder
            whole.holders.add(top)
            whole.grafts[top] = {b".": origin}
        top = tops[number][0]
        if name:
            _graft(whole, top, name, source.root, origin)
        else:
            whole.holders.discard(top)
            _take_attributes(top, source.root)
            for name, node in (source.root.children or {}).items():
                _graft(whole, top, name, node, os.path.join(origin, name))
    (_, folder), *others = tops.values()
    with namei(user_of(process), folder) as dp:
        plan = CopyPlan(whole, dp, folder, ownership)
    for top, folder in others:
        with namei(user_of(process), folder) as dp:
            plan.merge(top, dp, folder)
    return plan


def shortfalls(process: Process, plan: CopyPlan) -> list[str]:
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
    """A directory, and the name in it. With no name, the source is merged into the directory."""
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


def _graft(
    whole: SourceTree, top: SourceFile, name: bytes, node: SourceFile, origin: bytes
) -> None:
    """Directories of one name merge. Of two files, one would be lost, so that is a problem."""
    pending = [(top, name, node, origin)]
    while pending:
        parent, name, node, origin = pending.pop()
        assert parent.children is not None
        rival = parent.children.get(name)
        if rival is None:
            parent.children[name] = node
            whole.grafts.setdefault(parent, {})[name] = origin
        elif rival.children is not None and node.children is not None:
            _take_attributes(rival, node)
            pending += [
                (rival, name, below, os.path.join(origin, name))
                for name, below in node.children.items()
            ]
        elif rival is not node and not (node.origin and node.origin == rival.origin):
            whole.complain(origin, "an earlier source goes to the same name; put them one by one")


def _take_attributes(node: SourceFile, model: SourceFile) -> None:
    node.mode, node.uid, node.gid = model.mode, model.uid, model.gid
    node.atime, node.mtime = model.atime, model.mtime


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
