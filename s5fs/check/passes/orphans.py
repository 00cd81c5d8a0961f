"""Inodes that have no name: cleared if nothing is lost by that, and otherwise reconnected."""

from __future__ import annotations

from stat import S_IFDIR, S_IFLNK, S_IFREG

import numpy as np

from s5fs.check.model.directory_edits import (
    add_entries,
    dot_entry,
    free_slots,
    new_directory,
    number_name,
    raise_counts,
    unused_name,
)
from s5fs.check.model.entries import Entry
from s5fs.check.model.owners import Array, where
from s5fs.check.model.volume_tables import VolumeTables
from s5fs.check.session import Session
from s5fs.format.codec import ENTRY_SIZE, LOST_AND_FOUND, ROOT_INODE


def check_orphans(session: Session, reachable: list[int]) -> None:
    """Clear or reconnect each inode that has no name.

    `reachable` has the directories that the root leads to.
    """
    volume = session.volume
    entries = volume.entries
    unnamed = unnamed_inodes(volume)
    if not unnamed.any():
        return
    holds_names = np.bincount(entries.directory[entries.is_name], minlength=len(unnamed)) > 0
    orphans = []
    for number in where(unnamed):
        inode, kind = volume.inode(number), volume.kinds[number]
        holds_data = kind in (S_IFREG, S_IFLNK) and inode.size > 0
        if holds_names[number] or (holds_data and inode.nlink):
            code = "orphan-directory" if kind == S_IFDIR else "orphan-file"
            if session.found(code, number, size=inode.size):
                orphans.append(number)
            continue
        reason = "is empty" if inode.nlink else "was being removed"
        if session.found("unnamed-inode", number, reason=reason, links=inode.nlink):
            volume.clear_inode(number)
    while orphans:
        volume.reclaim()
        orphans = _reconnect(session, orphans, reachable)
        if orphans:
            orphans = _make_room(session, orphans)


def _reconnect(session: Session, orphans: list[int], reachable: list[int]) -> list[int]:
    """Name the orphans by their numbers, and return those for which there is no slot."""
    volume = session.volume
    slots = _find_slots(session, len(orphans), reachable)
    entries = volume.entries
    taken: dict[int, set[bytes]] = {}
    names, parents = [], []
    for number, slot in zip(orphans, slots, strict=False):
        if slot.directory not in taken:
            taken[slot.directory] = set(entries.names_in(slot.directory))
        name = unused_name(number_name(number), taken[slot.directory])
        names.append(slot._replace(inode=number, name=name))
        if volume.kinds[number] == S_IFDIR and entries.dotdot[number] != slot.directory:
            parents.append(dot_entry(volume, number, 1, slot.directory))
    # `..` goes first. A crash between the two then leaves an orphan, which the next run reconnects.
    add_entries(volume, parents)
    add_entries(volume, names)
    return orphans[len(slots) :]


def _find_slots(session: Session, wanted: int, reachable: list[int]) -> list[Entry]:
    """Up to `wanted` empty slots: in lost+found, then in the root, then in any directory."""
    volume = session.volume
    home = volume.entries.names_in(ROOT_INODE).get(LOST_AND_FOUND) or _make_lost_and_found(session)
    preferred = [home, ROOT_INODE] if home and volume.kinds[home] == S_IFDIR else [ROOT_INODE]
    slots: list[Entry] = []
    for directory in dict.fromkeys(preferred + reachable):
        slots += free_slots(volume, directory, wanted - len(slots), grow=directory in preferred)
        if len(slots) == wanted:
            break
    return slots


def _make_lost_and_found(session: Session) -> int:
    """Make /lost+found, and return its inode number, or 0 if there is no room for it."""
    volume = session.volume
    numbers = where(volume.free_inodes() & (volume.entries.references == 0))
    slots = free_slots(volume, ROOT_INODE, 1) if numbers else []
    if not slots:
        return 0
    pack = volume.format.pack_entry
    block = volume.new_block(pack(numbers[0], b".") + pack(ROOT_INODE, b".."))
    if not block:
        return 0
    raise_counts(volume, [ROOT_INODE])
    volume.put_inode(numbers[0], new_directory(0o700, session.now, block))
    add_entries(volume, [slots[0]._replace(inode=numbers[0], name=LOST_AND_FOUND)])
    return numbers[0]


def _make_room(session: Session, orphans: list[int]) -> list[int]:
    """Clear the smallest orphans until their blocks could name the rest, and return the rest."""
    volume = session.volume
    entries, blocks = volume.entries, volume.census.owners_of(volume.census.used)
    kept = sorted(orphans, key=lambda n: (volume.kinds[n] == S_IFDIR, blocks[n]), reverse=True)
    slots, children = 0, set[int]()
    while slots < len(kept):
        victim = kept.pop()
        session.found("no-room", victim)
        slots += blocks[victim] * volume.format.block_size // ENTRY_SIZE
        children.update(entries.names_in(victim).values())
        volume.clear_inode(victim)
    unnamed = set(where(unnamed_inodes(volume)))
    return sorted(unnamed & (children | set(kept)))


def unnamed_inodes(volume: VolumeTables) -> Array:
    """A mask of the inodes that are in use and have no name."""
    unnamed: Array = (volume.kinds != 0) & (volume.entries.names == 0)
    unnamed[: ROOT_INODE + 1] = False
    return unnamed


def blocks_to_reconnect(volume: VolumeTables) -> int:
    """Estimate the blocks that lost+found will need for the orphans. A few need none."""
    return 2 * (
        int(np.count_nonzero(unnamed_inodes(volume))) * ENTRY_SIZE // volume.format.block_size
    )
