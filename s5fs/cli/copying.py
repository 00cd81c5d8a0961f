"""`s5fs get` and `s5fs tar`."""

from __future__ import annotations

import argparse
import errno
import os
import stat
import sys
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager

from s5fs.cli.access import add_image_arguments, reading
from s5fs.cli.common import Parser
from s5fs.cli.failures import Problems
from s5fs.progress import progress

TYPE_CHECKING = False
if TYPE_CHECKING:
    from s5fs.kernel.storage.inode import Inode
    from s5fs.library.tree import Tree

_RESCUE = (
    "A damaged file is named, what is readable of it is copied, and the rest of the\n"
    "tree follows; the exit status is then 1."
)


def register(commands: argparse._SubParsersAction[Parser]) -> None:
    parser = commands.add_parser(
        "get",
        help="copy files out of an image",
        description=(
            "Copy a file or a tree to the host, as 'cp -a' does: with modes, times, links and\n"
            f"holes, and as root with owners and devices.\n\n{_RESCUE}"
        ),
        epilog="examples:\n  s5fs get disk.img / rescued\n  s5fs get disk.img /etc/passwd .",
    )
    add_image_arguments(parser)
    parser.add_argument("path", metavar="PATH", help="a file or directory in the image")
    parser.add_argument(
        "destination", metavar="DEST", help="the name of the copy, or a directory to put it in"
    )
    parser.set_defaults(run=get)

    parser = commands.add_parser(
        "tar",
        help="write files as a tar archive",
        usage="%(prog)s [OPTIONS] IMAGE [PATH] > ARCHIVE",
        description=(
            "Write a tree to standard output in GNU tar's format, with owners, modes, times,\n"
            f"links, devices and holes.\n\n{_RESCUE}"
        ),
        epilog="examples:\n  s5fs tar disk.img > disk.tar\n  s5fs tar disk.img /usr | tar -tvf -",
    )
    add_image_arguments(parser)
    parser.add_argument(
        "path", metavar="PATH", nargs="?", default="/", help="a file or directory (default: /)"
    )
    parser.set_defaults(run=tar)


def get(arguments: argparse.Namespace) -> int:
    from s5fs.exporting.copies import Copies

    problems, path = Problems(), os.fsencode(arguments.path)
    with _source(arguments, problems) as (tree, top, advance):
        base, name = _place_of_copy(top, path, os.fsencode(arguments.destination))
        with closing(Copies(tree, advance, base, name)) as copies:
            copies.export(top, path)
    return problems.status


def tar(arguments: argparse.Namespace) -> int:
    from s5fs.exporting.tar_writer import Archive

    if sys.stdout.isatty():
        raise OSError(errno.EINVAL, "is a terminal; redirect the archive", "standard output")
    problems, path = Problems(), os.fsencode(arguments.path)
    with _source(arguments, problems) as (tree, top, advance):
        Archive(tree, advance, sys.stdout.buffer, path).export(top, path)
    return problems.status


@contextmanager
def _source(
    arguments: argparse.Namespace, problems: Problems
) -> Iterator[tuple[Tree, Inode, Callable[[int], None]]]:
    from s5fs.exporting.exporter import total_work
    from s5fs.kernel.calls.namei import namei
    from s5fs.library.process import user_of
    from s5fs.library.tree import Tree

    with reading(arguments) as process:
        try:
            top = namei(user_of(process), os.fsencode(arguments.path), follow=False)
        except OSError as problem:
            raise OSError(problem.errno, problem.strerror, arguments.path) from None
        with top, progress("copying", total_work(top) if sys.stderr.isatty() else 0) as advance:
            yield Tree(top.volume, problems.report), top, advance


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
