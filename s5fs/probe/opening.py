"""From what a user names to one locked volume, through a stack of views:

file -> containers -> mapfile -> sector order -> bad-sector remap -> volume window
"""

from __future__ import annotations

import errno
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from functools import partial
from typing import NamedTuple

from s5fs.advice import reworded
from s5fs.disk.containers.known import container_of, unpack
from s5fs.disk.containers.table import CONTAINERS, row_for
from s5fs.disk.device import SECTOR, Device, ImageError, Misread, ReadOnlyImage, Window
from s5fs.disk.hostfile import Image, open_host_file
from s5fs.disk.tables.known import with_bad_sector_remap
from s5fs.format.codec import Format
from s5fs.format.dialects import dialect_named
from s5fs.format.superblock import Superblock
from s5fs.messages import notify
from s5fs.probe import refusals
from s5fs.probe.detect import identify
from s5fs.probe.find.survey import FoundVolume, Survey
from s5fs.probe.lookalikes import has_tar_checksum
from s5fs.probe.reading import Reading
from s5fs.probe.selection import Purpose, Selection, fsck_arguments
from s5fs.probe.suspect_ranges import Doubt
from s5fs.probe.verify import thresholds
from s5fs.probe.verify.extent import sectors_left_out
from s5fs.probe.verify.predictions import count_exact
from s5fs.probe.verify.verdict import Circumstances, verdict_on

_DESCRIBE_LIMIT = 256 << 20
_READERS = (Purpose.READ, Purpose.RESCUE)  # They get what there is, and a warning.
_OVERRULE = "--as-is overrules this"


class OpenVolume(NamedTuple):
    """A volume that has been found, judged and locked.

    `device` starts at the volume's block 0 and reaches as far as the volume could: to the end of
    its partition, the next volume or the end of the image. Closing it releases the lock.
    """

    device: Device
    format: Format
    superblock: Superblock  # As read under the lock.
    offset: int  # Of the volume in the image.
    fsck_arguments: str  # Shell words that name this volume, such as `--volume 2 disk.img`.
    misreading: str | None = None  # Why the whole volume may be read wrongly.
    losses: Mapping[int, Sequence[Doubt]] = {}  # Of a rescue, by inode. 0 is the whole volume.
    nameless: frozenset[int] = frozenset()  # The inodes that a rescue put in lost+found.
    guess: str | None = None  # If the superblock is lost: one line on how the dialect was chosen.
    destroyed: int = 0  # How many files a rescue found only the names of.
    repair_arguments: str | None = None  # In a check: those for a repair, if one can be made.
    unrepaired: Device | None = None  # In a rescue, the volume without the repairs.
    # Raises `Misread` if a verdict on every inode finds what the quick check's sample missed.
    confirm_reading: Callable[[], None] = lambda: None


# Says whether a volume passes the full check. It is handed in, as `check` lies above `probe`.
Checker = Callable[[OpenVolume], bool]


class Disk(NamedTuple):
    """An image as a disk that can be searched. Closing `device` closes the whole stack."""

    raw: Device  # Out of its containers, and in order.
    device: Device  # As its driver shows it.
    containers: list[str]  # Outermost first.
    unwritable: ReadOnlyImage | None  # To raise, if it was asked for writing and holds a volume.
    notice: str | None = None  # That its sector order is a guess, or its length is odd.

    @property
    def order(self) -> str | None:
        """The name of its sector order, unless that is the plain one."""
        return getattr(self.raw, "order", None)


class Found(NamedTuple):
    """The volumes that a selection leaves, as `select_volumes` numbers them."""

    disk: Disk
    survey: Survey
    volumes: dict[int | None, FoundVolume]
    misreadings: dict[int | None, str]  # Why a volume may be read wrongly.


def open_disk(
    image: Image,
    writable: bool = False,
    selection: Selection = Selection(),  # noqa: B008
) -> Disk:
    """Stack the views below the volumes. An image that cannot be written is opened for reading."""
    raw, unwritable = open_host_file(image, writable)
    try:
        raw, containers = unpack(raw, selection.member, is_raw_image)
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


