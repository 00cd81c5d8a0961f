"""What an image holds: the facts behind `s5fs.volumes` and `s5fs info`.

No lock is taken, so it works on a mounted image too. The fields are the keys of `info --json`.
"""

from __future__ import annotations

import time
from collections.abc import Iterable
from contextlib import closing
from dataclasses import dataclass, replace

from s5fs.advice import in_python_terms, reworded
from s5fs.check.opening import find_volumes, volumes_on
from s5fs.disk.device import ImageError
from s5fs.disk.hostfile import Image
from s5fs.disk.remap import Remap
from s5fs.format.dialects import dialect_named
from s5fs.messages import notify, printable
from s5fs.probe import refusals
from s5fs.probe.find.survey import Survey
from s5fs.probe.opening import Disk, Found, open_disk
from s5fs.probe.reading import Reading
from s5fs.probe.selection import Purpose, Selection, fsck_arguments
from s5fs.probe.unfinished import Unfinished

_LARGEST_FLOPPY = 8 << 20


@dataclass(frozen=True, kw_only=True)
class VolumeInfo:
    """One volume. Its use is counted from the inodes, and is None where that cannot be done."""

    number: int | None  # None if it was picked by its offset.
    offset: int
    dialect: str
    system: str  # The dialect, in words.
    byte_order: str
    block_size: int
    label: str
    pack_name: str
    date: str  # Of the last change, in ISO 8601.
    state: str  # "clean", "active", "unclean", "unfinished" or "unknown".
    size: int
    blocks: int
    data_blocks: int | None = None
    used_blocks: int | None = None
    free_blocks: int | None = None
    inodes: int | None = None
    used_inodes: int | None = None
    free_inodes: int | None = None
    guess: str | None  # If the superblock is lost: how the dialect was chosen.
    misreading: str | None  # Why all of it may be read wrong.
    problem: str | None  # What keeps it from being written.


@dataclass(frozen=True)
class EmptyPartition:
    """A partition that is meant for a filesystem, and holds nothing that we know."""

    offset: int
    size: int


@dataclass(frozen=True)
class OtherContents:
    """Something on the disk that is not a volume, such as an archive."""

    offset: int
    description: str


@dataclass(frozen=True)
class ImageInfo:
    """A whole image: its containers, its partitions and its volumes."""

    size: int
    containers: list[str]  # Outermost first.
    comment: str | None  # What the person who dumped the disk wrote about it.
    dump_date: str | None
    sector_order: str | None
    remapped_sectors: int
    unreadable_sectors: int
    details: list[str]
    read_only: str | None
    partition_table: str | None
    volumes: list[VolumeInfo]
    empty_partitions: list[EmptyPartition]
    other_contents: list[OtherContents]


@in_python_terms
def volumes(
    image: Image,
    *,
    volume: int | None = None,
    offset: int | None = None,
    dialect: str | None = None,
    order: str | None = None,
    member: str | None = None,
    mapfile: str | None = None,
    as_is: bool = False,
) -> list[VolumeInfo]:
    """List the volumes in `image`, a path or a binary file object. The keywords are `System`'s.

    If there is none, raises `ImageError`, which says what the image holds instead.
    """
    dialect = dialect and dialect_named(dialect).name
    selection = Selection(volume, offset, dialect, order, member, mapfile, as_is)
    found = find_volumes(image, Purpose.READ, selection)
    with closing(found.disk.device):
        return _list_volumes(found, selection)


def describe_image(image: Image, selection: Selection) -> tuple[ImageInfo, ImageError | None]:
    """Gather the facts about an image. If it has no volume, they come with the reason."""
    disk = open_disk(image, selection=selection)
    with closing(disk.device):
        try:
            found = volumes_on(disk, Purpose.READ, selection)
        except ImageError as refusal:
            nothing = Found(disk, Survey(disk.device, selection.dialect), {}, {})
            return _image_info(nothing, selection), refusal
        return _image_info(found, selection), None


