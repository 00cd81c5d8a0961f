"""What to do with an image that holds an archive where a volume was expected."""

from __future__ import annotations

import os
from contextlib import ExitStack, closing, suppress
from itertools import count

from s5fs.importing.archives.image import ArchiveImage
from s5fs.messages import shell_word
from s5fs.probe.opening import open_disk
from s5fs.probe.selection import Selection, fsck_arguments


def archive_advice(image: str, selection: Selection) -> str | None:
    """The command that makes a volume of the image's archive, or None if it has no archive."""
    selection = Selection(order=selection.order, member=selection.member)
    with suppress(OSError), ExitStack() as stack:
        disk = open_disk(image, selection=selection)
        stack.callback(disk.device.close)
        archive = stack.enter_context(closing(ArchiveImage(disk.raw, salvage=True)))
        source, new = fsck_arguments(image, selection), _unused_name(image, "files.img")
        listing = f"'s5fs catalog {source}' lists its files"
        if archive.is_of_a_set:
            join = f"cat FLOPPY... | mkfs.s5fs -d - {new}"
            if disk.containers:  # Dumps cannot be joined with cat.
                join = f"mkfs.s5fs {new} 64M && s5fs put --unpack {new} FLOPPY... /"
            return f"it is one of a set of floppies: {listing}, and '{join}' makes a volume of all"
        if archive.faults or archive.has_faulty_members():
            return f"its archive is damaged, so 'mkfs.s5fs -d' refuses it; {listing}"
        first = ""
        if selection != Selection():  # mkfs has no such options.
            raw = _unused_name(image, "raw.img")
            first, source = f"'s5fs convert {source} {raw}' and then ", raw
        return f"to make a volume of the files in it, run {first}'mkfs.s5fs -d {source} {new}'"
    return None


def _unused_name(image: str, ending: str) -> str:
    """A name in the working directory that is like the image's, as a shell word."""
    stem = os.path.basename(image).partition(".")[0] or "archive"
    names = (f"{stem}-{ending}" if n == 1 else f"{stem}-{n}-{ending}" for n in count(1))
    return shell_word(next(name for name in names if not os.path.lexists(name)))
