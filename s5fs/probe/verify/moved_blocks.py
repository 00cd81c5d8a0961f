"""A search of the disk for the landmarks that are not where they should be.

Damage destroys blocks and a misreading moves them, so each that lies whole elsewhere is evidence.
Deleted files and stored images leave look-alikes, which must not count. This file loads numpy.
"""

from __future__ import annotations

import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from math import comb
from stat import S_IFDIR
from typing import NamedTuple

import numpy as np

from s5fs.disk.device import SECTOR
from s5fs.format.codec import ENTRY_SIZE, INODE_SIZE, ROOT_INODE, TYPE_MASK, DiskInode
from s5fs.probe.verify.block_search import Sightings
from s5fs.probe.verify.predictions import Fit, Kind, Landmark, Landmarks, is_filler

_FREE = 1 << 16  # As an owner: no inode has this number.
_NEAR = 16  # An indirect block is allocated within so many blocks of one that it names.
_CHANCE = 1e-4  # How seldom the ends of files may match by luck, to be believed.
_MOST_TRIED = 200


class Stray(NamedTuple):
    expected: int
    found: int
    weight: int  # 1 if a wrong pointer would explain it as well. 3 if only a move does.


class Strays:
    def __init__(self, landmarks: Landmarks, marks: Sequence[Landmark]) -> None:
        self._landmarks = landmarks
        self._device, self._format = landmarks.device, landmarks.reading.settled_format()
        self._marks = marks
        missed = [mark for mark in marks if mark.fit < Fit.POSSIBLE and mark.kind is not Kind.INODE]
        self._missed = {kind: [mark for mark in missed if mark.kind is kind] for kind in Kind}
        self._seen = Sightings(landmarks, [mark.offset for mark in missed])
        self._owners = np.zeros(landmarks.high, np.uint32)
        self._owners[[b for b in landmarks.reading.chain.blocks if b < landmarks.high]] = _FREE
        for mark in marks:
            if mark.blocks:
                self._owners[np.array(mark.blocks)] = mark.inode
        self._owners[0] = 0
        self._in_place = {m.offset for m in marks if m.kind is not Kind.INODE and m.fit > 0}

    def find(self) -> list[Stray]:
        links = list(self._links())  # First, as it learns which blocks are free.
        strays = [*self._directories(), *self._inodes(), *self._indirect_blocks(), *links]
        ends = {stray.expected: stray for stray in (*self._lone_ends(), *self._ends(strays))}
        return [*strays, *ends.values()]

    def directories_outside(self) -> int:
        """How many lie past the end that the superblock gives."""
        reading = self._landmarks.reading
        return sum(at >= reading.size for at, _ in self._seen.directories) * reading.sizes_possible

    def _owner(self, offset: int) -> int:
        block = offset // self._format.block_size
        return int(self._owners[block]) if block < len(self._owners) else _FREE

    def _is_wiped(self, offset: int) -> bool:
        return is_filler(self._device.peek(offset // SECTOR * SECTOR, SECTOR))

    def _weighed(self, expected: int, found: int, is_placed: bool = False) -> Stray:
        """A block whose pointer was damaged lies where nothing else claims to be.

        `is_placed` if its contents show that it belongs where it was expected.
        """
        distance = found - expected
        if distance % SECTOR:
            return Stray(expected, found, 3)
        if is_placed or self._owner(found) or distance % self._format.block_size:
            return Stray(expected, found, 2 if self._is_wiped(expected) else 3)
        return Stray(expected, found, int((found ^ expected).bit_count() > 1))

    def _inode(self, number: int) -> DiskInode:
        data = self._device.peek(self._format.inode_offset(number), INODE_SIZE)
        return self._format.unpack_inode(data)

    def _directories(self) -> Iterator[Stray]:
        elsewhere = defaultdict(list)
        for offset, number in self._seen.directories:
            if offset not in self._in_place:
                elsewhere[number].append(offset)
        # A second root belongs to an image that is stored in a file, or was.
        has_root = self._landmarks.reading.has_root
        other_roots = elsewhere[ROOT_INODE] if has_root or len(elsewhere[ROOT_INODE]) > 1 else []
        images = {self._owner(offset) for offset in elsewhere[ROOT_INODE]} - {0, _FREE}
        # If directories that are in place have doubles too, an earlier volume has left them all.
        held = [m.inode for m in self._marks if m.kind is Kind.DIRECTORY and m.fit is Fit.EXACT]
        has_doubles = 4 * sum(bool(elsewhere[number]) for number in held) > len(held) + 4
        for mark in self._missed[Kind.DIRECTORY][:_MOST_TRIED]:
            wiped = self._is_wiped(mark.offset)
            if not (wiped and (other_roots or has_doubles)):
                places = elsewhere[mark.inode][:_MOST_TRIED]
                for offset in sorted(places, key=lambda place: abs(place - mark.offset)):
                    in_image = self._owner(offset) in images and (has_root or wiped)
                    if not in_image and self._could_be(mark, offset, strictly=wiped):
                        yield self._weighed(mark.offset, offset)
                        break

    def _could_be(self, mark: Landmark, offset: int, strictly: bool) -> bool:
        """A deleted directory had the same number, but it names no files, or ones now gone."""
        data = self._device.peek(offset, SECTOR)
        used = len(data.rstrip(b"\0"))
        if used > mark.size or (mark.size < SECTOR and used <= mark.size - ENTRY_SIZE):
            return False
        named = [number for number, _ in self._format.unpack_entries(data) if number][2:]
        if strictly and offset % SECTOR == 0:
            return bool(named) and all(self._inode(number).mode for number in named)
        return bool(named) or used <= 2 * ENTRY_SIZE

    def _inodes(self) -> Iterator[Stray]:
        """A directory that no inode leads to, whose inode is outside its place in the list."""
        fmt = self._format
        unowned = [
            (offset, number)
            for offset, number in self._seen.directories
            if offset % fmt.block_size == 0 and self._owner(offset) != number
        ]
        for offset, number in [pair for pair in unowned if pair[0] not in self._in_place][:20]:
            expected = fmt.inode_offset(number)
            address = bytes(fmt.order.pack_addresses([offset // fmt.block_size]))
            pattern = re.compile(re.escape(address))
            for start, data in self._seen.pieces:
                # Only at the same place in another sector.
                for at in range(expected % SECTOR, len(data) - INODE_SIZE + 1, SECTOR):
                    if pattern.search(data, at, at + INODE_SIZE) and start + at != expected:
                        inode = fmt.unpack_inode(data, at)
                        is_directory = inode.mode & TYPE_MASK == S_IFDIR and inode.nlink > 1
                        if is_directory and inode.addr[0] * fmt.block_size == offset:
                            yield Stray(expected, start + at, 2)

    def _indirect_blocks(self) -> Iterator[Stray]:
        """One with the right number of addresses, which are close by and nobody else's."""
        fmt = self._format
        half = SECTOR // 4  # The sectors of a block may have parted.
        for mark in self._missed[Kind.INDIRECT][:_MOST_TRIED]:
            block = mark.offset // fmt.block_size
            for offset, numbers in self._seen.lists_near(block, _NEAR, min(mark.size, half)):
                whole = len(numbers) == mark.size or min(len(numbers), mark.size) >= half
                if whole and offset != mark.offset and not self._owners[numbers[:half]].any():
                    is_far = abs(offset // fmt.block_size - numbers.astype(int)).min() > _NEAR
                    yield self._weighed(mark.offset, offset, is_far)
                    break

    def _links(self) -> Iterator[Stray]:
        """Chain blocks that list what nothing else does, lying where no link leads."""
        if not self._missed[Kind.LINK]:
            return
        size = self._format.block_size
        link = self._dangling_link()
        batches = {
            offset: batch
            for offset, batch in self._seen.batches()
            if not self._owners[list(batch)].any()
        }
        # Those that disagree are left from earlier chains.
        listings = Counter(block for batch in set(batches.values()) for block in batch if block)
        batches = {at: b for at, b in batches.items() if max(listings[n] for n in b) == 1}
        links = {link * size, *(batch[0] * size for batch in batches.values())} - {0}
        dangling = sorted(links - set(batches))
        for batch in batches.values():
            self._owners[[block for block in batch[1:] if block]] = _FREE
        placed = {batch for offset, batch in batches.items() if offset in links}
        moved = {b: at for at, b in batches.items() if b not in placed}
        claimed = sorted(at for at in moved.values() if at % size or self._owner(at))
        for expected, found in zip(dangling, claimed, strict=False):
            yield Stray(expected, found, 3 if found % SECTOR else 2)

    def _dangling_link(self) -> int:
        """Also marks as free just what the chain lists before it breaks."""
        fmt, batch = self._format, self._landmarks.reading.batch
        self._owners[self._owners == _FREE] = 0
        link = 0
        while batch and self._landmarks.are_addresses(batch) and not self._owners[batch].any():
            self._owners[[block for block in batch if block]] = _FREE
            link = batch[0]
            batch = fmt.unpack_batch(self._device.peek(link * fmt.block_size, fmt.block_size))
        return link

    def _ends(self, strays: list[Stray]) -> Iterator[Stray]:
        """The ends of files that have moved as far as another landmark, or as three others."""
        marks = self._missed[Kind.END][:_MOST_TRIED]
        voters = defaultdict(set)
        for mark in marks:
            for place in self._places_of_end(mark):
                voters[place - mark.offset].add(mark.offset % SECTOR)
        votes = Counter(stray.found - stray.expected for stray in strays)
        if self._share_with_twins() < 0.5:
            votes.update({far: len(ends) for far, ends in voters.items() if len(ends) >= 3})
        for mark in marks:
            for distance, _ in votes.most_common(20):
                place = mark.offset + distance
                fits = self._landmarks.fit_of_end(mark.offset, place) > Fit.POSSIBLE
                if fits and place not in self._in_place:
                    yield Stray(mark.offset, place, 1)
                    break

    def _places_of_end(self, mark: Landmark) -> list[int]:
        places = self._seen.ends_like(mark.offset)
        return [at for at in places[:_MOST_TRIED] if at not in self._in_place]

    def _share_with_twins(self) -> float:
        """Of the ends that are in place, how many have a double: from a deleted copy, or luck."""
        held = [m for m in self._marks if m.kind is Kind.END and m.fit is Fit.EXACT][:_MOST_TRIED]
        twins = sum(
            any(at % SECTOR == m.offset % SECTOR for at in self._places_of_end(m)) for m in held
        )
        return twins / (len(held) + 2)

    def _lone_ends(self) -> Iterator[Stray]:
        """Ends that have each gone their own way, if more are found than luck would allow."""
        marks = {mark.offset % SECTOR: mark for mark in self._missed[Kind.END]}
        found = {
            mark.offset: at
            for mark in marks.values()
            for at in self._places_of_end(mark)
            if (at - mark.offset) % SECTOR == 0
        }
        lengths = sum(not self._in_place.issuperset(ends) for ends in self._seen.ends.values())
        luck = max(lengths / SECTOR, self._share_with_twins())
        if len(found) >= 3 and comb(len(marks), len(found)) * luck ** len(found) < _CHANCE:
            yield from (Stray(expected, at, 1) for expected, at in found.items())
