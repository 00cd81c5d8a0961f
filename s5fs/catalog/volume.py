"""The entries of a volume."""

from __future__ import annotations

import errno
import os
from collections.abc import Callable
from dataclasses import replace

from s5fs.catalog.entries import TOO_MANY_ZEROS, CatalogEntry, Hasher
from s5fs.exporting.exporter import Exporter, ExportRoot
from s5fs.format.codec import OBSOLETE_TYPES, TYPE_MASK
from s5fs.kernel.calls.attributes import DEVICE_TYPES, device_number
from s5fs.reader.checked_tree import CheckedTree
from s5fs.reader.contents import Contents
from s5fs.reader.tree import Node


def volume_entries(tree: CheckedTree, advance: Callable[[int], None]) -> list[CatalogEntry]:
    """List every name, directories before what they hold. Damage goes to the tree's `report`.

    It is a list and no iterator, because a later file may show that an earlier one shares its
    blocks.
    """
    lister, report = _EntryMaker(tree, advance), tree.report
    reported: set[bytes] = set()

    def note(path: bytes, problem: OSError) -> None:
        reported.add(path)
        report(path, problem)

    tree.report = note
    lister.export([ExportRoot(tree.volume.root, b"/", b"/")])
    is_misread = bool(tree.volume.opened.misreading)
    for path, (number, entry) in lister.entries.items():
        # A rescue reports a file whose name is lost, and its bytes may be whole all the same.
        is_reported = path in reported and number not in tree.volume.opened.nameless
        entry.whole = not (is_misread or is_reported or number in tree.doubted)
    return [entry for _, entry in lister.entries.values()]


class _EntryMaker(Exporter):
    """Takes the files that `get` would copy, and makes an entry of each."""

    def __init__(self, tree: CheckedTree, advance: Callable[[int], None]) -> None:
        super().__init__(tree, advance)
        # By path, each with its inode's number.
        self.entries: dict[bytes, tuple[int, CatalogEntry]] = {}
        self._hasher = Hasher()

    def export_file(self, node: Node) -> bytes | None:
        """List a file, even one that `get` leaves out: an obsolete type, or a bad symlink."""
        if node.inode.mode & TYPE_MASK in OBSOLETE_TYPES:
            return self._add(node).path
        return super().export_file(node) or self._add(node).path

    def directory(self, node: Node) -> bytes:
        return self._add(node).path

    def regular(self, node: Node, contents: Contents) -> bytes:
        entry = self._add(node)
        stored = sum(extent.length for extent in contents.extents)
        entry.size = contents.size
        entry.sha256 = self._hasher.sha256(self.chunks(contents), contents.size, stored)
        if not entry.sha256:
            self.tree.report(node.path, OSError(errno.EFBIG, TOO_MANY_ZEROS))
        return entry.path

    def symlink(self, node: Node, target: bytes) -> bytes:
        self._add(node).target = target
        return node.path

    def special(self, node: Node) -> bytes:
        entry = self._add(node)
        if node.inode.mode & TYPE_MASK in DEVICE_TYPES:
            device = device_number(node.inode)
            entry.device = os.major(device), os.minor(device)
        return entry.path

    def hard_link(self, node: Node, first: bytes) -> bytes:
        number, entry = self.entries[first]
        self.entries[node.path] = number, replace(entry, path=node.path)
        return node.path

    def finish(self) -> None:
        pass

    def _add(self, node: Node) -> CatalogEntry:
        ip = node.inode
        entry = CatalogEntry(node.path, ip.mode, ip.uid, ip.gid, ip.size, ip.mtime)
        self.entries[node.path] = ip.number, entry
        return entry
