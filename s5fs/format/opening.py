"""From what a user names to one locked volume."""

from __future__ import annotations

import errno
import io
import os
import shlex
from contextlib import ExitStack
from typing import BinaryIO, NamedTuple

from s5fs.disk.containers import container_kind, unpack
from s5fs.disk.device import Device, FileDevice, ImageError, StreamDevice, Window
from s5fs.format import refusals
from s5fs.format.codec import Format
from s5fs.format.detect import identify
from s5fs.format.dialects import dialect_named
from s5fs.format.superblock import Superblock
from s5fs.format.survey import Survey, Volume

Image = str | bytes | os.PathLike[str] | BinaryIO | Device

_DESCRIBE_LIMIT = 256 << 20


class Selection(NamedTuple):
    """The user's `--volume` (from 1), `--offset` and `--dialect`."""

    volume: int | None = None
    offset: int | None = None
    dialect: str | None = None


class OpenVolume(NamedTuple):
    """`device` starts at the volume's block 0 and reaches as far as the volume could: to the end
    of its partition, the next volume or the end of the image. Closing it releases the lock.
    """

    device: Device
    format: Format
    superblock: Superblock  # As read under the lock.
    offset: int  # Of the volume in the image.
    fsck_arguments: str  # Shell words that name this volume, such as `--volume 2 disk.img`.


class ReadOnlyImage(ImageError):
    """The volume was asked for writing, and would open for reading."""


class RawDisk(NamedTuple):
    device: Device
    containers: list[str]  # Outermost first.
    unwritable: ReadOnlyImage | None  # To raise, if it was asked for writing and holds a volume.


def open_volume(
    image: Image,
    writable: bool,
    selection: Selection = Selection(),  # noqa: B008
    damaged_ok: bool = False,
) -> OpenVolume:
    """Find and lock a volume, or raise a one-line `OSError`.

    `damaged_ok` is for fsck: it accepts a volume whose root or size is wrong.
    """
    selection = _checked(selection)
    raw, _, unwritable = open_disk(image, writable)
    with ExitStack() as on_failure:
        on_failure.callback(raw.close)
        survey = Survey(raw, selection.dialect)
        volumes = select_volumes(survey, selection)
        if len(volumes) > 1:
            raise ImageError(raw.name, refusals.several(survey, list(volumes.values())))
        (volume,) = volumes.values()
        if writable and volume.reading.is_afs:
            unwritable = ReadOnlyImage(raw.name, refusals.AFS, errno.EROFS)
        writable = writable and not unwritable
        device = Window(survey.disk, volume.start, volume.end - volume.start)
        volume = _locked(volume, device, writable, selection.dialect)
        arguments = fsck_arguments(raw.name, selection)
        problem = refusals.problem(volume, selection.dialect, arguments, writable, damaged_ok)
        if problem:
            raise ImageError(raw.name, problem)
        if unwritable:
            raise unwritable
        fmt = volume.reading.settled_format()
        superblock = Superblock.read(device, fmt)
        on_failure.pop_all()
    return OpenVolume(device, fmt, superblock, survey.offset_of(volume.start), arguments)


def open_disk(image: Image, writable: bool = False) -> RawDisk:
    """The image out of its containers. One that cannot be written is opened for reading."""
    device, unwritable = _open_device(image, writable)
    try:
        packed = _packed_as(device)
    except BaseException:
        device.close()
        raise
    if not packed:
        return RawDisk(device, [], unwritable)
    if writable:
        command = f"s5fs convert {_shell_word(device.name)} OUT"
        reason = f"{packed} files are read-only; make a raw image with '{command}'"
        unwritable = ReadOnlyImage(device.name, reason, errno.EROFS)
    return RawDisk(*unpack(device), unwritable)


