"""From a block to its files, and between inodes and names, by way of the checker's tables."""

from __future__ import annotations

import errno
import os
from collections.abc import Iterator
from functools import cached_property
from stat import S_ISDIR
from typing import NamedTuple

import numpy as np

from s5fs.check.model.entries import Entry
from s5fs.check.model.owners import where
from s5fs.check.model.volume_tables import VolumeTables
from s5fs.check.passes.geometry import best_reading
from s5fs.check.raw.inodes import RawInode, RawSlot
from s5fs.disk.device import ImageError
from s5fs.disk.zero_on_error import ZeroOnError
from s5fs.format.codec import ROOT_INODE
from s5fs.format.dialects import EAFS_MAGIC
from s5fs.probe.opening import OpenVolume


class BlockUse(NamedTuple):
    """One address that names a block."""

    inode: RawInode
    level: int  # 0 for data, 1 for a single indirect block, and so on.
    place: int  # The first block of the file that it holds or leads to.
    parents: list[int]  # The indirect blocks that lead to it.


class RawVolume:
    """A volume that may be damaged. Wrong sizes in its superblock are worked out, as fsck does."""

    def __init__(self, opened: OpenVolume) -> None:
        self.opened = opened
        self.reader = ZeroOnError(opened.device)  # What the tables are read through.

    @cached_property
    def tables(self) -> VolumeTables:
        return best_reading(self.opened._replace(device=self.reader), lambda blocks: None)

    def guesses(self) -> list[str]:
        """A line for each guess that the answers so far rest on, where the superblock is wrong."""
        opened = self.opened
        if opened.guess:
            return [opened.guess]
        guesses = []
        dialect = opened.format.dialect
        if dialect.magic and opened.superblock["magic"] not in (dialect.magic, EAFS_MAGIC):
            guesses.append(f"its magic number was wrong, so it is taken for {dialect.name}")
        if "tables" not in vars(self):  # Nothing has needed the sizes.
            return guesses
        sizes = {"isize": self.tables.isize, "fsize": self.tables.fsize}
        return guesses + [
            f"{name} is {opened.superblock[name]} in the superblock, but seems to be {size}"
            for name, size in sizes.items()
            if size != opened.superblock[name]
        ]

    def inode(self, number: int) -> RawInode:
        tables = self.tables
        if not 0 < number < len(tables.inodes):
            raise self.refusal(f"there is no inode {number}: it has 1 to {len(tables.inodes) - 1}")
        return RawInode(self.opened.device, tables.format, tables.data_blocks, number)

    def slot(self, directory: int | bytes, slot: int) -> RawSlot:
        """A slot of the directory that has this inode number or path."""
        inode = self.inode(directory if isinstance(directory, int) else self._look_up(directory))
        if not S_ISDIR(inode.fields.mode):
            raise self.refusal(f"inode {inode.number} is not a directory", errno.ENOTDIR)
        for found in inode.slots:
            if found.slot == slot:
                return found
        listing = f"s5fs stat --inode {inode.number} {self.opened.fsck_arguments}"
        raise self.refusal(f"directory inode {inode.number} has no slot {slot}; see '{listing}'")

    def names(self, number: int) -> list[bytes]:
        """Each path of an inode. One that the root does not lead to begins with `<inode N>`."""
        entries = self.tables.entries
        paths = map(self._path, entries.rows(entries.is_name & (entries.inode == number)))
        return [b"/", *paths] if number == ROOT_INODE else sorted(paths)

    def uses(self, block: int) -> Iterator[BlockUse]:
        """Every address that names a data block, in any file."""
        # The census credits what lies beneath a shared indirect block to one owner only, so the
        # owners of each indirect block on the way are searched too.
        wanted = np.zeros(self.tables.fsize, bool)
        wanted[block] = True
        searched: set[int] = set()
        while owners := sorted({*where(self.tables.census.owners_of(wanted))} - searched):
            searched.update(owners)
            for number in owners:
                for use in _uses_in(self.inode(number), block):
                    wanted[use.parents] = True
                    yield use

    def refusal(self, reason: str, code: int = errno.EINVAL) -> ImageError:
        return ImageError(self.opened.device.name, reason, code)

    def _look_up(self, path: bytes) -> int:
        number = ROOT_INODE
        for name in filter(None, path.split(b"/")):
            number = self.tables.entries.names_in(number).get(name, 0)
            if not number:
                cause = f"no directory {os.fsdecode(path)} is found; an inode number will do too"
                raise self.refusal(cause, errno.ENOENT)
        return number

    @cached_property
    def _directory_names(self) -> dict[int, Entry]:
        """An entry for each directory. Of two, the one that its `..` agrees with."""
        entries = self.tables.entries
        named = entries.names_of_directories()
        named.sort(key=lambda entry: bool(entries.dotdot[entry.inode] == entry.directory))
        return {entry.inode: entry for entry in named if entry.inode != ROOT_INODE}

    @cached_property
    def _name_pieces(self) -> dict[tuple[int, int], bytes]:
        """The leading pieces of long names, by directory and slot."""
        entries = self.tables.entries
        return {(e.directory, e.slot): e.name for e in entries.rows(entries.is_piece)}

    def _path(self, entry: Entry) -> bytes:
        """An entry's path, from the root or else from the highest directory that can be found."""
        trail = {entry.inode: entry}
        while entry.directory in self._directory_names and entry.directory not in trail:
            entry = self._directory_names[entry.directory]
            trail[entry.inode] = entry
        top = b"" if entry.directory == ROOT_INODE else b"<inode %d>" % entry.directory
        return b"/".join([top, *map(self._whole_name, reversed(trail.values()))])

    def _whole_name(self, entry: Entry) -> bytes:
        """An entry's name, with the leading pieces of a long one."""
        name, slot = entry.name, entry.slot - 1
        while piece := self._name_pieces.get((entry.directory, slot)):
            name, slot = piece + name, slot - 1
        return name


def _uses_in(inode: RawInode, block: int) -> Iterator[BlockUse]:
    above: dict[int, int] = {}  # The indirect blocks that lead to the current table, by depth.
    for table in inode.tables:
        above = {depth: holder for depth, holder in above.items() if depth > table.depth}
        if table.holder == block:
            yield BlockUse(inode, table.depth + 1, table.start, [*above.values()])
        if table.holder:
            above[table.depth] = table.holder
        if not table.depth and block in table.addresses:
            for place, address in enumerate(table.addresses, table.start):
                if address == block:
                    yield BlockUse(inode, 0, place, [*above.values()])
