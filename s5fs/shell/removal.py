"""The rules of `rm` and `rm -r`."""

from __future__ import annotations

import errno
import os
import posixpath
from stat import S_ISDIR

from s5fs.kernel.calls.namei import namei, namei_parent
from s5fs.kernel.storage.inode import Inode
from s5fs.library.process import Process, user_of
from s5fs.progress import progress
from s5fs.reader.tree import Node, Report, Tree
from s5fs.shell.commits import checkpoint, in_phases
from s5fs.shell.patterns import is_directory


def remove(process: Process, path: str, recursive: bool, report: Report) -> None:
    """Remove a file, or a tree if `recursive`. Problems below its top go to `report`."""
    if not S_ISDIR(process.lstat(path.rstrip("/") or path).st_mode):
        if path.endswith("/") and is_directory(process, path):
            raise OSError(errno.EINVAL, "is a symlink; leave out the slash to remove it")
        process.unlink(path)
    elif not recursive:
        raise OSError(errno.EISDIR, "is a directory; use -r to remove it")
    elif posixpath.basename(path.rstrip("/")) in ("", ".", ".."):
        raise OSError(errno.EINVAL, "'/', '.' and '..' cannot be removed")
    else:
        _remove_tree(process, os.fsencode(path), report)


def _remove_tree(process: Process, path: bytes, report: Report) -> None:
    """Remove a tree from the bottom up. It is read first, so that no bad name leads out of it."""
    user = user_of(process)
    has_failed = False

    def fail(subject: bytes, problem: OSError) -> None:
        nonlocal has_failed
        has_failed = True
        report(subject, problem)

    tree = Tree(user.root.volume, fail)
    nodes = []
    with namei_parent(user, path)[0] as parent, namei(user, path) as top:
        for node in tree.walk(top, path):
            above = node.parent or parent.number
            if node.inode.is_directory and _is_shared(tree, node.inode, above):
                cause = "this directory has another name, or a wrong '..' or count; run fsck.s5fs"
                fail(node.path, OSError(errno.EMLINK, cause))
                tree.prune()
            else:
                nodes.append(node)
    with progress("removing", len(nodes)) as advance, in_phases(process, len(nodes)):
        for node in reversed(nodes):
            checkpoint(process)
            try:
                _remove_node(process, tree, node)
            except OSError as problem:
                # What is left in a directory has been reported already.
                if not (has_failed and problem.errno == errno.ENOTEMPTY):
                    fail(node.path, problem)
            advance(1)
    user.chdir(user.root)


def _is_shared(tree: Tree, dp: Inode, parent: int) -> bool:
    """Whether emptying a directory would take files from somewhere else too."""
    return not tree.is_child(dp, parent) or dp.nlink > 2 + len(tree.subdirectories(dp))


def _remove_node(process: Process, tree: Tree, node: Node) -> None:
    """Remove one name, from within its directory: whole paths cost the square of the depth."""
    user = user_of(process)
    with tree.iget(node.parent or user.root.number) as dp:
        user.chdir(dp)
    name = posixpath.basename(node.relative) or node.path
    (process.rmdir if node.inode.is_directory else process.unlink)(name)
