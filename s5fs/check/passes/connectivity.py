"""Pass 4: the directories as one tree, with every inode in it and its link count right."""

from __future__ import annotations

from collections import defaultdict, deque
from stat import S_IFDIR

import numpy as np

from s5fs.check.model.directory_edits import MAX_LINKS, add_entries, dot_entry, remove_entry
from s5fs.check.model.entries import DOT_SLOTS, Entry
from s5fs.check.model.owners import Array, where
from s5fs.check.model.volume_tables import VolumeTables
from s5fs.check.passes.orphans import check_orphans
from s5fs.check.session import Session
from s5fs.format.codec import ROOT_INODE

_MAX_CLIMB = 1000  # In a deeper tree, a loop is reported as a second name.


class Forest:
    """The directories as trees, each directory under one of its names.

    Every tree but the root's is cut off from the volume.
    """

    def __init__(self, volume: VolumeTables) -> None:
        entries = volume.entries
        self.names = entries.names_of_directories()
        self.place: dict[int, Entry | None] = {}  # Each one's name. None for a tree's top.
        self._dotdot: list[int] = entries.dotdot.tolist()
        self._children = defaultdict(list)
        for entry in self.names:
            self._children[entry.directory].append(entry)

        self._grow_from(ROOT_INODE)
        self.reachable = list(self.place)
        is_directory = volume.kinds == S_IFDIR
        if len(self.place) == np.count_nonzero(is_directory):
            return
        for number in where(is_directory & (entries.names == 0)):
            if number not in self.place:
                self._grow_from(number)
        parents = {entry.inode: entry.directory for entry in self.names}
        for number in where(is_directory):
            if number not in self.place:
                self._grow_from(self._top_of_loop(number, parents))

    def contains(self, ancestor: int, directory: int) -> bool:
        """Whether `directory` is `ancestor` or lies below it."""
        for _ in range(_MAX_CLIMB):
            place = self.place[directory]
            if directory == ancestor or place is None:
                break
            directory = place.directory
        return directory == ancestor

    def _grow_from(self, top: int) -> None:
        """Add `top` and the directories below it, preferring a name that their `..` agrees with."""
        self.place[top] = None
        agreed: deque[Entry] = deque()
        others: deque[Entry] = deque()
        directory = top
        while True:
            for entry in self._children.get(directory, ()):
                (agreed if self._dotdot[entry.inode] == directory else others).append(entry)
            while agreed or others:
                entry = (agreed or others).popleft()
                if entry.inode not in self.place:
                    break
            else:
                return
            self.place[entry.inode], directory = entry, entry.inode

    def _top_of_loop(self, number: int, parents: dict[int, int]) -> int:
        """Where to open the loop above `number`: at a directory whose `..` leads out of it."""
        trail: dict[int, None] = {}
        while number not in trail:
            trail[number] = None
            number = parents[number]
        loop = list(trail)[list(trail).index(number) :]
        return next((n for n in loop if self._dotdot[n] != parents[n]), number)


def check_tree(session: Session) -> None:
    """Give each directory one name and the right `..`, and reconnect what has no name."""
    forest = Forest(session.volume)
    _check_second_names(session, forest)
    _check_parents(session, forest)
    check_orphans(session, forest.reachable)


def _check_second_names(session: Session, forest: Forest) -> None:
    """Remove a directory's second name, unless the superuser linked it on purpose.

    In that case the link count includes the name, and no crash explains it.
    """
    volume = session.volume
    counted = volume.inodes["nlink"] >= volume.entries.references
    replaced = _replaced_directories(volume) if session.interrupted else {}
    for entry in forest.names:
        place = forest.place[entry.inode]
        if place is entry:
            continue
        if place is None and entry.inode != ROOT_INODE:
            code = "directory-loop"
        elif not counted[entry.inode]:
            is_loop = forest.contains(entry.inode, entry.directory)
            code = "directory-loop" if is_loop else "directory-two-names"
        elif session.interrupted:
            code = "directory-two-names"
        else:
            continue
        if session.found(code, entry, other=session.describe(entry.inode)):
            if owner := replaced.pop((entry.directory, entry.name), 0):
                volume.put_entry(entry.offset, owner, entry.name)
            else:
                remove_entry(volume, entry)
    volume.draft.barrier()


def _replaced_directories(volume: VolumeTables) -> dict[tuple[int, bytes], int]:
    """The empty directories that an interrupted `rename` was replacing, by parent and name.

    `rename` notes the name in the directory's first empty slot before it takes it.
    """
    entries, replaced = volume.entries, {}
    for number in where(entries.has_dot & (entries.names == 0)):
        if number != ROOT_INODE and len(entries.names_in(number)) == DOT_SLOTS:
            block = volume.draft.read(volume.inode(number).addr[0])
            _, name = list(volume.format.unpack_entries(block))[DOT_SLOTS]
            replaced[int(entries.dotdot[number]), name] = number
    return replaced


def _check_parents(session: Session, forest: Forest) -> None:
    """Point each `..` at the directory that holds the name."""
    volume = session.volume
    dotdot = volume.entries.dotdot.tolist()
    corrected = []
    for number, place in forest.place.items():
        if place is None and number != ROOT_INODE:
            continue
        parent = place.directory if place else ROOT_INODE
        if dotdot[number] != parent and session.found(
            "wrong-dotdot", number, recorded=dotdot[number], actual=parent
        ):
            corrected.append(dot_entry(volume, number, 1, parent))
    add_entries(volume, corrected)


def check_link_counts(session: Session, was_right: Array) -> None:
    """Set each link count to the number of names.

    A count that `was_right` before the repairs is corrected with no finding of its own.
    """
    volume = session.volume
    references = np.minimum(volume.entries.references, MAX_LINKS)
    links = volume.inodes["nlink"]
    wrong = (volume.kinds != 0) & (links != references) & (references > 0)
    for number in where(wrong):
        recorded, actual = int(links[number]), int(references[number])
        code = "link-count-high" if recorded > actual else "link-count-low"
        if was_right[number] or session.found(code, number, recorded=recorded, actual=actual):
            volume.set_links(number, actual)
