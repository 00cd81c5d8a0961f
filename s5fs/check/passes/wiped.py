"""Pass 1c: sectors of zeros where addresses or names were.

Zeros are valid as holes and as empty slots, so no other pass objects to them. They count as damage
only when data or names are missing too.
"""

from __future__ import annotations

from collections import defaultdict
from stat import S_IFDIR

import numpy as np

from s5fs.check.model.owners import Array
from s5fs.check.model.spares import Worth, classify
from s5fs.check.model.volume_tables import VolumeTables
from s5fs.check.passes.orphans import unnamed_inodes
from s5fs.check.report import describe_blocks
from s5fs.check.session import Session, has_emptied_lists
from s5fs.disk.device import SECTOR
from s5fs.format.codec import LOST_AND_FOUND, ROOT_INODE

_MAX_SEARCH = 1 << 16  # Blocks.


def check_wiped_sectors(session: Session) -> None:
    """Report the blank indirect and directory blocks that would explain what is missing."""
    volume = session.volume
    if has_emptied_lists(volume.superblock):  # s5fs crashed, so every free block seems leaked.
        return
    session.has_leaked_data = _has_leaked_data(volume)
    wiped = defaultdict(list)
    if session.has_leaked_data:
        direct = volume.inodes["addr"][:, : volume.format.direct]
        for block, number in volume.census.blank_indirect:
            if direct[number].all() or not any(volume.draft.read(block)):
                wiped["indirect-wiped", number].append(block)
    if _names_are_missing(volume):
        excused = {finding.inode for finding in session.findings}
        excused.add(volume.entries.names_in(ROOT_INODE).get(LOST_AND_FOUND))
        for block, number in _blank_directory_blocks(volume):
            if number not in excused and volume.entries.has_dot[number]:
                wiped["directory-wiped", number].append(block)
    for (code, number), blocks in wiped.items():
        session.found(code, number, blocks=describe_blocks(blocks))
        # An old kernel writes a pointer first, and the block that it leads to when it has time.
        session.findings[-1].from_a_crash = session.interrupted


def _names_are_missing(volume: VolumeTables) -> bool:
    """Whether some inode has fewer names than its link count says."""
    links, is_file = volume.inodes["nlink"], (volume.kinds != 0) & (volume.kinds != S_IFDIR)
    lacking = (unnamed_inodes(volume) & (links > 0)) | (is_file & (volume.entries.names < links))
    return bool(lacking[ROOT_INODE + 1 :].any())


def _has_leaked_data(volume: VolumeTables) -> bool:
    """Whether some block holds data, is in no file, and does not seem to have been free."""
    unowned, listed = volume.unowned(), volume.free_chain.listed
    leaked: Array = unowned & ~listed
    if not leaked.any():
        return False
    all_were_free = volume.superblock["tfree"] >= np.count_nonzero(unowned)
    if all_were_free and volume.format.dialect.keeps_totals and not (listed & ~unowned).any():
        return False
    classified = classify(volume, np.flatnonzero(leaked)[:_MAX_SEARCH])
    return any((worth == Worth.DATA).any() for _, worth in classified)


def _blank_directory_blocks(volume: VolumeTables) -> list[tuple[int, int]]:
    """The directory blocks, with their inodes, that have a sector of zeros within the size.

    Removing files cannot cause that, since an empty slot keeps its name.
    """
    size, found = volume.format.block_size, []
    columns = (column.tolist() for column in volume.census.directory_blocks)
    for block, number, place in zip(*columns, strict=True):
        data = volume.draft.read(block)[: int(volume.inodes["size"][number]) - place * size]
        if not all(any(data[at : at + SECTOR]) for at in range(0, len(data), SECTOR)):
            found.append((block, number))
    return found
