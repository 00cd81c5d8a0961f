"""The members of tar archives, with files that were split over floppies or compressed by SCO's."""

from __future__ import annotations

import math
import re
import tarfile
from collections import deque
from contextlib import closing, suppress
from stat import S_IFBLK, S_IFCHR, S_IFDIR, S_IFIFO, S_IFLNK, S_IFREG
from tarfile import BLOCKSIZE, RECORDSIZE, TarInfo
from typing import BinaryIO, NamedTuple, cast

from s5fs.disk.containers.scratch import DeviceAsFile
from s5fs.disk.containers.unix_compress import uncompress
from s5fs.disk.device import Device, ImageError, Window
from s5fs.disk.zero_on_error import ZeroOnError
from s5fs.importing.archives.members import CUT_OFF, JOIN_ADVICE, Member, MemberData, Stop
from s5fs.importing.source import SourceFile, Span
from s5fs.messages import printable

_ENCODING = ("utf-8", "surrogateescape")  # Gives back a name's own bytes, whatever the locale.
_TYPES = {
    **dict.fromkeys((*tarfile.REGULAR_TYPES, tarfile.LNKTYPE), S_IFREG),
    tarfile.DIRTYPE: S_IFDIR,
    b"D": S_IFDIR,  # In GNU's incremental archives.
    tarfile.SYMTYPE: S_IFLNK,
    tarfile.CHRTYPE: S_IFCHR,
    tarfile.BLKTYPE: S_IFBLK,
    tarfile.FIFOTYPE: S_IFIFO,
}
_VOLUME_LABEL = b"V"

# The fields of a header that `tarfile` does not give.
_NAME, _NUMBERS, _MAGIC, _PREFIX = slice(100), slice(100, 156), slice(257, 263), slice(345, 500)
_POSIX = b"ustar\0"
# Of a split file: SCO's tar has these in octal where POSIX has its magic, SVR4's after the prefix.
_SCO_NUMBERS = slice(_MAGIC.start, 261), slice(261, 265), slice(265, 277)
_SVR4_NUMBER, _SVR4_COUNT, _SVR4_SIZE = _PREFIX.stop, 501, slice(502, 512)
_COMPRESSED_FLAGS = _SCO_NUMBERS[-1].stop, 285  # Some versions put a checksum before it.
_COMPRESS = b"\x1f\x9d"
_OTHER_PACKERS = (b"\x1f\x1e", b"\x1f\xa0", b"\x1f\x8b")  # pack, SCO's LZH and gzip.


class _Split(NamedTuple):
    """Which piece of its file a member is."""

    number: int  # From 1.
    pieces: int
    whole_size: int


def is_tar_header(device: Device, offset: int) -> bool:
    try:
        TarInfo.frombuf(device.peek(offset, BLOCKSIZE), *_ENCODING)
    except tarfile.HeaderError:
        return False
    return True


def resembles_tar_header(block: bytes) -> bool:
    """Whether a block has a header's octal numbers, whatever its checksum."""
    return len(re.findall(rb"[0-7]+[ \0]", block[_NUMBERS])) >= 5 and b"\0" in block[_NUMBERS]


def name_in(header: bytes) -> bytes:
    return header[_NAME].split(b"\0")[0]


