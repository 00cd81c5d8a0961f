"""What `get` and `tar` share: hard links, damage, and files that no host can have."""

from __future__ import annotations

import errno
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator

from s5fs.format.codec import OBSOLETE_TYPES, TYPE_MASK
from s5fs.kernel.storage.inode import Inode
from s5fs.kernel.storage.readwrite import readlink
from s5fs.library.contents import Contents
from s5fs.library.tree import Node, Tree

_WORK_PER_NAME = 4096  # Making a file takes about as long as copying this many bytes.


class Exporter(ABC):
    """A method that returns False has reported why. One that raises stops the export."""

    def __init__(self, tree: Tree, advance: Callable[[int], None]) -> None:
        self.tree = tree
        self._advance = advance

    def export(self, top: Inode, path: bytes) -> None:
        first_names: dict[int, bytes] = {}  # Of every file, as a link count may be wrong.
        for node in self.tree.walk(top, path):
            self._advance(_WORK_PER_NAME)
            if node.inode.is_directory:
                if not self.directory(node):
                    self.tree.prune()
            elif node.inode.number in first_names:
                self.hard_link(node, first_names[node.inode.number])
            elif self._export_file(node):
                first_names[node.inode.number] = node.relative
        self.finish()

    def chunks(self, contents: Contents) -> Iterator[tuple[int, bytes]]:
        for offset, data in contents.chunks():
            yield offset, data
            self._advance(len(data))

    def _export_file(self, node: Node) -> bool:
        ip = node.inode
        if ip.is_regular:
            contents = self.tree.contents(ip)
            made = self.regular(node, contents)
            if contents.damage:
                self.tree.report(node.path, partly_rescued(contents.damage))
            return made
        try:
            if ip.mode & TYPE_MASK in OBSOLETE_TYPES:
                cause = f"a file of an obsolete type (mode {ip.mode:06o}); left out"
                raise OSError(errno.ENOTSUP, cause)
            target = readlink(ip) if ip.is_symlink else None
        except OSError as problem:
            self.tree.report(node.path, problem)
            return False
        return self.symlink(node, target) if target else self.special(node)

    @abstractmethod
    def directory(self, node: Node) -> bool: ...

    @abstractmethod
    def regular(self, node: Node, contents: Contents) -> bool: ...

    @abstractmethod
    def symlink(self, node: Node, target: bytes) -> bool: ...

    @abstractmethod
    def special(self, node: Node) -> bool:
        """A device or a FIFO."""

    @abstractmethod
    def hard_link(self, node: Node, first: bytes) -> bool:
        """`first` is the relative path under which the file has been exported."""

    @abstractmethod
    def finish(self) -> None: ...


def partly_rescued(damage: OSError) -> OSError:
    return OSError(damage.errno, f"{damage.strerror}; anything unreadable is copied as zeros")


def total_work(top: Inode) -> int:
    """What an export's calls of `advance` add up to."""
    tree, sizes, names = Tree(top.volume), {}, 0
    for node in tree.walk(top, b""):
        names += 1
        if node.inode.is_regular and node.inode.number not in sizes:
            extents = tree.contents(node.inode).extents
            sizes[node.inode.number] = sum(extent.length for extent in extents)
    return names * _WORK_PER_NAME + sum(sizes.values())
