"""Finding the archives in a file or on a floppy, among boot tracks, padding and old data."""

from __future__ import annotations

import re
from collections.abc import Iterator

from s5fs.disk.device import COMMON_FLOPPIES, SECTOR, Device, ImageError
from s5fs.disk.hostfile import FileDevice
from s5fs.format.cpio import MAGIC, cpio_header
from s5fs.importing.archives.cpio import PACKAGE_MARK, TRAILER, CpioReader, starts_a_package_part
from s5fs.importing.archives.members import UNREADABLE, Member, MemberData, Stop
from s5fs.importing.archives.tar import TarReader, name_in, resembles_tar_header
from s5fs.messages import printable
from s5fs.probe.find.examine import RESERVED
from s5fs.probe.find.survey import Survey

_CHUNK = 1 << 16
_LARGEST_FLOPPY = 2880 << 10
_EIGHT_INCH_TRACK = 26 * 128  # The first track of such a floppy, whatever the others hold.
# Where a floppy's data starts, if its first track or cylinder is kept for a boot program.
_AFTER_BOOT_TRACKS = sorted(
    {sectors * SECTOR * sides for sectors in COMMON_FLOPPIES.values() for sides in (1, 2)}
    | {_EIGHT_INCH_TRACK * tracks for tracks in (1, 2, 3)}
)


class NoArchive(ImageError):
    """The file holds no archive."""


