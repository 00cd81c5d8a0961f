"""The `mkfs.s5fs` command line. `--help` loads only this file, so the work is imported late."""

from __future__ import annotations

import argparse
from collections.abc import Sequence

from s5fs.cli.common import Command, Parser, add_time_option, add_undo_option, run
from s5fs.cli.put import add_owner_option, add_skip_option
from s5fs.format.dialects import DIALECTS, SVR4
from s5fs.probe.selection import parse_dialect, parse_size, parse_volume_number

PROGRAM = "mkfs.s5fs"

EXAMPLES = """\
examples:
  mkfs.s5fs disk.img 64M                         an empty SVR4 volume
  mkfs.s5fs -t xenix -L root floppy.img 1440K    a Xenix floppy
  mkfs.s5fs -d tree --owner 0:0 root.img         a directory's files, in a size that fits
  mkfs.s5fs -d usr.tar.gz -N 8000 usr.img 100M   an archive's files
  mkfs.s5fs -p proto boot.img                    the files that a prototype lists
  mkfs.s5fs -F --volume 2 hard.img               one partition of a whole disk

With SOURCE_DATE_EPOCH set, the same files always give the same image.
"""


def build_parser() -> Parser:
    parser = Command(
        prog=PROGRAM,
        description="Make a System V filesystem in an image file or on a block device.",
        epilog=EXAMPLES,
    )
    parser.newer_options += ("--offset", "--volume", "--boot-offset")
    parser.add_version()
    parser.add_argument("image", metavar="IMAGE", help="the file to make, or a block device")
    parser.add_argument(
        "size",
        metavar="SIZE",
        nargs="?",
        type=parse_size,
        help=(
            "such as 1440K, 64M or 2G (default: one that fits the files; with no files, or for a "
            "device or a blank file, the size of IMAGE)"
        ),
    )
    parser.add_argument("-F", "--force", action="store_true", help="overwrite what IMAGE holds")
    parser.add_argument("-q", "--quiet", action="store_true", help="print only problems")
    add_undo_option(parser)

    shape = parser.add_argument_group("the volume")
    shape.add_argument(
        "-t",
        "--dialect",
        type=parse_dialect,
        metavar="DIALECT",
        help=f"{', '.join(DIALECTS)} (default: {SVR4.name}, or what the partition has)",
    )
    shape.add_argument(
        "-b",
        "--block-size",
        type=parse_size,
        metavar="BYTES",
        help="512, 1024 or 2048 (default: the dialect's usual one)",
    )
    shape.add_argument(
        "--byte-order",
        choices=("little", "big", "pdp"),
        help="(default: the dialect's usual one)",
    )
    shape.add_argument(
        "-N",
        "--inodes",
        type=_parse_count,
        metavar="INODES",
        help="at least this many (default: one for every four blocks)",
    )
    shape.add_argument("-L", "--label", default="", help="the volume's name, up to 6 bytes")
    shape.add_argument("--boot", metavar="FILE", help="write FILE as its boot block")
    shape.add_argument(
        "--boot-offset",
        type=parse_size,
        metavar="BYTES",
        help="that FILE is an image: take the boot block of its volume that starts here",
    )
    add_time_option(shape)

    partition = parser.add_argument_group("one partition of IMAGE")
    part = partition.add_mutually_exclusive_group()
    part.add_argument(
        "--volume", type=parse_volume_number, metavar="N", help="replace this volume of 's5fs info'"
    )
    part.add_argument(
        "--offset", type=parse_size, metavar="BYTES", help="format the partition that starts here"
    )
    partition.add_argument(
        "--as-is", action="store_true", help="go ahead even if the disk seems to be misread"
    )

    files = parser.add_argument_group("its files")
    source = files.add_mutually_exclusive_group()
    source.add_argument(
        "-d",
        "--directory",
        metavar="DIR|ARCHIVE",
        help="copy a directory, or a tar or cpio archive (compressed or not; - is stdin)",
    )
    source.add_argument("-p", "--prototype", metavar="FILE", help="follow a System V prototype")
    add_skip_option(files)
    add_owner_option(files)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    parser = build_parser()
    arguments = parser.parse_args(argv)
    if arguments.boot_offset is not None and arguments.boot is None:
        parser.error("--boot-offset needs --boot")

    def work() -> int:
        from mkfs.command import make_filesystem

        return make_filesystem(PROGRAM, arguments)

    return run(PROGRAM, work)


def _parse_count(text: str) -> int:
    if not text.isdecimal() or not int(text):
        raise argparse.ArgumentTypeError(f"{text!r} is not a positive number")
    return int(text)
