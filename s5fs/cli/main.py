"""The `s5fs` command. Each module adds its own subcommands, and imports what it needs late."""

from __future__ import annotations

from collections.abc import Sequence

from s5fs.cli import convert, copying, editing, info, mounting, put, viewing
from s5fs.cli.common import Command, Parser, run

EXAMPLES = """\
examples:
  s5fs info disk.img              what is on this disk?
  s5fs mount disk.img mnt         use it with ordinary tools
  s5fs umount mnt
  s5fs get disk.img / rescued     copy everything out, without FUSE

mkfs.s5fs makes images, and fsck.s5fs checks and repairs them.
"""


def build_parser() -> Parser:
    parser = Parser(
        prog="s5fs",
        description="Mount, read and edit System V, Xenix, Coherent and V7 disk images.",
        epilog=EXAMPLES,
    )
    parser.add_version()
    command: type[Parser] = Command
    commands = parser.add_subparsers(
        title="commands", metavar="COMMAND", dest="command", parser_class=command
    )
    for module in (mounting, info, convert, viewing, copying, editing, put):
        module.register(commands)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    parser = build_parser()
    arguments = parser.parse_args(argv)
    if arguments.command is None:
        parser.error("name a command, such as info, ls or mount")
    return run("s5fs", lambda: arguments.run(arguments))
