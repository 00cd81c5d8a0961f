"""The `s5fs` command. To start quickly, it loads only the module of the subcommand that is run."""

from __future__ import annotations

import argparse
import sys
from collections.abc import Iterable, Sequence
from importlib import import_module

from s5fs.cli.common import Command, Parser, run, start_quickly

# Each command's module in this package, and its summary.
TASKS = {
    "look at a disk": {
        "info": ("info", "list the volumes in an image"),
        "ls": ("viewing", "list files"),
        "stat": ("structures", "show an inode, a block or the superblock"),
        "map": ("viewing", "draw what each block is used for"),
    },
    "get files out": {
        "get": ("copying.get_and_tar", "copy files out of an image"),
        "cat": ("viewing", "write files to standard output"),
        "tar": ("copying.get_and_tar", "write files as a tar archive"),
        "catalog": ("copying.catalog", "list every file of many images, with checksums"),
        "convert": ("convert", "make a raw, writable image"),
    },
    "change a disk": {
        "put": ("put", "copy files into the image"),
        "rm": ("editing", "remove files"),
        "mkdir": ("editing", "make directories"),
        "mv": ("editing", "rename or move files"),
        "ln": ("editing", "make links"),
        "chmod": ("metadata", "change modes"),
        "chown": ("metadata", "change owners"),
        "mknod": ("metadata", "make a device or a FIFO"),
        "resize": ("resize", "make a volume larger"),
    },
    "change one field": {
        "set": ("structures", "change a field of an inode, an entry or the superblock"),
    },
    "take a change back": {
        "undo": ("undoing", "take back the last change"),
    },
    "use it as a folder": {
        "mount": ("mounting", "mount an image on a directory"),
        "umount": ("mounting", "unmount an image"),
    },
}
_COMMANDS = {name: row for commands in TASKS.values() for name, row in commands.items()}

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


def build_parser() -> Parser:
    """Build the parser of every command."""
    return _parser_with(dict.fromkeys(module for module, _ in _COMMANDS.values()))


def _parser_with(modules: Iterable[str]) -> Parser:
    """Build a parser that lists every command, and has the arguments of those in `modules`."""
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
    for module in modules:
        import_module(f"s5fs.cli.{module}").register(commands)
    # `add_parser` lists a command only by building its parser, which would slow every start.
    for name, (_, summary) in _COMMANDS.items():
        commands._choices_actions.append(commands._ChoicesPseudoAction(name, (), summary))
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    if argv is None:
        start_quickly()
    words = list(sys.argv[1:] if argv is None else argv)
    first = words[0] if words else "--help"
    if first in _COMMANDS:
        parser = _parser_with([_COMMANDS[first][0]])
    elif first in ("-h", "--help", "--version"):
        parser = _parser_with([])
    else:
        parser = build_parser()
    arguments = parser.parse_args(words, argparse.Namespace(words=words))
    if arguments.command is None:
        parser.error("name a command, such as info, ls or mount")
    return run("s5fs", lambda: arguments.run(arguments))
