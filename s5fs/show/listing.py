"""What `ls` prints."""

from __future__ import annotations

import os
import posixpath
import stat
import time
from collections.abc import Iterator
from contextlib import suppress
from typing import TYPE_CHECKING, NamedTuple

from s5fs.format.codec import OBSOLETE_TYPES, TYPE_MASK
from s5fs.kernel.calls.attributes import DEVICE_TYPES, device_number
from s5fs.kernel.storage.bmap import count_blocks
from s5fs.kernel.storage.inode import Inode
from s5fs.kernel.storage.readwrite import readlink
from s5fs.messages import printable
from s5fs.shell.path_tree import PathTree

if TYPE_CHECKING:
    from s5fs.shell.owners import Owners

_HALF_A_YEAR = 365 * 24 * 3600 // 2
_UNKNOWN = ("?" * 10, "?", "?", "?", "?", "?")

NamedInodes = list[tuple[bytes, int]]  # Names or paths, each with its inode's number.


class Style(NamedTuple):
    """The options of `ls`."""

    long: bool
    hidden: bool
    numbers: bool
    recursive: bool
    deleted: bool  # Only a directory has deleted names, so any other path is an error.
    terminal_width: int | None  # Without one, names are raw, and each has its own line.


class Lister:
    """Makes the lines of `ls`. An owner is a number, unless `owners` has a name for it."""

    def __init__(self, tree: PathTree, style: Style, owners: Owners | None = None) -> None:
        self._owners = owners
        self._tree = tree
        self._style = style
        self._counted = 0

    def split(self, paths: list[bytes], itself: bool) -> tuple[NamedInodes, NamedInodes]:
        """Sort paths into files to list, and directories to list the contents of.

        With `itself`, all are files. A symlink to a directory is followed, except in a long list.
        """
        files: NamedInodes = []
        directories: NamedInodes = []
        for path in paths:
            try:
                with self._tree.find(path + b"/" if self._style.deleted else path) as ip:
                    opened = ip.number if ip.is_directory else 0
                    if ip.is_symlink and not self._style.long:
                        with suppress(OSError), self._tree.find(path + b"/") as dp:
                            opened = dp.number
                    if opened and not itself:
                        directories.append((path, opened))
                    else:
                        files.append((path, ip.number))
            except OSError as problem:
                self._tree.report(path, problem)
        return files, directories

    def lines(self, files: NamedInodes, directories: NamedInodes, titles: bool) -> Iterator[str]:
        """The files as one group, then each directory's contents. Both are named by path."""
        yield from self._group(b"", files)[0]
        gap = bool(files)
        for top, number in directories:
            with self._tree.iget(number) as dp:
                for path, entries in self._directories(dp, top):
                    lines, kilobytes = self._group(path, entries)
                    if gap:
                        yield ""
                    if titles or self._style.recursive:
                        yield f"{self._shown(path)}:"
                    if self._style.long:
                        yield f"total {kilobytes}"
                    yield from lines
                    gap = True

    def deleted(self, directories: NamedInodes) -> Iterator[str]:
        """The path that each deleted name had, at any depth."""
        for top, number in directories:
            with self._tree.iget(number) as dp:
                for node in self._tree.walk(dp, top):
                    for name in self._tree.deleted(node.inode) if node.inode.is_directory else ():
                        yield self._shown(posixpath.join(node.path, name))

    def _directories(self, top: Inode, top_path: bytes) -> Iterator[tuple[bytes, NamedInodes]]:
        for node in self._tree.walk(top, top_path):
            if not node.inode.is_directory:
                continue
            if node.parent and not self._is_listed(posixpath.basename(node.relative)):
                self._tree.prune()
                continue
            entries = self._tree.entries(node.inode, node.path)
            yield node.path, [entry for entry in entries if self._is_listed(entry[0])]
            if not self._style.recursive:
                return

    def _is_listed(self, name: bytes) -> bool:
        return self._style.hidden or not name.startswith(b".")

    def _group(self, folder: bytes, entries: NamedInodes) -> tuple[list[str], int]:
        """The lines, and the kilobytes that the files take."""
        rows, names, used = [], [], 0
        for name, number in entries:
            fields: tuple[str, ...] = _UNKNOWN if self._style.long else ()
            arrow = ""
            if self._style.long:
                try:
                    with self._tree.iget(number) as ip:
                        fields = _long_fields(ip, *self._owner_of(ip))
                        used += self._blocks_of(ip) * ip.volume.block_size
                        arrow = f" -> {self._shown(readlink(ip))}" if ip.is_symlink else ""
                except OSError as problem:
                    self._tree.report(posixpath.join(folder, name), problem)
            rows.append((str(number), *fields) if self._style.numbers else fields)
            names.append(self._shown(name) + arrow)
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        lines = [
            " ".join([*map(str.rjust, row, widths), name])
            for row, name in zip(rows, names, strict=True)
        ]
        if self._style.terminal_width and not self._style.long:
            lines = _columns(lines, self._style.terminal_width)
        return lines, -(-used // 1024)

    def _owner_of(self, ip: Inode) -> tuple[str, str]:
        if not self._owners:
            return str(ip.uid), str(ip.gid)
        user, group = self._owners.users.word(ip.uid), self._owners.groups.word(ip.gid)
        return self._shown(user), self._shown(group)

    def _blocks_of(self, ip: Inode) -> int:
        """A file's blocks. Counting stops at twice the volume, which many inodes may each claim."""
        with ip.lock:
            if ip.block_count is None and self._counted < 2 * ip.volume.block_limit:
                self._counted += count_blocks(ip)
            return ip.block_count or 0

    def _shown(self, name: bytes) -> str:
        return printable(name) if self._style.terminal_width else os.fsdecode(name)


def mode_letters(mode: int) -> str:
    """A mode as `ls -l` writes it, such as `drwxr-xr-x`."""
    letters = stat.filemode(mode)
    return f"?{letters[1:]}" if mode & TYPE_MASK in OBSOLETE_TYPES else letters


def _size_or_device(ip: Inode) -> str:
    if ip.mode & TYPE_MASK not in DEVICE_TYPES:
        return str(ip.size)
    device = device_number(ip)
    return f"{os.major(device)}, {os.minor(device)}"


def _long_fields(ip: Inode, user: str, group: str) -> tuple[str, ...]:
    recent = 0 <= time.time() - ip.mtime < _HALF_A_YEAR
    date = time.strftime("%b %e %H:%M" if recent else "%b %e  %Y", time.localtime(ip.mtime))
    return mode_letters(ip.mode), str(ip.nlink), user, group, _size_or_device(ip), date


def _columns(cells: list[str], width: int) -> list[str]:
    """Arrange the cells in columns that read downwards, in as few rows as fit."""
    if not cells:
        return []
    for count in range(min(len(cells), max(width // 3, 1)), 0, -1):
        height = -(-len(cells) // count)
        widths = [max(map(len, cells[at : at + height])) for at in range(0, len(cells), height)]
        if sum(widths) + 2 * (len(widths) - 1) < width:
            break
    rows = (cells[row::height] for row in range(height))
    return ["  ".join([*map(str.ljust, row[:-1], widths), row[-1]]) for row in rows]
