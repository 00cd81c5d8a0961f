"""An image's saved changes, and taking back the last of them."""

from __future__ import annotations

import errno
import os
from contextlib import closing, suppress
from typing import NamedTuple

from s5fs.check.opening import open_volume
from s5fs.disk.device import ImageError
from s5fs.messages import errors_about
from s5fs.probe.selection import Purpose, Selection
from s5fs.undo.folder import has_our_name, undo_files
from s5fs.undo.format2 import Stage, UndoFile
from s5fs.undo.place import booted_at, file_id, modified_at, open_place, place_of
from s5fs.undo.playback import Match, Playback
from s5fs.undo.restoring import is_format_2, play_back

_CLOCK_DRIFT = 30  # In seconds. No host starts twice within it.


class SavedChange(NamedTuple):
    """An undo file in the folder that was made for this image, or for a file of its name."""

    rank: int
    date: int  # In nanoseconds.
    command: str
    path: str
    file: UndoFile | None = None  # None for the first format, which does not name its image.
    is_same_file: bool = True


def changes_to(image: str, selection: Selection = Selection()) -> list[SavedChange]:  # noqa: B008
    """List the changes that have not been taken back, last first. `selection` picks a volume's."""
    real_path, identity, changes = os.path.realpath(image), file_id(image), []
    for path, status in undo_files().items():
        with suppress(OSError):  # Nothing tells whose an unreadable file is.
            if is_format_2(path):
                header = (file := UndoFile(path)).header
                is_same_file = header.file_id == identity
                if (is_same_file or header.path == real_path) and file.status.stage != Stage.UNDONE:
                    facts = header.rank, header.date, header.command
                    changes.append(SavedChange(*facts, path, file, is_same_file))
            elif has_our_name(path, image) and status.st_size:
                date = status.st_mtime_ns
                changes.append(SavedChange(date, date, "fsck.s5fs", path))
    if selection.volume is not None or selection.offset is not None:
        volume = open_volume(image, Purpose.CHECK, selection._replace(as_is=True))
        with closing(volume.device):
            start = place_of(volume.device).start
        changes = [c for c in changes if not c.file or c.file.header.place.start == start]
    return sorted(changes, key=lambda change: (change.rank, change.date), reverse=True)


def undo_last(image: str, selection: Selection, force: bool = False) -> str:
    """Take back the last change and give its command, or raise and leave the image as it is.

    `force` goes ahead where only the image's date, or a restart of the host, speaks against it.
    """
    changes = changes_to(image, selection)
    unfit: dict[str, SavedChange] = {}  # The last change to each file that has had this name.
    for change in changes:
        file = change.file
        owner = file.header.file_id if file else change.path
        if owner in unfit:
            continue
        if file is None:
            is_undone = _undo_repair(change.path, image, selection)
        else:
            is_undone = _undo_change(change, file, image, force)
        if is_undone:
            return change.command
        unfit[owner] = change
        if file and change.is_same_file:
            break
    else:  # A file of the first format may be this image's under any name.
        for path in undo_files().keys() - {change.path for change in changes}:
            if not is_format_2(path) and _undo_repair(path, image, selection):
                return "fsck.s5fs"
    for change in unfit.values():
        cause = f"it has been changed by other means since '{change.command}'"
        raise ImageError(image, f"{cause}; nothing was undone")
    raise ImageError(image, "there is no saved change to undo", errno.ENOENT)


def undo_named(path: str, image: str, selection: Selection) -> None:
    """Take back the change in a given file, which stays. In the folder, it is marked as undone."""
    date = modified_at(image)
    if play_back(path, image, selection) is Match.NONE:
        reason = "is from another volume, or this one has changed since; nothing was undone"
        raise ImageError(image, f"{os.fsdecode(path)} {reason}")
    with suppress(OSError):
        for change in changes_to(image):
            if change.file and os.path.samefile(change.path, path):
                _retire(change.file, image, date, change.file.status.modified_at in (0, date))


def _undo_change(change: SavedChange, file: UndoFile, image: str, force: bool) -> bool:
    """Take a change back, unless the image does not match it."""
    playback, date = Playback(file), modified_at(image)
    stage, _, date_left = file.status
    with errors_about(image), closing(open_place(image, file.header.place)) as device:
        match = playback.compare(device)
        if match is Match.BEFORE and not change.is_same_file and stage != Stage.UNDOING:
            return False
        if match is Match.NONE or (match is Match.BETWEEN and stage == Stage.FINISHED):
            return False
        is_vouched_for = date_left in (0, date)
        if match is Match.BEFORE:
            device.barrier()  # An undo may have been killed just before its last.
        else:
            if not force and (doubt := _doubt(playback, is_vouched_for)):
                cause = f"{doubt}, and it is too large to compare in full; nothing was undone"
                raise ImageError(image, f"{cause}; to undo '{change.command}' anyway, add --force")
            date_left = 0 if is_vouched_for else date_left  # For a second run, which cannot tell.
            with suppress(OSError):  # In a read-only folder, an undo that ends well is still good.
                file.set_status(file.status._replace(stage=Stage.UNDOING, modified_at=date_left))
            try:
                playback.restore(device)
            except OSError as error:
                error.strerror = f"{error.strerror}; run the undo again to finish it"
                raise
    _retire(file, image, date, is_vouched_for)
    _remove(change.path)
    if match is Match.BEFORE and stage == Stage.FINISHED:
        cause = f"it has been put back by other means to what it was before '{change.command}'"
        raise ImageError(image, f"{cause}; nothing was undone, and that change is off the list")
    return True


def _doubt(playback: Playback, is_vouched_for: bool) -> str | None:
    """Say why the part of a volume that the digest leaves out may not be as it should."""
    header, status = playback.file.header, playback.file.status
    if playback.largest_size <= header.covered or status.stage == Stage.UNDOING:
        return None
    if not status.length and abs(booted_at() - header.booted_at) > _CLOCK_DRIFT:
        return "the host may have stopped before the change was saved whole"
    return None if is_vouched_for else "the image's date has changed"


def _undo_repair(path: str, image: str, selection: Selection) -> bool:
    """Take back the repair in a file of the first format, if the image shows it."""
    try:
        match = play_back(path, image, selection)
    except ImageError as error:
        if error.filename != path:
            raise
        return False
    if match is Match.BETWEEN and has_our_name(path, image):
        _remove(path)
    return match is Match.BETWEEN


def _retire(file: UndoFile, image: str, old_date: int, was_vouched_for: bool) -> None:
    """Mark a change as undone, and give the image's new date to those that knew it by another."""
    known_by = {old_date, file.header.modified_at} - {0} if was_vouched_for else set()
    with suppress(OSError):
        for change in changes_to(image):
            if (other := change.file) and other.status.modified_at in known_by:
                other.set_status(other.status._replace(modified_at=modified_at(image)))
        file.set_status(file.status._replace(stage=Stage.UNDONE))


def _remove(path: str) -> None:
    """Remove an undo file, unless the user has renamed it to keep it."""
    if has_our_name(path):
        with suppress(OSError):
            os.unlink(path)
