"""`s5fs stat` and `s5fs set`: the raw structures of a volume, which may be damaged."""

from __future__ import annotations

import argparse
import errno
import os
import re
from collections.abc import Iterable
from contextlib import ExitStack, closing

from s5fs.cli.access import add_image_arguments, print_lines, undo_saver
from s5fs.cli.common import Parser, add_undo_option, add_volume_options, selection_of
from s5fs.cli.failures import checked_tree
from s5fs.disk.outputs import refuse_image_as_output
from s5fs.messages import printable, warn

TYPE_CHECKING = False
if TYPE_CHECKING:
    from s5fs.check.raw.volume import RawVolume
    from s5fs.format.layouts import Layout
    from s5fs.show.facts import Facts

_STRUCTURES = "(inode N | super | entry DIRECTORY SLOT)"
_STAT = """\
Show a file's inode, then its direct and indirect blocks as a tree, in lines of the
form 'blocks of the file -> blocks of the volume'. For a directory, show its slots.
A symlink is not followed. --inode, --block and --super work on a damaged volume too."""
_STAT_EXAMPLES = """\
examples:
  s5fs stat disk.img /unix
  s5fs stat --inode 2 disk.img      the root directory, with its empty slots
  s5fs stat --block 4711 disk.img   which file has this block?
  s5fs stat --super --json disk.img"""
_SET = """\
Change fields of an inode, the superblock or a directory entry, and no other byte.
It works on a damaged volume, and checks only that each value fits. DIRECTORY is a
path or an inode number. 's5fs stat' shows the slots, and 's5fs undo' takes it back.

Numbers are decimal, or octal after 0, or hexadecimal after 0x; a mode is always octal.
A time may be a date. In a name, \\xNN is any byte. state=clean marks the volume clean."""
_SET_EXAMPLES = """\
fields:
  inode   mode nlink uid gid size addr[N] gen atime mtime ctime
  super   those that 's5fs stat --super' shows, such as fname, fsize and free[N]
  entry   ino name

examples:
  s5fs set disk.img super fname=games             change the label
  s5fs set disk.img inode 57 nlink=1 'addr[3]=0'
  s5fs set disk.img entry /etc 5 ino=57 name=passwd"""


def register(commands: argparse._SubParsersAction[Parser]) -> None:
    parser = commands.add_parser(
        "stat",
        usage=(
            "%(prog)s [OPTIONS] IMAGE PATH ...\n"
            "       %(prog)s [OPTIONS] (--inode N | --block N | --super) IMAGE"
        ),
        description=_STAT,
        epilog=_STAT_EXAMPLES,
    )
    add_image_arguments(parser)
    parser.add_argument("paths", metavar="PATH", nargs="*", help="a file or pattern in the image")
    subject = parser.add_mutually_exclusive_group()
    subject.add_argument("--inode", type=_number, metavar="N", help="show an inode and its names")
    subject.add_argument("--block", type=_number, metavar="N", help="say what and whose it is")
    subject.add_argument("--super", action="store_true", help="show its fields and the free lists")
    parser.add_argument("--json", action="store_true", help="print a line of JSON for each")
    parser.set_defaults(run=stat, refuse=parser.error)

    parser = commands.add_parser(
        "set",
        usage=f"%(prog)s [OPTIONS] IMAGE {_STRUCTURES} FIELD=VALUE ...",
        description=_SET,
        epilog=_SET_EXAMPLES,
    )
    parser.add_argument("image", metavar="IMAGE", help="the disk image or device")
    parser.add_argument(
        "structure", choices=("inode", "super", "entry"), help="what to change, and then which"
    )
    parser.add_argument("operands", metavar="FIELD=VALUE", nargs="+", help="a field's new value")
    add_undo_option(parser)
    add_volume_options(parser)
    parser.set_defaults(run=set_fields, refuse=parser.error)


def stat(arguments: argparse.Namespace) -> int:
    by_number = arguments.super or (arguments.inode, arguments.block) != (None, None)
    if by_number == bool(arguments.paths):
        arguments.refuse("give either a PATH or one of --inode, --block and --super")
    return _stat_structure(arguments) if by_number else _stat_paths(arguments)


def _stat_paths(arguments: argparse.Namespace) -> int:
    from s5fs.check.raw.inodes import RawInode
    from s5fs.kernel.storage.readwrite import readlink
    from s5fs.show.facts import inode_facts, raise_damage
    from s5fs.show.stat_lines import describe_inode

    gap: list[str] = []
    with checked_tree(arguments) as (tree, problems):
        volume = tree.volume
        data_blocks = range(volume.first_data_block, volume.block_limit)
        for path in tree.paths(arguments.paths):
            facts = None
            with problems.about(path), tree.find(path) as ip:
                inode = RawInode(volume.device, volume.format, data_blocks, ip.number)
                facts = inode_facts(inode, [path])
            if facts:
                _print(arguments, facts, [*gap, *describe_inode(facts)])
                gap = [""]
                with problems.about(path):
                    raise_damage(inode, facts)
                    if ip.is_symlink:
                        readlink(ip)
                    tree.judge(path, ip)
    return problems.status


