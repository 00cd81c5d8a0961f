"""What a rescue's repairs gave up or guessed, file by file.

A rescue shows a repaired volume, on which `reader` can no longer see the damage. This file turns
the repairs into `Doubt`s, which `reader` reports together with those that it finds itself.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from stat import S_IFDIR

import numpy as np

from s5fs.check.model.owners import Array, where
from s5fs.check.model.volume_tables import VolumeTables
from s5fs.check.report import Finding
from s5fs.check.session import Session
from s5fs.disk.device import SECTOR
from s5fs.format.codec import BAD_BLOCK_INODE, ENTRY_SIZE, FIRST_INODE_BLOCK, INODE_SIZE
from s5fs.messages import printable
from s5fs.probe.suspect_ranges import CUT_OFF, Doubt

VOLUME = 0  # Stands for an inode's number in the losses of the whole volume.

# What to tell the user, by the code of a finding. `passes/blocks.py` records its own losses, since
# only it knows where in the file they are.
_GUESSED = "the superblock is damaged, so the volume's kind or size was worked out from its files"
_OF_THE_VOLUME = ("superblock-lost", "signature", "block-size", "inode-list-size", "volume-size")
_OF_THE_FILE = {
    "bad-type": "its inode is damaged, and its type is a guess",
    "wrong-type": "its inode is damaged, and its type is a guess",
    "bad-size": "its inode is damaged, and its size is a guess",
    "root-inode": "its inode is destroyed, and was rebuilt: names may be missing",
    "directory-inode": "its inode is destroyed, and was rebuilt: names may be missing",
    "directory-wiped": "one of its blocks is blank: names may be missing",
    "directory-hole": "some of its blocks are lost, with the names in them",
    "bad-dot": "its first block is damaged: names may be missing",
    "missing-dotdot": "its first block is damaged: names may be missing",
}
_OF_THE_DIRECTORY = {
    "entry-bad-inode": "it holds something other than names",
    "entry-free-inode": "{name} is lost, as its inode is destroyed",
    "stray-dot": "a stray {name} was left out",
    "empty-name": "an empty name was replaced by its inode's number",
    "slash-in-name": "the name {name} is damaged, and has _ for each /",
    "duplicate-name": "it has the name {name} twice, and the second was changed or left out",
    "directory-loop": "{name} was left out, as it leads back up the tree",
}
_UNLESS_CRASHED = {
    "blocks-past-size": "it owns blocks past its size, which were left out",
    "directory-two-names": "{name} was left out, as that directory has another name",
}


def record_findings(session: Session) -> None:
    """Add to `session.losses` what the findings imply. What a crash leaves behind is no loss."""
    crashed = session.interrupted and not any(f.code in _OF_THE_VOLUME for f in session.findings)
    reasons = _OF_THE_FILE | _OF_THE_DIRECTORY | ({} if crashed else _UNLESS_CRASHED)
    kinds, sizes = session.volume.kinds, session.volume.inodes["size"]
    for finding in session.findings:
        code, number, entry = finding.code, finding.inode or VOLUME, finding.entry
        if code in _OF_THE_VOLUME:
            session.record_loss(VOLUME, session.guess or _GUESSED)
        elif code == "size-too-small" and kinds[number] != S_IFDIR:
            reason = "its size was too small for its blocks, and is a guess"
            session.record_loss(
                number, reason, finding.values["recorded"], finding.values["actual"]
            )
        elif code == "blocks-past-size" and not finding.values["has_data_past_size"]:
            continue
        elif code in reasons and entry and code not in _OF_THE_FILE:
            start = entry.slot * ENTRY_SIZE
            reason = reasons[code].format(name=printable(entry.name) or "an empty name")
            session.record_loss(entry.directory, reason, start, start + ENTRY_SIZE)
        elif code in reasons and kinds[number]:
            session.record_loss(
                number, reasons[code], 0, int(sizes[number]) if code in _OF_THE_FILE else 0
            )
    dropped = Counter(filter(None, (_dropped(f, session, crashed) for f in session.findings)))
    for reason, count in dropped.items():
        session.record_loss(
            VOLUME, f"{count} {'inodes' if count > 1 else 'inode'} left out: {reason}"
        )
    if not crashed:
        _doubt_free_blocks(session)


def _dropped(finding: Finding, session: Session, crashed: bool) -> str | None:
    """Why the repair of a finding leaves its inode out, if it does."""
    if finding.code in ("bad-type", "filler-inode") and not session.volume.kinds[finding.inode]:
        return "destroyed"
    if finding.code == "no-room":
        return "no room for a name"
    if finding.code == "unnamed-inode" and finding.values["links"] and not crashed:
        return "no name and no data"
    return None


def _doubt_free_blocks(session: Session) -> None:
    """Doubt each block of a file that is also on the free list, as after a flipped address bit."""
    volume = session.volume
    if volume.free_chain.fault:
        return
    listed = np.zeros(volume.fsize, bool)
    listed[: volume.geometry.fsize] = volume.free_chain.listed
    for number, _, level, index in _owned(volume, listed & volume.census.used):
        reason = "a block is on the free list too, and may hold other data"
        session.record_lost_blocks(number, reason, index, volume.format.per_indirect**level)


def record_unreadable(session: Session, sectors: set[int]) -> list[int]:
    """Add to `session.losses` the sectors that are unreadable or past the image's end.

    Returns the blocks among them that hold inodes, addresses or names.
    """
    volume, size = session.volume, session.volume.format.block_size
    present = volume.device.size
    missing = np.zeros(volume.fsize, bool)
    missing[present // size : volume.geometry.fsize] = True
    missing[[start // size for start in sectors if start // size < volume.geometry.fsize]] = True

    def gaps(block: int) -> Iterator[tuple[int, bool]]:
        """Where in the block each lost sector starts, and whether the image ends before it."""
        for at in range(0, size, SECTOR):
            is_absent = block * size + at + SECTOR > present
            if is_absent or block * size + at in sectors:
                yield at, is_absent

    metadata = where(missing[: volume.isize])
    lost_inodes = 0
    for block in (block for block in metadata if block >= FIRST_INODE_BLOCK):
        for at, _ in gaps(block):
            first = ((block - FIRST_INODE_BLOCK) * size + at) // INODE_SIZE + 1
            lost_inodes += SECTOR // INODE_SIZE
            for place in where(volume.kinds[first : first + SECTOR // INODE_SIZE] != 0):
                length = int(volume.inodes["size"][first + place])
                session.record_loss(
                    first + place, "its inode is in an unreadable sector", 0, length
                )
    if lost_inodes:
        session.record_loss(VOLUME, f"{lost_inodes} inodes are unreadable")
    for number, block, level, index in _owned(volume, missing):
        is_directory = volume.kinds[number] == S_IFDIR
        if level or is_directory:
            metadata.append(block)
        scale = volume.format.per_indirect**level  # Bytes of the file for each byte of the block.
        for at, is_absent in gaps(block):
            unreadable = f"{'an indirect block' if level else 'a sector'} is unreadable"
            start = index * size + at * scale
            if is_absent or level or is_directory:  # `reader` finds unreadable data itself.
                reason = CUT_OFF if is_absent else unreadable
                session.record_loss(number, reason, start, start + SECTOR * scale)
    return metadata


def _owned(volume: VolumeTables, wanted: Array) -> Iterator[tuple[int, int, int, int]]:
    """Inode, block, level and place in the file, for each block of a mask that has an owner."""
    for number in where(volume.census.owners_of(wanted)) if wanted.any() else ():
        volume.advance(0)
        for block, level, index in volume.walk(volume.inode(number)):
            if wanted[block]:
                yield number, block, level, index


def by_inode(session: Session) -> dict[int, list[Doubt]]:
    """The losses of the files that are left, in order, with no range past a file's end."""
    volume, losses = session.volume, {}
    for number, recorded in session.losses.items():
        if number == BAD_BLOCK_INODE or (number != VOLUME and not volume.kinds[number]):
            continue
        size = int(volume.inodes["size"][number])
        # Its blocks have moved up to close the gaps.
        is_directory = volume.kinds[number] == S_IFDIR
        kept = (loss for loss in recorded if is_directory or loss.start < size or not loss.end)
        if clipped := [Doubt(min(start, size), min(end, size), why) for start, end, why in kept]:
            losses[number] = sorted(dict.fromkeys(clipped), key=lambda loss: loss.start)
    return losses
