"""A walk that reaches all it can of a damaged or hostile tree, and names the rest.

It enters each directory once, and gives out only names that are one harmless path component.
"""

from __future__ import annotations

import errno
import os
import posixpath
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import NamedTuple

from s5fs.format.codec import ROOT_INODE
from s5fs.kernel.calls.namei import DOTS
from s5fs.kernel.errors import damaged, error
from s5fs.kernel.storage import directory
from s5fs.kernel.storage.inode import Inode
from s5fs.kernel.storage.volume import Volume
from s5fs.reader.contents import Contents
from s5fs.reader.locator import Locator

# Four times what Linux takes. Every member of a tar repeats its path, so depth costs its square.
LONGEST_PATH = 16384
MOST_LISTED = 8  # Names or numbers in one message.

Report = Callable[[bytes, OSError], None]


class Node(NamedTuple):
    """One name that a walk has reached. Its inode is referenced until the walk goes on."""

    path: bytes  # For messages: the top's path as given, then `relative`.
    relative: bytes  # Empty for the top.
    inode: Inode
    parent: int  # The number of the directory that holds the name, or 0 for the top.


def ignore(path: bytes, problem: OSError) -> None:
    """A `Report` that says nothing."""


class Tree:
    """The files of one volume. What cannot be reached goes to `report`, and raises nothing."""

    def __init__(self, volume: Volume, report: Report = ignore) -> None:
        self.report = report
        self.volume = volume
        self.left_out = 0  # Names that a walk could not follow to an inode.
        self._indexes: dict[int, directory.Directory] = {}
        self._pruned = False

    @cached_property
    def locator(self) -> Locator:
        return Locator(self.volume)

    def walk(self, top: Inode, top_path: bytes) -> Iterator[Node]:
        """Yield `top` and all beneath it: each directory first, then its names in order."""
        entered: set[int] = set()
        stack = [(b"", b"", top.number, 0)]
        while stack:
            folder, name, number, parent = stack.pop()
            relative = posixpath.join(folder, name)
            path = posixpath.join(top_path, relative) if parent else top_path
            try:
                if len(relative) > LONGEST_PATH:
                    raise error(errno.ENAMETOOLONG, "name a directory further down")
                ip = self.iget(number)
            except OSError as problem:
                self.report(path, problem)
                self.left_out += 1
                continue
            with ip:
                if ip.is_directory and not self.may_enter(ip, path, parent, entered):
                    continue
                self._pruned = False
                yield Node(path, relative, ip, parent)
                if ip.is_directory and not self._pruned:
                    names = reversed(self.entries(ip, path))
                    stack += [(relative, *entry, number) for entry in names if entry[0] not in DOTS]

    def prune(self) -> None:
        """Leave out what is beneath the directory that the walk has just given."""
        self._pruned = True

    def iget(self, number: int) -> Inode:
        """A reference to an inode of this volume, even if another is mounted on it."""
        return self.volume.table.iget(self.volume, number, cross=False)

    def contents(self, ip: Inode) -> Contents:
        """Where a file's bytes lie, and what is doubted of its addresses."""
        return self.locator.contents(ip)

    def entries(self, dp: Inode, path: bytes) -> list[tuple[bytes, int]]:
        """The usable names and their inode numbers, sorted, with `.` and `..`."""
        index = self.index(dp)
        if index.damage:
            self.report(path, index.damage)
        if index.misnamed:
            self.report(path, damaged(left_out_names(index.misnamed)))
        return sorted(index.numbers.items())

    def index(self, dp: Inode) -> directory.Directory:
        """The directory as it was when first read."""
        if dp.number not in self._indexes:
            contents = self.contents(dp)
            if contents.overclaimed:
                index = directory.Directory()
                index.damage = damaged(str(contents.doubts))
            else:
                index = self._read_index(dp, contents)
                if not index.damage and not index.numbers:
                    index = directory.Directory()
                    index.damage = damaged(f"directory inode {dp.number} has no entries at all")
            self._indexes[dp.number] = index
        return self._indexes[dp.number]

    def _read_index(self, dp: Inode, contents: Contents) -> directory.Directory:
        with dp.lock:
            return directory.index_of(dp)

    def is_child(self, dp: Inode, parent: int) -> bool:
        """Whether a directory's `..` agrees that it lives in `parent`."""
        return dp.number != ROOT_INODE and self.index(dp).numbers.get(b"..") == parent

    def may_enter(self, dp: Inode, path: bytes, parent: int, entered: set[int]) -> bool:
        """Add a directory to `entered`, or else report why not.

        Of two names for it, the one that its `..` agrees with wins.
        """
        is_second_name = (
            parent and not self.is_child(dp, parent) and dp.number in self._agreed_directories
        )
        if is_second_name or dp.number in entered:
            cause = f"a loop, or a second name for directory inode {dp.number}; not entered"
            self.report(path, damaged(cause))
            return False
        entered.add(dp.number)
        return True

    @cached_property
    def _agreed_directories(self) -> set[int]:
        """The directories that the root leads to with every `..` in agreement."""
        found, pending = {ROOT_INODE}, [ROOT_INODE]
        while pending:
            with self.iget(pending.pop()) as dp:
                for number in self.subdirectories(dp) - found:
                    found.add(number)
                    pending.append(number)
        return found

    def subdirectories(self, dp: Inode) -> set[int]:
        """The inode numbers of the directories that `dp` names, and whose `..` names it."""
        found = set()
        for name, number in self.index(dp).numbers.items():
            try:
                with self.iget(number) as ip:
                    if name not in DOTS and ip.is_directory and self.is_child(ip, dp.number):
                        found.add(number)
            except OSError:
                continue  # The walk reports it.
        return found


def left_out_names(names: list[bytes]) -> str:
    """The complaint about a directory's names that no path can reach."""
    shown = listed([f"'{os.fsdecode(name)}'" for name in names], ", ...")
    return f"left out as empty, repeated or with a slash: {shown}"


def listed(words: list[str], more: str) -> str:
    """The first few of `words`, and then `more` if there are others."""
    return ", ".join(words[:MOST_LISTED]) + (more if len(words) > MOST_LISTED else "")