def _stat_structure(arguments: argparse.Namespace) -> int:
    """Show an inode, a block or the superblock. Damage is no failure, but an unreadable byte is."""
    from s5fs.check.opening import open_volume
    from s5fs.check.raw.volume import RawVolume
    from s5fs.check.rescue import open_rescued
    from s5fs.probe.selection import Purpose
    from s5fs.show import facts, stat_lines

    image, selection = arguments.image, selection_of(arguments)
    if arguments.rescue:
        opened = open_rescued(image, selection)
    else:
        opened = open_volume(image, Purpose.RESCUE, selection)
    with closing(opened.device):
        refuse_image_as_output(1, opened.device)
        volume = RawVolume(opened)
        errors = []
        if arguments.super:
            found = facts.superblock_facts(volume)
            lines = stat_lines.describe_superblock(found, opened.format.superblock_layout)
        elif arguments.block is not None:
            found = facts.block_facts(volume, arguments.block)
            lines = stat_lines.describe_block(found)
        else:
            inode = volume.inode(arguments.inode)
            found, errors = facts.inode_facts(inode, volume.names(inode.number)), inode.errors
            lines = stat_lines.describe_inode(found, with_addresses=True)
        _print(arguments, found, lines)
    _warn_of_guesses(volume)
    if found.get("use") == facts.UNACCOUNTED and opened.device.size < volume.tables.size:
        cause = "the image is truncated, and what names this block may be in the missing part"
        raise volume.refusal(cause, errno.EIO)
    if opened.misreading:
        raise volume.refusal(f"{opened.misreading}; what was read may be wrong", errno.EIO)
    if errors:
        raise errors[0]
    if volume.reader.lost:
        cause = "some sectors could not be read, so names, owners or free blocks may be missing"
        raise volume.refusal(cause, errno.EIO)
    return 0


def set_fields(arguments: argparse.Namespace) -> int:
    from s5fs.check.opening import open_volume
    from s5fs.check.raw import fields
    from s5fs.check.raw.volume import RawVolume
    from s5fs.format.superblock import State, Superblock
    from s5fs.probe.selection import Purpose

    address, settings = _parse_operands(arguments)
    names = {name for name, _ in settings}
    refuse_image_as_output(1, arguments.image)
    with ExitStack() as stack:
        saver = stack.enter_context(undo_saver(arguments))
        purpose = Purpose.SET_KIND if names & {"magic", "nfree"} else Purpose.SET
        opened = open_volume(arguments.image, purpose, selection_of(arguments))
        stack.callback(opened.device.close)
        volume = RawVolume(opened)
        offset, layout = _locate(volume, arguments.structure, address)
        device = saver.recorded(opened.device)
        changes = fields.set_fields(device, opened.format, offset, layout, settings)
        state = Superblock.read(device, opened.format).state
    print_lines(map(str, changes))
    _warn_of_guesses(volume)
    was_clean = opened.superblock.state is State.CLEAN
    if was_clean and state is not State.CLEAN and not names & {"state", "clean"}:
        command = f"s5fs set {opened.fsck_arguments} super state=clean"
        cause = f"its state was clean only with the old time; to mark it clean, run: {command}"
        warn("s5fs", printable(f"{arguments.image}: {cause}"))
    return 0


def _parse_operands(arguments: argparse.Namespace) -> tuple[list[str], list[tuple[str, str]]]:
    """The words that say which inode or entry is meant, and the fields with their values."""
    count = {"super": 0, "inode": 1, "entry": 2}[arguments.structure]
    address, rest = arguments.operands[:count], arguments.operands[count:]
    if not rest or not all(map(_is_number, address[-1:])):
        arguments.refuse(f"give {_STRUCTURES}, and then FIELD=VALUE")
    for word in rest:
        if "=" not in word:
            arguments.refuse(f"'{printable(word)}' is not FIELD=VALUE")
    return address, [word.partition("=")[::2] for word in rest]


def _locate(volume: RawVolume, structure: str, address: list[str]) -> tuple[int, Layout]:
    """Where a structure lies in the volume, and its declaration."""
    from s5fs.format.layouts import entry_layout, inode_layout

    fmt = volume.opened.format
    if structure == "super":
        return fmt.dialect.superblock_offset, fmt.superblock_layout
    if structure == "inode":
        inode = volume.inode(int(address[0]))
        return inode.format.inode_offset(inode.number), inode_layout(fmt.order)
    directory = int(address[0]) if _is_number(address[0]) else os.fsencode(address[0])
    return volume.slot(directory, int(address[1])).offset, entry_layout(fmt.order)


def _warn_of_guesses(volume: RawVolume) -> None:
    for guess in volume.guesses():
        warn("s5fs", printable(f"{volume.opened.device.name}: {guess}"))


def _print(arguments: argparse.Namespace, facts: Facts, lines: Iterable[str]) -> None:
    import json

    print_lines([json.dumps(facts)] if arguments.json else lines)


def _is_number(text: str) -> bool:
    return bool(re.fullmatch(r"[0-9]{1,18}", text))


def _number(text: str) -> int:
    if not _is_number(text):
        raise argparse.ArgumentTypeError(f"{text!r} is not a number such as 57")
    return int(text)
