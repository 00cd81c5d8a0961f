"""Who owns which block, worked out for all inodes at once, a level of indirection at a time."""

from __future__ import annotations

from stat import S_IFDIR, S_IFIFO, S_IFLNK, S_IFREG
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from s5fs.disk.device import SECTOR
from s5fs.format import views
from s5fs.format.codec import BAD_BLOCK_INODE, INDIRECT_LEVELS
from s5fs.format.dialects import BSD29

if TYPE_CHECKING:
    from s5fs.check.model.volume_tables import VolumeTables

Array = NDArray[Any]

_CHUNK = 2048  # Indirect blocks read at once, which bounds the memory.
_PER_SECTOR = SECTOR // 4  # Addresses.


class Claims(NamedTuple):
    """Addresses, with the inode of each and the place in the file of the first block it maps."""

    block: Array
    owner: Array
    place: Array

    def pick(self, which: Array | slice) -> Claims:
        return Claims(self.block[which], self.owner[which], self.place[which])


class Census:
    """Which blocks are in use, by which inodes, and which inodes have faulty addresses.

    An indirect block is followed once, however many inodes name it, so no damage makes this slow.
    """

    def __init__(self, volume: VolumeTables) -> None:
        self._volume = volume
        self.used = np.zeros(volume.fsize, bool)
        self.bad_addresses = np.zeros(len(volume.inodes), np.int64)  # How many are out of range.
        self.overlong = np.zeros(len(volume.inodes), bool)  # Owns a block past its size.
        self.sharing: Array = np.zeros(len(volume.inodes), bool)  # Owns a block in `shared`.
        self.shared: set[int] = set()
        self.owned: list[tuple[Array, Array]] = []  # Blocks in range, and their inodes.
        # Block and inode, where a whole sector of the addresses within a file's size is zero.
        self.blank_indirect: list[tuple[int, int]] = []
        self._followed: dict[int, Array] = {}
        self._lengths = volume.lengths()
        self._is_directory = volume.kinds == S_IFDIR
        self._directory_claims: list[Claims] = []

        self._count_inodes()
        if sum(len(blocks) for blocks, _ in self.owned) > np.count_nonzero(self.used):
            self._find_shared()
        claims = Claims(*map(np.concatenate, zip(*self._directory_claims, strict=True)))
        self.directory_blocks = claims.pick(np.lexsort((claims.place, claims.owner)))
        self._followed.clear()

    def owners_of(self, wanted: Array) -> Array:
        """How many of the blocks in a mask each inode owns."""
        counts = np.zeros(len(self.bad_addresses), np.int64)
        for blocks, owners in self.owned:
            counts += np.bincount(owners[wanted[blocks]], minlength=len(counts))
        return counts

    def _count_inodes(self) -> None:
        """Count the addresses in the inodes: first the direct ones, then each indirect level."""
        fmt, kinds = self._volume.format, self._volume.kinds
        addr = self._volume.inodes["addr"]
        has_tree = (kinds == S_IFREG) | self._is_directory | (kinds == S_IFLNK)
        direct = addr[:, : fmt.direct]
        owner, index = np.nonzero((direct != 0) & (has_tree | (kinds == S_IFIFO))[:, None])
        self._count(Claims(direct[owner, index], owner, index), 0)
        first = fmt.direct
        for level in range(1, INDIRECT_LEVELS + 1):
            column = addr[:, fmt.direct + level - 1]
            (owner,) = np.nonzero((column != 0) & has_tree)
            if len(owner):
                self._count(Claims(column[owner], owner, np.full(len(owner), first)), level)
            first += fmt.per_indirect**level

    def _count(self, claims: Claims, level: int) -> None:
        """Record addresses of one level of indirection, and then all that they lead to."""
        volume = self._volume
        in_range = (claims.block >= volume.isize) & (claims.block < volume.fsize)
        if not in_range.all():
            bad = claims.pick(~in_range)
            excused = np.isin(bad.block, volume.bad_inode_blocks) & (bad.owner == BAD_BLOCK_INODE)
            self.bad_addresses += np.bincount(bad.owner[~excused], minlength=len(volume.inodes))
            claims = claims.pick(in_range)
        within_size = claims.place < self._lengths[claims.owner]
        if level == 1 and volume.format.dialect is BSD29:  # Its mkfs gives lost+found a spare.
            is_next = claims.place == self._lengths[claims.owner]
            within_size |= is_next & self._is_directory[claims.owner]
        self.overlong[claims.owner[~within_size]] = True
        self.used[claims.block] = True
        self.owned.append((claims.block, claims.owner.astype(np.uint16)))
        volume.advance(len(claims.block))
        if level:
            self._follow(claims, level)
        else:
            listed = within_size & self._is_directory[claims.owner]
            self._directory_claims.append(claims.pick(listed))

    def _follow(self, claims: Claims, level: int) -> None:
        """Read the indirect blocks that have not been read yet, and count their addresses."""
        fmt = self._volume.format
        if level not in self._followed:
            self._followed[level] = np.zeros(len(self.used), bool)
        claims = claims.pick(first_of_each(claims.block))
        claims = claims.pick(~self._followed[level][claims.block])
        self._followed[level][claims.block] = True
        span = fmt.per_indirect ** (level - 1)
        for start in range(0, len(claims.block), _CHUNK):
            parents = claims.pick(slice(start, start + _CHUNK))
            words = views.words(fmt.order, self._volume.draft.read_each(parents.block.tolist()))
            is_set = words != 0
            self._note_blanks(parents, is_set, span)
            places = np.flatnonzero(is_set)
            row, column = np.divmod(places, fmt.per_indirect)
            index = parents.place[row] + column * span
            self._count(Claims(words[places], parents.owner[row], index), level - 1)

    def _note_blanks(self, parents: Claims, is_set: Array, span: int) -> None:
        """Record the indirect blocks that have a whole sector of zeros within the file's size."""
        is_blank: Array = ~np.any(is_set.reshape(len(parents.block), -1, _PER_SECTOR), axis=2)
        first = parents.place + is_blank.argmax(axis=1) * _PER_SECTOR * span
        blank = parents.pick(is_blank.any(axis=1) & (first < self._lengths[parents.owner]))
        self.blank_indirect += zip(blank.block.tolist(), blank.owner.tolist(), strict=True)

    def _find_shared(self) -> None:
        """Fill in `shared` and `sharing`."""
        ordered = np.concatenate([blocks for blocks, _ in self.owned])
        ordered.sort()
        twice = np.zeros(len(self.used), bool)
        twice[ordered[1:][ordered[1:] == ordered[:-1]]] = True
        self.shared = set(np.flatnonzero(twice).tolist())
        self.sharing = self.owners_of(twice) > 0


def first_of_each(numbers: Array) -> Array:
    """Where each value first occurs, by ascending value. `np.unique` would import `numpy.ma`."""
    order = np.argsort(numbers, kind="stable")
    is_first = np.ones(len(numbers), bool)
    is_first[1:] = numbers[order[1:]] != numbers[order[:-1]]
    places: Array = order[is_first]
    return places


def where(mask: Array) -> list[int]:
    """The indexes at which a mask is true."""
    places: list[int] = mask.nonzero()[0].tolist()
    return places