def _image_info(found: Found, selection: Selection) -> ImageInfo:
    disk, survey = found.disk, found.survey
    note = disk.device.note
    layers = list(disk.device.layers())[::-1]
    empty_places = survey.empty_places() if selection.offset is None else []
    schemes = [v.scheme for v in found.volumes.values()] or [p.scheme for p in survey.partitions]
    return ImageInfo(
        size=disk.raw.size,
        containers=disk.containers,
        comment=note and note.comment,
        dump_date=note and note.date,
        sector_order=disk.order,
        remapped_sectors=sum(len(each.replacements) for each in layers if isinstance(each, Remap)),
        unreadable_sectors=_count_unreadable(disk, selection),
        details=[fact for layer in layers for fact in (layer.description, layer.left_out) if fact],
        read_only=_first(layer.read_only for layer in layers),
        partition_table=_first(schemes),
        volumes=_list_volumes(found, selection),
        empty_partitions=[
            EmptyPartition(survey.offset_of(start), end - start) for start, end in empty_places
        ],
        other_contents=[
            OtherContents(survey.offset_of(start), thing.name)
            for start, thing in sorted(survey.foreign.items())
        ],
    )


def _first(texts: Iterable[str | None]) -> str | None:
    return next(filter(None, texts), None)


def _count_unreadable(disk: Disk, selection: Selection) -> int:
    """Count the bad sectors that a floppy dump or a mapfile lists. A drive is not read through."""
    raw = disk.raw
    if not (selection.mapfile or (disk.containers and raw.size <= _LARGEST_FLOPPY)):
        return 0
    starts = range(0, raw.size, _LARGEST_FLOPPY)
    return sum(len(raw.salvage(at, min(_LARGEST_FLOPPY, raw.size - at))[1]) for at in starts)


def _list_volumes(found: Found, selection: Selection) -> list[VolumeInfo]:
    if found.disk.notice:
        notify(found.disk.device.name, found.disk.notice)
    listed = []
    for number, volume in found.volumes.items():
        choice = selection._replace(volume=number) if len(found.volumes) > 1 else selection
        arguments = fsck_arguments(found.survey.disk.name, choice)
        misreading = found.misreadings.get(number)
        problem = misreading or refusals.problem(volume, choice.dialect, arguments, Purpose.WRITE)
        reading = volume.reading
        fmt, superblock = reading.format, reading.superblock
        info = VolumeInfo(
            number=number,
            offset=found.survey.offset_of(volume.start),
            dialect=fmt.dialect.name,
            system=_system_of(reading),
            byte_order=fmt.order.name,
            block_size=fmt.block_size,
            label=printable(superblock.label),
            pack_name=printable(superblock.pack_name),
            date=time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime(superblock["time"])),
            state=_state_of(reading),
            size=reading.fsize * fmt.block_size,
            blocks=reading.fsize,
            guess=reading.guess and reworded(reading.guess),
            misreading=misreading and reworded(misreading),
            problem=problem and reworded(problem),
        )
        can_count = reading.sizes_possible and not isinstance(reading, Unfinished)
        listed.append(_with_use_counted(info, reading) if can_count else info)
    return listed


def _system_of(reading: Reading) -> str:
    if reading.has_long_names:
        return "SCO EAFS or ES51K"
    return "SCO AFS" if reading.is_afs else reading.format.dialect.title


def _state_of(reading: Reading) -> str:
    if isinstance(reading, Unfinished):
        return "unfinished"
    return "unknown" if reading.guess else reading.superblock.state.value


def _with_use_counted(info: VolumeInfo, reading: Reading) -> VolumeInfo:
    from s5fs.kernel.storage.usage import take_census

    blocks, inodes = reading.fsize - reading.isize, reading.format.inode_count(reading.isize)
    census = take_census(reading.device, reading.settled_format(), reading.superblock)
    return replace(
        info,
        data_blocks=blocks,
        used_blocks=census.used_blocks,
        free_blocks=blocks - census.used_blocks,
        inodes=inodes,
        used_inodes=census.used_inodes,
        free_inodes=inodes - census.used_inodes,
    )
