"""A search of the disk for the blocks that are not where its structure says.

Damage destroys blocks and a bad dump moves them, so each that lies whole elsewhere is evidence.
Deleted files and stored images leave copies too. A block counts only if it has what this volume
lacks: the size and number of a missing directory, or addresses that nothing else has.
"""

from __future__ import annotations

import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import chain, islice
from typing import NamedTuple

from s5fs.disk.device import SECTOR
from s5fs.disk.filler import is_blank
from s5fs.format.codec import ENTRY_SIZE, ROOT_INODE
from s5fs.format.dots import DOTS_SIZE, dots_in
from s5fs.probe.find.scan import allow, matches
from s5fs.probe.verify import thresholds
from s5fs.probe.verify.predictions import Fit, Prediction, Predictor, Subject, directory_heads

_PIECE = 1 << 20  # The disk is searched in pieces of this size.
_MOST_IN_A_PIECE = _PIECE // SECTOR
_IN_FILE, _FREE = 1, 2


class Move(NamedTuple):
    expected: int  # Offsets in the volume.
    found: int


class BlockSearch:
    """Looks for the blocks of one volume whose predictions failed."""

    def __init__(self, predictor: Predictor, predictions: Sequence[Prediction]) -> None:
        self._predictor = predictor
        self._device, self._format = predictor.device, predictor.reading.settled_format()
        self._failed = [p for p in predictions if p.fit < Fit.POSSIBLE]
        self._in_place = {p.offset for p in predictions if p.fit is Fit.EXACT}
        self._uses = bytearray(predictor.high)  # By block: `_IN_FILE`, `_FREE` or 0.
        for prediction in predictions:
            for block in prediction.blocks:
                self._uses[block] = _IN_FILE
        self._uses[0] = 0

    def moves(self) -> list[Move]:
        links = list(self._links())  # First, as it learns which blocks are free.
        moves = [*self._directories(), *self._indirect_blocks()]
        return links + [move for move in moves if not self._is_old_copy(move)]

    def _is_old_copy(self, move: Move) -> bool:
        """Whether a block was wiped, and what was found is part of a copy of the volume.

        It is, if most of the blocks that are in their places have doubles at the same distance.
        """
        sector_at, distance = self._predictor.sector_at, move.found - move.expected
        if not is_blank(sector_at(move.expected)):
            return False
        places = list(islice(filter(None, self._in_place), thresholds.MOST_COMPARED))
        return 2 * sum(sector_at(at) == sector_at(at + distance) for at in places) > len(places)

    def _missing(self, subject: Subject) -> list[Prediction]:
        return [p for p in self._failed if p.subject is subject][: thresholds.MOST_COMPARED]

    @cached_property
    def _pieces(self) -> list[tuple[int, bytes]]:
        """The parts to search, by offset. Of a large disk: around the failures, then the start."""
        size, most = self._device.size, thresholds.SEARCHED_MIB
        near = (p.offset + side for p in self._failed for side in (0, -_PIECE // 4, _PIECE // 4))
        places = chain(near, range(0, most * _PIECE, _PIECE))
        starts = dict.fromkeys(at - at % _PIECE for at in places if 0 <= at < size)
        # With a sector more, so that whatever starts in a piece lies whole in it.
        return [
            (at, self._device.peek(at, min(_PIECE, -(-(size - at) // SECTOR) * SECTOR) + SECTOR))
            for at in sorted(islice(starts, most))
        ]

    @cached_property
    def loose_heads(self) -> dict[int, list[int]]:
        """Where directories begin that no inode leads to, by the inode that each names."""
        heads = defaultdict(list)
        for start, data in self._pieces:
            for at in islice(directory_heads(data), _MOST_IN_A_PIECE):
                if at < _PIECE and start + at not in self._in_place:
                    heads[dots_in(self._format, data[at : at + DOTS_SIZE])[0]].append(start + at)
        return heads

    def _directories(self) -> Iterator[Move]:
        """First blocks that have the directory's number and size, and name inodes in use."""
        for directory in self._missing(Subject.DIRECTORY):
            # A second root is a stored image's or an earlier volume's. So may any empty one be.
            roots = len(self.loose_heads.get(ROOT_INODE, ()))
            has_other_volume = roots > (0 if self._predictor.reading.has_root else 1)
            for offset in self.loose_heads.get(directory.inode, ())[: thresholds.MOST_COMPARED]:
                data = self._device.peek(offset, SECTOR)
                size = len(data.rstrip(b"\0"))
                named = [number for number, _ in self._format.unpack_entries(data) if number][2:]
                if (
                    -(-size // ENTRY_SIZE) * ENTRY_SIZE == min(directory.size, SECTOR)
                    and (named or not has_other_volume)
                    and all(self._predictor.inode(number).mode for number in named)
                ):
                    yield Move(directory.offset, offset)
                    break

    def _indirect_blocks(self) -> Iterator[Move]:
        """Sectors with as many addresses as a file needs, all of them in no file and not free."""
        per_sector = SECTOR // 4  # The sectors of a block may have parted.
        missing = self._missing(Subject.INDIRECT)
        tables = defaultdict(list)
        for offset, addresses in self._address_lists() if missing else ():
            if not any(self._uses[block] for block in addresses):
                tables[len(addresses)].append(offset)
        for table in missing:
            if places := tables[min(table.size, per_sector)]:
                found = min(places, key=lambda place: abs(place - table.offset))
                places.remove(found)
                if found != table.offset:
                    yield Move(table.offset, found)

    def _address_lists(self) -> Iterator[tuple[int, Sequence[int]]]:
        """Each sector that has different addresses and then only zeros."""
        order, are_addresses = self._format.order, self._predictor.are_addresses
        # Addresses have 24 bits. A few top bytes are enough to pass over most other sectors.
        pattern = tuple((at + order.top_byte, allow(0, 0)) for at in range(0, SECTOR, 64))
        for start, data in self._pieces:
            for at in matches(data[:-SECTOR], pattern):
                used = -(-len(data[at : at + SECTOR].rstrip(b"\0")) // 4)
                addresses = order.words(data[at : at + 4 * used])
                if used and len(set(addresses) - {0}) == used and are_addresses(addresses):
                    yield start + at, addresses

    def _links(self) -> Iterator[Move]:
        """Chain blocks that list what nothing else does, and lie where no link leads."""
        link, size = self._follow_chain(), self._format.block_size
        if not self._missing(Subject.LINK):
            return
        batches = {at: b for at, b in self._batches() if not any(self._uses[n] for n in b)}
        # Those that disagree are left from earlier chains.
        listings = Counter(block for batch in set(batches.values()) for block in batch if block)
        batches = {at: b for at, b in batches.items() if max(listings[n] for n in b) == 1}
        links = {link * size, *(batch[0] * size for batch in batches.values())} - {0}
        for batch in batches.values():
            for block in batch[1:]:
                self._uses[block] = _FREE
        placed = {batch for at, batch in batches.items() if at in links}
        loose = {batch: at for at, batch in batches.items() if batch not in placed}
        # One that lies in a block with no other use may only have lost the link to it.
        moved = sorted(at for at in loose.values() if at % size or self._is_taken(at // size))
        yield from map(Move, sorted(links - set(batches)), moved)

    def _is_taken(self, block: int) -> bool:
        return block >= len(self._uses) or bool(self._uses[block])

    def _follow_chain(self) -> int:
        """Mark as free what the chain lists before it breaks, and return the last link."""
        batch, link = self._predictor.reading.batch, 0
        while batch and self._predictor.are_addresses(batch):
            if any(self._uses[block] for block in batch) or not any(batch):
                break
            for block in filter(None, batch):
                self._uses[block] = _FREE
            link = batch[0]
            batch = self._format.unpack_batch(self._predictor.reading.block(link)) if link else None
        return link

    def _batches(self) -> Iterator[tuple[int, tuple[int, ...]]]:
        """Each full chain block, at any byte: its offset and its addresses."""
        fmt, are_addresses = self._format, self._predictor.are_addresses
        length = fmt.dialect.batch_length
        count = re.compile(re.escape(fmt.pack_batch([0] * length)[: fmt.count_width]))
        for start, data in self._pieces:
            for match in islice(count.finditer(data, 0, len(data) - SECTOR), _MOST_IN_A_PIECE):
                at = match.start()
                batch = fmt.unpack_batch(data[at : at + SECTOR]) or []
                if all(batch[1:]) and len(set(batch)) == length and are_addresses(batch):
                    # In a longer list of addresses, one may pass for the count.
                    before = fmt.order.words(data[at - 4 : at]) if at % SECTOR >= 4 else [0]
                    if not (before[0] and are_addresses(before)):
                        yield start + at, tuple(batch)


def describe_moves(moves: Sequence[Move]) -> str:
    """Say where the blocks lie, and what could have put them there."""
    distances = {move.found - move.expected for move in moves}
    blocks = f"{len(moves)} blocks lie"
    if len(distances) == 1:
        (distance,) = distances
        side, cause = ("later", "bytes added") if distance > 0 else ("earlier", "sectors left out")
        return (
            f"{blocks} whole {abs(distance)} bytes {side} than expected, from byte {min(moves)[0]} "
            f"of the volume or sooner, as if the dump had {cause}, or a track were out of place"
        )
    cause = "its sectors or tracks were out of order, repeated or left out"
    if any(distance % SECTOR for distance in distances):
        cause = "the dump had headers or tags between its sectors or tracks"
    return f"{blocks} whole in other places, as if {cause}"
