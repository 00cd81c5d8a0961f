"""`s5fs convert`: a raw image from a compressed file or a floppy dump."""

from __future__ import annotations

import argparse
import errno
import os
from contextlib import closing, suppress

from s5fs.cli.common import Parser, add_volume_options, selection_of
from s5fs.disk.outputs import draft_name
from s5fs.messages import printable, warn
from s5fs.progress import progress

TYPE_CHECKING = False
if TYPE_CHECKING:
    from s5fs.disk.device import Device
    from s5fs.probe.selection import Selection

_CHUNK = 1 << 20
_MOST_LISTED = 10


def register(commands: argparse._SubParsersAction[Parser]) -> None:
    parser = commands.add_parser(
        "convert",
        help="make a raw, writable image",
        description=(
            "Copy the disk in a gzip, xz, bzip2, ImageDisk or DiskCopy 4.2 file to a raw image.\n"
            "With --volume or --offset, copy that volume alone. If sectors are unreadable, OUT is\n"
            "still written, they are listed, and the exit status is 1."
        ),
        epilog=(
            "examples:\n"
            "  s5fs convert floppy.imd floppy.img\n"
            "  s5fs convert --volume 2 disk.img.xz usr.img"
        ),
    )
    parser.add_argument("image", metavar="IMAGE", help="a disk image or block device")
    parser.add_argument("out", metavar="OUT", help="the file to make")
    parser.add_argument("-f", "--force", action="store_true", help="replace OUT if it exists")
    add_volume_options(parser)
    parser.set_defaults(run=convert)


def convert(arguments: argparse.Namespace) -> int:
    _check_destination(arguments.image, arguments.out, arguments.force)
    with closing(_open_source(arguments.image, selection_of(arguments))) as source:
        lost = _write_atomically(source, arguments.out, arguments.force)
    if not lost:
        return 0
    places = ", ".join(map(str, lost[:_MOST_LISTED])) + ", ..." * (len(lost) > _MOST_LISTED)
    count = f"{len(lost)} unreadable sector{'s' * (len(lost) > 1)}"
    outcome = f"{arguments.out} is written, with zeros or doubtful data there"
    warn("s5fs", printable(f"{arguments.image}: {count}, at byte {places}; {outcome}"))
    return 1


def _check_destination(image: str, out: str, force: bool) -> None:
    if not os.path.lexists(out):
        return
    if os.path.exists(out) and os.path.samefile(image, out):
        raise OSError(errno.EINVAL, "is the image itself; choose another name", out)
    if not os.path.isfile(out):
        raise OSError(errno.EINVAL, "not a regular file; choose another name", out)
    if not force:
        raise _exists(out)


def _exists(out: str) -> OSError:
    return OSError(errno.EEXIST, "already exists; choose another name, or use --force", out)


def _open_source(image: str, selection: Selection) -> Device:
    from s5fs.disk.device import ImageError, Window
    from s5fs.probe.opening import open_disk, select_volumes
    from s5fs.probe.survey import Survey

    disk = open_disk(image, selection=selection)
    source = disk.raw
    try:
        if selection.volume is not None or selection.offset is not None:
            survey = Survey(disk.device, selection.dialect)
            (volume,) = select_volumes(survey, selection).values()
            # To the end of its room: a damaged volume may have files beyond its stated size.
            source = Window(survey.disk, volume.start, volume.end - volume.start)
        if not source.size:
            raise ImageError(image, "the image is empty")
        source.lock(0, source.size, exclusive=False)
    except BaseException:
        source.close()
        raise
    return source


def _write_atomically(source: Device, out: str, force: bool) -> list[int]:
    """`out` appears whole or not at all. Returns the offsets of the unreadable sectors."""
    target = os.path.realpath(out)
    draft = os.path.join(os.path.dirname(target), draft_name())
    try:
        with open(draft, "xb") as file:
            lost = _copy(source, file.fileno())
            os.fsync(file.fileno())
        _publish(draft, target, force)
    except FileExistsError:
        raise _exists(out) from None
    except OSError as error:
        if error.filename != source.name:
            error.filename, error.filename2 = out, None
        raise
    finally:
        with suppress(OSError):
            os.unlink(draft)
    return lost


def _copy(source: Device, fd: int) -> list[int]:
    from s5fs.disk.outputs import write_sparsely

    os.ftruncate(fd, source.size)
    lost: list[int] = []
    with progress("converting", source.size) as advance:
        for offset in range(0, source.size, _CHUNK):
            length = min(_CHUNK, source.size - offset)
            if source.next_data(offset) < offset + length:
                data, unreadable = source.salvage(offset, length)
                write_sparsely(fd, offset, data)
                lost += [start for start in unreadable if start >= offset]
            advance(length)
    return lost


def _publish(draft: str, target: str, force: bool) -> None:
    from s5fs.disk.hostfile import FileDevice

    if force and os.path.exists(target):
        with closing(FileDevice.open(target, writable=True)) as old:
            old.lock(0, 0, exclusive=True)  # A mount would go on writing to a file with no name.
            os.replace(draft, target)
        return
    try:
        os.link(draft, target)  # Unlike a rename, it fails if the name was taken meanwhile.
    except OSError:
        if os.path.lexists(target):
            raise _exists(target) from None
        os.rename(draft, target)  # FAT has no links.