def volumes_on(disk: Disk, purpose: Purpose, selection: Selection, checker: Checker) -> Found:
    """Find and judge the volumes: in the plain order, unless another explains more of the disk."""
    survey = Survey(disk.device, selection.dialect)
    try:
        plain, try_other_orders = _judged(disk, survey, purpose, selection, checker)
    except ImageError as refusal:
        if other := _in_another_order(disk, None, purpose, selection, checker):
            return other
        raise _with_remains(refusal, survey, selection) from None
    if try_other_orders:
        return _in_another_order(disk, plain, purpose, selection, checker) or plain
    return plain


def _judged(
    disk: Disk, survey: Survey, purpose: Purpose, selection: Selection, checker: Checker
) -> tuple[Found, bool]:
    """The volumes in one sector order, and whether another order might do better."""
    volumes = select_volumes(survey, selection)
    if selection.as_is and purpose is not Purpose.CHECK:  # A report still advises no repair.
        return Found(disk, survey, volumes, {}), False
    is_searched_for = selection.offset is None and len(survey.volumes()) == 1
    size = survey.disk.size
    floppy_size = size if is_searched_for and size <= thresholds.FLOPPY_SIZE else 0
    # A mapfile or a floppy's container keeps the place of each sector that is missing.
    is_raw = selection.mapfile is None and not any(
        row.name in disk.containers and not row.holds_files for row in CONTAINERS
    )
    sample = thresholds.SAMPLE_FOR_WRITING if purpose.writes else thresholds.SAMPLE_FOR_READING
    misreadings, try_other_orders = {}, False
    for number, volume in volumes.items():
        shortfall = sectors_left_out(volume, size) if is_raw else None
        given = Circumstances(
            partial(_checks, checker), 0 if volume.scheme else floppy_size, shortfall
        )
        verdict = verdict_on(volume, given, sample)
        try_other_orders |= verdict.try_other_orders
        if misreading := verdict.misreading or disk.device.doubt:
            misreadings[number] = misreading
        elif shortfall and purpose in _READERS:
            misreadings[number] = shortfall
        elif shortfall:
            disk = disk._replace(notice=shortfall)
    return Found(disk, survey, volumes, misreadings), try_other_orders


def _checks(checker: Checker, reading: Reading) -> bool:
    superblock = reading.settled_superblock(damaged_ok=True)
    return checker(OpenVolume(reading.device, reading.settled_format(), superblock, 0, ""))


def _in_another_order(
    disk: Disk, plain: Found | None, purpose: Purpose, selection: Selection, checker: Checker
) -> Found | None:
    """The volumes in the first likely order that leaves no doubt, and does better than `plain`."""
    if selection.order is not None or selection.as_is:
        return None
    from s5fs.disk.orders.known import in_order
    from s5fs.probe.verify.sector_orders import Tie, likely_orders

    def predictions_met(found: Found | None) -> int:
        return sum(count_exact(v.reading) for v in found.volumes.values()) if found else 0

    for order, rival in likely_orders(disk.raw):
        raw = in_order(disk.raw, order)
        other = _stacked(raw, disk.containers, purpose.writes, disk.unwritable)
        survey = Survey(other.device, selection.dialect)
        if not any(volume.reading.sound for volume in survey.volumes()):
            continue
        # As for a check, to which an image that is a little short is no misreading.
        found, _ = _judged(other, survey, Purpose.CHECK, selection, checker)
        if found.misreadings or predictions_met(found) <= predictions_met(plain):
            continue
        if rival:
            raise Tie(
                raw.name,
                f"its sectors are out of order, and it reads as {order} and as {rival} with "
                "different files; choose with --order NAME, or --as-is",
            )
        notice = f"its sectors seem to be out of order; read as {order} ({_OVERRULE})"
        found, _ = _judged(other, survey, purpose, selection, checker)
        return found._replace(disk=other._replace(notice=notice))
    return None


def _with_remains(refusal: ImageError, survey: Survey, selection: Selection) -> ImageError:
    """The refusal, or a better one if a floppy with no volume still has the parts of one."""
    from s5fs.probe.verify.sector_orders import remains_of_a_volume

    unexplained = refusal.errno == errno.EINVAL and not survey.foreign and selection.offset is None
    return (unexplained and not survey.volumes() and remains_of_a_volume(survey.disk)) or refusal