class TarReader:
    """Adds the members of one tar archive after another to `members`."""

    kind = "tar"

    def __init__(self, data: MemberData, members: list[Member]) -> None:
        self.is_continued = False  # The last member is continued on the next floppy.
        self._data = data
        self._device = data.archive
        self._members = members
        self._recent: deque[TarInfo] = deque(maxlen=RECORDSIZE // BLOCKSIZE)
        self._pieces: dict[str, dict[int, TarInfo]] = {}  # Of split files, by name and number.

    @property
    def lacks_pieces(self) -> bool:
        return bool(self._pieces)

    def starts_at(self, offset: int) -> bool:
        return is_tar_header(self._device, offset)

    def is_repeated_header(self, offset: int) -> bool:
        """Whether this only repeats a recent header. Old tars pad with what their buffer held."""
        header = self._device.peek(offset, BLOCKSIZE)
        recent = (info for info in self._recent if offset - info.offset <= RECORDSIZE)
        return bool(offset % RECORDSIZE) and any(self._header_of(i) == header for i in recent)

    def is_stale(self, offset: int) -> bool:
        """Whether the archive here is broken, or would replace a file that has been read."""
        infos, end = self._infos(offset)
        names = {member.name for member in self._members if member.file.children is None}
        repeats = any(info.name.encode(*_ENCODING) in names for info in infos)
        return repeats or bool(self._stop_at(end).fault)

    def read(self, start: int) -> Stop:
        """Read the archive at `start`, as far as it is sound."""
        infos, end = self._infos(start)
        self._recent.extend(infos)
        for info in infos:
            if info.type != _VOLUME_LABEL:
                self._add(info)
        return self._stop_at(end)

    def _stop_at(self, end: int) -> Stop:
        """Say whether an archive whose last member ends at `end` ends properly."""
        device = self._device
        if end > device.size or 0 < device.size - end < BLOCKSIZE:
            return Stop(device.size, "truncated")
        # `tarfile` takes any odd block for the end, which is two blocks of zeros.
        is_unreadable = end < device.size and device.salvage(end, BLOCKSIZE)[1]
        is_damaged = is_unreadable or any(device.peek(end, 2 * BLOCKSIZE))
        return Stop(end, "damaged" if is_damaged else "")

    def finish(self) -> None:
        """Add the pieces of the files that never became whole."""
        for pieces in self._pieces.values():
            numbers = sorted(pieces)
            member = self._member([pieces[number] for number in numbers], is_packed=False)
            member.fault = (
                "is split over several floppies, and this has only piece "
                f"{' and '.join(map(str, numbers))}; {JOIN_ADVICE}"
            )
            self._members.append(member)

    def _infos(self, start: int) -> tuple[list[TarInfo], int]:
        """The headers of the archive at `start`, and where the last member ends."""
        infos, end = [], start
        stream = DeviceAsFile(ZeroOnError(self._device))
        stream.seek(start)
        with (
            suppress(tarfile.TarError, ValueError, IndexError, OverflowError, MemoryError),
            tarfile.TarFile(fileobj=cast(BinaryIO, stream), encoding=_ENCODING[0]) as archive,
        ):
            for info in archive:
                if info.size < 0 or archive.offset <= end:
                    break
                infos.append(info)
                end = archive.offset
        return infos, end

    def _add(self, info: TarInfo) -> None:
        """Add a member. A split file is added when its last piece comes."""
        header = self._header_of(info)
        _restore_name(info, header)
        split = _split_of(info, header)
        self.is_continued = bool(split and split.number < split.pieces)
        if not split:
            self._members.append(self._member([info], _is_flagged_as_packed(header)))
            return
        pieces = self._pieces.setdefault(info.name, {})
        pieces[split.number] = info
        if len(pieces) >= split.pieces:
            parts = [part for _, part in sorted(self._pieces.pop(info.name).items())]
            adds_up = sum(part.size for part in parts) == split.whole_size
            member = self._member(
                parts, adds_up and _is_flagged_as_packed(self._header_of(parts[0]))
            )
            if not adds_up:
                member.fault = "is split over several floppies, and its pieces do not add up"
            self._members.append(member)

    def _member(self, parts: list[TarInfo], is_packed: bool) -> Member:
        """The member that these pieces make. Most files have one."""
        member = _member_of(parts[0])
        file = member.file
        if member.fault or not isinstance(file.origin, int):
            return member
        stored = (
            sum(length for _, length in file.data_spans()) if len(parts) == 1 else parts[-1].size
        )
        try:
            if parts[-1].offset_data + stored > self._device.size:
                member.fault = CUT_OFF
            elif parts[1:]:
                windows = (Window(self._device, part.offset_data, part.size) for part in parts)
                file.origin, file.size = self._data.keep([*windows])
            if is_packed and not member.fault:
                self._expand(member, file.origin)
        except ImageError as problem:
            member.fault = str(problem.strerror)
        return member

    def _expand(self, member: Member, origin: int) -> None:
        """Uncompress a member that SCO's tar has compressed."""
        file = member.file
        mark = self._data.read(origin, len(_COMPRESS)) if file.size > len(_COMPRESS) else b""
        if mark == _COMPRESS:
            with closing(uncompress(_UnclosedWindow(self._data, origin, file.size))) as expanded:
                file.origin, file.size = self._data.keep([expanded])
        elif mark in _OTHER_PACKERS:
            member.warning = "tar packed it in another way than compress does"

    def _header_of(self, info: TarInfo) -> bytes:
        return self._device.peek(info.offset_data - BLOCKSIZE, BLOCKSIZE)


class _UnclosedWindow(Window):
    """A window that leaves its device open, for `uncompress`, which closes what it is given."""

    def close(self) -> None:
        pass


def _member_of(info: TarInfo) -> Member:
    """The member that a header describes."""
    kind = _TYPES.get(info.type, 0)
    if info.isreg() and info.name.endswith("/"):  # Before tar had a type for directories.
        kind = S_IFDIR
    atime = mtime = 0 if math.isnan(info.mtime) else info.mtime
    with suppress(KeyError, ValueError, OverflowError):
        atime = int(float(info.pax_headers["atime"]))
    file = SourceFile(kind | info.mode & 0o7777, info.uid, info.gid, atime, mtime)
    name, target, user, group = (
        text.encode(*_ENCODING) for text in (info.name, info.linkname, info.uname, info.gname)
    )
    member = Member(name, file, user=user, group=group)
    if info.islnk():
        member.link = target
    elif kind == S_IFREG:
        file.origin, file.size = info.offset_data, info.size
        _read_holes(info, member)
    elif kind == S_IFLNK:
        file.mode |= 0o777
        file.target = target
    elif kind in (S_IFCHR, S_IFBLK):
        file.device = info.devmajor, info.devminor
    elif not kind:
        member.fault = f"has the unknown tar type '{printable(info.type)}'"
    return member


def _read_holes(info: TarInfo, member: Member) -> None:
    """Give a sparse member's file the spans that hold its data."""
    sparse: list[Span] | None = info.sparse  # type: ignore[assignment]  # typeshed says bytes.
    if sparse is None:
        return
    spans = [span for span in sparse if span[1]]
    edges = [0, *(edge for at, length in spans for edge in (at, at + length)), info.size]
    if edges != sorted(edges):
        spans, member.fault = [], "its map of holes is damaged"
    member.file.spans = spans


def _restore_name(info: TarInfo, header: bytes) -> None:
    """Correct the names that `tarfile` gives for a member.

    It prefers a sparse member's stand-in name to its real one, takes the times of `tar -g` for a
    prefix, and reads owners' names from headers too old to have any.
    """
    info.name = info.pax_headers.get("GNU.sparse.name", info.name)
    if not header[_MAGIC].startswith(b"ustar"):
        info.uname = info.gname = ""
    if header[_MAGIC] != _POSIX:
        prefix, name = (header[at].split(b"\0")[0].decode(*_ENCODING) for at in (_PREFIX, _NAME))
        if prefix and info.name.rstrip("/") == f"{prefix}/{name}".rstrip("/"):
            info.name = name


def _is_flagged_as_packed(header: bytes) -> bool:
    """Whether SCO's tar says that it compressed the member."""
    is_sco = b"ustar" not in header[_MAGIC.start :]
    return is_sco and any(header[at] == ord("1") for at in _COMPRESSED_FLAGS)


def _split_of(info: TarInfo, header: bytes) -> _Split | None:
    """Which piece of its file a member is, or None if it is all of it."""
    if not info.isreg() or info.sparse is not None:
        return None
    if header[_MAGIC] == _POSIX:
        split = _Split(header[_SVR4_NUMBER], header[_SVR4_COUNT], _octal(header[_SVR4_SIZE]))
    else:
        split = _Split(*(_octal(header[field]) for field in _SCO_NUMBERS))
    return split if 1 <= split.number <= split.pieces and split.whole_size > info.size else None


def _octal(field: bytes) -> int:
    digits = re.match(rb" *([0-7]+)", field)
    return int(digits[1], 8) if digits else 0
