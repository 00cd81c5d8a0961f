"""The plan of a copy: every step, the room that it will take, and all that stands in its way.

Planning only reads the volume. As with `cp -a`, directories merge, a regular file is written over
a regular file that has no other name, and anything else takes the old name.
"""

from __future__ import annotations

from collections import Counter
from stat import S_ISDIR, S_ISLNK, S_ISREG
from typing import NamedTuple

from s5fs.format.codec import ENTRY_SIZE, LINK_MAX
from s5fs.format.layouts import NAME_MAX
from s5fs.importing.limits import blocks_for_size, blocks_for_spans, why_not_storable
from s5fs.importing.ownership import Ownership
from s5fs.importing.source import MAX_DEPTH, TOO_DEEP, LinkedPath, SourceFile, SourceTree
from s5fs.kernel.calls.namei import DOTS, child
from s5fs.kernel.storage import directory
from s5fs.kernel.storage.bmap import count_blocks
from s5fs.kernel.storage.inode import Inode
from s5fs.messages import kind_of, printable

# What a step does: make a new name, write into the old inode, or give the name to a new inode.
NEW, OVERWRITE, REPLACE = range(3)


class DirectoryPlan(NamedTuple):
    """The work in one directory: a step for each name, except directories that exist already."""

    file: SourceFile
    destination: LinkedPath  # In the volume.
    steps: list[tuple[bytes, SourceFile, int]]
    keeps_attributes: bool = False

    @property
    def path(self) -> bytes:
        return bytes(self.destination)