class ArchiveImage:
    """Every member that can be found in `device`, which stays the caller's to close.

    `faults` has a line for each place where an archive breaks off. With `salvage`, reading goes
    on at the next header after it.
    """

    def __init__(self, device: Device, salvage: bool = False) -> None:
        self.members: list[Member] = []
        self.warnings = [device.left_out] if device.left_out else []
        self.faults: list[str] = []
        self.is_of_a_set = False  # Some of its files begin or end on another floppy.
        self.data = MemberData(device)
        self._device = device
        self._tar = TarReader(self.data, self.members)
        self._cpio = CpioReader(self.data, self.members)
        self._floppy = 0  # Where the image of the floppy that is being read begins.
        try:
            self._first = self._first_archive()
            self._read_from(self._first, salvage)
        except BaseException:
            self.close()
            raise

    @property
    def is_floppy(self) -> bool:
        return self._device.size <= _LARGEST_FLOPPY

    @property
    def _has_a_floppys_size(self) -> bool:
        return self._device.size / 1024 in COMMON_FLOPPIES

    def has_faulty_members(self) -> bool:
        return any(
            member.fault or self.doubt_of(member).endswith(UNREADABLE) for member in self.members
        )

    def doubt_of(self, member: Member) -> str:
        """What a dump says against a member's bytes. Only a floppy's or a dump's are read."""
        if not member.file.size or (isinstance(self._device, FileDevice) and not self.is_floppy):
            return ""
        return next((doubt for *_, doubt in self.data.salvaged_pieces(member.file) if doubt), "")

    def close(self) -> None:
        self.data.close()

    def _read_from(self, start: int | None, salvage: bool) -> None:
        while start is not None and (salvage or not self.faults):
            reader = self._reader_at(start) or self._tar
            stop = reader.read(start)
            if stop.fault:
                self.is_of_a_set |= stop.fault == "truncated" and self._has_a_floppys_size
                self.faults.append(self._describe(reader, stop))
                start = self._resume(reader, stop.offset) if salvage else None
            else:
                start = self._next_archive(reader, stop.offset)
        self.is_of_a_set |= self._tar.lacks_pieces
        self._tar.finish()

    def _reader_at(self, offset: int) -> TarReader | CpioReader | None:
        """A tar header is tried first, as its name may begin like a cpio header."""
        return next((each for each in (self._tar, self._cpio) if each.starts_at(offset)), None)

    def _first_archive(self) -> int:
        """Where the first archive starts. Raises `NoArchive` if there is none."""
        device = self._device
        if self._reader_at(0):
            return 0
        head = device.peek(0, SECTOR)
        near = sorted({*range(SECTOR, RESERVED, SECTOR), *_AFTER_BOOT_TRACKS})
        start = next((at for at in near if self._reader_at(at)), 0)
        if start and head.startswith(PACKAGE_MARK):
            return start
        # On the later floppies of a set, cpio goes on in the middle of a file.
        inner = self._cpio_header_after(0, start or device.size) if self.is_floppy else None
        if not (first := inner or start) or self._lies_in_a_filesystem(first):
            raise NoArchive(device.name, "not a tar or cpio archive")
        if start and (resembles_tar_header(head) or re.match(MAGIC, head)):
            self.faults.append("the archive is damaged at byte 0")
        elif inner and start not in _AFTER_BOOT_TRACKS:
            self.is_of_a_set = self._has_a_floppys_size
            cause = f"the cpio archive has no beginning: its first header is at byte {inner}"
            self.faults.append(f"{cause}; if it began on another floppy, join the images with cat")
        elif next(self._blocks_with_data(0)) < start:
            self.warnings.append(f"the archive starts at byte {start}; what is before is left out")
        return inner if inner and self.faults else start

    def _lies_in_a_filesystem(self, start: int) -> bool:
        """Is the archive at `start` only a file, and not written over what the floppy held?"""
        survey = Survey(self._device)
        for volume in survey.volumes():
            reading, within = volume.reading, start - volume.start
            if within >= (0 if reading.sound else reading.isize * reading.format.block_size):
                return True
        # A boot track keeps what was there before, such as the first sectors of a DOS floppy.
        others = (thing.name for at, thing in survey.foreign.items() if at < start)
        return start not in _AFTER_BOOT_TRACKS and any("archive" not in name for name in others)

    def _next_archive(self, reader: TarReader | CpioReader, end: int) -> int | None:
        """Where another archive follows the one that ends at `end`. Warns of what it leaves out."""
        data = next(self._blocks_with_data(end), None)
        if data is None or ((follower := self._reader_at(data)) and not follower.is_echo(data)):
            return data
        if reader is self._cpio and (start := self._next_on_this_floppy(data)):
            return start
        if start := self._on_next_floppy(data):
            self.warnings.append(
                f"data after an archive's end is left out, from byte {data} to {start}"
            )
            return start
        names = map(self._name_at, self._blocks_with_data(data))
        name = next(filter(None, names), None)
        among = f", with a member named {printable(name)} in it" if name else ""
        self.warnings.append(f"data after the archive's end is left out, from byte {data}{among}")
        return None

    def _next_on_this_floppy(self, after: int) -> int | None:
        """The archive that follows old data: one behind the boot track, or part of a package."""
        device = self._device
        if starts_a_package_part(device, self._first):
            blocks = self._blocks_with_data(after)
            starts = (at for at in blocks if starts_a_package_part(device, at))
            return next(filter(self._cpio.reaches_trailer, starts), None)
        starts = (self._floppy + offset for offset in _AFTER_BOOT_TRACKS)
        return next((at for at in starts if at > after and self._reader_at(at)), None)

    def _on_next_floppy(self, after: int) -> int | None:
        """The archive on the next of several floppies whose images were joined."""
        left = self._device.size - self._floppy
        # What follows on a single floppy is left from its earlier use, and may have headers too.
        if left / 1024 in COMMON_FLOPPIES and not self._tar.goes_on:
            return None
        lengths = [kib << 10 for kib in COMMON_FLOPPIES if self._floppy + (kib << 10) >= after]
        for length in sorted(lengths, key=lambda length: (left % length, -length)):
            if self._reader_at(self._floppy + length + self._first):
                self._floppy += length
                return self._floppy + self._first
        return None

    def _resume(self, reader: TarReader | CpioReader, after: int) -> int | None:
        """The next header after a damaged place."""
        if reader is self._cpio:
            return self._cpio_header_after(after + 1, self._device.size)
        blocks = self._blocks_with_data(after + SECTOR)
        return next(filter(self._tar.starts_at, blocks), None)

    def _cpio_header_after(self, start: int, stop: int) -> int | None:
        """The first header, at any byte, that leads to another or is an archive's last."""
        device = self._device
        for first in range(start, min(stop, device.size), _CHUNK):
            chunk = device.peek(first, _CHUNK + 5)  # A magic number may lie across the edge.
            for at in (first + found.start() for found in re.finditer(MAGIC, chunk)):
                header = cpio_header(device, at) if at < stop else None
                if header and (header.name == TRAILER or cpio_header(device, header.end)):
                    return at
        return None

    def _describe(self, reader: TarReader | CpioReader, stop: Stop) -> str:
        if stop.fault == "damaged":
            return f"the {reader.kind} archive is damaged at byte {stop.offset}"
        if self.is_of_a_set:
            advice = "if it continues on other floppies, join their images with cat"
            return f"the {reader.kind} archive is truncated; {advice}"
        return f"the {reader.kind} archive is truncated"

    def _name_at(self, offset: int) -> bytes | None:
        if self._tar.starts_at(offset):
            return name_in(self._device.peek(offset, SECTOR))
        header = cpio_header(self._device, offset)
        return header.name if header else None

    def _blocks_with_data(self, start: int) -> Iterator[int]:
        """Their offsets. A block of one repeated byte is padding, or what formatting left."""
        device = self._device
        for first in range(start, device.size, _CHUNK):
            chunk = device.peek(first, min(_CHUNK, device.size - first))
            for at in range(0, len(chunk), SECTOR):
                if chunk[at : at + SECTOR].strip(chunk[at : at + 1]):
                    yield first + at
