"""Draws a snapshot of the tables. Each count equals the number of lines that lead to it."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

from s5fs.format.codec import ROOT_INODE
from s5fs.messages import printable

if TYPE_CHECKING:
    from s5fs.kernel.tables import InodeRow, Tables

_HEADINGS = ("descriptors", "file table", "inode table")
_MOST_LISTED = 12

# What holds one reference to an inode: the descriptors that share a file-table entry, and that
# entry; or something outside the file table, and no entry.
_Holder = tuple[list[str], str]


def draw_tables(tables: Tables) -> Iterator[str]:
    """The three tables side by side, then the free list, the mounts and the buffer cache."""
    several = len(tables.mounts) > 1

    def place(volume: int, number: int) -> str:
        return f"{volume}:{number}" if several and volume else str(number)

    def describe(row: InodeRow) -> str:
        if row.type == "pipe":
            return f"count {row.count}, pipe {row.number}, size {row.size}"
        name = row.path or (row.type if row.links else "no name")
        return f"count {row.count}, inode {place(row.volume, row.number)} ({printable(name)})"

    holders = _holders(tables)
    in_use = [row for row in tables.inodes if row.count]
    in_use.sort(key=lambda row: not any(entry for _, entry in holders[row.volume, row.number]))
    yield from _arrows([(holders[row.volume, row.number], describe(row)) for row in in_use])
    for process in tables.processes:
        yield from (f"process {process.pid} sleeps until {end}" for end in process.asleep_until)
    free = [place(row.volume, row.number) for row in tables.inodes if row.free]
    yield f"inodes on the free list: {_listed(free)}"
    for mount in tables.mounts:
        where = mount.path or "an uncached path"
        how = "read-write" if mount.writable else "read-only"
        yield printable(f"volume {mount.volume}: {mount.image} on {where}, {how}")
    buffers = tables.buffers
    blocks = [
        place(row.volume, row.block) + (" (delayed)" if row.delayed else "") for row in buffers
    ]
    yield f"buffers: {_listed(blocks)}; hits {buffers.hits}, misses {buffers.misses}"


def _holders(tables: Tables) -> dict[tuple[int, int], list[_Holder]]:
    """Whatever references each inode, by (volume, inode number)."""
    sharers: list[list[str]] = [[] for _ in tables.files]
    for descriptor in tables.descriptors:
        sharers[descriptor.file].append(f"process {descriptor.pid} fd {descriptor.fd}")
    holders: dict[tuple[int, int], list[_Holder]] = defaultdict(list)
    for file, descriptors in zip(tables.files, sharers, strict=True):
        entry = f"count {file.count}, {file.mode}, offset {file.offset}"
        holders[file.volume, file.inode].append((descriptors, entry))
    for process in tables.processes:
        holders[process.root].append(([f"process {process.pid} root"], ""))
        holders[process.cwd].append(([f"process {process.pid} cwd"], ""))
    for mount in tables.mounts:
        holders[mount.volume, ROOT_INODE].append(([f"volume {mount.volume} root"], ""))
        if mount.on:
            holders[mount.on].append(([f"volume {mount.volume} covers"], ""))
    for row in tables.inodes:  # A call that sleeps in `open` has a reference but no descriptor.
        others = row.count - len(holders[row.volume, row.number])
        holders[row.volume, row.number] += [(["a call under way"], "")] * others
    return holders


def _arrows(inodes: list[tuple[list[_Holder], str]]) -> Iterator[str]:
    """A line for each descriptor or other holder, with arrows that join from left to right."""
    every = [holder for holders, _ in inodes for holder in holders]
    left = max(map(len, [_HEADINGS[0], *(name for names, _ in every for name in names)])) + 1
    middle = max(map(len, [_HEADINGS[1], *(entry for _, entry in every)])) + 1
    yield f"{_HEADINGS[0]:<{left + 5}}{_HEADINGS[1]:<{middle + 5}}{_HEADINGS[2]}"
    for holders, inode in inodes:
        for index, (names, entry) in enumerate(holders):
            first = f"{names[0]} ".ljust(left, "-")
            to_entry = f"{_joint(0, names)} {entry} " if entry else ""
            to_inode = _joint(index, holders) + ("" if index else f" {inode}")
            yield (first + to_entry).ljust(left + 5 + middle, "-") + to_inode
            for name in names[1:]:
                line = f"{name} ".ljust(left, "-") + _joint(1, names)
                is_last = index == len(holders) - 1
                yield line if is_last else line.ljust(left + 5 + middle + 1) + "|"


def _joint(index: int, lines: Sequence[object]) -> str:
    """The end of one of the lines that lead to the same place. The first has the arrow."""
    if index:
        return "-+"
    return "-+->" if len(lines) > 1 else "--->"


def _listed(items: list[str]) -> str:
    more = len(items) - _MOST_LISTED
    return (", ".join(items[:_MOST_LISTED]) or "none") + (f" and {more} more" if more > 0 else "")
