"""`s5fs mount` and `s5fs umount`."""

from __future__ import annotations

import argparse
import errno
import sys
from functools import partial

from s5fs.cli.common import Parser, add_volume_options, selection_of
from s5fs.messages import printable, warn
from s5fs.probe.selection import Selection

TYPE_CHECKING = False
if TYPE_CHECKING:
    from s5fs.mount.options import Attachment, MountOptions

OPTIONS_HELP = """\
mount options:
  ro, rw          read-only; or writable, with no falling back to read-only
  rescue          read-only, through repairs that are made in memory
  mapfile=FILE    GNU ddrescue's map of the areas that it could not read
  nosymfollow     follow no symlink, as it may lead to the host's files
  adapter=NAME    fusepy (the default with libfuse 2), or inode, which is faster
                  and exact about hard links and removed files
  nobarrier       never sync: safe if the daemon is killed, not if power fails
  allow_other     admit other users, and enforce Unix permissions
  uid=N, gid=N    the owner of new files
  truncate        cut names to 14 bytes instead of refusing them
  time=DATE       date every change DATE, such as 1995-06-01
  time=disk       run the clock on from the volume's own date
  trace=FILE      log each call's disk writes
  volume=N, start=BYTES, dialect=NAME, order=NAME, member=NAME
                  choose a volume

environment:
  S5FS_LIBFUSE    2 for adapter=fusepy, or 3 for adapter=inode
"""
MOUNT_EXAMPLES = """
examples:
  s5fs mount disk.img mnt
  s5fs mount -o ro --volume 2 disk.img mnt
  s5fs mount root.img mnt --attach /usr=usr.img
"""


def register(commands: argparse._SubParsersAction[Parser]) -> None:
    mount = commands.add_parser(
        "mount",
        description="Mount an image through FUSE. Returns once the directory is ready.",
        epilog=OPTIONS_HELP + MOUNT_EXAMPLES,
    )
    add_mount_arguments(mount)
    mount.add_argument(
        "-f", "--foreground", action="store_true", help="stay in front; Ctrl-C unmounts"
    )
    mount.add_argument(
        "--attach",
        action="append",
        default=[],
        type=_parse_attachment,
        metavar="PATH=IMAGE[@VOLUME]",
        help="mount another volume on a directory of this one",
    )
    add_volume_options(mount)
    mount.set_defaults(run=partial(_mount, mount))

    umount = commands.add_parser(
        "umount",
        description="Unmount an image. Returns once it is clean.",
        epilog="example:\n  s5fs umount mnt",
    )
    umount.add_argument("directory", metavar="DIR", help="the mount point, or the image")
    umount.set_defaults(run=_umount)


def add_mount_arguments(parser: Parser) -> None:
    parser.add_argument("image", metavar="IMAGE", help="an image file or block device")
    parser.add_argument("directory", metavar="DIR", help="the mount point")
    parser.add_argument(
        "-o",
        dest="options",
        action="append",
        default=[],
        metavar="OPTIONS",
        help="mount options, separated by commas",
    )


def _parse_attachment(text: str) -> Attachment:
    from s5fs.mount.options import parse_attachment

    return parse_attachment(text)


def options_of(parser: Parser, arguments: argparse.Namespace, sloppy: bool = False) -> MountOptions:
    """The mount options, from both `-o` and the flags that pick a volume."""
    from s5fs.mount.options import parse_options

    try:
        options = parse_options(arguments.options, sloppy)
    except argparse.ArgumentTypeError as problem:
        parser.error(str(problem))
    for flag, value in selection_of(arguments)._asdict().items():
        if value != Selection._field_defaults[flag]:
            setattr(options, "start" if flag == "offset" else flag, value)
    return options


def require_linux() -> None:
    """Raise on any other host. Call this before importing anything from `s5fs.mount`."""
    if sys.platform != "linux":
        raise OSError(errno.ENOTSUP, "mounting needs Linux; use 's5fs ls', 'get' and 'put'")


def _mount(parser: Parser, arguments: argparse.Namespace) -> int:
    require_linux()
    from s5fs.mount import daemon

    options = options_of(parser, arguments)
    if options.rescue and options.writable:
        parser.error("a rescue mount is read-only, so it cannot be 'rw'")
    options.attachments = arguments.attach
    request = ("s5fs", arguments.image, arguments.directory, options)
    if arguments.foreground:
        daemon.mount_in_foreground(*request)
        return 0
    return 0 if daemon.mount_in_background(*request) else 1


def _umount(arguments: argparse.Namespace) -> int:
    require_linux()
    from s5fs.mount.unmount import unmount

    if caution := unmount(arguments.directory):
        warn("s5fs", f"{printable(arguments.directory)}: {caution}")
    return 0
