"""Pass 1: each inode's type and size."""

from __future__ import annotations

from stat import S_IFDIR, S_IFIFO, S_IFLNK, S_IFREG

import numpy as np

from s5fs.check.model.entries import DOT_SLOTS
from s5fs.check.model.owners import where
from s5fs.check.model.volume_tables import VolumeTables
from s5fs.check.session import Session, has_emptied_lists
from s5fs.disk.filler import filler_in
from s5fs.format.codec import (
    BAD_BLOCK_INODE,
    ENTRY_SIZE,
    FILE_TYPES,
    LINK_MAX,
    ROOT_INODE,
    TYPE_MASK,
    DiskInode,
)
from s5fs.format.dots import dots_in

_TYPE_SHIFT = 12
_IS_KNOWN_TYPE = np.array([kind << _TYPE_SHIFT in FILE_TYPES for kind in range(16)])
_LONGEST_LINK = 4095


def check_types(session: Session) -> None:
    """Give each inode a known type, and one that fits what its blocks hold."""
    volume = session.volume
    _clear_filler(session)
    if volume.kinds[BAD_BLOCK_INODE] != S_IFREG:
        inode = volume.inode(BAD_BLOCK_INODE)
        session.found("bad-block-inode", BAD_BLOCK_INODE, mode=inode.mode)
        volume.put_inode(BAD_BLOCK_INODE, retyped(inode if inode.mode else DiskInode(), S_IFREG))
    unknown = (volume.inodes["mode"] != 0) & ~_IS_KNOWN_TYPE[volume.kinds >> _TYPE_SHIFT]
    unknown[ROOT_INODE] = False
    for number in where(unknown):
        inode = volume.inode(number)
        session.found("bad-type", number, mode=inode.mode)
        if dots_of(volume, inode)[0] == number:
            volume.put_inode(number, retyped(inode, S_IFDIR))
        elif _holds_data(volume, inode):
            volume.put_inode(number, retyped(inode, S_IFREG))
        else:
            volume.clear_inode(number)
    _check_flipped_types(session)
    _check_contents_fit_types(session)


def _clear_filler(session: Session) -> None:
    """Clear the inodes that are a dump tool's mark for an unread sector, and decode as devices."""
    volume = session.volume
    is_suspect = (volume.inodes["nlink"] > LINK_MAX) & _IS_KNOWN_TYPE[volume.kinds >> _TYPE_SHIFT]
    found = {}
    for number in where(is_suspect):
        block, at = divmod(volume.format.inode_offset(number), volume.format.block_size)
        for start, end, filler in filler_in(volume.draft.read(block)):
            if start <= at < end:
                found[number] = filler.name
    for number, name in found.items():
        session.found("filler-inode", number, filler=name)
        volume.clear_inode(number)


def _check_flipped_types(session: Session) -> None:
    """Restore the files that a wrong bit in the mode has made a free inode, a device or a pipe.

    Such an inode still has links and a size, and its blocks are neither in a file nor free.
    """
    volume = session.volume
    fmt, kinds, sizes = volume.format, volume.kinds, volume.inodes["size"]
    suspects = (kinds != S_IFREG) & (kinds != S_IFDIR) & (kinds != S_IFLNK)
    suspects &= (volume.inodes["nlink"] > 0) & (sizes > 0)
    suspects &= (kinds != S_IFIFO) | (sizes > fmt.direct * fmt.block_size)
    suspects[: ROOT_INODE + 1] = False
    if not suspects.any():
        return
    chain, names = volume.free_chain, volume.entries.names
    taken = volume.census.used | chain.listed
    for number in where(suspects):
        inode = volume.inode(number)
        if not (names[number] or (chain.length and not chain.fault)):
            continue  # It may be a deleted file: with no sound free list, nothing tells.
        is_directory = dots_of(volume, inode)[0] == number
        mode = inode.mode or (0o755 if is_directory else 0o600)
        revived = retyped(inode._replace(mode=mode), S_IFDIR if is_directory else S_IFREG)
        unclaimed = [block for block in inode.addr[fmt.block_slots(inode.mode) :] if block]
        if _addresses_fit_size(volume, revived) and not taken[unclaimed].any():
            contents = "a directory" if is_directory else "a regular file"
            session.found("wrong-type", number, mode=inode.mode, contents=contents)
            volume.put_inode(number, revived)
            taken[unclaimed] = True


