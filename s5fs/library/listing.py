"""What `scandir` returns, and `walk`."""

from __future__ import annotations

import posixpath
import stat
from collections.abc import Callable, Iterable, Iterator
from os import stat_result
from typing import TYPE_CHECKING, Generic, TypeVar

from s5fs.library.damage import warn_if_damage
from s5fs.library.pathnames import InImage, Text

if TYPE_CHECKING:
    from s5fs.library.calls.directories import DirectoryCalls

Self = TypeVar("Self")


class DirEntry(InImage[Text]):
    """One name in a directory, like `os.DirEntry`. It keeps the first result of each `stat`."""

    __slots__ = ("_number", "_results", "_stat", "_type", "name", "path")

    def __init__(
        self,
        name: Text,
        path: Text,
        number: int,
        kind: int | None,
        stat: Callable[[Text, bool], stat_result],
    ) -> None:
        self.name: Text = name
        self.path: Text = path
        self._number = number
        self._type = kind  # As it was when listed, unless the inode could not be read.
        self._stat: Callable[[Text, bool], stat_result] = stat
        self._results: dict[bool, stat_result] = {}

    def inode(self) -> int:
        return self._number

    def stat(self, *, follow_symlinks: bool = True) -> stat_result:
        if follow_symlinks not in self._results:
            self._results[follow_symlinks] = self._stat(self.path, follow_symlinks)
        return self._results[follow_symlinks]

    def is_dir(self, *, follow_symlinks: bool = True) -> bool:
        return self._is(stat.S_IFDIR, follow_symlinks)

    def is_file(self, *, follow_symlinks: bool = True) -> bool:
        return self._is(stat.S_IFREG, follow_symlinks)

    def is_symlink(self) -> bool:
        return self._is(stat.S_IFLNK, False)

    def is_junction(self) -> bool:
        return False

    def __repr__(self) -> str:
        return f"<s5fs.DirEntry {self.name!r}>"

    def _pathname(self) -> Text:
        return self.path

    def _is(self, kind: int, follow: bool) -> bool:
        try:
            found = self._type or stat.S_IFMT(self.stat(follow_symlinks=False).st_mode)
            if follow and found == stat.S_IFLNK:
                found = stat.S_IFMT(self.stat().st_mode)
        except FileNotFoundError:
            return False
        return found == kind


class ScandirIterator(Generic[Text]):
    """The entries of a directory. It holds nothing open, so `with` and `close` are optional."""

    def __init__(self, entries: Iterable[DirEntry[Text]]) -> None:
        self._entries: Iterator[DirEntry[Text]] = iter(entries)

    def __iter__(self: Self) -> Self:
        return self

    def __next__(self) -> DirEntry[Text]:
        return next(self._entries)

    def close(self) -> None:
        self._entries = iter(())

    def __enter__(self: Self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()


def walk(
    process: DirectoryCalls,
    top: Text,
    topdown: bool,
    onerror: Callable[[OSError], object] | None,
    followlinks: bool,
    links_are_files: bool = False,
) -> Iterator[tuple[Text, list[Text], list[Text]]]:
    """Walk a tree as `os.walk` does, but enter each directory only once.

    With `links_are_files`, a symlink to a directory is listed among the files, as `pathlib` has it.
    """
    entered: set[tuple[int, int]] = set()
    # Paths to enter, and finished listings that wait for their children.
    stack: list[Text | tuple[Text, list[Text], list[Text]]] = [top]
    while stack:
        path = stack.pop()
        if isinstance(path, tuple):
            yield path
            continue
        try:
            status = process.stat(path, follow_symlinks=followlinks or path is top)
            if stat.S_ISLNK(status.st_mode) or (status.st_dev, status.st_ino) in entered:
                continue
            entered.add((status.st_dev, status.st_ino))
            entries = process.scandir(path)
        except OSError as problem:
            (onerror or warn_if_damage)(problem)
            continue
        folders: list[Text] = []
        files: list[Text] = []
        for entry in entries:
            (folders if is_directory(entry, not links_are_files) else files).append(entry.name)
        if topdown:
            yield path, folders, files
        else:
            stack.append((path, folders, files))
        stack += [posixpath.join(path, name) for name in reversed(folders)]


def is_directory(entry: DirEntry[Text], follow: bool) -> bool:
    """Whether an entry is a directory. If damage hides its type, warn and say no."""
    try:
        return entry.is_dir(follow_symlinks=follow)
    except OSError as problem:
        warn_if_damage(problem)
        return False
