"""Every directory entry of the volume as one table, and the paths that follow from it."""

from __future__ import annotations

from stat import S_IFDIR
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from s5fs.check.model.owners import Array, Claims, first_of_each
from s5fs.format import views
from s5fs.format.codec import ENTRY_SIZE, ROOT_INODE
from s5fs.format.layouts import NAME_MAX
from s5fs.format.long_names import CONTINUED

if TYPE_CHECKING:
    from s5fs.check.model.volume_tables import VolumeTables

DOT_SLOTS = 2

_CHUNK = 4096  # Directory blocks read at once.
_MAX_DEPTH = 1000  # Components of a path in a message.


class Entry(NamedTuple):
    """One slot of a directory: where it is, and what it holds."""

    directory: int
    slot: int
    offset: int  # In the volume.
    inode: int
    name: bytes


class Entries:
    """The directory slots that are in use, sorted by directory and slot.

    It has an array for each field of `Entry`, and counts of names by inode number.
    """

    def __init__(self, volume: VolumeTables) -> None:
        claims = volume.census.directory_blocks
        if volume.census.shared:
            claims = claims.pick(np.sort(first_of_each(claims.block)))
        chunks = [
            _read(volume, claims.pick(slice(start, start + _CHUNK)))
            for start in range(0, len(claims.block) or 1, _CHUNK)
        ]
        columns = chunks[0] if len(chunks) == 1 else [*map(np.concatenate, zip(*chunks))]  # noqa: B905
        count = len(volume.inodes)
        visible = columns[1] * ENTRY_SIZE < volume.inodes["size"][columns[0]]
        # The entries that lie between a directory's size and the end of its last block.
        self.hidden = [column[~visible] for column in columns]
        if len(self.hidden[0]):
            columns = [column[visible] for column in columns]
        self._columns = columns
        self.directory, self.slot, self.offset, self.inode, self.name = columns

        # Only a rescue meets long names. It leaves their leading pieces alone.
        self.is_piece = (self.inode == CONTINUED) & volume.format.long_names
        self.possible = (self.inode >= ROOT_INODE) & (self.inode < count) & ~self.is_piece
        self.safe_inode = np.where(self.possible, self.inode, 0)  # For indexing a table of inodes.
        self.kind = volume.kinds[self.safe_inode]
        # A "name" is any entry after the slots of `.` and `..`.
        self.is_name = (self.slot >= DOT_SLOTS) & ~self.is_piece
        self.is_dot = self.name == b"."
        self.is_dotdot = self.name == b".."

        # The rest is by inode number. `references` counts `.` and `..` too, and `names` does not.
        self.references = np.bincount(self.inode[self.possible], minlength=count)
        self.references[ROOT_INODE] += volume.format.dialect.extra_root_links
        self.names = np.bincount(self.inode[self.possible & self.is_name], minlength=count)
        self.has_dot = np.zeros(count, bool)
        dots = self.is_dot & (self.slot == 0) & (self.inode == self.directory)
        self.has_dot[self.directory[dots]] = True
        self.dotdot = np.zeros(count, np.int64)
        dots = self.is_dotdot & (self.slot == 1)
        self.dotdot[self.directory[dots]] = self.inode[dots]

    def rows(self, which: Array) -> list[Entry]:
        """The entries that a mask selects."""
        columns = (column[which].tolist() for column in self._columns)
        return list(map(Entry._make, zip(*columns, strict=True)))

    def names_in(self, directory: int) -> dict[bytes, int]:
        """The inode number of each name in a directory, `.` and `..` included."""
        rows = slice(*np.searchsorted(self.directory, (directory, directory + 1)))
        return dict(zip(self.name[rows].tolist(), self.inode[rows].tolist(), strict=True))

    def names_of_directories(self) -> list[Entry]:
        """The entries that name a directory, other than `.` and `..`."""
        return self.rows(self.is_name & (self.kind == S_IFDIR))


def _read(volume: VolumeTables, claims: Claims) -> list[Array]:
    """The columns of `Entry` for the used slots in these directory blocks."""
    fmt = volume.format
    per_block = fmt.block_size // ENTRY_SIZE
    records = views.directory_entries(fmt.order, volume.draft.read_each(claims.block.tolist()))
    places = np.flatnonzero(records["ino"])
    row, column = np.divmod(places, per_block)
    letters = records["name"][places]
    letters *= np.logical_and.accumulate(letters != 0, axis=1)  # Junk may follow a name's NUL.
    return [
        claims.owner[row],
        claims.place[row] * per_block + column,
        claims.block[row].astype(np.int64) * fmt.block_size + column * ENTRY_SIZE,
        records["ino"][places].astype(np.int64),
        letters.view(f"S{NAME_MAX}").ravel(),
    ]


class Paths:
    """One path for each inode that the root leads to."""

    def __init__(self, entries: Entries) -> None:
        self._entries = entries
        rows = np.flatnonzero(entries.possible & entries.is_name)[::-1]
        agreed = rows[entries.dotdot[entries.inode[rows]] == entries.directory[rows]]
        self._row = np.full(len(entries.names), -1)
        self._row[entries.inode[rows]] = rows
        self._row[entries.inode[agreed]] = agreed
        self._known: dict[int, bytes | None] = {ROOT_INODE: b""}

    def of(self, inode: int) -> bytes | None:
        """An inode's path, or None if the root does not lead to it."""
        prefix = self._prefix(inode)
        return b"/" if prefix == b"" else prefix

    def of_entry(self, entry: Entry) -> bytes | None:
        prefix = self._prefix(entry.directory)
        return None if prefix is None else prefix + b"/" + entry.name

    def _prefix(self, inode: int) -> bytes | None:
        """An inode's path, which is empty for the root. Every path on the way up is remembered."""
        trail = []
        while inode not in self._known:
            self._known[inode] = None  # Until the root is reached. This also ends a loop.
            row = self._row[inode]
            if row < 0:
                break
            trail.append((inode, bytes(self._entries.name[row])))
            inode = int(self._entries.directory[row])
        path = self._known[inode]
        for inode, name in reversed(trail):
            if path is None or path.count(b"/") >= _MAX_DEPTH:
                return None
            path = self._known[inode] = path + b"/" + name
        return path
