"""Pass 2: addresses out of range, blocks claimed twice and blocks past a file's size.

The census says which inodes have any. Only those are walked, one address at a time.
"""

from __future__ import annotations

from collections import defaultdict
from stat import S_IFDIR

from s5fs.check.model.owners import where
from s5fs.check.passes.orphans import blocks_to_reconnect
from s5fs.check.report import describe_blocks
from s5fs.check.session import Session
from s5fs.format.codec import BAD_BLOCK_INODE, ROOT_INODE
from s5fs.probe.suspect_ranges import CUT_OFF

# Thousands of inodes that all claim one huge file must not exhaust time and memory.
_MAX_COPIES = 1 << 20
_DIRECTORY_COPY_COST = 1 << 10  # Each entry in such a copy may become a finding.
_MOST_GROWTH = 8  # In memory, copies may take this many times the volume's size.

_SHARED = "a block is claimed twice, and may hold other data"


def check_blocks(session: Session) -> None:
    """Report and repair the addresses of every inode that the census found fault with."""
    census = session.volume.census
    damaged = where((census.bad_addresses > 0) | census.overlong | census.sharing)
    if not damaged:
        return
    # The first inode to claim a block keeps it, so those with fewer bad addresses go first.
    damaged.sort(key=lambda n: (n == BAD_BLOCK_INODE, n != ROOT_INODE, census.bad_addresses[n]))
    repairer = _AddressRepairer(session)
    for number in damaged:
        repairer.repair(number)
        session.volume.advance(0)  # Keeps the progress bar alive.
    repairer.repoint()


