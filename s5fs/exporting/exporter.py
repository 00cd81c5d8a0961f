"""What `get`, `tar` and `catalog` share: hard links, damage, and files that no host can have."""

from __future__ import annotations

import errno
import posixpath
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

from s5fs.format.codec import OBSOLETE_TYPES, ROOT_INODE, TYPE_MASK
from s5fs.kernel.errors import damaged
from s5fs.kernel.storage.inode import Inode
from s5fs.kernel.storage.readwrite import readlink
from s5fs.reader.checked_tree import CheckedTree
from s5fs.reader.contents import Contents
from s5fs.reader.tree import Node, Tree

_WORK_PER_NAME = 4096  # Making a file takes about as long as copying this many bytes.


class ExportRoot(NamedTuple):
    """A file or tree that the user asked for."""

    inode: Inode
    path: bytes  # As the user named it.
    place: bytes  # Its name in the output. An empty one puts a directory's files at the top.


class Exporter(ABC):
    """Walks trees, and hands each file to the method of a subclass for its type.

    A node's `relative` is its place in the output. Those methods return the place that the file
    got, or None once they have reported why not. One that raises stops the export.
    """

    def __init__(self, tree: CheckedTree, advance: Callable[[int], None]) -> None:
        self.tree = tree
        self.copied: dict[int, bytes] = {}  # The path of each file, by inode.
        self._advance = advance
        self._places: dict[int, bytes] = {}  # Of every file, as a link count may be wrong.

    def export(self, roots: list[ExportRoot]) -> None:
        """Export each tree, and then report the damage that shows only in the whole."""
        tree, nameless = self.tree, []
        for top, path, place in roots:
            for node in tree.walk(top, path):
                if node.inode.number in tree.volume.opened.nameless:
                    nameless.append(node.path)
                joined = posixpath.join(place, node.relative) if node.relative else place
                self._export_name(node._replace(relative=joined))
        self.finish()
        tree.judge_first_owners(self.copied)
        if any(root.inode.number == ROOT_INODE for root in roots):
            tree.judge_volume()
        if nameless:
            others = f" (and {len(nameless) - 1} more)" if nameless[1:] else ""
            tree.report(nameless[0], damaged(f"its own name is lost{others}"))

    def chunks(self, contents: Contents) -> Iterator[tuple[int, bytes]]:
        for offset, data in contents.chunks():
            yield offset, data
            self._advance(len(data))

    def _export_name(self, node: Node) -> None:
        self._advance(_WORK_PER_NAME)
        number = node.inode.number
        if node.inode.is_directory:
            if self.directory(node) is None:
                self.tree.prune()
        elif number in self._places:
            self.hard_link(node, self._places[number])
            if number in self.tree.doubted:
                self.tree.report(node.path, self.tree.doubted[number])
        elif (place := self.export_file(node)) is not None:
            self._places[number], self.copied[number] = place, node.path
        else:
            self.tree.left_out += 1

    def export_file(self, node: Node) -> bytes | None:
        """Make any file but a directory, and report what is doubted of it."""
        ip = node.inode
        try:
            if ip.mode & TYPE_MASK in OBSOLETE_TYPES:
                cause = f"a file of an obsolete type (mode {ip.mode:06o}); left out"
                raise OSError(errno.ENOTSUP, cause)
            target = readlink(ip) if ip.is_symlink else None
        except OSError as problem:
            self.tree.report(node.path, problem)
            return None
        contents = self.tree.contents(ip) if ip.is_regular or target else None
        if contents is None:
            place = self.special(node)
        elif target:
            deque(contents.chunks(), 0)  # The target may be filler.
            place = self.symlink(node, target)
        else:
            place = self.regular(node, contents)
        self.tree.judge(node.path, ip, contents)
        return place

    @abstractmethod
    def directory(self, node: Node) -> bytes | None: ...

    @abstractmethod
    def regular(self, node: Node, contents: Contents) -> bytes | None: ...

    @abstractmethod
    def symlink(self, node: Node, target: bytes) -> bytes | None: ...

    @abstractmethod
    def special(self, node: Node) -> bytes | None:
        """Make a device or a FIFO."""

    @abstractmethod
    def hard_link(self, node: Node, first: bytes) -> bytes | None:
        """Give a further name to the file that has the place `first`."""

    @abstractmethod
    def finish(self) -> None: ...


def total_work(tops: Iterable[Inode]) -> int:
    """What an export's calls of `advance` add up to."""
    tree, sizes, names = None, {}, 0
    for top in tops:
        tree = tree or Tree(top.volume)
        for node in tree.walk(top, b""):
            names += 1
            if node.inode.is_regular and node.inode.number not in sizes:
                extents = tree.contents(node.inode).extents
                sizes[node.inode.number] = sum(extent.length for extent in extents)
    return names * _WORK_PER_NAME + sum(sizes.values())
