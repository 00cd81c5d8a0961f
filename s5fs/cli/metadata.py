"""`s5fs chmod`, `chown` and `mknod`, which write inodes and no data."""

from __future__ import annotations

import argparse
import os
import re
from functools import partial
from stat import S_IFBLK, S_IFCHR, S_IFIFO

from s5fs.cli.access import editing
from s5fs.cli.common import Command, Parser, selection_of
from s5fs.cli.editing import add_editor
from s5fs.cli.failures import Problems
from s5fs.messages import printable

_NODE_TYPES = {"b": S_IFBLK, "c": S_IFCHR, "p": S_IFIFO}


def register(commands: argparse._SubParsersAction[Parser]) -> None:
    def add_files(parser: Parser) -> None:
        parser.add_argument("paths", metavar="PATH", nargs="+", help="a file in the image")
        parser.add_argument(
            "-R", "--recursive", action="store_true", help="change all that a directory holds too"
        )

    parser = add_editor(
        commands,
        "chmod",
        "Change the modes of files in an image.",
        "disk.img 4755 /bin/su",
        "-R disk.img go-w,a+rX /usr/local",
    )
    parser.add_argument("mode", metavar="MODE", type=_parse_mode, help="such as 644 or u+s,a+x")
    add_files(parser)
    assert isinstance(parser, Command)
    parser.operand_pattern = "-[rwxXstugo0-7].*"
    parser.set_defaults(run=run_chmod)

    parser = add_editor(
        commands,
        "chown",
        "Change the owners of files. Names are those in the image's /etc/passwd and /etc/group.",
        "disk.img root:sys /bin/su",
        "-R disk.img 100 /usr/ken",
    )
    parser.add_argument(
        "owner",
        metavar="USER[:GROUP]",
        type=_parse_owner,
        help="such as dmr, 7:sys, or :3 for the group",
    )
    add_files(parser)
    parser.set_defaults(run=partial(run_chown, parser))

    parser = add_editor(
        commands,
        "mknod",
        "Make a block device (b), a character device (c) or a FIFO (p) in an image.",
        "-m 666 disk.img /dev/tty1a c 5 0",
        "disk.img /usr/spool/lp/FIFO p",
    )
    parser.add_argument("path", metavar="PATH", help="its name in the image")
    parser.add_argument("kind", metavar="TYPE", choices=_NODE_TYPES, help="b, c or p")
    for name in ("major", "minor"):
        meaning = f"a device's {name} number"
        parser.add_argument(name, metavar=name.upper(), nargs="?", type=_parse_number, help=meaning)
    parser.add_argument("-m", "--mode", type=_parse_mode, default="644", help="as for chmod (644)")
    parser.set_defaults(run=partial(run_mknod, parser))


def run_chmod(arguments: argparse.Namespace) -> int:
    from s5fs.shell.attributes import change_modes
    from s5fs.shell.patterns import expand

    problems = Problems()
    with editing(arguments) as process:
        paths = expand(process, arguments.paths, problems.report)
        change_modes(process, paths, arguments.mode, arguments.recursive, problems.report)
    return problems.status


def run_chown(parser: Parser, arguments: argparse.Namespace) -> int:
    from s5fs.shell.attributes import change_owners
    from s5fs.shell.patterns import expand

    uid, gid = _ids_of(parser, arguments)
    problems = Problems()
    with editing(arguments) as process:
        paths = expand(process, arguments.paths, problems.report)
        change_owners(process, paths, uid, gid, arguments.recursive, problems.report)
    return problems.status


def run_mknod(parser: Parser, arguments: argparse.Namespace) -> int:
    from s5fs.shell.modes import changed_mode
    from s5fs.shell.patterns import new_name

    kind = _NODE_TYPES[arguments.kind]
    if kind == S_IFIFO and arguments.major is not None:
        parser.error("a FIFO has no device numbers")
    if kind != S_IFIFO and arguments.minor is None:
        parser.error("a device needs a MAJOR and a MINOR number")
    device = os.makedev(arguments.major or 0, arguments.minor or 0)
    with editing(arguments) as process:
        process.umask(0)
        mode = kind | changed_mode(arguments.mode, 0o666)
        process.mknod(new_name(process, arguments.path), mode, device)
    return 0


def _parse_mode(text: str) -> str:
    from s5fs.shell.modes import is_mode

    if not is_mode(text):
        raise argparse.ArgumentTypeError(f"{text!r} is not a mode such as 644, 4755 or u+x,go-w")
    return text


def _parse_number(text: str) -> int:
    """Read a number in decimal, or in octal or hexadecimal as C writes them."""
    if not re.fullmatch("0[0-7]{0,9}|[1-9][0-9]{0,8}|0[xX][0-9a-fA-F]{1,7}", text):
        raise argparse.ArgumentTypeError(f"{text!r} is not a device number such as 5 or 0x80")
    return int(text, 8 if text.isdecimal() and text.startswith("0") else 0)


def _parse_owner(text: str) -> tuple[str, str]:
    """A user and a group, each a name or a number. One of them may be empty."""
    from s5fs.format.codec import MAX_ID

    found = re.fullmatch(r"(?=.)([^:\s]*)(?::([^:\s]+))?", text)
    user, group = found.groups("") if found else ("", "")
    numbers = [word for word in (user, group) if _is_number(word)]
    if not found or any(len(word) > 9 or int(word) > MAX_ID for word in numbers):
        raise argparse.ArgumentTypeError(
            f"{text!r} is not USER or USER:GROUP, as names or as a UID:GID of up to {MAX_ID}"
        )
    return user, group


def _is_number(word: str) -> bool:
    return word.isascii() and word.isdecimal()


def _ids_of(parser: Parser, arguments: argparse.Namespace) -> list[int]:
    """The user and group id that `chown` was given. -1 keeps an id."""
    if all(_is_number(word or "0") for word in arguments.owner):
        return [int(word or -1) for word in arguments.owner]
    from s5fs.reader.id_table import GROUP, PASSWD
    from s5fs.shell.owners import disk_owners

    owners, ids = disk_owners(arguments.image, selection_of(arguments)), []
    tables = ("user", PASSWD, owners.users.ids), ("group", GROUP, owners.groups.ids)
    for word, (kind, file, known) in zip(arguments.owner, tables, strict=True):
        number = int(word or -1) if _is_number(word or "0") else known.get(os.fsencode(word))
        if number is None:
            parser.error(f"no {kind} '{printable(word)}' in the image's {file}; give a number")
        ids.append(number)
    return ids