class _AddressRepairer:
    """Repairs files' addresses. It makes every copy first, and changes pointers only afterwards."""

    def __init__(self, session: Session) -> None:
        self._session = session
        self._volume = session.volume
        self._shared = session.volume.census.shared
        self._bad_addresses = session.volume.census.bad_addresses
        self._data_blocks = session.volume.data_blocks  # Without those that copies may add.
        self._lengths = session.volume.lengths().tolist()
        self._keepers: dict[int, int] = {}  # The inode that keeps each block met so far.
        self._places: dict[int, int] = {}  # Where in that file each data block is.
        self._effort_left = _MAX_COPIES
        self._room_left = self._volume.count_free_blocks() - blocks_to_reconnect(self._volume)
        if self._volume.can_grow:
            self._room_left = _MOST_GROWTH * self._volume.fsize
        self._new_addresses: dict[int, list[int]] = {}  # By inode.
        self._new_indirect: dict[int, bytes] = {}  # By block.
        # Of the inode being walked:
        self._number = 0
        self._followed: set[int] = set()
        self._has_data_past_size = False
        self._faults: dict[str, list[int]] = defaultdict(list)

    def repair(self, number: int) -> None:
        """Walk one file, report its faults, and work out the addresses that it should have."""
        inode = self._volume.inode(number)
        self._number = number
        self._has_data_past_size = False
        self._followed.clear()
        self._faults.clear()
        addr = [self._visit(*top, False) for top in self._volume.top_addresses(inode)]
        addr += inode.addr[len(addr) :]
        if addr != inode.addr:
            self._new_addresses[number] = addr
        for code, blocks in self._faults.items():
            other = self._keepers.get(blocks[0], number)
            self._session.found(
                code,
                number,
                blocks=describe_blocks(blocks),
                size=inode.size,
                has_data_past_size=self._has_data_past_size,
                other="itself" if other == number else self._session.describe(other),
            )

    def repoint(self) -> None:
        """Draft the new addresses, behind a barrier that follows all the copies."""
        volume = self._volume
        volume.draft.barrier()
        for block, contents in self._new_indirect.items():
            volume.draft.write(block, contents)
        for number, addr in self._new_addresses.items():
            volume.put_inode(number, volume.inode(number)._replace(addr=addr))
        volume.recount()

    def _visit(self, block: int, level: int, index: int, below_shared: bool) -> int:
        """Check one address and all below it. Returns the address to keep, or 0 for a hole."""
        volume = self._volume
        if not block:
            return 0
        if block not in self._data_blocks:
            if block in volume.cut_off:
                return self._lose(CUT_OFF, level, index)
            if self._number == BAD_BLOCK_INODE and block in volume.bad_inode_blocks:
                return block
            code = "bad-address" if block >= volume.isize else "address-in-inode-list"
            self._faults[code].append(block)
            return self._lose("a block's address is impossible", level, index)
        if index >= self._lengths[self._number]:
            self._faults["blocks-past-size"].append(block)
            self._has_data_past_size |= not self._is_empty_table(block, level)
            return 0
        if level:
            return self._visit_indirect(block, level, index, below_shared or block in self._shared)
        if block not in self._keepers:
            self._keepers[block], self._places[block] = self._number, index
            return block
        self._share(block, 0, index)
        copy = self._allocate()
        if copy:
            volume.draft.copy(block, copy)
        return copy

    def _is_empty_table(self, block: int, level: int) -> bool:
        """Whether a block is an indirect one that leads to no data, as a failed write leaves."""
        if not level or block not in self._data_blocks:
            return False
        first, *rest = self._volume.addresses_in(block)
        return not any(rest) and (not first or self._is_empty_table(first, level - 1))

    def _visit_indirect(self, block: int, level: int, index: int, shared: bool) -> int:
        """Check an indirect block and all below it. With `shared`, another inode may lead to it."""
        volume, fmt = self._volume, self._volume.format
        cannot_be_copied = block in self._keepers and not self._can_copy()
        if cannot_be_copied or block in self._followed:  # A file that contains itself has no end.
            return self._share(block, level, index)
        self._followed.add(block)
        old = volume.addresses_in(block)
        span = fmt.per_indirect ** (level - 1)
        children = self._without_garbage(
            block, old, -(-(self._lengths[self._number] - index) // span)
        )
        if children is not old:
            self._lose("an indirect block holds something other than addresses", level, index)
        if not any(children) and any(old):
            return 0
        home = block
        if block in self._keepers:
            self._share(block, level, index)
            home = self._allocate()
        else:
            self._keepers[block] = self._number
        new = [
            child and self._visit(child, level - 1, index + place * span, shared)
            for place, child in enumerate(children)
        ]
        if home == block and new != old and shared:
            # Until its other owner is repointed, the block must keep the bytes it has.
            home = self._allocate() or block
        if home != block:
            volume.draft.write(home, fmt.order.pack_words(new))
        elif new != old:
            self._new_indirect[block] = fmt.order.pack_words(new)
        return home

    def _without_garbage(self, block: int, addresses: list[int], needed: int) -> list[int]:
        """The addresses of an indirect block, with the impossible ones zeroed if most are so.

        Such a block is one finding, and not one for each address.
        """
        volume = self._volume
        present = [address for address in addresses if address]
        bad = sum(a not in self._data_blocks and a not in volume.cut_off for a in present)
        if bad < 2 or 2 * bad <= len(present) or self._number == BAD_BLOCK_INODE:
            return addresses
        self._faults["garbage-indirect"].append(block)
        return [
            address if place < needed and address in self._data_blocks else 0
            for place, address in enumerate(addresses)
        ]

    def _share(self, block: int, level: int, index: int) -> int:
        """Record that a block is claimed twice, and return the address of a hole.

        Both owners' bytes are in doubt, unless this inode has impossible addresses too.
        """
        self._faults["duplicate-block"].append(block)
        if block in self._places and not self._bad_addresses[self._number]:
            self._session.record_lost_blocks(self._keepers[block], _SHARED, self._places.pop(block))
        return self._lose(_SHARED, level, index)

    def _lose(self, reason: str, level: int, index: int) -> int:
        """Record the bytes below an address as lost, and return the address of a hole."""
        count = self._volume.format.per_indirect**level
        self._session.record_lost_blocks(self._number, reason, index, count)
        return 0

    def _can_copy(self) -> bool:
        return min(self._effort_left, self._room_left) > 0 and self._number != BAD_BLOCK_INODE

    def _allocate(self) -> int:
        """A block for a copy, or 0 if the limits on copying are reached."""
        if not self._can_copy():
            return 0
        is_directory = self._volume.kinds[self._number] == S_IFDIR
        self._effort_left -= _DIRECTORY_COPY_COST if is_directory else 1
        self._room_left -= 1
        return self._volume.allocate()
