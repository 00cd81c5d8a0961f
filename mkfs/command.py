"""One run of `mkfs.s5fs`: the arguments go to `s5fs.mkfs`, and its result is put into words."""

from __future__ import annotations

import argparse
import errno
from contextlib import ExitStack

from s5fs.cli.put import report
from s5fs.interrupts import defer_interrupts
from s5fs.making.api import NewVolume, SourceError, mkfs
from s5fs.making.sizing import size_text
from s5fs.messages import printable


def make_filesystem(program: str, arguments: argparse.Namespace) -> int:
    """Make the volume, and give the exit status."""
    options = dict(vars(arguments))  # They have the names of the keywords, but for these three.
    is_quiet = options.pop("quiet")
    options["source"] = options.pop("directory")
    options["undo"] = not options.pop("no_undo")
    image = arguments.image
    if image == "-":
        raise OSError(errno.EINVAL, "an image cannot be made on standard output; name a file", "-")
    try:
        with ExitStack() as stack:
            defer_interrupts(stack)
            made = mkfs(**options)
    except SourceError as refusal:
        report(program, image, refusal.warnings, refusal.problems, [])
        return 1
    report(program, image, made.warnings, [], [])
    if not is_quiet:
        print(f"{printable(image)}: {_summary(made)}")
    return 0


def _summary(made: NewVolume) -> str:
    return (
        f"{made.dialect}, {made.byte_order}-endian, "
        f"{size_text(made.size)} in {made.block_size}-byte blocks; "
        f"{made.used_inodes}/{made.inodes} inodes, {made.used_blocks}/{made.blocks} blocks"
    )
