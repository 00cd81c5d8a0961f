"""From what a user names to one locked volume, through a stack of views:

file -> containers -> mapfile -> sector order -> bad-sector remap -> volume window
"""

from __future__ import annotations

import errno
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from typing import NamedTuple

from s5fs.disk.containers.known import container_of, unpack
from s5fs.disk.device import Device, ImageError, Misread, ReadOnlyImage, Window
from s5fs.disk.hostfile import Image, open_host_file
from s5fs.disk.tables.known import with_bad_sector_remap
from s5fs.format.codec import Format
from s5fs.format.dialects import dialect_named
from s5fs.format.superblock import Superblock
from s5fs.probe import refusals
from s5fs.probe.detect import identify
from s5fs.probe.find.survey import FoundVolume, Survey
from s5fs.probe.selection import Purpose, Selection, fsck_arguments
from s5fs.probe.suspect_ranges import Doubt
from s5fs.probe.verify.verdict import weigh

_DESCRIBE_LIMIT = 256 << 20
# How many sectors of the inode list the quick test of a reading looks at.
_SAMPLE_FOR_READING = 48
_SAMPLE_FOR_WRITING = 256


class OpenVolume(NamedTuple):
    """`device` starts at the volume's block 0 and reaches as far as the volume could: to the end
    of its partition, the next volume or the end of the image. Closing it releases the lock.
    """

    device: Device
    format: Format
    superblock: Superblock  # As read under the lock.
    offset: int  # Of the volume in the image.
    fsck_arguments: str  # Shell words that name this volume, such as `--volume 2 disk.img`.
    misreading: str | None = None  # What the disk seems to be, if not what it was read as.
    losses: Mapping[int, Sequence[Doubt]] = {}  # Of a rescue, by inode. 0 is the whole volume.
    nameless: frozenset[int] = frozenset()  # The inodes that a rescue put in lost+found.
    guess: str | None = None  # If the superblock is lost: one line on how the dialect was chosen.
    destroyed: int = 0  # How many files a rescue found only the names of.
    unrepaired: Device | None = None  # In a rescue, the volume without the repairs.


class Disk(NamedTuple):
    """Closing `device` closes the whole stack."""

    raw: Device  # Out of its containers, and in order.
    device: Device  # As its driver shows it.
    containers: list[str]  # Outermost first.
    unwritable: ReadOnlyImage | None  # To raise, if it was asked for writing and holds a volume.

    @property
    def order(self) -> str | None:
        """The name of its sector order, unless that is the plain one."""
        return getattr(self.raw, "order", None)


class Found(NamedTuple):
    """The volumes that a selection leaves, as `select_volumes` numbers them."""

    disk: Disk
    survey: Survey
    volumes: dict[int | None, FoundVolume]
    misreadings: dict[int | None, str]  # For each volume that its files do not bear out.


def open_disk(
    image: Image,
    writable: bool = False,
    selection: Selection = Selection(),  # noqa: B008
) -> Disk:
    """The stack below the volumes. An image that cannot be written is opened for reading."""
    raw, unwritable = open_host_file(image, writable)
    try:
        raw, containers = unpack(raw, selection.member, is_sound_volume)
        if selection.mapfile is not None:
            from s5fs.disk.mapfile import with_mapfile

            raw = with_mapfile(raw, selection.mapfile)
        if selection.order is not None:
            from s5fs.disk.orders.known import in_order

            raw = in_order(raw, selection.order)
        return _stacked(raw, containers, writable, unwritable)
    except BaseException:
        raw.close()
        raise


def _stacked(
    raw: Device, containers: list[str], writable: bool, unwritable: ReadOnlyImage | None
) -> Disk:
    device = with_bad_sector_remap(raw)
    reasons = [layer.read_only for layer in device.layers() if layer.read_only]
    if writable and reasons:
        unwritable = ReadOnlyImage(raw.name, reasons[-1], errno.EROFS)
    return Disk(raw, device, containers, unwritable)


def find_volumes(image: Image, purpose: Purpose, selection: Selection) -> Found:
    """Takes no lock. The caller closes `disk.device`."""
    disk = open_disk(image, purpose.writes, selection)
    try:
        return volumes_on(disk, purpose, selection)
    except BaseException:
        disk.device.close()
        raise


def volumes_on(disk: Disk, purpose: Purpose, selection: Selection) -> Found:
    """In the plain order if that is sound, or else in the one that is."""
    writable = purpose.writes
    sample = _SAMPLE_FOR_READING if purpose is Purpose.READ else _SAMPLE_FOR_WRITING
    survey = Survey(disk.device, selection.dialect)
    try:
        found, in_doubt = _weighed(disk, survey, selection, sample)
    except ImageError as refusal:
        if other := _in_another_order(disk, selection, writable):
            return other
        raise _explained(refusal, survey, selection) from None
    return (in_doubt and _in_another_order(disk, selection, writable)) or found


