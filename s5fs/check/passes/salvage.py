"""Pass 1b: directories whose inode is destroyed, rebuilt from the blocks that they left behind.

A directory's first block names the directory and its parent, so the names in it need not be lost.
"""

from __future__ import annotations

from collections import defaultdict
from stat import S_IFDIR

import numpy as np

from s5fs.check.model.directory_edits import MAX_LINKS, new_directory
from s5fs.check.model.entries import DOT_SLOTS, Entries
from s5fs.check.model.owners import Array, where
from s5fs.check.model.volume_tables import VolumeTables
from s5fs.check.passes.inodes import dots_of, retyped
from s5fs.check.session import Session
from s5fs.disk.device import ImageError
from s5fs.format import views
from s5fs.format.codec import ENTRY_SIZE, LINK_MAX, ROOT_INODE, TYPE_MASK, DiskInode
from s5fs.format.dots import DOTS_SIZE, dots_in

# Leaked blocks to look at. If the free list is lost, every free block counts as leaked.
_MAX_SEARCH = 1 << 16
_ROOT_SEARCH = 1 << 14  # Free blocks to look at for the root's, which mkfs puts first.
_CHUNK = 2048
_MAX_DEPTH = 16  # Of destroyed directories within one another. Each level costs a census.


class _LeakedBlocks:
    """Directory blocks that are neither in a file nor on the free list."""

    def __init__(self, volume: VolumeTables) -> None:
        self._volume = volume
        # By their `.` and `..`.
        self.first_blocks: dict[tuple[int, int], list[int]] = defaultdict(list)
        self.later_blocks: list[int] = []  # These have no `.` to tell their directory.
        leaked = volume.unowned() & ~volume.free_chain.listed
        blocks = np.flatnonzero(leaked)[:_MAX_SEARCH]
        for start in range(0, len(blocks), _CHUNK):
            self._collect(blocks[start : start + _CHUNK])

    def named_in(self, block: int) -> list[int]:
        """The inodes that a directory block names, apart from `.` and `..`."""
        entries = self._volume.format.unpack_entries(self._volume.draft.read(block))
        count = len(self._volume.inodes)
        return [n for n, name in entries if 0 < n < count and name not in (b".", b"..")]

    def score(self, block: int, entries: Entries) -> int:
        """Rate a block: +1 for each live inode in it that lacks a name, and -1 for each other.

        The block of a destroyed directory scores high, and that of a deleted one low.
        """
        numbers = [n for n in self.named_in(block) if self._volume.kinds[n]]
        lacking = entries.names[numbers] == 0
        lacking |= entries.references[numbers] < self._volume.inodes["nlink"][numbers]
        return 2 * int(np.count_nonzero(lacking)) - len(numbers)

    def _collect(self, blocks: Array) -> None:
        """Add those of `blocks` that look like a directory's to one of the two lists."""
        volume, fmt = self._volume, self._volume.format
        records = views.directory_entries(fmt.order, volume.draft.read_each(blocks.tolist()))
        records = records.reshape(len(blocks), -1)
        numbers, initials = records["ino"], records["name"][..., 0]
        may_be_first = (initials[:, :DOT_SLOTS] == ord(".")).all(axis=1)
        is_entry = (numbers < len(volume.inodes)) & (initials > ord(" ")) & (initials <= ord("~"))
        may_be_later = ((numbers == 0) | is_entry).all(axis=1) & numbers.any(axis=1)
        for block in blocks[may_be_first | may_be_later].tolist():
            dots = dots_in(fmt, volume.draft.read(block))
            if all(dots):
                self.first_blocks[dots].append(block)
            else:
                self.later_blocks.append(block)


def check_directory_inodes(session: Session) -> None:
    """Rebuild the root and other destroyed directories, a level of the tree at a time."""
    volume = session.volume
    rebuilt = [ROOT_INODE] if _check_root(session) else []
    if not (rebuilt or _suspects(volume).any()):
        return
    leftovers = _LeakedBlocks(volume)
    for _ in range(_MAX_DEPTH):
        found = _attach_first_blocks(session, leftovers)
        rebuilt += found
        if not (found or _attach_later_blocks(volume, leftovers, rebuilt)):
            break
    references = volume.entries.references
    for number in rebuilt:
        volume.set_links(number, min(int(references[number]), MAX_LINKS))


def _suspects(volume: VolumeTables) -> Array:
    """A mask of the named inodes with no `.` of their own that are free, junk or directories."""
    entries, kinds = volume.entries, volume.kinds
    is_junk = (volume.census.bad_addresses > 0) | (volume.inodes["nlink"] > LINK_MAX)
    suspects: Array = (kinds == 0) | (kinds == S_IFDIR) | is_junk
    suspects &= (entries.names > 0) & ~entries.has_dot
    return suspects


