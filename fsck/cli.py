"""The `fsck.s5fs` command line. `--help` loads only this file."""

from __future__ import annotations

import argparse
import re
import sys

from fsck import PROGRAM
from s5fs.cli.common import Parser, add_time_option, add_volume_options, run, start_quickly

# The exit bits of fsck(8) that do not come from a check's findings.
OPERATIONAL_ERROR = 8
USAGE_ERROR = 16
CANCELLED = 32

_DESCRIPTION = """\
Check a System V filesystem, and repair it. With none of -n, -p and -y it asks
about each repair on a terminal, and elsewhere acts as -n. Before a repair it
saves an undo file, so that 's5fs undo IMAGE' can take the repair back.
To get the files off a damaged disk with no write, use 's5fs get --rescue'.
"""

_EPILOG = """\
examples:
  fsck.s5fs -n disk.img                    report, and change nothing
  fsck.s5fs -p disk.img                    tidy up after a crash
  fsck.s5fs -y disk.img                    repair everything, and save an undo file
  fsck.s5fs --undo FILE disk.img           take those repairs back
  fsck.s5fs -n --json --volume 2 disk.img  the second volume's findings as JSON

exit status, a sum of:
  0 no damage    1 damage repaired    4 damage left
  8 the check could not be made    16 bad usage    32 cancelled
"""


class _Parser(Parser):
    usage_status = USAGE_ERROR


def build_parser() -> argparse.ArgumentParser:
    parser = _Parser(prog=PROGRAM, description=_DESCRIPTION, epilog=_EPILOG, allow_abbrev=False)
    parser.add_argument("image", metavar="IMAGE", help="an image file or a block device")
    modes = parser.add_mutually_exclusive_group()
    for flags, mode, text in (
        (["-n", "--no"], "no", "report damage, and write nothing"),
        (["-p", "-a", "--preen"], "preen", "repair what a crash leaves, and stop at anything else"),
        (["-y", "--yes"], "yes", "repair everything"),
    ):
        modes.add_argument(*flags, dest="mode", action="store_const", const=mode, help=text)
    modes.add_argument("--undo", metavar="FILE", help="take back the repairs saved in FILE")
    parser.add_argument(
        "-f", "--force", action="store_true", help="with -p, check a volume that is marked clean"
    )
    parser.add_argument("--json", action="store_true", help="print the findings as JSON")
    saving = parser.add_mutually_exclusive_group()
    saving.add_argument(
        "--undo-file", metavar="FILE", help="save the undo file as FILE, a new file"
    )
    saving.add_argument("--no-undo", action="store_true", help="save no undo file")
    add_time_option(parser)
    # fsck(8) passes on the options that were meant for it or for other checkers.
    parser.add_argument("-T", "-V", "-v", "-r", "-C", action="count", help=argparse.SUPPRESS)
    parser.add_version()
    add_volume_options(parser)
    return parser


def main(argv: list[str] | None = None) -> int:
    if argv is None:
        start_quickly()
    parser = build_parser()
    arguments = parser.parse_args(_without_progress_descriptor(argv))
    if arguments.undo_file is not None and (arguments.mode == "no" or arguments.undo is not None):
        parser.error("--undo-file goes with a run that repairs, not with -n or --undo")
    if "-" in (arguments.undo_file, arguments.undo):
        parser.error("an undo file cannot be standard input or output; name a file")
    if arguments.json and arguments.undo is not None:
        parser.error("--undo has no findings to print as --json")

    def work() -> int:
        from fsck import command

        return command.perform(arguments)

    return run(PROGRAM, work, failure=OPERATIONAL_ERROR, interrupted=CANCELLED)


def _without_progress_descriptor(argv: list[str] | None) -> list[str]:
    """Drop the descriptor's number that fsck(8) may give with `-C`, as in `-C0` or `-C 0`."""
    words: list[str] = []
    given = sys.argv[1:] if argv is None else argv
    for place, word in enumerate(given, 1):
        if not (words[-1:] == ["-C"] and word.isdecimal() and place < len(given)):
            words.append("-C" if re.fullmatch(r"-C-?\d+", word) else word)
    return words
