"""`s5fs ls`, `cat`, `stat` and `map`."""

from __future__ import annotations

import argparse
import errno
import os
import sys
from collections.abc import Iterable
from contextlib import suppress

from s5fs.cli.access import add_image_arguments, reading
from s5fs.cli.common import Parser
from s5fs.cli.failures import Problems
from s5fs.disk.outputs import refuse_image_as_output
from s5fs.messages import errors_about, printable


def register(commands: argparse._SubParsersAction[Parser]) -> None:
    parser = commands.add_parser(
        "ls",
        help="list files",
        usage="%(prog)s [-1adilR] [OPTIONS] IMAGE [PATH ...]",
        description="List files in an image. Owners and groups are shown as numbers.",
        epilog="examples:\n  s5fs ls -l disk.img /etc\n  s5fs ls -Rai --volume 2 disk.img",
    )
    add_image_arguments(parser)
    parser.add_argument(
        "paths", metavar="PATH", nargs="*", default=["/"], help="a file or directory (default: /)"
    )
    for flag, name, text in (
        ("-1", "one_column", "give each name its own line, even on a terminal"),
        ("-a", "hidden", "include names that begin with a dot"),
        ("-d", "itself", "list a directory itself, not what it holds"),
        ("-i", "numbers", "show inode numbers"),
        ("-l", "long", "show mode, links, owner, group, size and date"),
        ("-R", "recursive", "list subdirectories too"),
    ):
        parser.add_argument(flag, dest=name, action="store_true", help=text)
    parser.set_defaults(run=ls)

    parser = commands.add_parser(
        "cat",
        help="write files to standard output",
        description="Write files to standard output. What is unreadable comes as zeros.",
        epilog="examples:\n  s5fs cat disk.img /etc/passwd\n  s5fs cat disk.img /unix > unix",
    )
    add_image_arguments(parser)
    parser.add_argument("paths", metavar="PATH", nargs="+", help="a file in the image")
    parser.set_defaults(run=cat)

    parser = commands.add_parser(
        "stat",
        help="show an inode and its blocks",
        description=(
            "Show a file's inode, then its direct and indirect blocks as a tree, in lines of the\n"
            "form 'blocks of the file -> blocks of the volume'. A symlink is not followed."
        ),
        epilog="examples:\n  s5fs stat disk.img /unix",
    )
    add_image_arguments(parser)
    parser.add_argument("paths", metavar="PATH", nargs="+", help="a file in the image")
    parser.set_defaults(run=stat)

    parser = commands.add_parser(
        "map",
        help="draw what each block is used for",
        description=(
            "Draw the volume: superblock, inodes, directories, indirect blocks, data and free\n"
            "space. Where a cell stands for several blocks, it is free only if all of them are."
        ),
        epilog="examples:\n  s5fs map disk.img\n  s5fs map disk.img -o disk.svg",
    )
    add_image_arguments(parser)
    parser.add_argument(
        "-o", "--output", metavar="FILE", help="write an SVG picture; - is standard output"
    )
    parser.set_defaults(run=draw_map)


def ls(arguments: argparse.Namespace) -> int:
    from shutil import get_terminal_size

    from s5fs.kernel.calls.namei import namei
    from s5fs.library.process import user_of
    from s5fs.library.tree import Tree
    from s5fs.show.listing import Entries, Lister, Style

    problems = Problems()
    width = get_terminal_size().columns if sys.stdout.isatty() else None
    if width and arguments.one_column:
        width = 1
    style = Style(arguments.long, arguments.hidden, arguments.numbers, arguments.recursive, width)
    with reading(arguments) as process:
        user = user_of(process)
        files: Entries = []
        directories: Entries = []
        for path in sorted(map(os.fsencode, arguments.paths)):
            with problems.about(path), namei(user, path, follow=False) as ip:
                opened = ip.number if ip.is_directory else 0
                if ip.is_symlink and not style.long:
                    with suppress(OSError), namei(user, path + b"/") as dp:
                        opened = dp.number
                if opened and not arguments.itself:
                    directories.append((path, opened))
                else:
                    files.append((path, ip.number))
        lister = Lister(Tree(user.root.volume, problems.report), style)
        _print(lister.lines(files, directories, titles=len(arguments.paths) > 1))
    return problems.status


def cat(arguments: argparse.Namespace) -> int:
    from s5fs.exporting.exporter import partly_rescued
    from s5fs.kernel.calls.namei import namei
    from s5fs.library.contents import Claims
    from s5fs.library.process import user_of
    from s5fs.messages import kind_of

    problems = Problems()
    with reading(arguments) as process:
        for path in arguments.paths:
            contents = None
            with problems.about(path), namei(user_of(process), os.fsencode(path)) as ip:
                if not ip.is_regular:
                    raise OSError(errno.EINVAL, f"is a {kind_of(ip.mode)}, not a regular file")
                contents = Claims(ip.volume).contents(ip)
            if contents:
                sys.stdout.buffer.writelines(contents.stream())
                if contents.damage:
                    problems.report(path, partly_rescued(contents.damage))
    return problems.status


def stat(arguments: argparse.Namespace) -> int:
    from s5fs.kernel.calls.namei import namei
    from s5fs.library.process import user_of
    from s5fs.show.anatomy import describe_inode

    problems = Problems()
    gap: list[str] = []
    with reading(arguments) as process:
        for path in map(os.fsencode, arguments.paths):
            lines: list[str] = []
            damage: list[OSError] = []
            with problems.about(path), namei(user_of(process), path, follow=False) as ip:
                lines = [*gap, *describe_inode(ip, path, damage.append)]
                gap = [""]
            _print(lines)
            if damage:
                problems.report(path, damage[0])
    return problems.status


def draw_map(arguments: argparse.Namespace) -> int:
    from s5fs.library.process import user_of
    from s5fs.show.blockmap import BlockMap
    from s5fs.show.svgmap import draw_svg
    from s5fs.show.textmap import draw_text

    output = arguments.output
    if output not in (None, "-"):
        refuse_image_as_output(output, arguments.image)
    with reading(arguments) as process:
        blocks = BlockMap(user_of(process).root.volume)
        title = printable(os.path.basename(arguments.image))
        if output is None:
            plain = os.environ.get("NO_COLOR") or os.environ.get("TERM") == "dumb"
            _print(draw_text(blocks, title, colour=sys.stdout.isatty() and not plain))
            return 0
        picture = draw_svg(blocks, title).encode()
    if output == "-":
        sys.stdout.buffer.write(picture)
    else:
        with errors_about(output), open(output, "wb") as file:
            file.write(picture)
    return 0


def _print(lines: Iterable[str]) -> None:
    """Names that are not text go out as the bytes they were."""
    sys.stdout.buffer.writelines(os.fsencode(line) + b"\n" for line in lines)