class CopyPlan:
    """The steps that merge the source's root into a directory of the volume.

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
        # Directories that are still to be planned, with their paths in the source and the volume.
        self._pending: list[tuple[SourceFile, LinkedPath, LinkedPath]] = []
        self.merge(source.root, dp, path)

    def merge(self, top: SourceFile, dp: Inode, path: bytes) -> None:
        """Add what `top` holds to a directory."""
        where = LinkedPath(self.source.origins.get(top, {}).get(b".", b""))
        destination = LinkedPath(path)
        if top in self.source.unchanged:
            top.uid, top.gid = dp.uid, dp.gid
        else:
            self.ownership.replace(top, dp, destination)
            self._check(top, where)
        self.numbers[top] = dp.number
        self._pending.append((top, where, destination))
        while self._pending:
            file, where, destination = self._pending.pop()
            folder = DirectoryPlan(file, destination, [], file in self.source.unchanged)
            self.folders.append(folder)
            if where.depth > MAX_DEPTH:
                self.source.complain(b"", f"a directory in it {TOO_DEEP}")
                self._pending.clear()
            elif file in self.numbers:
                with self._volume.table.iget(self._volume, self.numbers[file]) as old:
                    self._plan_entries(folder, where, old)
            else:
                self._plan_entries(folder, where, None)

    def _plan_entries(self, folder: DirectoryPlan, at: LinkedPath, dp: Inode | None) -> None:
        """Plan each name of a directory. `at` is its path in the source, and `dp` the old one."""
        children, origins = folder.file.children or {}, self.source.origins.get(folder.file, {})
        old_names = self._plan_growth(folder, children, at, dp)
        directories = []
        for name in sorted(children):
            file = children[name]
            where = LinkedPath(origins[name]) if name in origins else LinkedPath(name, at)
            if len(name) > NAME_MAX:
                which = "the name" if bytes(where).endswith(name) else f"the name {printable(name)}"
                self._complain(where, f"{which} has {len(name)} bytes; the limit is {NAME_MAX}")
            if dp and name in old_names and (old := child(dp, name)):
                with old, old.lock:
                    self._plan_taken_name(folder, name, file, where, old)
            else:
                self.ownership.inherit(file, folder.file)
                self._add(file, where)
                folder.steps.append((name, file, NEW))
            if file.children is not None:
                directories.append((file, where, LinkedPath(name, folder.destination)))
        self._pending += reversed(directories)

    def _plan_growth(
        self,
        folder: DirectoryPlan,
        children: dict[bytes, SourceFile],
        at: LinkedPath,
        dp: Inode | None,
    ) -> set[bytes]:
        """Count what the directory itself needs, and give the names that it has already."""
        old_names, size, links, empty_slots = set(DOTS), len(DOTS) * ENTRY_SIZE, len(DOTS), 0
        if dp:
            with dp.lock:
                index = directory.index_of(dp)
                directory.check_whole(index)
                old_names, empty_slots = set(index.numbers), len(index.empty_slots)
                size, links = dp.size // ENTRY_SIZE * ENTRY_SIZE, dp.nlink
        new = [file for name, file in children.items() if name not in old_names]
        grown = size + max(len(new) - empty_slots, 0) * ENTRY_SIZE
        self._take(blocks_for_size(self._format, grown) - blocks_for_size(self._format, size), 0)
        subdirectories = sum(file.children is not None for file in new)
        if subdirectories and links + subdirectories > LINK_MAX:
            self._complain(
                at,
                f"too many subdirectories: {printable(folder.path)} would have "
                f"{links + subdirectories} links; the limit is {LINK_MAX}",
            )
        return old_names

    def _plan_taken_name(
        self, folder: DirectoryPlan, name: bytes, file: SourceFile, where: LinkedPath, old: Inode
    ) -> None:
        """Plan a file whose name is taken, by the locked inode `old`."""
        path, entry = LinkedPath(name, folder.destination), (self.numbers[folder.file], name)
        is_regular = S_ISREG(file.mode)
        is_same_file = old.nlink == 1 or file in self.source.edits
        self.ownership.inherit(file, folder.file)
        clash: str | None
        if entry in self._names_met:
            clash = "is where another source goes too"
        elif old.number in self._taken_over:
            clash = f"is a {kind_of(old.mode)} with a stray second name"
        elif S_ISDIR(file.mode) != old.is_directory or (
            is_regular and not (old.is_regular or old.is_symlink)
        ):
            clash = f"is a {kind_of(old.mode)}; remove it first"
        elif file in self.source.unchanged:
            file.uid, file.gid, clash = old.uid, old.gid, None
        else:
            clash = self.ownership.replace(file, old, path)
        self._names_met.add(entry)
        if clash:
            self._complain(where, f"{printable(bytes(path))} in the image {clash}")
        elif old.is_directory:
            self._check(file, where)
            self._take_over(file, old)
        elif is_regular and old.is_regular and is_same_file and file not in self._links:
            self._take_over(file, old)
            self.work += 1
            self._links[file] = 1
            self._take(self._measure(file, where) - count_blocks(old), 0)
            folder.steps.append((name, file, OVERWRITE))
        else:
            self._names_lost[old.number] += 1
            if self._names_lost[old.number] == max(old.nlink, 1):
                self._take(-count_blocks(old), -1)
            self._add(file, where)
            folder.steps.append((name, file, REPLACE))

    def _complain(self, where: LinkedPath, cause: str) -> None:
        self.source.complain(bytes(where), cause)

    def _take_over(self, file: SourceFile, old: Inode) -> None:
        """Let the file have the old one's inode."""
        self.numbers[file] = old.number
        self._taken_over.add(old.number)

    def _add(self, file: SourceFile, where: LinkedPath) -> None:
        """Count one more name for a file, which is new unless it was met before."""
        self.work += 1
        links = self._links[file] = self._links.get(file, 0) + 1
        if links == 1:
            self._take(self._measure(file, where), 1)
        elif links == LINK_MAX + 1:
            self._complain(where, f"the file has too many links; the limit is {LINK_MAX}")

    def _measure(self, file: SourceFile, where: LinkedPath) -> int:
        """Check a file, and count its blocks. A directory starts with one."""
        fmt = self._format
        self._check(file, where)
        if S_ISLNK(file.mode):
            blocks = blocks_for_size(fmt, len(file.target))
        elif not S_ISREG(file.mode) or file.size > fmt.max_file_size:
            blocks = int(S_ISDIR(file.mode))
        elif file.spans is None:
            blocks = blocks_for_size(fmt, file.size)
        else:
            pieces = file.pieces(fmt.block_size)
            blocks = blocks_for_spans(fmt, ((offset, len(data)) for offset, data in pieces))
        if S_ISREG(file.mode):
            self.work += blocks
        self.needs[file] = blocks
        return blocks

    def _check(self, file: SourceFile, where: LinkedPath) -> None:
        for cause in why_not_storable(self._format, file):
            self._complain(where, cause)

    def _take(self, blocks: int, inodes: int) -> None:
        """Count room that a step takes, or with negative numbers gives back."""
        self._blocks_held += blocks
        self._inodes_held += inodes
        self.blocks = max(self.blocks, self._blocks_held)
        self.inodes = max(self.inodes, self._inodes_held)
