"""`s5fs get` and `s5fs tar`."""

from __future__ import annotations

import argparse
import errno
import os
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, closing, contextmanager

from s5fs.cli.access import add_image_arguments, add_optional_paths, with_archive_advice
from s5fs.cli.common import EVERY_VOLUME, Parser, selection_of
from s5fs.cli.copying.each_volume import reported_within, with_options
from s5fs.cli.failures import Problems, ReadProblems, checked_tree, refuse_terminal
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
        description=(
            "Copy files and trees to the host, as 'cp -a' does: with modes, times, links and\n"
            f"holes, and as root with owners and devices.\n\n{_RESCUE}"
        ),
        epilog=(
            "examples:\n  s5fs get disk.img / copy\n"
            "  s5fs get disk.img /etc/passwd '/usr/src/*.c' .\n"
            "  s5fs get --volume all disk.img / copy      into copy/1, copy/2 and so on\n"
            "  s5fs get --rescue --mapfile disk.map disk.img / rescued"
        ),
    )
    add_image_arguments(parser, every_volume=True)
    parser.add_argument(
        "paths", metavar="PATH", nargs="+", help="a file, directory or pattern in the image"
    )
    parser.add_argument(
        "destination", metavar="DEST", help="the name of the copy, or a directory to put it in"
    )
    parser.set_defaults(run=get)

    parser = commands.add_parser(
        "tar",
        usage="%(prog)s [OPTIONS] IMAGE [PATH ...] > ARCHIVE",
        description=(
            "Write a tree to standard output in GNU tar's format, with owners, modes, times,\n"
            "links, devices and holes. Owners have their names from the image's /etc/passwd and\n"
            f"/etc/group; unpack with 'tar --numeric-owner' to keep their numbers.\n\n{_RESCUE}"
        ),
        epilog="examples:\n  s5fs tar disk.img > disk.tar\n  s5fs tar disk.img /usr | tar -tvf -",
    )
    add_image_arguments(parser)
    add_optional_paths(parser)
    parser.set_defaults(run=tar)


def get(arguments: argparse.Namespace) -> int:
    from s5fs.exporting.destination import require_directory

    destination = os.fsencode(arguments.destination)
    if destination == b"-":
        cause = "'get' makes files; for standard output use 's5fs cat' or 's5fs tar'"
        raise OSError(errno.EINVAL, cause, destination)
    if arguments.volume == EVERY_VOLUME:
        return _get_every_volume(arguments, destination)
    with checked_tree(arguments) as (tree, failures), _tops(tree, arguments.paths) as (tops, bar):
        if len(arguments.paths) > 1 or len(tops) > 1:
            require_directory(destination)
        _copy(tree, failures, tops, destination, bar)
    return failures.status


def _get_every_volume(arguments: argparse.Namespace, destination: bytes) -> int:
    """Copy from each volume into DEST/N. A path is missed only if no volume has it."""
    from s5fs.check.opening import find_volumes
    from s5fs.exporting.destination import make_real_directory
    from s5fs.probe.selection import Purpose

    if arguments.offset is not None:
        raise OSError(errno.EINVAL, "give --volume all or --offset, not both", arguments.image)
    arguments = with_options(arguments, volume=None)
    purpose = Purpose.RESCUE if arguments.rescue else Purpose.READ
    with with_archive_advice(arguments):
        found = find_volumes(arguments.image, purpose, selection_of(arguments))
    found.disk.device.close()
    if not os.path.isdir(destination):
        os.mkdir(destination)
    problems, unmatched = Problems(), dict.fromkeys(arguments.paths)
    for number in found.volumes:
        place, folder = f"volume {number}", os.path.join(destination, b"%d" % (number or 1))
        with (
            problems.about(f"{arguments.image}: {place}"),
            checked_tree(with_options(arguments, volume=number)) as (tree, failures),
        ):
            tree.report = reported_within(place, arguments.image, tree.report)
            words = [word for word in arguments.paths if tree.may_have(word)]
            unmatched = {word: None for word in unmatched if word not in words}
            with _tops(tree, words) as (tops, bar):
                if tops:
                    make_real_directory(folder)
                _copy(tree, failures, tops, folder, bar)
            problems.count += failures.count
    for word in unmatched:
        problems.report(word, OSError(errno.ENOENT, "No such file in any volume that was read"))
    return problems.status


def _copy(
    tree: PathTree,
    failures: ReadProblems,
    tops: list[tuple[Inode, bytes]],
    destination: bytes,
    advance: Callable[[int], None],
) -> None:
    """Copy trees to the host, and warn of the attributes that it did not keep."""
    from s5fs.exporting.copies import Copies
    from s5fs.exporting.destination import place_of_copy
    from s5fs.exporting.exporter import ExportRoot

    places = [place_of_copy(top, path, destination) for top, path in tops]
    if places:
        with closing(Copies(tree, advance, places[0][0])) as copies:
            copies.export([ExportRoot(*top, at[1]) for top, at in zip(tops, places, strict=True)])
        failures.copied = copies.copied
        if copies.unkept:
            warn("s5fs", f"{printable(destination)}: {_unkept(copies.unkept)}")


def tar(arguments: argparse.Namespace) -> int:
    from s5fs.exporting.exporter import ExportRoot
    from s5fs.exporting.tar_writer import TarWriter, member_name
    from s5fs.shell.owners import disk_owners

    refuse_terminal("archive")
    with (
        checked_tree(arguments) as (tree, failures),
        _tops(tree, arguments.paths) as (tops, advance),
    ):
        if tops:
            owners = disk_owners(arguments.image, selection_of(arguments), tree)
            archive = TarWriter(tree, advance, sys.stdout.buffer, owners)
            archive.export([ExportRoot(top, path, member_name(path)) for top, path in tops])
            failures.copied = archive.copied
    return failures.status


@contextmanager
def _tops(
    tree: PathTree, words: list[str]
) -> Iterator[tuple[list[tuple[Inode, bytes]], Callable[[int], None]]]:
    """What the words name, each once, and a progress bar for copying it."""
    from s5fs.exporting.exporter import total_work

    with ExitStack() as stack:
        tops = tree.find_trees(words, stack)
        total = total_work(top for top, _ in tops) if sys.stderr.isatty() else 0
        yield tops, stack.enter_context(progress("copying", total))


def _unkept(counts: Mapping[str, int]) -> str:
    things = ", ".join(f"{what} ({count})" for what, count in sorted(counts.items()))
    copies = "; each name has its own copy" if "hard links" in counts else ""
    return f"this filesystem did not keep {things}{copies}; 's5fs tar' keeps everything"