def select_volumes(survey: Survey, selection: Selection) -> dict[int | None, Volume]:
    """At least one volume, by number. One that is named by its offset has no number."""
    name = survey.disk.name
    if selection.offset is not None:
        if selection.volume is not None:
            raise ImageError(name, "give the volume's number or its offset, not both")
        if volume := survey.volume_at(selection.offset):
            return {None: volume}
        raise ImageError(name, refusals.nothing(survey, selection.offset))
    volumes = survey.volumes()
    if not volumes:
        raise ImageError(name, refusals.nothing(survey, None))
    if selection.volume is None:
        return dict(enumerate(volumes, 1))
    if not 1 <= selection.volume <= len(volumes):
        raise ImageError(name, refusals.no_such_volume(survey, volumes, selection.volume))
    return {selection.volume: volumes[selection.volume - 1]}


def describe_contents(device: Device) -> str | None:
    """What formatting `device` would destroy, such as "an ext2 filesystem", if it is known."""
    if kind := _packed_as(device):
        return f"{'an' if kind in ('xz', 'ImageDisk') else 'a'} {kind} file"
    survey = Survey(Window(device, 0, _DESCRIBE_LIMIT))
    if survey.partitions:
        return f"a partition table ({survey.partitions[0].scheme})"
    if survey.volumes():
        return "a System V filesystem"
    return survey.foreign[min(survey.foreign)].name if survey.foreign else None


def fsck_arguments(name: str, selection: Selection) -> str:
    chosen = {option: value for option, value in selection._asdict().items() if value is not None}
    return " ".join(
        [*(f"--{option} {value}" for option, value in chosen.items()), _shell_word(name)]
    )


def _shell_word(path: str) -> str:
    return shlex.quote(f"./{path}" if path.startswith("-") else path)


def _checked(selection: Selection) -> Selection:
    """The library's callers may use an alias, as the command line does."""
    if selection.dialect is None:
        return selection
    return selection._replace(dialect=dialect_named(selection.dialect).name)


def _packed_as(device: Device) -> str | None:
    """A boot block may begin with anything, so a sound volume outranks a container's signature."""
    kind = container_kind(device)
    verdict = identify(device) if kind else None
    return None if verdict and verdict.reading.sound else kind


def _open_device(image: Image, writable: bool) -> tuple[Device, ReadOnlyImage | None]:
    if isinstance(image, Device):
        return image, None
    if isinstance(image, (str, bytes, os.PathLike)):
        path = os.fsdecode(image)
        try:
            # Even for root: `chmod a-w` is how people protect their only copy.
            if writable and not os.stat(path).st_mode & 0o222:
                raise PermissionError(errno.EACCES, "its mode has no write permission")
            return FileDevice.open(path, writable), None
        except OSError as error:
            if not writable or error.errno not in (errno.EACCES, errno.EPERM, errno.EROFS):
                raise
            reason = f"cannot be written: {error.strerror}; open it read-only, or work on a copy"
            code = errno.EROFS if error.errno == errno.EROFS else errno.EACCES
            return FileDevice.open(path, False), ReadOnlyImage(path, reason, code)
    if isinstance(image, io.TextIOBase) or not hasattr(image, "seek"):
        raise TypeError("an image is a path, or a file object open in binary mode")
    device = StreamDevice(image)
    appends = "a" in str(getattr(image, "mode", ""))  # Every write would land at the end.
    if writable and (appends or not getattr(image, "writable", lambda: True)()):
        reason = "the file object is not open for writing in place; open it with mode 'r+b'"
        return device, ReadOnlyImage(device.name, reason, errno.EROFS)
    return device, None


def _locked(volume: Volume, device: Device, exclusive: bool, dialect: str | None) -> Volume:
    """Lock the volume's bytes. If a writer changed it while it was examined, examine it again."""
    device.lock(0, volume.claimed_end - volume.start, exclusive)
    reading = volume.reading
    before = reading.superblock.raw
    now = device.peek(reading.format.dialect.superblock_offset, len(before))
    if reading.sound and now == before:
        return volume
    verdict = identify(device, dialect)
    if not verdict:
        raise ImageError(device.name, "the volume changed while it was being opened; try again")
    volume = volume._replace(reading=verdict.reading, rival=verdict.rival)
    device.lock(0, volume.claimed_end - volume.start, exclusive)
    return volume
