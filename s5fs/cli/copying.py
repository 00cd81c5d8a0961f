"""`s5fs get` and `s5fs tar`."""

from __future__ import annotations

import argparse
import errno
import os
import stat
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, closing, contextmanager

from s5fs.cli.access import add_image_arguments
from s5fs.cli.common import Parser
from s5fs.cli.failures import checked_tree, refuse_terminal
from s5fs.messages import printable, warn
from s5fs.progress import progress

TYPE_CHECKING = False
if TYPE_CHECKING:
    from s5fs.kernel.storage.inode import Inode
    from s5fs.shell.path_tree import PathTree

_RESCUE = (
    "Status 0 means that every byte is believed right. A file in doubt is named, with\n"
    "the reason and the bytes; what there is of it is copied, and the status is 1.\n"
    "On a damaged disk, --rescue reaches more files, and writes nothing to the image."
)


def register(commands: argparse._SubParsersAction[Parser]) -> None:
    parser = commands.add_parser(
        "get",
        help="copy files out of an image",
        description=(
            "Copy files and trees to the host, as 'cp -a' does: with modes, times, links and\n"
            f"holes, and as root with owners and devices.\n\n{_RESCUE}"
        ),
        epilog=(
            "examples:\n  s5fs get disk.img / copy\n"
            "  s5fs get disk.img /etc/passwd '/usr/src/*.c' .\n"
            "  s5fs get --rescue --mapfile disk.map disk.img / rescued"
        ),
    )
    add_image_arguments(parser)
    parser.add_argument(
        "paths", metavar="PATH", nargs="+", help="a file, directory or pattern in the image"
    )
    parser.add_argument(
        "destination", metavar="DEST", help="the name of the copy, or a directory to put it in"
    )
    parser.set_defaults(run=get)

    parser = commands.add_parser(
        "tar",
        help="write files as a tar archive",
        usage="%(prog)s [OPTIONS] IMAGE [PATH ...] > ARCHIVE",
        description=(
            "Write a tree to standard output in GNU tar's format, with owners, modes, times,\n"
            f"links, devices and holes.\n\n{_RESCUE}"
        ),
        epilog="examples:\n  s5fs tar disk.img > disk.tar\n  s5fs tar disk.img /usr | tar -tvf -",
    )
    add_image_arguments(parser)
    parser.add_argument(
        "paths",
        metavar="PATH",
        nargs="*",
        default=["/"],
        help="a file, directory or pattern (default: /)",
    )
    parser.set_defaults(run=tar)


def get(arguments: argparse.Namespace) -> int:
    from s5fs.exporting.copies import Copies
    from s5fs.exporting.exporter import ExportRoot

    destination = os.fsencode(arguments.destination)
    if destination == b"-":
        cause = "'get' makes files; for standard output use 's5fs cat' or 's5fs tar'"
        raise OSError(errno.EINVAL, cause, destination)
    with (
        checked_tree(arguments) as (tree, verdict),
        _tops(tree, arguments.paths) as (tops, advance),
    ):
        if len(arguments.paths) > 1 or len(tops) > 1:
            _require_directory(destination)
        places = [_place_of_copy(top, path, destination) for top, path in tops]
        if places:
            with closing(Copies(tree, advance, places[0][0])) as copies:
                copies.export(
                    [ExportRoot(*top, at[1]) for top, at in zip(tops, places, strict=True)]
                )
            verdict.copied = copies.copied
            if copies.unkept:
                warn("s5fs", f"{printable(destination)}: {_unkept(copies.unkept)}")
    return verdict.status


def tar(arguments: argparse.Namespace) -> int:
    from s5fs.exporting.exporter import ExportRoot
    from s5fs.exporting.tar_writer import TarWriter, member_name

    refuse_terminal("archive")
    with (
        checked_tree(arguments) as (tree, verdict),
        _tops(tree, arguments.paths) as (tops, advance),
    ):
        if tops:
            archive = TarWriter(tree, advance, sys.stdout.buffer)
            archive.export([ExportRoot(top, path, member_name(path)) for top, path in tops])
            verdict.copied = archive.copied
    return verdict.status


@contextmanager
def _tops(
    tree: PathTree, words: list[str]
) -> Iterator[tuple[list[tuple[Inode, bytes]], Callable[[int], None]]]:
    """What the words name, each once, and a progress bar for copying it."""
    from s5fs.exporting.exporter import total_work

    tops: dict[tuple[int, bytes], tuple[Inode, bytes]] = {}
    with ExitStack() as stack:
        for path in tree.paths(words):
            try:
                top = stack.enter_context(tree.find(path))
                tops.setdefault((top.number, path.strip(b"/")), (top, path))
            except OSError as problem:
                tree.report(path, problem)
        total = total_work(top for top, _ in tops.values()) if sys.stderr.isatty() else 0
        yield [*tops.values()], stack.enter_context(progress("copying", total))


def _unkept(counts: Mapping[str, int]) -> str:
    things = ", ".join(f"{what} ({count})" for what, count in sorted(counts.items()))
    copies = "; each name has its own copy" * ("hard links" in counts)
    return f"this filesystem did not keep {things}{copies}; 's5fs tar' keeps everything"


def _require_directory(destination: bytes) -> None:
    if not os.path.isdir(destination):
        cause = "is not a directory, so it cannot take several files; make it first"
        raise OSError(errno.ENOTDIR, cause, destination or "''")


def _place_of_copy(top: Inode, path: bytes, destination: bytes) -> tuple[bytes, bytes]:
    """A directory on the host and a name in it, or no name to copy into the directory itself."""
    if os.path.isdir(destination):
        name = os.path.basename(path.rstrip(b"/"))
        return destination, b"" if name in (b".", b"..") else name
    if not destination or (destination.endswith(b"/") and not top.is_directory):
        raise OSError(errno.ENOTDIR, os.strerror(errno.ENOTDIR), destination or "''")
    destination = destination.rstrip(b"/")
    if os.path.lexists(destination):
        kind = stat.S_IFMT(os.lstat(destination).st_mode)
        if kind not in (stat.S_IFREG, stat.S_IFMT(top.mode)):  # Such as /dev/null or /dev/stdout.
            cause = "exists and is not a regular file; remove it, or use 's5fs cat'"
            raise OSError(errno.EEXIST, cause, destination)
    base, name = os.path.split(destination)
    return base, name
