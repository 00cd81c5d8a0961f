"""`s5fs convert`: a plain raw image, from any form that s5fs opens."""

from __future__ import annotations

import argparse
import sys
from contextlib import closing

from s5fs.cli.access import undo_saver
from s5fs.cli.common import Parser, add_undo_option, add_volume_options, selection_of
from s5fs.cli.failures import refuse_terminal
from s5fs.disk.outputs import refuse_image_as_output
from s5fs.messages import printable, warn

_STANDARD_OUTPUT = "-"
_MOST_LISTED = 10


def register(commands: argparse._SubParsersAction[Parser]) -> None:
    parser = commands.add_parser(
        "convert",
        description=(
            "Copy a disk out of its archive, dump or emulator's file, with its sectors in the\n"
            "plain order. With --volume or --offset, copy that volume alone. If sectors are\n"
            "unreadable, OUT is still written, they are listed, and the exit status is 1."
        ),
        epilog=(
            "examples:\n"
            "  s5fs convert floppy.imd floppy.img\n"
            "  s5fs convert --volume 2 disk.img.xz usr.img"
        ),
    )
    parser.add_argument("image", metavar="IMAGE", help="a disk image or block device")
    parser.add_argument("out", metavar="OUT", help="the file to make; - is standard output")
    parser.add_argument("-f", "--force", action="store_true", help="replace OUT if it exists")
    add_undo_option(parser)
    add_volume_options(parser)
    parser.set_defaults(run=convert)


def convert(arguments: argparse.Namespace) -> int:
    from s5fs.making.convert import RawImage

    image, out = arguments.image, arguments.out
    if out == _STANDARD_OUTPUT:
        refuse_terminal("image")
    with closing(RawImage(image, selection_of(arguments))) as raw:
        if out == _STANDARD_OUTPUT:
            refuse_image_as_output(sys.stdout.fileno(), raw.device)
            with open(sys.stdout.fileno(), "wb", closefd=False) as stream:
                raw.send(stream)
        else:
            with undo_saver(arguments, out) as saver:
                raw.save(out, arguments.force, saver)
    written = f"{'the image' if out == _STANDARD_OUTPUT else out} is written"
    notes = [layer.left_out for layer in raw.device.layers() if layer.left_out]
    if raw.unreadable:
        outcome = f"{written}, with zeros or doubtful data there"
        notes.insert(0, f"{_unreadable_text(raw.unreadable)}; {outcome}")
    if raw.misreading:
        notes.append(f"{raw.misreading}; {written}, and will read no better")
    for note in notes:
        warn("s5fs", printable(f"{image}: {note}"))
    return 1 if raw.unreadable or raw.misreading else 0


def _unreadable_text(offsets: list[int]) -> str:
    places = [*map(str, offsets[:_MOST_LISTED]), *(["..."] if offsets[_MOST_LISTED:] else [])]
    sectors = "sector" if len(offsets) == 1 else "sectors"
    return f"{len(offsets)} unreadable {sectors}, at byte {', '.join(places)}"