def _weighed(disk: Disk, survey: Survey, selection: Selection, sample: int) -> tuple[Found, bool]:
    """And whether another sector order might do better."""
    volumes = select_volumes(survey, selection)
    is_searched_for = selection.offset is None and len(survey.volumes()) == 1
    misreadings, in_doubt = {}, False
    for number, volume in volumes.items():
        judgement = weigh(volume, sample, survey.disk.size if is_searched_for else None)
        in_doubt |= judgement.in_doubt or not volume.reading.sound
        if misreading := judgement.misreading or getattr(disk.device, "doubt", None):
            misreadings[number] = misreading
    return Found(disk, survey, volumes, misreadings), in_doubt


def _in_another_order(disk: Disk, selection: Selection, writable: bool) -> Found | None:
    from s5fs.disk.orders.known import in_order
    from s5fs.probe.verify.sector_orders import likely_orders

    for order in likely_orders(disk.raw) if selection.order is None and not selection.as_is else ():
        other = _stacked(in_order(disk.raw, order), disk.containers, writable, disk.unwritable)
        survey = Survey(other.device, selection.dialect)
        if any(volume.reading.sound for volume in survey.volumes()):
            found, _ = _weighed(other, survey, selection, _SAMPLE_FOR_WRITING)
            if not found.misreadings:
                return found
    return None


def _explained(refusal: ImageError, survey: Survey, selection: Selection) -> ImageError:
    """A floppy in which no volume was found may still have the parts of one."""
    from s5fs.probe.verify.sector_orders import remains_of_a_volume

    unexplained = refusal.errno == errno.EINVAL and not survey.foreign and selection.offset is None
    return (unexplained and not survey.volumes() and remains_of_a_volume(survey.disk)) or refusal


def open_volume(image: Image, purpose: Purpose, selection: Selection) -> OpenVolume:
    """Find and lock a volume, or raise a one-line `OSError`."""
    writable, damaged_ok = purpose.writes, purpose.accepts_damage
    as_is = selection.as_is or purpose is Purpose.RESCUE
    selection = _checked(selection)
    disk, survey, volumes, misreadings = find_volumes(image, purpose, selection)
    misreading = next(iter(misreadings.values()), None)
    name, unwritable = disk.device.name, disk.unwritable
    with ExitStack() as on_failure:
        on_failure.callback(disk.device.close)
        if len(volumes) > 1:
            several = refusals.several(survey, list(volumes.values()))
            raise ImageError(name, misreadings.get(1) or several)
        (volume,) = volumes.values()
        if reason := refusals.never_written(volume.reading):
            if damaged_ok and not as_is:
                raise ImageError(name, reason)
            if writable:
                unwritable = ReadOnlyImage(name, reason, errno.EROFS)
        writable = writable and not unwritable
        device = volume.window(survey.disk)
        volume = _locked(volume, survey.disk, writable, selection.dialect)
        arguments = fsck_arguments(name, selection)
        if unwritable:
            purpose = Purpose.CHECK if damaged_ok else Purpose.READ
        problem = refusals.problem(volume, selection.dialect, arguments, purpose)
        if misreading and (problem or (not as_is and (writable or unwritable or damaged_ok))):
            if unwritable and not (problem or damaged_ok):
                raise ReadOnlyImage(name, misreading, errno.EROFS)
            raise Misread(name, _refusal(misreading, writable and not as_is, damaged_ok))
        if problem:
            raise ImageError(name, problem)
        if unwritable:
            raise unwritable
        fmt = volume.reading.settled_format()
        superblock = volume.reading.settled_superblock(damaged_ok)
        on_failure.pop_all()
    offset = survey.offset_of(volume.start)
    guess = volume.reading.guess
    return OpenVolume(device, fmt, superblock, offset, arguments, misreading, guess=guess)


def _refusal(misreading: str, writable: bool, for_fsck: bool) -> str:
    outcome = "; nothing was written" * writable
    return misreading + outcome + " (--as-is overrules this)" * (writable and for_fsck)


def select_volumes(survey: Survey, selection: Selection) -> dict[int | None, FoundVolume]:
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
    if container := container_of(device, is_sound_volume):
        return f"{container.article} {container.name} file"
    survey = Survey(with_bad_sector_remap(Window(device, 0, _DESCRIBE_LIMIT)))
    if survey.partitions:
        return f"a partition table ({survey.partitions[0].scheme})"
    if survey.volumes():
        return "a System V filesystem"
    return survey.foreign[min(survey.foreign)].name if survey.foreign else None


def _checked(selection: Selection) -> Selection:
    """The library's callers may use an alias, as the command line does."""
    if selection.dialect is None:
        return selection
    return selection._replace(dialect=dialect_named(selection.dialect).name)


def is_sound_volume(device: Device) -> bool:
    verdict = identify(device)
    return bool(verdict and verdict.reading.sound)


def _locked(volume: FoundVolume, disk: Device, exclusive: bool, dialect: str | None) -> FoundVolume:
    """Lock the volume's bytes. If a writer changed it while it was examined, examine it again."""
    device = volume.window(disk)
    device.lock(0, volume.claimed_end - volume.start, exclusive)
    reading = volume.reading
    before = reading.superblock.raw
    now = device.peek(reading.format.dialect.superblock_offset, len(before))
    if reading.sound and now == before:
        return volume
    again = volume.reread(disk, dialect)
    if not again:
        raise ImageError(device.name, "the volume changed while it was being opened; try again")
    device.lock(0, again.claimed_end - again.start, exclusive)
    return again
