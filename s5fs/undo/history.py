"""An image's saved changes, and taking back the last of them."""

from __future__ import annotations

import errno
import os
from contextlib import closing, suppress
from typing import NamedTuple

from s5fs.check.opening import open_volume
from s5fs.disk.device import ImageError
from s5fs.messages import errors_about, shell_word
from s5fs.probe.selection import Purpose, Selection
from s5fs.undo.folder import has_our_name, undo_files
from s5fs.undo.format2 import Stage, UndoFile
from s5fs.undo.place import booted_at, file_id, open_place, place_of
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


def undo_last(image: str, selection: Selection) -> str:
    """Take back the last change and give its command, or raise and leave the image as it is."""
    changes = changes_to(image, selection)
    unfit: dict[str, SavedChange] = {}  # The last change to each file that has had this name.
    for change in changes:
        file = change.file
        owner = file.header.file_id if file else change.path
        if owner in unfit and not _may_be_undone_already(unfit[owner], change):
            continue
        if file is None:
            match = _undo_repair(change.path, image, selection)
        else:
            match = _undo_change(change, file, image)
        if match is Match.AFTER:
            return change.command
        if match is Match.BEFORE and (file is None or _is_read_only(change)):  # It is undone.
            unfit.pop(owner, None)
            continue
        unfit.setdefault(owner, change)
        if file and change.is_same_file and not _is_read_only(change):
            break
    else:  # A file of the first format may be this image's under any name.
        for path in undo_files().keys() - {change.path for change in changes}:
            if not is_format_2(path) and _undo_repair(path, image, selection) is Match.AFTER:
                return "fsck.s5fs"
    for change in unfit.values():
        cause = f"it has been changed by other means since '{change.command}'"
        raise ImageError(image, f"{cause}; nothing was undone")
    raise ImageError(image, "there is no saved change to undo", errno.ENOENT)


def undo_named(path: str, image: str, selection: Selection) -> None:
    """Take back the change in a given file, which stays. In the folder, it is marked as undone."""
    if play_back(path, image, selection) is Match.NONE:
        reason = "is from another volume, or this one has changed since; nothing was undone"
        raise ImageError(image, f"{os.fsdecode(path)} {reason}")
    with suppress(OSError):
        for change in changes_to(image):
            if change.file and os.path.samefile(change.path, path):
                change.file.set_stage(Stage.UNDONE)


def _is_read_only(change: SavedChange) -> bool:
    """Whether a change's file cannot be marked, and so stays listed once it has been undone."""
    return bool(change.file) and not os.access(change.path, os.W_OK)


def _may_be_undone_already(later: SavedChange, earlier: SavedChange) -> bool:
    """Whether `later` may fail to match only because it was undone before `earlier` was."""
    starts = {change.file.header.place.start for change in (later, earlier) if change.file}
    return _is_read_only(later) and len(starts) == 1


def _undo_change(change: SavedChange, file: UndoFile, image: str) -> Match:
    """Take a change back and give `AFTER`, or else say how the image matches it."""
    playback, stage = Playback(file), file.status.stage
    is_read_only = _is_read_only(change)
    with errors_about(image), closing(open_place(image, file.header.place)) as device:
        match = playback.compare(device)
        if match is Match.BEFORE:
            if is_read_only or (not change.is_same_file and stage != Stage.UNDOING):
                return match
            device.barrier()  # An undo may have been killed just before its last.
        elif match is Match.NONE or (
            match is Match.BETWEEN and stage == Stage.FINISHED and not is_read_only
        ):
            return Match.NONE
        else:
            _refuse_after_a_restart(playback, image)
            with suppress(OSError):
                file.set_stage(Stage.UNDOING)
            try:
                playback.restore(device)
            except OSError as error:
                error.strerror = f"{error.strerror}; run the undo again to finish it"
                raise
    with suppress(OSError):
        file.set_stage(Stage.UNDONE)
    _remove(change.path)
    if match is Match.BEFORE and stage == Stage.FINISHED:
        cause = f"it has been put back by other means to what it was before '{change.command}'"
        raise ImageError(image, f"{cause}; nothing was undone, and that change is off the list")
    return Match.AFTER


def _refuse_after_a_restart(playback: Playback, image: str) -> None:
    """Raise if a power cut may have lost the records of writes that no checksum would miss."""
    file = playback.file
    is_covered = playback.largest_size <= file.header.covered
    if file.status.length or is_covered or file.status.stage == Stage.UNDOING:
        return
    if abs(booted_at() - file.header.booted_at) > _CLOCK_DRIFT:
        cause = f"the host may have stopped before '{file.header.command}' was saved whole"
        command = f"fsck.s5fs --undo {shell_word(file.path)} {shell_word(image)}"
        raise ImageError(image, f"{cause}; nothing was undone; to undo it anyway, run: {command}")


def _undo_repair(path: str, image: str, selection: Selection) -> Match:
    """Take back the repair in a file of the first format, and give `AFTER` if the image had it."""
    try:
        match = play_back(path, image, selection)
    except ImageError as error:
        if error.filename != path:
            raise
        return Match.NONE
    if match is Match.AFTER and has_our_name(path, image):
        _remove(path)
    return match


def _remove(path: str) -> None:
    """Remove an undo file, unless the user has renamed it to keep it."""
    if has_our_name(path):
        with suppress(OSError):
            os.unlink(path)
