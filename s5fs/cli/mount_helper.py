"""`mount.s5fs`, which mount(8) runs for `mount -t s5fs` and for fstab lines."""

from __future__ import annotations

import argparse
from collections.abc import Sequence

from s5fs.cli.common import Parser, add_volume_options, run
from s5fs.cli.mounting import OPTIONS_HELP, add_mount_arguments, options_of, require_linux

PROGRAM = "mount.s5fs"
# The exit statuses of mount(8).
USAGE, INTERRUPTED, MOUNT_FAILED = 1, 8, 32

EXAMPLES = """
examples:
  mount -t s5fs -o ro disk.img /mnt
  /srv/disk.img  /mnt  s5fs  noauto,volume=2  0  0      (in /etc/fstab)
"""


def build_parser() -> Parser:
    parser = Parser(
        prog=PROGRAM,
        description="Mount a System V disk image for mount(8).",
        epilog=OPTIONS_HELP + EXAMPLES,
    )
    parser.usage_status = USAGE
    add_mount_arguments(parser)
    parser.add_argument("-s", dest="sloppy", action="store_true", help="ignore unknown options")
    parser.add_argument("-f", dest="fake", action="store_true", help="check the options only")
    parser.add_argument(
        "-N", dest="namespace", metavar="NS", help="mount in the namespace of this file or process"
    )
    parser.add_argument("-n", "-v", action="store_true", help="accepted and ignored")
    parser.add_argument("-t", metavar="TYPE", help="accepted and ignored")
    parser.add_version()
    add_volume_options(parser)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    parser = build_parser()
    arguments = parser.parse_args(argv)
    return run(PROGRAM, lambda: _mount(parser, arguments), MOUNT_FAILED, INTERRUPTED)


def _mount(parser: Parser, arguments: argparse.Namespace) -> int:
    require_linux()
    from s5fs.mount.daemon import mount_in_background
    from s5fs.mount.host import enter_namespace

    options = options_of(parser, arguments, arguments.sloppy)
    if options.writable:  # mount(8) says `rw` whether or not anyone asked.
        options.writable = None
    if arguments.fake:
        return 0
    if arguments.namespace:
        enter_namespace(arguments.namespace)
    mounted = mount_in_background(PROGRAM, arguments.image, arguments.directory, options)
    return 0 if mounted else MOUNT_FAILED
