"""Check first: every step of a copy, what it will take, and all that stands in its way.

Planning only reads the volume. As with `cp -a`, directories merge, a regular file is written over
a regular file that has no other name, and anything else takes the old name.
"""

from __future__ import annotations

from collections import Counter
from stat import S_ISDIR, S_ISLNK, S_ISREG
from typing import NamedTuple

from s5fs.format.codec import ENTRY_SIZE, LINK_MAX
from s5fs.format.layouts import NAME_MAX
from s5fs.importing.limits import blocks_for_size, blocks_for_spans, objections
from s5fs.importing.ownership import Ownership
from s5fs.importing.source import MAX_DEPTH, TOO_DEEP, SourceFile, SourceTree, Trail
from s5fs.kernel.calls.namei import DOTS, child
from s5fs.kernel.storage import directory
from s5fs.kernel.storage.bmap import count_blocks
from s5fs.kernel.storage.inode import Inode
from s5fs.messages import kind_of, printable

# What becomes of a name that the volume has already.
NEW, OVERWRITE, REPLACE = range(3)


class DirectoryPlan(NamedTuple):
    """The work in one directory. One that is merged into an old directory has no step."""

    node: SourceFile
    trail: Trail  # In the volume.
    steps: list[tuple[bytes, SourceFile, int]]
    keeps_attributes: bool = False

    @property
    def path(self) -> bytes:
        return bytes(self.trail)