def _attach_first_blocks(session: Session, leftovers: _LeakedBlocks) -> list[int]:
    """Give each suspect the leaked block whose `.` and `..` fit it. Returns those that got one."""
    volume = session.volume
    entries, census = volume.entries, volume.census
    suspects = _suspects(volume)
    made = []
    for entry in entries.rows(entries.is_name & suspects[entries.safe_inode]):
        blocks = leftovers.first_blocks.pop((entry.inode, entry.directory), ())
        score, block = max(((leftovers.score(b, entries), b) for b in blocks), default=(-1, 0))
        number, inode = entry.inode, volume.inode(entry.inode)
        if score < 0 or not suspects[number]:
            continue  # No block fits, or the inode has got one under another name.
        is_own = inode.addr[0] in volume.data_blocks and inode.addr[0] not in census.shared
        if inode.mode and is_own and (not score or entries.dotdot[number] == entry.directory):
            continue  # The leaked block may be that of an earlier directory with this number.
        suspects[number] = False
        session.found("directory-inode", entry)
        volume.put_inode(
            number, _with_first_block(session, inode, block, census.bad_addresses[number])
        )
        made.append(number)
    return made


def _with_first_block(
    session: Session, inode: DiskInode, block: int, bad_addresses: int
) -> DiskInode:
    """The directory's inode with `block` as its first block. One that is junk is made anew."""
    if inode.mode & TYPE_MASK != S_IFDIR or inode.size < DOTS_SIZE or bad_addresses > 1:
        inode = new_directory(0o755, session.now)._replace(size=session.volume.format.block_size)
    return inode._replace(addr=[block, *inode.addr[1:]])


def _attach_later_blocks(
    volume: VolumeTables, leftovers: _LeakedBlocks, rebuilt: list[int]
) -> bool:
    """Append leaked blocks to the rebuilt directories, and return whether any was appended.

    A block goes to the directory that its subdirectories' `..` names. With no subdirectory, it is
    placed only if just one rebuilt directory may have more blocks.
    """
    entries, size = volume.entries, volume.format.block_size
    unfinished = [number for number in rebuilt if _may_have_later_blocks(volume, number)]
    by_directory = defaultdict(list)
    for block in leftovers.later_blocks if unfinished else ():
        parents = set(entries.dotdot[leftovers.named_in(block)].tolist()) - {0} or set(unfinished)
        if len(parents) == 1 and parents <= set(rebuilt) and leftovers.score(block, entries) > 0:
            by_directory[parents.pop()].append(block)
    attached = set()
    for number, blocks in by_directory.items():
        inode = volume.inode(number)
        addr, length = list(inode.addr), -(-inode.size // size)
        # Only direct addresses: a new indirect block might overwrite another leaked block.
        blocks = blocks[: max(volume.format.direct - length, 0)]
        if blocks and not any(addr[length:]):
            addr[length : length + len(blocks)] = blocks
            volume.put_inode(number, inode._replace(addr=addr, size=(length + len(blocks)) * size))
            attached.update(blocks)
    leftovers.later_blocks = [block for block in leftovers.later_blocks if block not in attached]
    return bool(attached)


def _may_have_later_blocks(volume: VolumeTables, directory: int) -> bool:
    """Whether a directory's first block was ever full, which its last slot shows."""
    block = volume.draft.read(volume.inode(directory).addr[0])
    return any(block[-ENTRY_SIZE:])


def _check_root(session: Session) -> bool:
    """Rebuild the root's inode if it is destroyed, and return whether it was."""
    volume = session.volume
    is_directory = volume.kinds[ROOT_INODE] == S_IFDIR
    if is_directory and volume.entries.has_dot[ROOT_INODE]:
        return False
    root = volume.inode(ROOT_INODE)
    dot, dotdot = dots_of(volume, root)
    is_a_childs_block = dot != ROOT_INODE and root.addr[0] in volume.census.shared
    if ROOT_INODE in (dot, dotdot) and not is_a_childs_block:
        if is_directory:
            return False  # Only its size or its `.` is wrong.
        rebuilt = retyped(root._replace(mode=root.mode or 0o755), S_IFDIR)
    elif block := _find_root_block(volume):
        rebuilt = _with_first_block(session, root, block, volume.census.bad_addresses[ROOT_INODE])
    elif is_directory and volume.blocks_of(root):
        return False  # Its first entries are lost, and the later passes write new ones.
    else:
        rebuilt = None
    session.found("root-inode", ROOT_INODE)
    if rebuilt is None:
        volume.clear_inode(ROOT_INODE)
        rebuilt = _empty_root(session)
    volume.put_inode(ROOT_INODE, rebuilt)
    return True


def _find_root_block(volume: VolumeTables) -> int:
    """Search the leaked blocks, and then the free ones, for the root's first block. 0 if none."""
    unowned, listed = volume.unowned(), volume.free_chain.listed
    leaked = np.flatnonzero(unowned & ~listed)[:_MAX_SEARCH].tolist()
    for block in leaked + where((unowned & listed)[: volume.isize + _ROOT_SEARCH]):
        if dots_in(volume.format, volume.draft.read(block)) == (ROOT_INODE, ROOT_INODE):
            return int(block)
    return 0


def _empty_root(session: Session) -> DiskInode:
    """Draft a block with only `.` and `..`, and return the inode of a root that has it."""
    volume = session.volume
    dots = b"".join(volume.format.pack_entry(ROOT_INODE, name) for name in (b".", b".."))
    block = volume.new_block(dots)
    if not block:
        reason = "the root directory is destroyed, and no block is free to hold a new one"
        raise ImageError(volume.device.name, reason)
    volume.draft.barrier()
    return new_directory(0o755, session.now, block)
