"""`s5fs rm -r`. The tree is read first, so that nothing is removed through a stray name."""

from __future__ import annotations

import errno
import posixpath

from s5fs.cli.failures import Problems
from s5fs.kernel.calls.namei import namei, namei_parent
from s5fs.kernel.storage.inode import Inode
from s5fs.library.process import Process, user_of
from s5fs.progress import progress
from s5fs.reader.tree import Node, Tree
from s5fs.shell.commits import checkpoint, in_phases


def remove_tree(process: Process, path: bytes, problems: Problems) -> None:
    user = user_of(process)
    tree = Tree(user.root.volume, problems.report)
    problems_before = problems.count
    nodes = []
    with namei_parent(user, path)[0] as parent, namei(user, path) as top:
        for node in tree.walk(top, path):
            if node.inode.is_directory and _is_shared(
                tree, node.inode, node.parent or parent.number
            ):
                cause = "this directory has another name, or a wrong '..' or count; run fsck.s5fs"
                problems.report(node.path, OSError(errno.EMLINK, cause))
                tree.prune()
            else:
                nodes.append(node)
    with progress("removing", len(nodes)) as advance, in_phases(process, len(nodes)):
        for node in reversed(nodes):
            checkpoint(process)
            try:
                _remove(process, tree, node)
            except OSError as problem:
                if problem.errno != errno.ENOTEMPTY or problems.count == problems_before:
                    problems.report(node.path, problem)
            advance(1)
    user.move(user.root)


def _is_shared(tree: Tree, dp: Inode, parent: int) -> bool:
    """Would emptying it take files from somewhere else in the tree?"""
    return not tree.is_child(dp, parent) or dp.nlink > 2 + len(tree.subdirectories(dp))


def _remove(process: Process, tree: Tree, node: Node) -> None:
    """From within its directory, as searching whole paths would cost the square of the depth."""
    user = user_of(process)
    with tree.iget(node.parent or user.root.number) as dp:
        user.move(dp)
    name = posixpath.basename(node.relative) or node.path
    (process.rmdir if node.inode.is_directory else process.unlink)(name)
