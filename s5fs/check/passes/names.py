"""Pass 3: each directory by itself. Its blocks, the inodes it names, its names and its dots."""

from __future__ import annotations

from collections import defaultdict
from stat import S_IFDIR

import numpy as np

from s5fs.check.model.directory_edits import (
    add_entries,
    dot_entry,
    free_slots,
    number_name,
    remove_entry,
    unused_name,
)
from s5fs.check.model.entries import Entries, Entry
from s5fs.check.model.owners import Array, where
from s5fs.check.model.volume_tables import VolumeTables
from s5fs.check.session import Session
from s5fs.format.codec import ROOT_INODE, DiskInode
from s5fs.format.layouts import NAME_MAX
from s5fs.messages import printable

# For hashing names: a large suspect factor for each of the 14 letters.
_HASH_FACTORS = np.array([pow(0x9E3779B97F4A7C15, n + 1, 2**64) for n in range(NAME_MAX)], "u8")


def _directories(volume: VolumeTables) -> Array:
    """A mask of the directories to check.

    It leaves out those with neither name nor block: `rmdir` leaves one so while it is still in use.
    """
    removed = (volume.entries.names == 0) & ~volume.inodes["addr"].any(axis=1)
    removed[ROOT_INODE] = False
    mask: Array = (volume.kinds == S_IFDIR) & ~removed
    return mask


def check_holes(session: Session) -> None:
    """Find the directories that lack a block within their size, and close the gaps."""
    volume = session.volume
    lengths = np.maximum(volume.lengths(), 1)
    lacking = lengths - np.bincount(volume.census.directory_blocks.owner, minlength=len(lengths))
    for number in where(_directories(volume) & (lacking > 0)):
        session.found("directory-hole", number, count=lacking[number])
        _close_gaps(volume, number)


def _close_gaps(volume: VolumeTables, number: int) -> None:
    """Move a directory's blocks up over its holes. A lost first block is replaced by a new one."""
    inode = volume.inode(number)
    placed = volume.blocks_of(inode)
    blocks = list(placed.values())
    if 0 not in placed and (first := volume.new_block()):
        blocks.insert(0, first)
    if not blocks:
        volume.clear_inode(number)
        return
    addr = volume.build_map(blocks)
    if addr is None:  # No room for indirect blocks. The files named in the rest become orphans.
        del blocks[volume.format.direct :]
        addr = [*blocks, *DiskInode().addr[len(blocks) :]]
    size = volume.format.block_size
    ends_as_before = bool(placed) and placed.get((inode.size - 1) // size) == blocks[-1]
    slack = -inode.size % size if ends_as_before else 0
    volume.draft.barrier()
    volume.put_inode(number, inode._replace(addr=addr, size=len(blocks) * size - slack))


def check_inode_numbers(session: Session) -> None:
    """Remove the names of inodes that are free or cannot exist."""
    entries = session.volume.entries
    for entry in entries.rows(entries.is_name & (entries.kind == 0)):
        possible = ROOT_INODE <= entry.inode < len(entries.names)
        if session.found("entry-free-inode" if possible else "entry-bad-inode", entry):
            remove_entry(session.volume, entry)


def check_names(session: Session) -> None:
    """Rename or remove each name that is empty, repeated, has a slash, or is a misplaced dot."""
    volume = session.volume
    entries = volume.entries
    letters = entries.name.view(np.uint8).reshape(-1, NAME_MAX)
    suspect = (
        entries.is_dot | entries.is_dotdot | (letters[:, 0] == 0) | _may_repeat(entries, letters)
    )
    suspect[np.flatnonzero(letters == ord("/")) // NAME_MAX] = True
    suspect[1:] &= ~entries.is_piece[:-1]  # The end of a long name is no name by itself.
    seen: dict[tuple[int, bytes], int] = {}
    taken: dict[int, set[bytes]] = {}
    for entry in entries.rows(suspect & entries.is_name):
        name: bytes | None = entry.name
        first = seen.get((entry.directory, entry.name))
        seen.setdefault((entry.directory, entry.name), entry.inode)
        if entry.name in (b".", b".."):
            code, name = "stray-dot", None
        elif not entry.name:
            code, name = "empty-name", number_name(entry.inode)
        elif b"/" in entry.name:
            code, name = "slash-in-name", entry.name.replace(b"/", b"_")
        elif first is None:
            continue
        elif first == entry.inode:
            code, name = "duplicate-name", None
        else:
            code, name = "duplicate-name", entry.name[: NAME_MAX - 6] + b"~%d" % entry.inode
        if not session.found(code, entry, name=printable(entry.name)):
            continue
        if name is None:
            remove_entry(volume, entry)
            continue
        if entry.directory not in taken:
            taken[entry.directory] = set(entries.names_in(entry.directory))
        name = unused_name(name, taken[entry.directory])
        taken[entry.directory].add(name)
        volume.put_entry(entry.offset, entry.inode, name)


def _may_repeat(entries: Entries, letters: Array) -> Array:
    """A mask of the entries whose directory and name have the same hash as another's."""
    keys = letters @ _HASH_FACTORS + entries.directory.astype(np.uint64)
    ordered = np.sort(keys)
    repeated = ordered[1:][ordered[1:] == ordered[:-1]]
    return np.isin(keys, repeated) if len(repeated) else np.zeros(len(keys), bool)


def check_dots(session: Session) -> None:
    """Write each missing `.` and `..`. `connectivity` checks that `..` names the true parent.

    If that overwrites a file's only name, the name moves to a free slot.
    """
    volume = session.volume
    entries = volume.entries
    directories = _directories(volume)
    lacks_dot, lacks_dotdot = directories & ~entries.has_dot, directories & (entries.dotdot == 0)
    if not (lacks_dot | lacks_dotdot).any():
        return
    parents = {entry.inode: entry.directory for entry in entries.names_of_directories()[::-1]}
    parents[ROOT_INODE] = ROOT_INODE
    dots = []
    for number in where(lacks_dot):
        session.found("bad-dot", number)
        dots.append(dot_entry(volume, number, 0, number))
    for number in where(lacks_dotdot):
        session.found("missing-dotdot", number)
        dots.append(dot_entry(volume, number, 1, parents.get(number, number)))
    add_entries(volume, dots)
    after = volume.entries
    moved = []
    for directory, displaced in _only_names_in_dot_slots(entries, directories).items():
        taken = set(after.names_in(directory))
        slots = free_slots(volume, directory, len(displaced))
        for entry, slot in zip(displaced, slots, strict=False):
            moved.append(slot._replace(inode=entry.inode, name=unused_name(entry.name, taken)))
            taken.add(moved[-1].name)
    add_entries(volume, moved)


def _only_names_in_dot_slots(entries: Entries, directories: Array) -> dict[int, list[Entry]]:
    """By directory, the entries in the slots of `.` and `..` that are their inode's only name."""
    found = defaultdict(list)
    ordinary = ~(entries.is_name | entries.is_dot | entries.is_dotdot) & (entries.kind != 0)
    ordinary &= (entries.inode != ROOT_INODE) & (entries.inode != entries.directory)
    is_file = entries.kind != S_IFDIR
    for entry in entries.rows(ordinary & (is_file | directories[entries.safe_inode])):
        if not entries.names[entry.inode] and entry.name and b"/" not in entry.name:
            found[entry.directory].append(entry)
    return found
