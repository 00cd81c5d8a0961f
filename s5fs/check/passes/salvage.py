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

# With no free list to tell them apart, every free block has to be looked at.
_MAX_SEARCH = 1 << 16
_ROOT_SEARCH = 1 << 14  # Among free blocks. The root's is the first that mkfs hands out.
_CHUNK = 2048
_MAX_DEPTH = 16  # Of destroyed directories within one another. Each level costs a census.


class _LooseBlocks:
    """Directory blocks that are neither in a file nor on the free list."""

    def __init__(self, volume: VolumeTables) -> None:
        self._volume = volume
        self.heads: dict[tuple[int, int], list[int]] = defaultdict(list)  # By `.` and `..`.
        self.tails: list[int] = []  # The others, which do not say whose they are.
        leaked = volume.unowned() & ~volume.free_chain.listed
        blocks = np.flatnonzero(leaked)[:_MAX_SEARCH]
        for start in range(0, len(blocks), _CHUNK):
            self._sort(blocks[start : start + _CHUNK])

    def named_in(self, block: int) -> list[int]:
        """The inodes that it names, apart from `.` and `..`."""
        entries = self._volume.format.unpack_entries(self._volume.draft.read(block))
        count = len(self._volume.inodes)
        return [n for n, name in entries if 0 < n < count and name not in (b".", b"..")]

    def worth(self, block: int, entries: Entries) -> int:
        """Names that inodes lack, less names too many. A deleted directory has the second kind."""
        numbers = [n for n in self.named_in(block) if self._volume.kinds[n]]
        lacking = entries.names[numbers] == 0
        lacking |= entries.references[numbers] < self._volume.inodes["nlink"][numbers]
        return 2 * int(np.count_nonzero(lacking)) - len(numbers)

    def _sort(self, blocks: Array) -> None:
        volume, fmt = self._volume, self._volume.format
        records = views.directory_entries(fmt.order, volume.draft.read_each(blocks.tolist()))
        records = records.reshape(len(blocks), -1)
        numbers, initials = records["ino"], records["name"][..., 0]
        is_head = (initials[:, :DOT_SLOTS] == ord(".")).all(axis=1)
        is_entry = (numbers < len(volume.inodes)) & (initials > ord(" ")) & (initials <= ord("~"))
        is_tail = ((numbers == 0) | is_entry).all(axis=1) & numbers.any(axis=1)
        for block in blocks[is_head | is_tail].tolist():
            dots = dots_in(fmt, volume.draft.read(block))
            if all(dots):
                self.heads[dots].append(block)
            else:
                self.tails.append(block)


def check_directory_inodes(session: Session) -> None:
    volume = session.volume
    rebuilt = [ROOT_INODE] if _check_root(session) else []
    if not (rebuilt or _suspects(volume).any()):
        return
    loose = _LooseBlocks(volume)
    for _ in range(_MAX_DEPTH):
        found = _attach_heads(session, loose)
        rebuilt += found
        if not (found or _attach_tails(volume, loose, rebuilt)):
            break
    references = volume.entries.references
    for number in rebuilt:
        volume.set_links(number, min(int(references[number]), MAX_LINKS))


def _suspects(volume: VolumeTables) -> Array:
    """Inodes with a name that are free, are junk, or are directories that begin wrongly."""
    entries, kinds = volume.entries, volume.kinds
    is_junk = (volume.census.strays > 0) | (volume.inodes["nlink"] > LINK_MAX)
    suspects: Array = (kinds == 0) | (kinds == S_IFDIR) | is_junk
    suspects &= (entries.names > 0) & ~entries.has_dot
    return suspects


