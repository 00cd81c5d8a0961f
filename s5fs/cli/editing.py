"""`s5fs rm`, `mkdir`, `mv` and `ln`."""

from __future__ import annotations

import argparse
import errno
from functools import partial

from s5fs.cli.access import add_image_arguments, editing
from s5fs.cli.common import Parser
from s5fs.cli.failures import Problems

_ABSENT = (errno.ENOENT, errno.ENOTDIR, errno.ENAMETOOLONG)


def add_editor(
    commands: argparse._SubParsersAction[Parser],
    name: str,
    description: str,
    *examples: str,
) -> Parser:
    """Add a subcommand that changes an image. Each example is the words after its name."""
    epilog = "\n".join(["examples:", *(f"  s5fs {name} {words}" for words in examples)])
    parser = commands.add_parser(name, description=description, epilog=epilog)
    add_image_arguments(parser, editing=True)
    return parser


def register(commands: argparse._SubParsersAction[Parser]) -> None:
    add = partial(add_editor, commands)

    parser = add(
        "rm",
        "Remove files from an image. A symlink is removed, never followed.",
        "disk.img /etc/motd '/tmp/*'",
        "-r --trace - disk.img /usr/games",
    )
    parser.add_argument("paths", metavar="PATH", nargs="+", help="a file in the image")
    parser.add_argument(
        "-r", "-R", "--recursive", action="store_true", help="remove directories and all they hold"
    )
    parser.add_argument("-f", "--force", action="store_true", help="ignore files that are absent")
    parser.set_defaults(run=rm)

    parser = add(
        "mkdir",
        "Make directories in an image. They belong to root, with mode 755.",
        "-p disk.img /usr/local/bin",
    )
    parser.add_argument("paths", metavar="PATH", nargs="+", help="a new directory in the image")
    parser.add_argument(
        "-p", "--parents", action="store_true", help="make parents too, and accept any that exist"
    )
    parser.set_defaults(run=mkdir)

    parser = add(
        "mv",
        "Rename a file within an image, or move files into a directory there.",
        "disk.img /unix /unix.old",
        "disk.img /a.c /b.c /usr/src",
    )
    parser.add_argument("sources", metavar="PATH", nargs="+", help="a file in the image")
    parser.add_argument("new", metavar="NEW", help="its new name, or a directory to move it to")
    parser.set_defaults(run=mv)

    parser = add(
        "ln",
        "Give a file in an image another name, or make a symlink.",
        "disk.img /bin/ex /bin/vi",
        "-s disk.img usr/bin /bin",
        "-f disk.img /unix.new /unix",
    )
    parser.add_argument("sources", metavar="TARGET", nargs="+", help="what the link leads to")
    parser.add_argument("new", metavar="NEW", help="the link's name, or a directory to put it in")
    parser.add_argument("-s", "--symbolic", action="store_true", help="make a symlink")
    parser.add_argument("-f", "--force", action="store_true", help="replace a file of that name")
    parser.add_argument(
        "-n", "--no-dereference", action="store_true", help="take a symlink at NEW for a file"
    )
    parser.set_defaults(run=ln)


def rm(arguments: argparse.Namespace) -> int:
    from s5fs.shell.commits import checkpoint, in_phases
    from s5fs.shell.patterns import expand, outermost
    from s5fs.shell.removal import remove

    problems = Problems()

    def report(path: str, problem: OSError) -> None:
        if not (arguments.force and problem.errno in _ABSENT):
            problems.report(path, problem)

    with editing(arguments) as process:
        paths = []
        for word in arguments.paths:
            matches = expand(process, [word], report)
            paths += outermost(matches) if arguments.recursive else matches
        with in_phases(process, len(paths)):
            for path in paths:
                checkpoint(process)
                try:
                    remove(process, path, arguments.recursive, problems.report)
                except OSError as problem:
                    report(path, problem)
    return problems.status


def mkdir(arguments: argparse.Namespace) -> int:
    from s5fs.shell.parents import make_with_parents
    from s5fs.shell.patterns import new_name

    problems = Problems()
    with editing(arguments) as process:
        for path in arguments.paths:
            with problems.about(path):
                if arguments.parents and path:
                    make_with_parents(process, new_name(process, path))
                else:
                    process.mkdir(new_name(process, path))
    return problems.status


def mv(arguments: argparse.Namespace) -> int:
    from s5fs.shell.patterns import expand
    from s5fs.shell.relinking import for_each_source, move

    problems = Problems()
    with editing(arguments) as process:
        sources = expand(process, arguments.sources, problems.report)
        act, several = partial(move, process), len(arguments.sources) > 1
        for_each_source(process, sources, arguments.new, act, problems.report, several)
    return problems.status


def ln(arguments: argparse.Namespace) -> int:
    from s5fs.shell.patterns import expand
    from s5fs.shell.relinking import for_each_source, link

    problems = Problems()
    with editing(arguments) as process:
        sources = arguments.sources  # A symlink holds text, which need not be a path here.
        if not arguments.symbolic:
            sources = expand(process, sources, problems.report)
        act = partial(link, process, symbolic=arguments.symbolic, force=arguments.force)
        several, follow = len(arguments.sources) > 1, not arguments.no_dereference
        for_each_source(process, sources, arguments.new, act, problems.report, several, follow)
    return problems.status
