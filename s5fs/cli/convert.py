"""`s5fs convert`: a plain raw image, from any form that s5fs opens."""

from __future__ import annotations

import argparse
import errno
import os
import sys
from collections.abc import Iterator
from contextlib import closing, suppress

from s5fs.cli.common import Parser, add_volume_options, selection_of
from s5fs.cli.failures import refuse_terminal
from s5fs.disk.outputs import draft_name, refuse_image_as_output, write_sparsely
from s5fs.messages import printable, warn
from s5fs.progress import progress

TYPE_CHECKING = False
if TYPE_CHECKING:
    from s5fs.disk.device import Device
    from s5fs.probe.selection import Selection

_STANDARD_OUTPUT = "-"
_CHUNK = 1 << 20
_MOST_LISTED = 10


def register(commands: argparse._SubParsersAction[Parser]) -> None:
    parser = commands.add_parser(
        "convert",
        help="make a raw, writable image",
        description=(
            "Copy a disk out of its archive, dump or emulator's file, with its sectors in the\n"
            "plain order. With --volume or --offset, copy that volume alone. If sectors are\n"
            "unreadable, OUT is still written, they are listed, and the exit status is 1."
        ),
        epilog=(
            "examples:\n"
            "  s5fs convert floppy.imd floppy.img\n"
            "  s5fs convert --volume 2 disk.img.xz usr.img"
        ),
    )
    parser.add_argument("image", metavar="IMAGE", help="a disk image or block device")
    parser.add_argument("out", metavar="OUT", help="the file to make; - is standard output")
    parser.add_argument("-f", "--force", action="store_true", help="replace OUT if it exists")
    add_volume_options(parser)
    parser.set_defaults(run=convert)


def convert(arguments: argparse.Namespace) -> int:
    image, out = arguments.image, arguments.out
    _check_destination(image, out, arguments.force)
    source, misreading = _open_source(image, selection_of(arguments))
    lost: list[int] = []
    with closing(source):
        if out == _STANDARD_OUTPUT:
            _stream(source, lost)
        else:
            _write_atomically(source, out, arguments.force, lost)
    written = f"{'the image' if out == _STANDARD_OUTPUT else out} is written"
    if lost:
        places = ", ".join(map(str, lost[:_MOST_LISTED])) + ", ..." * (len(lost) > _MOST_LISTED)
        count = f"{len(lost)} unreadable sector{'s' * (len(lost) > 1)}"
        outcome = f"{written}, with zeros or doubtful data there"
        warn("s5fs", printable(f"{image}: {count}, at byte {places}; {outcome}"))
    for left_out in filter(None, (layer.left_out for layer in source.layers())):
        warn("s5fs", printable(f"{image}: {left_out}"))
    if misreading:
        warn("s5fs", printable(f"{image}: {misreading}; {written}, and will read no better"))
    return int(bool(lost or misreading))


def _check_destination(image: str, out: str, force: bool) -> None:
    if out == _STANDARD_OUTPUT:
        refuse_terminal("image")
        refuse_image_as_output(sys.stdout.fileno(), image)
        return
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


def _open_source(image: str, selection: Selection) -> tuple[Device, str | None]:
    """And what the disk seems to be, if it is misread. A whole disk need not hold a volume."""
    from s5fs.check.opening import volumes_on
    from s5fs.disk.device import ImageError, Misread
    from s5fs.probe.opening import open_disk
    from s5fs.probe.selection import Purpose
    from s5fs.probe.verify.sector_orders import Tie

    disk = open_disk(image, selection=selection)
    source, misreading = disk.raw, None
    is_whole = selection.volume is None and selection.offset is None
    try:
        try:
            found = volumes_on(disk, Purpose.READ, selection)
        except ImageError as refusal:
            if not is_whole or isinstance(refusal, Tie):
                raise
            misreading = refusal.strerror if isinstance(refusal, Misread) else None
        else:
            source = found.disk.raw
            misreading = next(iter(found.misreadings.values()), None)
            if not is_whole:
                (volume,) = found.volumes.values()
                # To the end of its room: a damaged volume may have files beyond its stated size.
                source = volume.window(found.survey.disk)
        if not source.size:
            raise ImageError(image, "the image is empty")
        source.lock(0, source.size, exclusive=False)
    except BaseException:
        source.close()
        raise
    return source, misreading


def _chunks(source: Device, lost: list[int], with_holes: bool) -> Iterator[tuple[int, bytes]]:
    """Each with its offset. The offsets of unreadable sectors are added to `lost`."""
    with progress("converting", source.size) as advance:
        for offset in range(0, source.size, _CHUNK):
            length = min(_CHUNK, source.size - offset)
            if source.next_data(offset) < offset + length:
                data, unreadable = source.salvage(offset, length)
                lost += [start for start in unreadable if start >= offset]
                yield offset, data
            elif with_holes:
                yield offset, bytes(length)
            advance(length)


def _stream(source: Device, lost: list[int]) -> None:
    with open(sys.stdout.fileno(), "wb", closefd=False) as output:
        for _, data in _chunks(source, lost, with_holes=True):
            output.write(data)


def _write_atomically(source: Device, out: str, force: bool, lost: list[int]) -> None:
    """`out` appears whole or not at all."""
    target = os.path.realpath(out)
    draft = os.path.join(os.path.dirname(target), draft_name())
    try:
        with open(draft, "xb") as file:
            file.truncate(source.size)
            for offset, data in _chunks(source, lost, with_holes=False):
                write_sparsely(file.fileno(), offset, data)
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
