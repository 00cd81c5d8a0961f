"""`s5fs undo`."""

from __future__ import annotations

import argparse
import time

from s5fs.cli.common import Parser, add_volume_options, selection_of
from s5fs.messages import printable, warn

_DESCRIPTION = """\
Take back the last command that changed an image: an edit, a repair, a mkfs or a
'convert -f'. Run it again for the one before, or if it is cut short. It refuses if
the volume has been changed since by other means, such as a mount or an emulator.
Undo files are kept in $XDG_STATE_HOME/s5fs, by default ~/.local/state/s5fs."""

_EPILOG = """\
examples:
  s5fs undo disk.img              take back the last change
  s5fs undo --list disk.img       what can be taken back?
  s5fs undo --volume 2 disk.img   the last change to the second volume"""


def register(commands: argparse._SubParsersAction[Parser]) -> None:
    parser = commands.add_parser("undo", description=_DESCRIPTION, epilog=_EPILOG)
    parser.add_argument("image", metavar="IMAGE", help="the disk image or device")
    parser.add_argument("--list", action="store_true", help="show the saved changes, last first")
    add_volume_options(parser)
    parser.set_defaults(run=run)


def run(arguments: argparse.Namespace) -> int:
    from s5fs.undo.format2 import Stage
    from s5fs.undo.history import changes_to, undo_last

    image, selection = arguments.image, selection_of(arguments)
    if not arguments.list:
        command = undo_last(image, selection)
        print(printable(f"{image}: restored to what it was before '{command}'"))
        return 0
    remarks = {Stage.UNFINISHED: " (cut short)", Stage.UNDOING: " (partly undone)"}
    changes = changes_to(image, selection)
    for change in changes:
        date = time.strftime("%Y-%m-%d %H:%M:%S", time.localtime(change.date // 10**9))
        remark = remarks.get(change.file.status.stage, "") if change.file else ""
        if not change.is_same_file:
            remark += " (to an earlier file of this name)"
        print(printable(f"{date}  {change.command}{remark}"))
    if not changes:
        warn("s5fs", f"{printable(image)}: there is no saved change to undo")
    return 0
