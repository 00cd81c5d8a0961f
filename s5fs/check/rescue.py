"""Opening a damaged volume as a sound one, by laying the checker's draft over the image."""

from __future__ import annotations

from contextlib import ExitStack

from s5fs.check import losses
from s5fs.check.opening import open_volume
from s5fs.check.overlay import Overlay
from s5fs.check.passes.geometry import best_reading, true_superblock
from s5fs.check.passes.order import draft_repairs
from s5fs.check.report import Mode
from s5fs.check.session import Session
from s5fs.disk.hostfile import Image
from s5fs.disk.zero_on_error import ZeroOnError
from s5fs.messages import printable
from s5fs.probe.opening import OpenVolume
from s5fs.probe.selection import Purpose, Selection
from s5fs.progress import progress

_RECONNECTED = ("orphan-file", "orphan-directory")


def open_rescued(image: Image, selection: Selection = Selection()) -> OpenVolume:  # noqa: B008
    """Open a volume for reading as fsck would repair it, with `losses` and `nameless` filled in.

    Inodes, addresses and names that cannot be read are lost. A file's data still gives EIO.
    """
    opened = open_volume(image, Purpose.RESCUE, selection)
    device = ZeroOnError(opened.device)
    with ExitStack() as on_failure:
        on_failure.callback(device.close)
        with progress(printable(device.name), opened.superblock.fsize) as advance:
            volume = best_reading(opened._replace(device=device), advance)
            volume.can_grow = True
            session = Session(volume, Mode.NO, None, opened.guess)
            draft_repairs(session)
            losses.record_findings(session)
            unreadable = losses.record_unreadable(session, device.lost)
        volume, draft = session.volume, session.volume.draft
        for block in unreadable:
            draft.write(block, draft.read(block))
        superblock = true_superblock(volume)
        if session.findings:  # The old free list may name what the draft has revived.
            superblock.set_free_space([], 0, 0)
            draft.patch(volume.format.dialect.superblock_offset, bytes(superblock.raw))
        rescued = opened._replace(
            device=Overlay(opened.device, draft, volume.fsize * volume.format.block_size),
            unrepaired=opened.device,
            format=volume.format,
            superblock=superblock,
            losses=losses.by_inode(session),
            destroyed=len({f.inode for f in session.findings if f.code == "entry-free-inode"}),
            nameless=frozenset(
                f.inode for f in session.findings if f.inode and f.code in _RECONNECTED
            ),
        )
        on_failure.pop_all()
    return rescued
