"""Why an image or a volume does not open, in one line that says what to do."""

from __future__ import annotations

from s5fs.format.codec import Format, all_formats
from s5fs.probe.reading import Reading
from s5fs.probe.survey import Survey, Volume

AFS = "an SCO AFS filesystem, which can be read but not written or checked; open it read-only"

_MOST_LISTED = 8
_SUPERBLOCKS_END = 2048


def nothing(survey: Survey, offset: int | None) -> str:
    """Raises EIO instead, if the place of the superblock cannot be read."""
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
        if survey.offset_of(start) == (offset or 0):
            return f"no volume that s5fs can open: it looks like {names[0]}"
        return f"no volume that s5fs can open: it holds {' and '.join(names[:_MOST_LISTED])}"
    if offset is not None:
        return f"no System V filesystem at offset {offset}; 's5fs info' lists the volumes"
    if disk.size < _SUPERBLOCKS_END:
        return f"no System V filesystem: the image is truncated or too small ({disk.size} bytes)"
    disk.read(512, _SUPERBLOCKS_END - 512)
    if survey.partitions:
        return f"no System V filesystem in any partition ({survey.partitions[0].scheme})"
    return "no System V filesystem found"


def several(survey: Survey, volumes: list[Volume]) -> str:
    return f"{_listing(survey, volumes)}; pick one with --volume N (to mount: -o volume=N)"


def no_such_volume(survey: Survey, volumes: list[Volume], number: int) -> str:
    return f"there is no volume {number}: it {_listing(survey, volumes)}"


def problem(
    volume: Volume, dialect: str | None, fsck_arguments: str, writable: bool, damaged_ok: bool
) -> str | None:
    """What keeps a volume from opening for this use, if anything does."""
    reading = volume.reading
    name = reading.format.dialect.name
    check = f"run 'fsck.s5fs {fsck_arguments}'"
    if reading.device.size < reading.format.inode_offset(1):
        return f"the image is truncated: only {reading.device.size} bytes of the volume are there"
    if dialect not in (None, name):
        return f"not a {dialect} volume: it reads as {name}; leave out the dialect"
    if volume.rival:
        other = volume.rival.format.dialect.name
        return f"reads as {name} and as {other}, with different files; choose with --dialect NAME"
    if reading.is_afs and damaged_ok:
        return AFS
    if reading.ends_before_root and not (damaged_ok and (reading.has_magic or dialect)):
        return f"{_truncation(reading)}, and the root directory with them"
    recognised = reading.signed and (reading.has_magic or reading.credible)
    only_size_code_wrong = reading.has_magic and reading.has_root
    if not (dialect or recognised or (damaged_ok and only_size_code_wrong)):
        advice = f"if it is {name}, run 'fsck.s5fs --dialect {name} {fsck_arguments}'"
        if not reading.sizes_possible and (others := _alike(reading.format)):
            advice += f"; it could also be {' or '.join(others)}"
        return f"the superblock is damaged or of an unknown kind; {advice}"
    if damaged_ok:
        return None
    if not reading.sizes_possible or (reading.has_root and not reading.root_in_range):
        return f"the sizes in the superblock are wrong; {check}"
    if not reading.readable or (writable and not reading.root_is_tidy):
        return f"the root directory is damaged; {check}"
    if writable and not reading.signed:
        return f"the superblock lacks the marks of {name}; {check}"
    if writable and not reading.fits:
        return f"{_truncation(reading)}; open it read-only to rescue files, or {check}"
    return None


def _alike(fmt: Format) -> list[str]:
    """The dialects that only a superblock would tell from this one."""
    return [
        other.dialect.name
        for other in all_formats()
        if (other.order, other.block_size, other.direct) == (fmt.order, fmt.block_size, fmt.direct)
        and other.dialect is not fmt.dialect
    ]


def _truncation(reading: Reading) -> str:
    missing = reading.size - reading.device.size
    return f"the image is truncated: {missing} of the volume's {reading.size} bytes are missing"


def _listing(survey: Survey, volumes: list[Volume]) -> str:
    entries = [
        f"{number}: {volume.reading.format.dialect.name}, "
        f"{(volume.claimed_end - volume.start) >> 10} KiB "
        f"at offset {survey.offset_of(volume.start)}"
        for number, volume in enumerate(volumes[:_MOST_LISTED], 1)
    ]
    if len(volumes) > _MOST_LISTED:
        entries.append("'s5fs info' lists the rest")
    return f"holds {len(volumes)} volume{'s' * (len(volumes) > 1)} ({'; '.join(entries)})"
