"""Finding the archives in a file or on a floppy, among boot tracks, padding and old data."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from tarfile import RECORDSIZE

from s5fs.disk.device import COMMON_FLOPPIES, SECTOR, SMALLEST_SECTOR, Device, ImageError
from s5fs.disk.hostfile import FileDevice
from s5fs.disk.orders.swapped import SwappedBytes
from s5fs.format.cpio import MAGIC, cpio_header
from s5fs.importing.archives.cpio import PACKAGE_MARK, TRAILER, CpioReader, starts_a_package_part
from s5fs.importing.archives.members import JOIN_ADVICE, Joined, Member, MemberData, Stop
from s5fs.importing.archives.tar import TarReader, is_tar_header, name_in, resembles_tar_header
from s5fs.messages import printable
from s5fs.probe.find.examine import RESERVED
from s5fs.probe.find.survey import Survey

_CHUNK = 1 << 16
_LARGEST_FLOPPY = 2880 << 10
_EIGHT_INCH_TRACK = 26 * SMALLEST_SECTOR  # The first of such a floppy, whatever the others hold.
_DENSE_EIGHT_INCH_TRACK = 8 << 10
# Where a floppy's data starts, if its first tracks are kept for a boot program.
_AFTER_BOOT_TRACKS = sorted(
    {sectors * SECTOR * sides for sectors in COMMON_FLOPPIES.values() for sides in (1, 2)}
    | {_EIGHT_INCH_TRACK * tracks for tracks in (1, 2, 3)}
    | {_EIGHT_INCH_TRACK + _DENSE_EIGHT_INCH_TRACK * tracks for tracks in (1, 2, 3)}
)
# A driver may also spare the places of a boot block and a superblock.
_USUAL_STARTS = {at + spared * SECTOR for at in (0, *_AFTER_BOOT_TRACKS) for spared in (0, 1, 2)}
_BLANK_RUN = 16  # This many equal bytes on both sides of an edge are taken for one gap.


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
        if _reads_better(swapped := SwappedBytes(device), device):
            device = swapped
            self.warnings.append(f"the archive is read with {swapped.words}")
        self.faults: list[str] = []
        self.is_of_a_set = False  # Some of its files begin or end on another floppy.
        self.is_cut_off = False  # It goes on, with no new header, after the last byte.
        self.data = MemberData(device)
        self._device = device
        self._tar = TarReader(self.data, self.members)
        self._cpio = CpioReader(self.data, self.members)
        self._floppy = 0  # Where the image of the floppy that is being read begins.
        try:
            self.start = self._first_archive()
            self._read_from(self.start, salvage)
        except BaseException:
            self.close()
            raise

    @property
    def _fits_a_floppy(self) -> bool:
        return self._device.size <= _LARGEST_FLOPPY

    @property
    def _is_a_floppy(self) -> bool:
        """Whether it has a common floppy's size, or is the dump of a floppy of any size."""
        is_dump = self._fits_a_floppy and not isinstance(self._device, (FileDevice, Joined))
        return is_dump or self._device.size / 1024 in COMMON_FLOPPIES

    def doubt_of(self, member: Member) -> str:
        """Why a member's bytes may be wrong, or "". A large plain file is not read to find out."""
        is_large_file = isinstance(self._device, FileDevice) and not self._fits_a_floppy
        if is_large_file or not member.file.size:
            return ""
        return next((doubt for *_, doubt in self.data.salvaged_pieces(member.file) if doubt), "")

    def close(self) -> None:
        self.data.close()

    def _read_from(self, start: int | None, salvage: bool) -> None:
        """Read one archive after another, from the one at `start`."""
        while start is not None and (salvage or not self.faults):
            reader = self._reader_at(start) or self._tar
            stop = reader.read(start)
            if reader is self._tar and not stop.fault and self._is_a_gap(stop.offset):
                stop = Stop(stop.offset, "damaged")
            if not stop.fault:
                start = self._next_archive(reader, stop.offset)
            elif reader is self._tar and self._lacks_only_its_end(stop):
                self.warnings.append(
                    f"the tar archive stops at byte {stop.offset} with no end mark"
                )
                start = None
            else:
                self._note_fault(reader, stop)
                start = self._resume(reader, stop.offset) if salvage else None
        self.is_of_a_set |= self._tar.lacks_pieces
        self._tar.finish()

    def _is_a_gap(self, end: int) -> bool:
        """Whether the zeros that seem to end a tar are lost sectors, as its true end comes later.

        On a floppy that cannot be told from an older, longer archive.
        """
        device, start = self._device, self.start
        data = next(self._blocks_with_data(end), None)
        if data is None or self._is_a_floppy or self._floppy_borders():
            return False
        last = max(device.size - RECORDSIZE - 2 * SECTOR, 0)  # A tar's own end lies after this.
        tail = device.peek(last, device.size - last)
        padding = (len(tail) - len(tail.rstrip(b"\0"))) // SECTOR * SECTOR
        if (device.size - start) % RECORDSIZE or not 2 * SECTOR <= padding < len(tail):
            return False
        if self._reader_at(data):  # Two joined archives are each padded to a whole record.
            record = math.gcd(data - start, device.size - start)
            is_joined = not record % RECORDSIZE or max(data - end, padding) < record + 2 * SECTOR
            return not (is_joined or self._tar.is_repeated_header(data))
        # Old tars pad with what their buffer held.
        recent = device.peek(max(end - RECORDSIZE, 0), min(end, RECORDSIZE))
        return end < last or device.peek(data, SECTOR) not in recent

    def _lacks_only_its_end(self, stop: Stop) -> bool:
        """Whether a tar has no end mark, and only what formatting left follows its last member."""
        device, end = self._device, stop.offset
        if stop.fault != "damaged" or next(self._blocks_with_data(end), None) is not None:
            return False
        return not (device.salvage(end, SECTOR)[1] or self._may_begin_in_last_member(end))

    def _note_fault(self, reader: TarReader | CpioReader, stop: Stop) -> None:
        """Add a line to `faults` for an archive that breaks off."""
        line = f"the {reader.kind} archive is {stop.fault}"
        if stop.fault == "damaged":
            line += f" at byte {stop.offset}"
            if self._may_begin_in_last_member(stop.offset):
                last = self.members[-1]
                last.fault = last.fault or "the damage that follows it may begin within it"
        elif self._is_a_floppy:
            self.is_of_a_set = self.is_cut_off = True
            line += f"; if it continues on other floppies, {JOIN_ADVICE}"
        self.faults.append(line)

    def _may_begin_in_last_member(self, damage: int) -> bool:
        """Whether the last member ends in a blank gap at `damage`, or spans two floppies."""
        file = self.members[-1].file if self.members else None
        if not (file and file.size and isinstance(file.origin, int)):
            return False
        end = file.origin + file.size
        if not 0 <= damage - end < SECTOR:
            return False
        first = max(file.origin, end - _BLANK_RUN)
        around = self._device.peek(first, damage + _BLANK_RUN - first)
        return len(set(around)) == 1 or any(
            file.origin <= seam < end for seam in self._floppy_borders()
        )

    def _floppy_borders(self) -> set[int]:
        """Where one floppy may end and the next begin, if several were joined."""
        size = self._device.size
        if isinstance(self._device, Joined):
            return {*self._device.seams}
        lengths = (kib << 10 for kib in COMMON_FLOPPIES if not size % (kib << 10))
        return {seam for length in lengths for seam in range(length, size, length)}

    def _reader_at(self, offset: int) -> TarReader | CpioReader | None:
        """The reader for the header here. Tar goes first: a name may look like cpio's magic."""
        return next((each for each in (self._tar, self._cpio) if each.starts_at(offset)), None)

    def _first_archive(self) -> int:
        """Where the first archive starts. Raises `NoArchive` if there is none."""
        device = self._device
        if self._reader_at(0):
            return 0
        head = device.peek(0, SECTOR)
        near = range(SECTOR, RESERVED, SMALLEST_SECTOR)
        start = next(filter(self._reader_at, near), 0)
        if start and head.startswith(PACKAGE_MARK):
            return start
        has_broken_header = resembles_tar_header(head) or bool(re.match(MAGIC, head))
        lost = device.salvage(0, min(start or RESERVED, device.size))[1]
        if (
            not start and self._fits_a_floppy and (has_broken_header or lost)
        ):  # The first file is long.
            start = self._resume(self._tar, 0) or 0
        # On the later floppies of a set, cpio goes on in the middle of a file.
        inner = self._cpio_header_after(0, start or device.size) if self._fits_a_floppy else None
        if not (first := inner or start) or self._lies_in_a_filesystem(first):
            raise NoArchive(device.name, "not a tar or cpio archive")
        if start and has_broken_header:
            self.faults.append("the archive is damaged at byte 0")
        elif lost and start and start not in _USUAL_STARTS:
            self.faults.append(f"the archive is damaged at byte {lost[0]}")
        elif inner and start not in _AFTER_BOOT_TRACKS:
            self.is_of_a_set = self._is_a_floppy
            cause = f"the cpio archive has no beginning: its first header is at byte {inner}"
            self.faults.append(f"{cause}; if it began on another floppy, {JOIN_ADVICE}")
        elif next(self._blocks_with_data(0)) < start:
            self.warnings.append(f"the archive starts at byte {start}; what is before is left out")
        return inner if inner and self.faults else start

    def _lies_in_a_filesystem(self, start: int) -> bool:
        """Whether the archive at `start` is a file of a filesystem, not written over an old one."""
        survey = Survey(self._device)
        for volume in survey.volumes():
            reading, within = volume.reading, start - volume.start
            is_past_inodes = within >= reading.isize * reading.format.block_size
            keeps_inodes = reading.has_inodes or reading.has_directories
            if (reading.sound and within >= 0) or (is_past_inodes and keeps_inodes):
                return True
        # A boot track keeps what was there before, such as the first sectors of a DOS floppy.
        others = (thing.name for at, thing in survey.foreign.items() if at < start)
        return start not in _AFTER_BOOT_TRACKS and any("archive" not in name for name in others)

    def _next_archive(self, reader: TarReader | CpioReader, end: int) -> int | None:
        """Where another archive follows the one that ends at `end`. Warns of what it leaves out."""
        data = next(self._blocks_with_data(end), None)
        if data is None or self._is_a_further_archive(data):
            return data
        if reader is self._cpio and (start := self._next_on_this_floppy(data)):
            return start
        if start := self._on_next_floppy(data):
            self.warnings.append(
                f"data after an archive's end is left out, from byte {data} to {start}"
            )
            return start
        among = ""
        if old := next(filter(self._name_at, self._blocks_with_data(data)), None):
            among = f", with a member named {printable(self._name_at(old))} at byte {old}"
        self.warnings.append(f"data after the archive's end is left out, from byte {data}{among}")
        return None

    def _is_a_further_archive(self, at: int) -> bool:
        """Whether an archive at `at`, right after another's end, belongs with it.

        On a floppy, a tar there may be left from earlier use.
        """
        follower = self._reader_at(at)
        if not follower or follower.is_repeated_header(at):
            return False
        is_on_next_floppy = self._tar.is_continued or at - self.start in self._floppy_borders()
        if follower is self._cpio or is_on_next_floppy or not self._is_a_floppy:
            return True
        if self._tar.is_stale(at):
            return False
        self.warnings.append(f"the archive at byte {at} may be left from the floppy's earlier use")
        return True

    def _next_on_this_floppy(self, after: int) -> int | None:
        """The archive that follows old data: one behind the boot track, or part of a package."""
        device = self._device
        if starts_a_package_part(device, self.start):
            blocks = self._blocks_with_data(after)
            starts = (at for at in blocks if starts_a_package_part(device, at))
            return next(filter(self._cpio.reaches_trailer, starts), None)
        starts = (self._floppy + offset for offset in _AFTER_BOOT_TRACKS)
        return next((at for at in starts if at > after and self._reader_at(at)), None)

    def _on_next_floppy(self, after: int) -> int | None:
        """The archive on the next of several floppies whose images were joined."""
        left = self._device.size - self._floppy
        # What follows on a single floppy is left from its earlier use, and may have headers too.
        if left / 1024 in COMMON_FLOPPIES and not self._tar.is_continued:
            return None
        lengths = [kib << 10 for kib in COMMON_FLOPPIES if self._floppy + (kib << 10) >= after]
        for length in sorted(lengths, key=lambda length: (left % length, -length)):
            if self._reader_at(self._floppy + length + self.start):
                self._floppy += length
                return self._floppy + self.start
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

    def _name_at(self, offset: int) -> bytes:
        """The name in the tar or cpio header at `offset`, or nothing."""
        if self._tar.starts_at(offset):
            return name_in(self._device.peek(offset, SECTOR))
        header = cpio_header(self._device, offset)
        return header.name if header else b""

    def _blocks_with_data(self, start: int) -> Iterator[int]:
        """The offsets of the blocks that are not one repeated byte, as padding and filler are."""
        device = self._device
        for first in range(start, device.size, _CHUNK):
            chunk = device.peek(first, min(_CHUNK, device.size - first))
            for at in range(0, len(chunk), SECTOR):
                if chunk[at : at + SECTOR].strip(chunk[at : at + 1]):
                    yield first + at


def _reads_better(one: Device, other: Device) -> bool:
    """Whether the first archive in a file is sounder in one view of it than in the other."""
    for offset in range(0, RESERVED, SMALLEST_SECTOR):
        if is_tar_header(other, offset) or is_tar_header(one, offset):
            return not is_tar_header(other, offset)
        if cpio_header(other, offset) or cpio_header(one, offset):
            break
    # A binary cpio header reads in both orders, but a swapped name of odd length loses its end.
    while header := cpio_header(one, offset):
        if header.name == TRAILER or not cpio_header(other, offset):
            return header.name == TRAILER or cpio_header(one, header.end) is not None
        offset = header.end
    return False
