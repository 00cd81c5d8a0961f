"""The `s5fs` command. Each module adds its own subcommands, and imports what it needs late."""

from __future__ import annotations

import argparse
import sys
from collections.abc import Iterable, Sequence
from importlib import import_module

from s5fs.cli.common import Command, Parser, collect_seldom, run

_MODULES = (
    "info",
    "viewing",
    "copying",
    "convert",
    "put",
    "editing",
    "metadata",
    "resize",
    "structures",
    "undoing",
    "mounting",
)
TASKS = {
    "look at a disk": ("info", "ls", "stat", "map"),
    "get files out": ("get", "cat", "tar", "catalog", "convert"),
    "change a disk": ("put", "rm", "mkdir", "mv", "ln", "chmod", "chown", "mknod", "resize"),
    "change one field": ("set",),
    "take a change back": ("undo",),
    "use it as a folder": ("mount", "umount"),
}

EXAMPLES = """\
examples:
  s5fs info disk.img              what is on this disk?
  s5fs mount disk.img mnt         use it with ordinary tools
  s5fs umount mnt
  s5fs get disk.img / rescued     copy everything out, without FUSE
  s5fs get --rescue bad.img / out
                                  the same from a damaged disk, writing nothing to it

mkfs.s5fs makes images, and fsck.s5fs checks and repairs them.
"""


class _ByTask(argparse.RawDescriptionHelpFormatter):
    """A help formatter that lists the commands under the headings of `TASKS`."""

    def add_arguments(self, actions: Iterable[argparse.Action]) -> None:
        for action in actions:
            if not isinstance(action, argparse._SubParsersAction):
                self.add_argument(action)
                continue
            summaries = {choice.dest: choice for choice in action._get_subactions()}
            for task, names in TASKS.items():
                self.start_section(f"to {task}")
                self.add_arguments(summaries[name] for name in names)
                self.end_section()


def build_parser(wanted: str | None = None) -> Parser:
    """Build the parser. To start sooner, it stops at the module with the `wanted` command."""
    parser = Parser(
        prog="s5fs",
        description="Mount, read and edit System V, Xenix, Coherent and V7 disk images.",
        epilog=EXAMPLES,
        formatter_class=_ByTask,
    )
    parser.add_version()
    command: type[Parser] = Command
    commands = parser.add_subparsers(
        title="commands", prog="s5fs", metavar="COMMAND", dest="command", parser_class=command
    )
    for module in _MODULES:
        import_module(f"s5fs.cli.{module}").register(commands)
        if wanted in commands.choices:
            break
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    if argv is None:
        collect_seldom()
    words = list(sys.argv[1:] if argv is None else argv)
    parser = build_parser(next(iter(words), None))
    arguments = parser.parse_args(words, argparse.Namespace(words=words))
    if arguments.command is None:
        parser.error("name a command, such as info, ls or mount")
    return run("s5fs", lambda: arguments.run(arguments))