def _attach_heads(session: Session, loose: _LooseBlocks) -> list[int]:
    """Returns the directories that have their first block back."""
    volume = session.volume
    entries, census = volume.entries, volume.census
    suspects = _suspects(volume)
    made = []
    for entry in entries.rows(entries.is_name & suspects[entries.inode * entries.possible]):
        blocks = loose.heads.pop((entry.inode, entry.directory), ())
        worth, block = max(((loose.worth(b, entries), b) for b in blocks), default=(-1, 0))
        number, inode = entry.inode, volume.inode(entry.inode)
        if worth < 0 or not suspects[number]:
            continue
        is_own = inode.addr[0] in volume.data_blocks and inode.addr[0] not in census.shared
        if inode.mode and is_own and (not worth or entries.dotdot[number] == entry.directory):
            continue  # The loose block may be that of an earlier directory with this number.
        suspects[number] = False
        session.found("directory-inode", entry)
        volume.put_inode(number, _starting_with(session, inode, block, census.strays[number]))
        made.append(number)
    return made


def _starting_with(session: Session, inode: DiskInode, block: int, strays: int) -> DiskInode:
    """The rest of the inode is kept, unless it is junk."""
    if inode.mode & TYPE_MASK != S_IFDIR or inode.size < DOTS_SIZE or strays > 1:
        inode = new_directory(0o755, session.now)._replace(size=session.volume.format.block_size)
    return inode._replace(addr=[block, *inode.addr[1:]])


def _attach_tails(volume: VolumeTables, loose: _LooseBlocks, rebuilt: list[int]) -> bool:
    """A block goes to the parent of the directories in it, or to the only one it can belong to."""
    entries, size = volume.entries, volume.format.block_size
    unfinished = [number for number in rebuilt if _may_go_on(volume, number)]
    homes = defaultdict(list)
    for block in loose.tails if unfinished else ():
        parents = set(entries.dotdot[loose.named_in(block)].tolist()) - {0} or set(unfinished)
        if len(parents) == 1 and parents <= set(rebuilt) and loose.worth(block, entries) > 0:
            homes[parents.pop()].append(block)
    attached = set()
    for number, blocks in homes.items():
        inode = volume.inode(number)
        addr, length = list(inode.addr), -(-inode.size // size)
        # An indirect block would have to be allocated, perhaps over another loose block.
        blocks = blocks[: max(volume.format.direct - length, 0)]
        if blocks and not any(addr[length:]):
            addr[length : length + len(blocks)] = blocks
            volume.put_inode(number, inode._replace(addr=addr, size=(length + len(blocks)) * size))
            attached.update(blocks)
    loose.tails = [block for block in loose.tails if block not in attached]
    return bool(attached)


def _may_go_on(volume: VolumeTables, directory: int) -> bool:
    """The last slot of its first block has been used."""
    block = volume.draft.read(volume.inode(directory).addr[0])
    return any(block[-ENTRY_SIZE:])


def _check_root(session: Session) -> bool:
    """Whether it had to be rebuilt."""
    volume = session.volume
    is_directory = volume.kinds[ROOT_INODE] == S_IFDIR
    if is_directory and volume.entries.has_dot[ROOT_INODE]:
        return False
    root = volume.inode(ROOT_INODE)
    dot, dotdot = dots_of(volume, root)
    is_a_childs = dot != ROOT_INODE and root.addr[0] in volume.census.shared
    if ROOT_INODE in (dot, dotdot) and not is_a_childs:
        if is_directory:
            return False  # Only its size or its `.` is wrong.
        rebuilt = retyped(root._replace(mode=root.mode or 0o755), S_IFDIR)
    elif block := _find_root_block(volume):
        rebuilt = _starting_with(session, root, block, volume.census.strays[ROOT_INODE])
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
    unowned, listed = volume.unowned(), volume.free_chain.listed
    leaked = np.flatnonzero(unowned & ~listed)[:_MAX_SEARCH].tolist()
    for block in leaked + where((unowned & listed)[: volume.isize + _ROOT_SEARCH]):
        if dots_in(volume.format, volume.draft.read(block)) == (ROOT_INODE, ROOT_INODE):
            return int(block)
    return 0


def _empty_root(session: Session) -> DiskInode:
    volume = session.volume
    dots = b"".join(volume.format.pack_entry(ROOT_INODE, name) for name in (b".", b".."))
    block = volume.new_block(dots)
    if not block:
        reason = "the root directory is destroyed, and no block is free to hold a new one"
        raise ImageError(volume.device.name, reason)
    volume.draft.barrier()
    return new_directory(0o755, session.now, block)