def _addresses_fit_size(volume: VolumeTables, inode: DiskInode) -> bool:
    """Whether all addresses are in range, and the last one set is the last that the size needs."""
    length = -(-inode.size // volume.format.block_size)
    needed = sum(index < length for _, _, index in volume.top_addresses(inode))
    in_range = all(block in volume.data_blocks for block in inode.addr if block)
    return in_range and bool(inode.addr[needed - 1]) and not any(inode.addr[needed:])


def _check_contents_fit_types(session: Session) -> None:
    """Retype the directories that hold no entries, and the files that begin with their own `.`.

    This comes early: to repair a file as a directory would destroy it, and the reverse would orphan
    a whole tree.
    """
    volume = session.volume
    entries, links = volume.entries, volume.inodes["nlink"]
    is_directory = volume.kinds == S_IFDIR
    suspects = np.where(
        is_directory,
        ~entries.has_dot & (entries.dotdot == 0),
        (volume.kinds != 0) & (links > np.maximum(entries.names, 1)),
    )
    suspects[: ROOT_INODE + 1] = False
    for number in where(suspects):
        inode = volume.inode(number)
        if not is_directory[number]:
            dot, dotdot = dots_of(volume, inode)
            if dot == number and dotdot and inode.size and inode.size % ENTRY_SIZE == 0:
                session.found("wrong-type", number, mode=inode.mode, contents="a directory")
                volume.put_inode(number, retyped(inode, S_IFDIR))
        elif (
            (inode.nlink == 1 or inode.size % ENTRY_SIZE)
            and _holds_data(volume, inode)
            and not _holds_entries(volume, inode)
        ):
            session.found("wrong-type", number, mode=inode.mode, contents="no directory")
            volume.put_inode(number, retyped(inode, S_IFREG))


def _holds_entries(volume: VolumeTables, inode: DiskInode) -> bool:
    """Whether the first block is a directory's, even if `.` and `..` have been unlinked.

    It is if their names are left in the empty slots, or if most entries name inodes in use.
    """
    if inode.addr[0] not in volume.data_blocks:
        return False
    entries = list(volume.format.unpack_entries(volume.draft.read(inode.addr[0])))
    if [name for _, name in entries[:DOT_SLOTS]] == [b".", b".."]:
        return True
    named = [(number, name) for number, name in entries[: inode.size // ENTRY_SIZE] if number]
    live = sum(
        bool(name and ROOT_INODE < number < len(volume.inodes) and volume.kinds[number])
        for number, name in named
    )
    return 2 * live > len(named)


def retyped(inode: DiskInode, kind: int) -> DiskInode:
    """The inode with another file type, and the same permissions."""
    return inode._replace(mode=inode.mode & ~TYPE_MASK | kind)


def dots_of(volume: VolumeTables, inode: DiskInode) -> tuple[int, int]:
    """The inodes that `.` and `..` name in an inode's first block, with 0 for a missing one."""
    if inode.addr[0] not in volume.data_blocks:
        return 0, 0
    return dots_in(volume.format, volume.draft.read(inode.addr[0]))


def _holds_data(volume: VolumeTables, inode: DiskInode) -> bool:
    """Whether most of an inode's addresses name data blocks."""
    blocks = [block for block in inode.addr if block]
    return 2 * sum(block in volume.data_blocks for block in blocks) > len(blocks)


def check_short_sizes(session: Session) -> None:
    """Raise each size that ends before a file's blocks, or before a directory's live names.

    Nothing is raised after a crash of s5fs itself: what that leaves past a size is an unfinished
    write, and `check_blocks` frees it.
    """
    if session.interrupted and has_emptied_lists(session.volume.superblock):
        return
    volume = session.volume
    census, entries = volume.census, volume.entries
    sizes = {}
    directories, slots, _, inodes, _ = (column.tolist() for column in entries.hidden)
    for directory, slot, number in zip(directories, slots, inodes, strict=True):
        is_live = ROOT_INODE < number < len(volume.inodes) and volume.inodes["nlink"][number]
        if is_live and volume.kinds[number] and not entries.names[number]:
            sizes[directory] = (slot + 1) * ENTRY_SIZE
    for number in where(census.overlong & ~census.sharing & (census.bad_addresses == 0)):
        inode = volume.inode(number)
        blocks = volume.blocks_of(inode)
        length = -(-inode.size // volume.format.block_size)
        excess = [block for index, block in blocks.items() if index >= length]
        if excess and not volume.free_chain.listed[excess].any():
            sizes[number] = _size_by_blocks(volume, inode)
    for number, size in sizes.items():
        recorded = volume.inode(number).size
        if size > recorded:
            session.found("size-too-small", number, recorded=recorded, actual=size)
            volume.set_size(number, size)


def check_impossible_sizes(session: Session) -> None:
    """Correct the sizes that are too large for the format, for a symlink, or for whole entries.

    A regular file may end in a hole of any length, so only the format limits it. A symlink has no
    holes, and one that is longer than any path becomes a regular file.
    """
    volume = session.volume
    fmt, kinds, sizes = volume.format, volume.kinds, volume.inodes["size"]
    is_directory, is_link = kinds == S_IFDIR, kinds == S_IFLNK
    too_large = (sizes > fmt.max_file_size) & (is_directory | is_link | (kinds == S_IFREG))
    ragged = is_directory & (sizes % ENTRY_SIZE != 0)
    for number in where(too_large | ragged | (is_link & (sizes > fmt.block_size))):
        inode = volume.inode(number)
        size = _size_by_blocks(volume, inode)
        if ragged[number]:
            size = min(size, inode.size + -inode.size % ENTRY_SIZE)
        elif not too_large[number] and size > inode.size - fmt.block_size:
            continue  # Its blocks reach that far, and it merely ends in zeros.
        session.found("bad-size", number, recorded=inode.size)
        volume.set_size(number, size)
    for number in where(is_link & (sizes > _LONGEST_LINK)):
        inode = volume.inode(number)
        session.found("wrong-type", number, mode=inode.mode, contents="a regular file")
        volume.put_inode(number, retyped(inode, S_IFREG))


def _size_by_blocks(volume: VolumeTables, inode: DiskInode) -> int:
    """The size that ends with the last block. For a symlink, with the last byte that is not 0."""
    fmt = volume.format
    blocks = volume.blocks_of(inode)
    if not blocks:
        return 0
    last, tail, limit = max(blocks), fmt.block_size, fmt.max_file_size
    if inode.mode & TYPE_MASK == S_IFLNK:
        tail = len(volume.draft.read(blocks[last]).rstrip(b"\0")) or 1
    elif inode.mode & TYPE_MASK == S_IFDIR:
        limit -= limit % ENTRY_SIZE
    return min(last * fmt.block_size + tail, limit)