def open_volume(
    image: Image, purpose: Purpose, selection: Selection, checker: Checker
) -> OpenVolume:
    """Find and lock a volume, or raise a one-line `OSError`."""
    selection = _checked(selection)
    with ExitStack() as on_failure:
        disk = open_disk(image, purpose.writes, selection)
        on_failure.callback(disk.device.close)
        disk, survey, volumes, misreadings = volumes_on(disk, purpose, selection, checker)
        name, unwritable = disk.device.name, disk.unwritable
        if len(volumes) > 1:
            several = refusals.several(survey, list(volumes.values()))
            raise ImageError(name, misreadings.get(1) or several)
        ((number, volume),) = volumes.items()
        misreading = misreadings.get(number)
        if purpose is not Purpose.SET_KIND and (reason := refusals.never_written(volume.reading)):
            if purpose in (Purpose.CHECK, Purpose.REPAIR) and not selection.as_is:
                raise ImageError(name, reason)
            if purpose.writes:
                unwritable = ReadOnlyImage(name, reason, errno.EROFS)
        allowed = purpose.without_writing if unwritable else purpose
        device = volume.window(survey.disk)
        volume = _locked(volume, survey.disk, allowed.writes, selection.dialect)
        arguments = fsck_arguments(name, selection)
        problem = refusals.problem(volume, selection.dialect, arguments, allowed)
        if misreading and problem:
            raise Misread(name, misreading)
        if misreading and unwritable and purpose is Purpose.WRITE:
            raise ReadOnlyImage(name, misreading, errno.EROFS)
        if misreading and purpose not in _READERS and not selection.as_is:
            raise _misread(name, misreading, allowed)
        if problem:
            raise ImageError(name, problem)
        if unwritable:
            raise unwritable
        reading = volume.reading
        opened = OpenVolume(
            device,
            reading.settled_format(),
            reading.settled_superblock(purpose.accepts_damage),
            survey.offset_of(volume.start),
            arguments,
            misreading,
            guess=reading.guess,
        )
        if purpose is Purpose.CHECK:
            opened = opened._replace(repair_arguments=_repair_arguments(volume, name, selection))
        on_failure.pop_all()
    if disk.notice:
        notify(name, reworded(disk.notice))
    if selection.as_is or misreading:
        return opened
    return opened._replace(confirm_reading=partial(_confirm_reading, volume, purpose))


def _repair_arguments(volume: FoundVolume, name: str, selection: Selection) -> str | None:
    """Name the volume so that it opens for a repair. A doubtful superblock needs its dialect."""
    for dialect in selection.dialect, volume.reading.format.dialect.name:
        if not refusals.problem(volume, dialect, "", Purpose.REPAIR):
            return fsck_arguments(name, selection._replace(dialect=dialect))
    return None


def _confirm_reading(volume: FoundVolume, purpose: Purpose) -> None:
    """Raise `Misread` if the whole inode list shows what its sample did not."""
    given = Circumstances(lambda reading: False)  # The caller's check has failed.
    if misreading := verdict_on(volume, given, None).misreading:
        raise _misread(volume.reading.device.name, misreading, purpose)


def _misread(name: str, misreading: str, purpose: Purpose) -> Misread:
    outcome = f"; nothing was written ({_OVERRULE})" if purpose.writes else ""
    return Misread(name, misreading + outcome)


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
    if container := container_of(device, is_raw_image):
        return f"{container.article} {container.name} file"
    survey = Survey(with_bad_sector_remap(Window(device, 0, _DESCRIBE_LIMIT)))
    if survey.partitions:
        return f"a partition table ({survey.partitions[0].scheme})"
    if survey.volumes():
        return "a System V filesystem"
    return survey.foreign[min(survey.foreign)].name if survey.foreign else None


def _checked(selection: Selection) -> Selection:
    """The selection, with the dialect's own name in place of an alias."""
    if selection.dialect is None:
        return selection
    return selection._replace(dialect=dialect_named(selection.dialect).name)


def is_raw_image(device: Device) -> bool:
    """Whether a file has a container's mark only by chance, in boot code or a tar member's name."""
    found = identify(device)
    if (found and found.reading.sound) or has_tar_checksum(device.peek(0, SECTOR)):
        return True
    container = row_for(device)
    volumes = Survey(device).volumes() if container and container.is_encoded else []
    return any(volume.reading.has_magic or volume.reading.has_root for volume in volumes)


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
