"""`s5fs put`, and what it shares with `mkfs.s5fs -d` on the command line."""

from __future__ import annotations

import argparse
import os
from contextlib import ExitStack

from s5fs.cli.access import add_image_arguments, editing
from s5fs.cli.common import Parser
from s5fs.messages import printable, warn
from s5fs.progress import progress


def register(commands: argparse._SubParsersAction[Parser]) -> None:
    parser = commands.add_parser(
        "put",
        description=(
            "Copy files and trees into the image as 'cp -a' would, with modes, owners, times,\n"
            "links, devices and holes. Whatever would not fit is listed first, and then nothing\n"
            "is changed.\n\n"
            "The SOURCE - is standard input, which becomes the contents of the file PATH. A file\n"
            "that exists keeps its owner, mode and links, and an empty pipe does not empty it."
        ),
        epilog=(
            "examples:\n"
            "  s5fs put disk.img a.c b.c /usr/src        into a directory\n"
            "  s5fs put disk.img my-passwd /etc/passwd   over a file, or under a new name\n"
            "  s5fs put --keep disk.img tree/. /         keeping the image's owners and modes\n"
            "  s5fs put --owner 0:0 disk.img tree/. /    everything in tree, owned by root\n"
            "  s5fs put --unpack disk.img games.tar /    an archive, or a floppy that holds one\n"
            "  s5fs tar a.img /dev | s5fs put --unpack b.img - /\n"
            "  s5fs cat disk.img /etc/motd | sed s/old/new/ | s5fs put disk.img - /etc/motd"
        ),
    )
    add_image_arguments(parser, editing=True)
    parser.add_argument(
        "sources", metavar="SOURCE", nargs="+", help="a file or directory of the host, or -"
    )
    parser.add_argument("path", metavar="PATH", help="its name in the image, or a directory there")
    parser.add_argument(
        "--keep",
        action="store_true",
        help="what exists keeps its owner and mode; new files get their directory's owner",
    )
    parser.add_argument(
        "--unpack",
        action="store_true",
        help="each SOURCE is a tar or cpio archive: put its members in the directory PATH",
    )
    add_skip_option(parser)
    add_owner_option(parser)
    parser.set_defaults(run=put)


def put(arguments: argparse.Namespace) -> int:
    from s5fs.importing.copier import copy
    from s5fs.importing.ownership import Ownership
    from s5fs.importing.placing import shortfalls
    from s5fs.importing.put import plan_put, read_sources

    ownership = Ownership(arguments.keep, inherit=arguments.keep and not arguments.owner)
    with ExitStack() as stack:
        # Before the image is locked: a pipe's other end may be reading it.
        sources, unread = read_sources(
            arguments.sources, os.stat(arguments.image), arguments.unpack, arguments.skip_damaged
        )
        for source in sources:
            stack.callback(source.close)
        if report("s5fs", arguments.image, [], unread, []):
            return 1
        process = stack.enter_context(editing(arguments))
        plan = plan_put(
            process, sources, arguments.path, arguments.unpack, arguments.owner, ownership
        )
        lacking = shortfalls(process, plan)
        if report("s5fs", arguments.image, plan.source.warnings, plan.source.problems, lacking):
            return 1
        with progress("copying", plan.work) as advance:
            copy(process, plan, advance)
    if replaced := ownership.replaced():
        cause = f"replaced the owner or mode of {replaced}; --keep leaves them as they are"
        warn("s5fs", f"{printable(arguments.image)}: {cause}")
    return 0


def add_owner_option(parser: argparse._ActionsContainer) -> None:
    parser.add_argument(
        "--owner", type=_parse_owner, metavar="UID:GID", help="give every file these numeric ids"
    )


def add_skip_option(parser: argparse._ActionsContainer) -> None:
    parser.add_argument(
        "--skip-damaged",
        action="store_true",
        help="take the good files of a damaged archive, and name those that are left out",
    )


def report(
    program: str, image: str, warnings: list[str], problems: list[str], shortfalls: list[str]
) -> bool:
    """Print a plan's warnings and problems. True if the copy cannot go ahead."""
    image = printable(image)
    problems = [*problems, *(f"{image}: {line}" for line in shortfalls)]
    for line in (*warnings, *problems):
        warn(program, line)
    if len(problems) > 1:
        warn(program, f"{image}: {len(problems)} problems; nothing was written")
    return bool(problems)


def _parse_owner(text: str) -> tuple[int, int]:
    from s5fs.format.codec import MAX_ID

    uid, _, gid = text.partition(":")
    if not (uid.isdecimal() and gid.isdecimal()) or max(int(uid), int(gid)) > MAX_ID:
        raise argparse.ArgumentTypeError(f"{text!r} is not two numbers up to {MAX_ID}, such as 0:0")
    return int(uid), int(gid)
