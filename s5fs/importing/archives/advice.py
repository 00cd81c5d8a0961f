"""Advice for an image that holds an archive where a volume was expected."""

from __future__ import annotations

import errno
import os
from contextlib import ExitStack, closing, suppress
from itertools import count

from s5fs.disk.device import ImageError
from s5fs.importing.archives.image import ArchiveImage
from s5fs.importing.archives.reader import ArchiveTree
from s5fs.messages import shell_word
from s5fs.probe.opening import open_disk
from s5fs.probe.selection import Selection, fsck_arguments


def add_archive_advice(refusal: ImageError, image: str, selection: Selection) -> ImageError:
    """Add the command that makes a volume of the image's archive, if it holds one."""
    if refusal.errno not in (errno.EINVAL, errno.EIO):  # It is not about the contents.
        return refusal
    selection = Selection(order=selection.order, member=selection.member, mapfile=selection.mapfile)
    with suppress(OSError), ExitStack() as stack:
        disk = open_disk(image, selection=selection)
        stack.callback(disk.device.close)
        archive = stack.enter_context(closing(ArchiveImage(disk.raw, salvage=True)))
        is_damaged = bool(archive.faults or ArchiveTree(disk.raw, archive, 0).problems)
        advice = _advice(image, selection, is_damaged, archive.is_of_a_set)
        return ImageError(image, f"{refusal.strerror}; {advice}")
    return refusal


def _advice(image: str, selection: Selection, is_damaged: bool, is_of_a_set: bool) -> str:
    """The commands that make a volume of the archive's files, in words."""
    new, first, notes = _unused_name(image, "files.img"), "", []
    source = fsck_arguments(image, selection)
    if (selection.order, selection.member) != (None, None):  # mkfs has no such options.
        raw = _unused_name(image, "raw.img")
        first, source = f"'s5fs convert {source} {raw}' and then ", raw
    if not is_damaged:
        return f"to make a volume of the files in it, run {first}'mkfs.s5fs -d {source} {new}'"
    if selection != Selection():  # mkfs will not know which sectors were unreadable.
        mapfile = f"--mapfile {shell_word(selection.mapfile)} " if selection.mapfile else ""
        listing = f"s5fs catalog {mapfile}{fsck_arguments(image, selection)}"
        notes.append(f"it may take bad ones too, which '{listing}' names")
    if is_of_a_set:
        joined = _unused_name(image, "set.img")
        join = f"mkfs.s5fs {joined} 64M && s5fs put --unpack {joined} FLOPPY... /"
        notes.append(f"for the whole set, in order, '{join}'")
    state = "it is one of a set of floppies" if is_of_a_set else "its archive is damaged"
    command = f"{first}'mkfs.s5fs -d {source} --skip-damaged {new}'"
    return "; ".join([state, f"to make a volume of its good files, run {command}", *notes])


def _unused_name(image: str, ending: str) -> str:
    """A name in the working directory that is like the image's, as a shell word."""
    stem = os.path.basename(image).partition(".")[0] or "archive"
    names = (f"{stem}-{ending}" if n == 1 else f"{stem}-{n}-{ending}" for n in count(1))
    return shell_word(next(name for name in names if not os.path.lexists(name)))
