"""The rules of `chmod` and `chown`, for files and for whole trees."""

from __future__ import annotations

import os
from collections.abc import Callable

from s5fs.kernel.calls import attributes
from s5fs.kernel.calls.namei import namei
from s5fs.kernel.storage.inode import Inode
from s5fs.library.process import Process, user_of
from s5fs.library.syscall import syscall
from s5fs.messages import notify
from s5fs.reader.tree import Report, Tree
from s5fs.shell.modes import changed_mode


def change_modes(
    process: Process, paths: list[str], mode: str, recursive: bool, report: Report
) -> None:
    """Apply an octal or symbolic mode. A symlink is followed if it is named, and else skipped."""

    @syscall
    def chmod(process: Process, path: bytes, ip: Inode) -> None:
        if not ip.is_symlink:
            attributes.chmod(user_of(process), ip, changed_mode(mode, ip.mode))

    _change_each(process, paths, chmod, recursive, report, follow=True)


def change_owners(
    process: Process, paths: list[str], uid: int, gid: int, recursive: bool, report: Report
) -> None:
    """Set the owner and group, or keep one that is -1. With `recursive`, follow no symlink."""

    @syscall
    def chown(process: Process, path: bytes, ip: Inode) -> None:
        if uid in (-1, ip.uid) and gid in (-1, ip.gid):
            return  # The call would cost a set-ID program its bit, for nothing.
        mode = ip.mode
        attributes.chown(user_of(process), ip, uid, gid)
        if ip.mode != mode:
            cause = f"a new owner clears the set-ID bits; its mode was {mode & 0o7777:o}"
            notify(os.fsdecode(path), cause)

    _change_each(process, paths, chown, recursive, report, follow=not recursive)


def _change_each(
    process: Process,
    paths: list[str],
    change: Callable[[Process, bytes, Inode], None],
    recursive: bool,
    report: Report,
    follow: bool,
) -> None:
    """Apply `change` to each path, and if `recursive` to all below it.

    `follow` is for a symlink that is named. One within a tree is never followed.
    """
    user = user_of(process)
    tree = Tree(user.root.volume, report)
    for path in map(os.fsencode, paths):
        try:
            with namei(user, path, follow) as top:
                for node in tree.walk(top, path):
                    change(process, node.path, node.inode)
                    if not recursive:
                        tree.prune()
        except OSError as problem:
            report(path, problem)
