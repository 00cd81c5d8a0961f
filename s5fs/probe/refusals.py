"""Why an image or a volume does not open, in one line that says what to do."""

from __future__ import annotations

from s5fs.disk.device import SECTOR
from s5fs.probe.find.survey import FoundVolume, Survey
from s5fs.probe.reading import Reading, is_wiped
from s5fs.probe.selection import Purpose
from s5fs.probe.unfinished import Unfinished

AFS = "an SCO AFS filesystem, which can be read but not written or checked; open it read-only"
EAFS = (
    "an SCO EAFS or ES51K filesystem, which can be read but not written or checked;"
    " open it read-only"
)
UNFINISHED = "mkfs was cut short while it made this volume; run it again, as before, to finish"

_RESCUE = "read it with --rescue (to mount: -o rescue)"
_MOST_LISTED = 8
_SUPERBLOCKS_END = 2048


def nothing(survey: Survey, offset: int | None) -> str:
    """Say why no volume was found. Raises EIO if the superblock's place cannot be read."""
    disk = survey.disk
    if not disk.size:
        return "the image is empty"
    if offset is not None and not 0 <= offset < survey.offset_of(disk.size):
        return (
            f"offset {offset} is outside the image, which has {survey.offset_of(disk.size)} bytes"
        )
    if survey.foreign:
        start = min(survey.foreign)
        names = list(dict.fromkeys(survey.foreign[at].name for at in sorted(survey.foreign)))
        what = f"it holds {' and '.join(names[:_MOST_LISTED])}"
        if survey.offset_of(start) == (offset or 0):
            what = f"it looks like {names[0]}"
        if reader := survey.foreign[start].reader:
            what += f", which {reader} reads"
        return f"no volume that s5fs can open: {what}"
    if offset is not None:
        return f"no System V filesystem at offset {offset}; 's5fs info' lists the volumes"
    if disk.size < _SUPERBLOCKS_END:
        return f"no System V filesystem: the image is truncated or too small ({disk.size} bytes)"
    disk.read(512, _SUPERBLOCKS_END - 512)
    if survey.partitions:
        places = [
            f"{(end - start) >> 10} KiB at offset {survey.offset_of(start)}"
            for start, end in survey.empty_places()[:_MOST_LISTED]
        ]
        details = "; ".join([survey.partitions[0].scheme, *places])
        return f"no System V filesystem in any partition ({details})"
    return "no System V filesystem found"


def several(survey: Survey, volumes: list[FoundVolume]) -> str:
    return f"{_listing(survey, volumes)}; pick one with --volume N (to mount: -o volume=N)"


def no_such_volume(survey: Survey, volumes: list[FoundVolume], number: int) -> str:
    return f"there is no volume {number}: it {_listing(survey, volumes)}"


def never_written(reading: Reading) -> str | None:
    """Why a volume is only ever read, however sound it is."""
    return EAFS if reading.has_long_names else AFS if reading.is_afs else None


def problem(
    volume: FoundVolume, dialect: str | None, fsck_arguments: str, purpose: Purpose
) -> str | None:
    """What keeps a volume from opening for this use, if anything does."""
    reading, writable, damaged_ok = volume.reading, purpose.writes, purpose.accepts_damage
    name = reading.format.dialect.name
    check = f"run 'fsck.s5fs {fsck_arguments}'"
    advice = _RESCUE if never_written(reading) else f"{_RESCUE}, or {check}"
    if isinstance(reading, Unfinished):
        return UNFINISHED
    if reading.device.size < reading.format.inode_offset(1):
        return f"the image is truncated: only {reading.device.size} bytes of the volume are there"
    if dialect not in (None, name):
        return f"not a {dialect} volume: it reads as {name}; leave out the dialect"
    if volume.rival:
        other = volume.rival.format.dialect.name
        return f"reads as {name} and as {other}, with different files; choose with --dialect NAME"
    if writable and purpose is not Purpose.SET_KIND and never_written(reading):
        return never_written(reading)
    if volume.start < 0 and (writable or not (damaged_ok or reading.sound)):
        return f"the volume's first {-volume.start} bytes are missing from the image; {_RESCUE}"
    if reading.ends_before_root and not (damaged_ok and (reading.has_magic or dialect)):
        return f"{_truncation(reading)}, and the root directory with them"
    if not (dialect or _is_recognised(reading, purpose)):
        check = f"if it is {name}, run 'fsck.s5fs --dialect {name} {fsck_arguments}'"
        if purpose in (Purpose.SET, Purpose.SET_KIND):
            check = f"if it is {name}, add --dialect {name}"
        return f"the superblock is damaged or of an unknown kind; {_RESCUE}, or, {check}"
    if damaged_ok:
        return None
    if reading.guess:
        return f"the superblock is lost; {advice}"
    if not reading.sizes_possible or (reading.has_root and not reading.root_in_range):
        return f"the sizes in the superblock are wrong; {advice}"
    if not reading.readable or (writable and not reading.root_is_tidy):
        return f"the root directory is damaged; {advice}"
    if writable and not reading.signed:
        return f"the superblock lacks the marks of {name}; {advice}"
    if writable and not reading.fits:
        return f"{_truncation(reading)}; open it read-only or with --rescue, or {check}"
    return None


def _is_recognised(reading: Reading, purpose: Purpose) -> bool:
    """Whether the superblock is one of ours, or is wiped.

    One that we do not understand may be sound, and no repair may replace it.
    """
    if reading.guess:
        return reading.was_wiped or (purpose.accepts_damage and not purpose.writes)
    if reading.signed and (reading.has_magic or reading.credible):
        return True
    marks_are_wiped = is_wiped(bytes(reading.superblock.raw[-SECTOR:]))
    may_replace = reading.has_magic or marks_are_wiped or purpose is not Purpose.REPAIR
    return purpose.accepts_damage and reading.has_root and may_replace


def _truncation(reading: Reading) -> str:
    missing = reading.size - reading.device.size
    return f"the image is truncated: {missing} of the volume's {reading.size} bytes are missing"


def _listing(survey: Survey, volumes: list[FoundVolume]) -> str:
    entries = [
        f"{number}: {volume.reading.format.dialect.name}, "
        f"{(volume.claimed_end - volume.start) >> 10} KiB "
        f"at offset {survey.offset_of(volume.start)}"
        for number, volume in enumerate(volumes[:_MOST_LISTED], 1)
    ]
    if len(volumes) > _MOST_LISTED:
        entries.append("'s5fs info' lists the rest")
    noun = "volumes" if len(volumes) > 1 else "volume"
    return f"holds {len(volumes)} {noun} ({'; '.join(entries)})"
