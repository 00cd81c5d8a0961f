"""`s5fs rm`, `mkdir`, `mv` and `ln`."""

from __future__ import annotations

import argparse
import errno
import os
import posixpath
from collections.abc import Callable
from itertools import accumulate
from stat import S_ISDIR

from s5fs.cli.access import add_image_arguments, editing
from s5fs.cli.common import Parser
from s5fs.cli.failures import Problems

TYPE_CHECKING = False
if TYPE_CHECKING:
    from s5fs.library.process import Process


def register(commands: argparse._SubParsersAction[Parser]) -> None:
    def add(name: str, summary: str, description: str, *examples: str) -> Parser:
        epilog = "\n".join(["examples:", *(f"  s5fs {name} {words}" for words in examples)])
        parser = commands.add_parser(name, help=summary, description=description, epilog=epilog)
        add_image_arguments(parser, editing=True)
        return parser

    parser = add(
        "rm",
        "remove files",
        "Remove files from an image. A symlink is removed, never followed.",
        "disk.img /etc/motd",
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
        "make directories",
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
        "rename or move files",
        "Rename a file within an image, or move files into a directory there.",
        "disk.img /unix /unix.old",
        "disk.img /a.c /b.c /usr/src",
    )
    parser.add_argument("sources", metavar="PATH", nargs="+", help="a file in the image")
    parser.add_argument("new", metavar="NEW", help="its new name, or a directory to move it to")
    parser.set_defaults(run=mv)

    parser = add(
        "ln",
        "make links",
        "Give a file in an image another name, or make a symlink.",
        "disk.img /bin/ex /bin/vi",
        "-s disk.img usr/bin /bin",
    )
    parser.add_argument("sources", metavar="TARGET", nargs="+", help="what the link leads to")
    parser.add_argument("new", metavar="NEW", help="the link's name, or a directory to put it in")
    parser.add_argument("-s", "--symbolic", action="store_true", help="make a symlink")
    parser.set_defaults(run=ln)


def rm(arguments: argparse.Namespace) -> int:
    problems = Problems()
    with editing(arguments) as process:
        for path in arguments.paths:
            with problems.about(path):
                try:
                    _remove(process, path, arguments.recursive, problems)
                except OSError as problem:
                    absent = problem.errno in (errno.ENOENT, errno.ENOTDIR, errno.ENAMETOOLONG)
                    if not (absent and arguments.force):
                        raise
    return problems.status


def mkdir(arguments: argparse.Namespace) -> int:
    problems = Problems()
    with editing(arguments) as process:
        for path in arguments.paths:
            with problems.about(path):
                if arguments.parents and path:
                    _make_with_parents(process, path)
                else:
                    process.mkdir(path)
    return problems.status


def mv(arguments: argparse.Namespace) -> int:
    moved: set[str] = set()

    def move(process: Process, source: str, new: str) -> None:
        if _last_name(source) in ("", ".", ".."):
            raise OSError(errno.EINVAL, "'/', '.' and '..' cannot be moved")
        if new in moved:
            raise OSError(errno.EEXIST, "that would replace a file which has just been moved")
        status, replaced = process.lstat(source), _status(process, new, follow=False)
        if replaced and replaced.st_ino == status.st_ino:
            raise OSError(errno.EINVAL, "they are the same file")
        behind = _status(process, source, follow=True)
        if replaced and behind and replaced.st_ino == behind.st_ino and replaced.st_nlink == 1:
            raise OSError(errno.EINVAL, "that would replace a file with a symlink to it")
        process.rename(source, new)
        moved.add(new)

    return _for_each_source(arguments, move)


def ln(arguments: argparse.Namespace) -> int:
    def link(process: Process, source: str, new: str) -> None:
        if arguments.symbolic:
            process.symlink(source, new)
        elif S_ISDIR(process.lstat(source).st_mode):  # The kernel would let the superuser.
            raise OSError(errno.EPERM, "a directory cannot have a hard link")
        else:
            process.link(source, new)

    return _for_each_source(arguments, link)


def _remove(process: Process, path: str, recursive: bool, problems: Problems) -> None:
    from s5fs.cli.removal import remove_tree

    if not S_ISDIR(process.lstat(path.rstrip("/") or path).st_mode):
        if path.endswith("/") and _is_directory(process, path):
            raise OSError(errno.EINVAL, "is a symlink; leave out the slash to remove it")
        process.unlink(path)
    elif not recursive:
        raise OSError(errno.EISDIR, "is a directory; use -r to remove it")
    elif _last_name(path) in ("", ".", ".."):
        raise OSError(errno.EINVAL, "'/', '.' and '..' cannot be removed")
    else:
        remove_tree(process, os.fsencode(path), problems)


def _for_each_source(
    arguments: argparse.Namespace, act: Callable[[Process, str, str], None]
) -> int:
    problems = Problems()
    with editing(arguments) as process:
        into = _is_directory(process, arguments.new)
        if len(arguments.sources) > 1 and not into:
            raise OSError(errno.ENOTDIR, "is not a directory to put several in", arguments.new)
        for source in arguments.sources:
            new = posixpath.join(arguments.new, _last_name(source)) if into else arguments.new
            with problems.about(f"{source} -> {new}"):
                act(process, source, new)
    return problems.status


def _make_with_parents(process: Process, path: str) -> None:
    from s5fs.format.layouts import NAME_MAX

    names = [name for name in path.split("/") if name]
    if any(len(os.fsencode(name)) > NAME_MAX for name in names):  # Before any parent is made.
        raise OSError(errno.ENAMETOOLONG, f"File name too long (the limit is {NAME_MAX} bytes)")
    for prefix in accumulate(f"/{name}" for name in names[:-1]):
        if not _status(process, prefix, follow=False):  # The next step objects to a plain file.
            process.mkdir(prefix)
    if not _is_directory(process, path):
        process.mkdir(path)


def _last_name(path: str) -> str:
    return posixpath.basename(path.rstrip("/"))


def _is_directory(process: Process, path: str) -> bool:
    status = _status(process, path, follow=True)
    return status is not None and S_ISDIR(status.st_mode)


def _status(process: Process, path: str, follow: bool) -> os.stat_result | None:
    try:
        return process.stat(path, follow_symlinks=follow)
    except OSError:
        return None
