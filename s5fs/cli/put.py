"""`s5fs put`, and what it shares with `mkfs.s5fs -d` on the command line."""

from __future__ import annotations

import argparse
import errno
import os

from s5fs.cli.access import add_image_arguments, editing
from s5fs.cli.common import Parser
from s5fs.clock import source_date_epoch
from s5fs.messages import describe, printable, warn
from s5fs.progress import progress


def register(commands: argparse._SubParsersAction[Parser]) -> None:
    parser = commands.add_parser(
        "put",
        help="copy files into the image",
        description=(
            "Copy files and trees into the image as 'cp -a' would, with modes, owners, times,\n"
            "links, devices and holes. Whatever would not fit is listed first, and then nothing\n"
            "is changed."
        ),
        epilog=(
            "examples:\n"
            "  s5fs put disk.img a.c b.c /usr/src        into a directory\n"
            "  s5fs put disk.img my-passwd /etc/passwd   over a file, or under a new name\n"
            "  s5fs put --keep disk.img tree/. /         keeping the image's owners and modes\n"
            "  s5fs put --owner 0:0 disk.img tree/. /    everything in tree, owned by root"
        ),
    )
    add_image_arguments(parser, editing=True)
    parser.add_argument(
        "sources", metavar="SOURCE", nargs="+", help="a file or directory of the host"
    )
    parser.add_argument("path", metavar="PATH", help="its name in the image, or a directory there")
    parser.add_argument(
        "--keep",
        action="store_true",
        help="what exists keeps its owner and mode; new files get their directory's owner",
    )
    add_owner_option(parser)
    parser.set_defaults(run=put)


def put(arguments: argparse.Namespace) -> int:
    from s5fs.importing.copier import copy
    from s5fs.importing.host import Linked, read_tree
    from s5fs.importing.ownership import Ownership
    from s5fs.importing.placing import place, shortfalls
    from s5fs.library.process import user_of
    from s5fs.shell.patterns import destination

    image, epoch = os.stat(arguments.image), source_date_epoch()
    sources, unread = [], []
    linked: Linked = {}
    for path in arguments.sources:
        try:
            if _names_a_stream(path):
                raise OSError(errno.EINVAL, "is a stream; save it to a file first", path)
            sources.append(read_tree(path, image, linked))
        except OSError as problem:
            unread.append(describe(problem))
    if report("s5fs", arguments.image, [], unread, []):
        return 1
    ownership = Ownership(arguments.keep, inherit=arguments.keep and not arguments.owner)
    with editing(arguments) as process:
        latest = user_of(process).root.volume.clock.latest()
        for source in sources:
            source.override(arguments.owner, epoch, latest)
        plan = place(process, sources, os.fsencode(destination(process, arguments.path)), ownership)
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


def report(
    program: str, image: str, warnings: list[str], problems: list[str], shortfalls: list[str]
) -> bool:
    """Print what the check found. True if the copy cannot go ahead."""
    image = printable(image)
    problems = [*problems, *(f"{image}: {line}" for line in shortfalls)]
    for line in (*warnings, *problems):
        warn(program, line)
    if len(problems) > 1:
        warn(program, f"{image}: {len(problems)} problems; nothing was written")
    return bool(problems)


def _names_a_stream(path: str) -> bool:
    """A faithful copy of one would replace the file with a symlink into the host's /proc."""
    return path in ("-", "/dev/stdin") or os.path.dirname(path) in ("/dev/fd", "/proc/self/fd")


def _parse_owner(text: str) -> tuple[int, int]:
    from s5fs.format.codec import MAX_ID

    uid, _, gid = text.partition(":")
    if not (uid.isdecimal() and gid.isdecimal()) or max(int(uid), int(gid)) > MAX_ID:
        raise argparse.ArgumentTypeError(f"{text!r} is not two numbers up to {MAX_ID}, such as 0:0")
    return int(uid), int(gid)