class CopyPlan:
    """Merges the source's root into a directory of the volume.

    `blocks` and `inodes` are the most that the copy holds at any moment, beyond what it has freed.
    What is wrong with single files joins the source's `problems`.
    """

    def __init__(
        self, source: SourceTree, dp: Inode, path: bytes, ownership: Ownership | None = None
    ) -> None:
        self.source = source
        self.ownership = ownership or Ownership()
        self.folders: list[DirectoryPlan] = []  # Parents first.
        self.numbers: dict[SourceFile, int] = {}  # Files that take over an inode of the volume.
        self.needs: dict[SourceFile, int] = {}  # The blocks of each file.
        self.blocks = self.inodes = 0
        self.work = 0  # For a progress bar: a unit for each name, and for each block of data.
        self._volume = dp.volume
        self._format = dp.volume.format
        self._blocks_held = self._inodes_held = 0
        self._links: dict[SourceFile, int] = {}  # Of the files met so far, directories aside.
        self._taken_over: set[int] = set()
        self._names_met: set[tuple[int, bytes]] = set()  # Old ones, with their directory's number.
        self._names_lost: Counter[int] = Counter()  # By old inode.
        self._pending: list[
            tuple[SourceFile, Trail, Trail]
        ] = []  # With paths in source and volume.
        self.merge(source.root, dp, path)

    def merge(self, top: SourceFile, dp: Inode, path: bytes) -> None:
        """Add what `top` holds to a directory."""
        where, trail = Trail(self.source.grafts.get(top, {}).get(b".", b"")), Trail(path)
        if top in self.source.holders:
            top.uid, top.gid = dp.uid, dp.gid
        else:
            self.ownership.meet(top, dp, trail)
            self._check(top, where)
        self.numbers[top] = dp.number
        self._pending.append((top, where, trail))
        while self._pending:
            node, where, trail = self._pending.pop()
            folder = DirectoryPlan(node, trail, [], node in self.source.holders)
            self.folders.append(folder)
            if where.depth > MAX_DEPTH:
                self.source.complain(b"", f"a directory in it {TOO_DEEP}")
                self._pending.clear()
            elif node in self.numbers:
                with self._volume.table.iget(self._volume, self.numbers[node]) as old:
                    self._plan_entries(folder, where, old)
            else:
                self._plan_entries(folder, where, None)

    def _plan_entries(self, folder: DirectoryPlan, at: Trail, dp: Inode | None) -> None:
        """`at` is the folder's path in the source."""
        children, grafts = folder.node.children or {}, self.source.grafts.get(folder.node, {})
        old_names = self._make_room(folder, children, at, dp)
        directories = []
        for name in sorted(children):
            node = children[name]
            where = Trail(grafts[name]) if name in grafts else Trail(name, at)
            if len(name) > NAME_MAX:
                which = "the name" if bytes(where).endswith(name) else f"the name {printable(name)}"
                self._complain(where, f"{which} has {len(name)} bytes; the limit is {NAME_MAX}")
            if dp and name in old_names and (old := child(dp, name)):
                with old, old.lock:
                    self._meet(folder, name, node, where, old)
            else:
                self.ownership.settle(node, folder.node)
                self._add(node, where)
                folder.steps.append((name, node, NEW))
            if node.children is not None:
                directories.append((node, where, Trail(name, folder.trail)))
        self._pending += reversed(directories)

    def _make_room(
        self, folder: DirectoryPlan, children: dict[bytes, SourceFile], at: Trail, dp: Inode | None
    ) -> set[bytes]:
        """Count what the directory itself needs, and give the names that it has already."""
        old_names, size, links, empty_slots = set(DOTS), len(DOTS) * ENTRY_SIZE, len(DOTS), 0
        if dp:
            with dp.lock:
                index = directory.index_of(dp)
                directory.check_whole(index)
                old_names, empty_slots = set(index.numbers), len(index.empty_slots)
                size, links = dp.size // ENTRY_SIZE * ENTRY_SIZE, dp.nlink
        new = [node for name, node in children.items() if name not in old_names]
        grown = size + max(len(new) - empty_slots, 0) * ENTRY_SIZE
        self._take(blocks_for_size(self._format, grown) - blocks_for_size(self._format, size), 0)
        subdirectories = sum(node.children is not None for node in new)
        if subdirectories and links + subdirectories > LINK_MAX:
            self._complain(
                at,
                f"too many subdirectories: {printable(folder.path)} would have "
                f"{links + subdirectories} links; the limit is {LINK_MAX}",
            )
        return old_names

    def _meet(
        self, folder: DirectoryPlan, name: bytes, node: SourceFile, where: Trail, old: Inode
    ) -> None:
        """The name is taken, by the locked inode `old`."""
        path, entry = Trail(name, folder.trail), (self.numbers[folder.node], name)
        is_regular = S_ISREG(node.mode)
        self.ownership.settle(node, folder.node)
        clash: str | None
        if entry in self._names_met:
            clash = "is where another source goes too"
        elif old.number in self._taken_over:
            clash = f"is a {kind_of(old.mode)} with a stray second name"
        elif S_ISDIR(node.mode) != old.is_directory or (
            is_regular and not (old.is_regular or old.is_symlink)
        ):
            clash = f"is a {kind_of(old.mode)}; remove it first"
        else:
            clash = self.ownership.meet(node, old, path)
        self._names_met.add(entry)
        if clash:
            self._complain(where, f"{printable(bytes(path))} in the image {clash}")
        elif old.is_directory:
            self._check(node, where)
            self._take_over(node, old)
        elif is_regular and old.is_regular and old.nlink == 1 and node not in self._links:
            self._take_over(node, old)
            self.work += 1
            self._links[node] = 1
            self._take(self._measure(node, where) - count_blocks(old), 0)
            folder.steps.append((name, node, OVERWRITE))
        else:
            self._names_lost[old.number] += 1
            if self._names_lost[old.number] == max(old.nlink, 1):
                self._take(-count_blocks(old), -1)
            self._add(node, where)
            folder.steps.append((name, node, REPLACE))

    def _complain(self, where: Trail, cause: str) -> None:
        self.source.complain(bytes(where), cause)

    def _take_over(self, node: SourceFile, old: Inode) -> None:
        self.numbers[node] = old.number
        self._taken_over.add(old.number)

    def _add(self, node: SourceFile, where: Trail) -> None:
        """One more name for a file, which is new unless it was met before."""
        self.work += 1
        links = self._links[node] = self._links.get(node, 0) + 1
        if links == 1:
            self._take(self._measure(node, where), 1)
        elif links == LINK_MAX + 1:
            self._complain(where, f"the file has too many links; the limit is {LINK_MAX}")

    def _measure(self, node: SourceFile, where: Trail) -> int:
        """Check a file, and count its blocks. A directory starts with one."""
        fmt = self._format
        self._check(node, where)
        if S_ISLNK(node.mode):
            blocks = blocks_for_size(fmt, len(node.target))
        elif not S_ISREG(node.mode) or node.size > fmt.max_file_size:
            blocks = int(S_ISDIR(node.mode))
        elif node.spans is None:
            blocks = blocks_for_size(fmt, node.size)
        else:
            pieces = self.source.pieces(node, fmt.block_size)
            blocks = blocks_for_spans(fmt, ((offset, len(data)) for offset, data in pieces))
        self.work += blocks * S_ISREG(node.mode)
        self.needs[node] = blocks
        return blocks

    def _check(self, node: SourceFile, where: Trail) -> None:
        for cause in objections(self._format, node):
            self._complain(where, cause)

    def _take(self, blocks: int, inodes: int) -> None:
        self._blocks_held += blocks
        self._inodes_held += inodes
        self.blocks = max(self.blocks, self._blocks_held)
        self.inodes = max(self.inodes, self._inodes_held)


def join(folder: bytes, name: bytes) -> bytes:
    return folder.rstrip(b"/") + b"/" + name
