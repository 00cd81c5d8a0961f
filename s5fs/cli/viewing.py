"""`s5fs ls`, `cat` and `map`."""

from __future__ import annotations

import argparse
import errno
import os
import sys
from collections.abc import Iterable

from s5fs.cli.access import add_image_arguments, add_optional_paths, print_lines, reading
from s5fs.cli.common import Parser, selection_of
from s5fs.cli.failures import checked_tree, refuse_terminal
from s5fs.disk.outputs import refuse_image_as_output
from s5fs.messages import errors_about, kind_of, printable
from s5fs.progress import progress


def register(commands: argparse._SubParsersAction[Parser]) -> None:
    parser = commands.add_parser(
        "ls",
        usage="%(prog)s [-1adilR] [OPTIONS] IMAGE [PATH ...]",
        description="List files in an image. Owners are numbers, unless you give --names.",
        epilog="examples:\n  s5fs ls -l disk.img /etc\n  s5fs ls -Rai --volume 2 disk.img",
    )
    add_image_arguments(parser)
    add_optional_paths(parser)
    for flag, name, text in (
        ("-1", "one_column", "give each name its own line, even on a terminal"),
        ("-a", "hidden", "include names that begin with a dot"),
        ("-d", "itself", "list a directory itself, not what it holds"),
        ("-i", "numbers", "show inode numbers"),
        ("-l", "long", "show mode, links, owner, group, size and date"),
        ("-R", "recursive", "list subdirectories too"),
    ):
        parser.add_argument(flag, dest=name, action="store_true", help=text)
    parser.add_argument(
        "--names",
        action="store_true",
        help="with -l, name owners as the image's /etc/passwd and /etc/group do",
    )
    parser.add_argument(
        "--deleted", action="store_true", help="list the names that deleted files left beneath PATH"
    )
    parser.set_defaults(run=ls, refuse=parser.error)

    parser = commands.add_parser(
        "cat",
        usage="%(prog)s [OPTIONS] IMAGE PATH ...\n       %(prog)s --free [OPTIONS] IMAGE > FILE",
        description="Write files to standard output. What is unreadable comes as zeros.",
        epilog="examples:\n  s5fs cat disk.img /etc/passwd\n  s5fs cat disk.img /unix > unix",
    )
    add_image_arguments(parser)
    parser.add_argument("paths", metavar="PATH", nargs="*", help="a file or pattern in the image")
    parser.add_argument(
        "--free", action="store_true", help="write the blocks that no file owns, for carving tools"
    )
    parser.set_defaults(run=cat, refuse=parser.error)

    parser = commands.add_parser(
        "map",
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

    from s5fs.format.codec import ROOT_INODE
    from s5fs.show.listing import Lister, Style

    if arguments.deleted and (arguments.long or arguments.numbers or arguments.itself):
        arguments.refuse("--deleted does not go with -d, -i or -l, as only the names are left")
    width = get_terminal_size().columns if sys.stdout.isatty() else None
    if width and arguments.one_column:
        width = 1
    style = Style(
        arguments.long,
        arguments.hidden,
        arguments.numbers,
        arguments.recursive,
        arguments.deleted,
        width,
    )
    with checked_tree(arguments) as (tree, problems):
        paths, owners = sorted(tree.paths(arguments.paths)), None
        if arguments.names and style.long:
            from s5fs.shell.owners import disk_owners

            owners = disk_owners(arguments.image, selection_of(arguments), tree)
        lister = Lister(tree, style, owners)
        files, directories = lister.split(paths, arguments.itself)
        if arguments.deleted:
            print_lines(lister.deleted(directories))
        else:
            print_lines(lister.lines(files, directories, max(len(paths), len(arguments.paths)) > 1))
            if style.recursive and any(number == ROOT_INODE for _, number in directories):
                tree.judge_volume()
    return problems.status


def cat(arguments: argparse.Namespace) -> int:
    if arguments.free == bool(arguments.paths):
        arguments.refuse("give either a PATH or --free")
    if arguments.free:
        return _cat_free(arguments)
    with checked_tree(arguments) as (tree, problems):
        copied = {}
        for path in tree.paths(arguments.paths):
            contents = None
            with problems.about(path), tree.find(path, follow=True) as ip:
                if not ip.is_regular:
                    raise OSError(errno.EINVAL, f"is a {kind_of(ip.mode)}, not a regular file")
                contents = tree.contents(ip)
            if contents:
                _write_out(contents.stream(), contents.size)
                tree.judge(path, ip, contents)
                copied[ip.number] = path
        tree.judge_first_owners(copied)
        problems.copied = copied if tree.doubted else None
    return problems.status


def _cat_free(arguments: argparse.Namespace) -> int:
    from s5fs.exporting.free_space import FreeSpace
    from s5fs.kernel.errors import damaged

    refuse_terminal("blocks")
    with checked_tree(arguments) as (tree, problems):
        space = FreeSpace(tree.volume)
        _write_out(space.stream(), space.size)
        if space.doubts:
            problems.report("the free blocks", damaged(str(space.doubts)))
    return problems.status


def _write_out(pieces: Iterable[bytes], size: int) -> None:
    """Write to standard output. Only for a file is progress shown: a bar would spoil a screen."""
    if not sys.stdout.seekable():
        sys.stdout.buffer.writelines(pieces)
        return
    with progress("copying", size) as advance:
        for piece in pieces:
            sys.stdout.buffer.write(piece)
            advance(len(piece))


def draw_map(arguments: argparse.Namespace) -> int:
    from s5fs.library.process import user_of
    from s5fs.show.blockmap import BlockMap
    from s5fs.show.svgmap import draw_svg
    from s5fs.show.textmap import draw_text

    output = arguments.output
    if output == "-":
        refuse_terminal("picture")
    with reading(arguments) as process:
        volume = user_of(process).root.volume
        if output not in (None, "-"):
            refuse_image_as_output(output, volume.device)
        blocks = BlockMap(volume)
        title = printable(os.path.basename(arguments.image))
        if output is None:
            plain = os.environ.get("NO_COLOR") or os.environ.get("TERM") == "dumb"
            print_lines(draw_text(blocks, title, colour=sys.stdout.isatty() and not plain))
            return 0
        picture = draw_svg(blocks, title).encode()
    if output == "-":
        sys.stdout.buffer.write(picture)
    else:
        with errors_about(output), open(output, "wb") as file:
            file.write(picture)
    return 0
