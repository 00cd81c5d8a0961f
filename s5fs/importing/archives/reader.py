"""A tar archive, as a source. Its tree is the one that extracting it would give."""

from __future__ import annotations

import errno
import math
import os
import shutil
import tarfile
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from stat import (
    S_IFBLK,
    S_IFCHR,
    S_IFDIR,
    S_IFIFO,
    S_IFLNK,
    S_IFREG,
    S_ISBLK,
    S_ISFIFO,
    S_ISREG,
    S_ISSOCK,
)

from s5fs.disk.containers.known import unpack
from s5fs.disk.containers.scratch import as_host_file
from s5fs.disk.device import Device, ImageError
from s5fs.disk.hostfile import FileDevice
from s5fs.importing.archives.tar_members import ENCODING, is_header, not_an_archive, read_members
from s5fs.importing.archives.tar_pieces import MemberData, piece_of
from s5fs.importing.host import refuse_image
from s5fs.importing.source import (
    CHUNK,
    MAX_DEPTH,
    TOO_DEEP,
    Piece,
    SourceFile,
    SourceTree,
    Span,
    plain_directory,
)
from s5fs.messages import kind_of, printable

_VOLUME_LABEL = b"V"
_LONGEST_SHOWN = 300
_TYPES = {
    **dict.fromkeys(tarfile.REGULAR_TYPES, S_IFREG),
    tarfile.DIRTYPE: S_IFDIR,
    b"D": S_IFDIR,  # In GNU's incremental archives.
    tarfile.SYMTYPE: S_IFLNK,
    tarfile.CHRTYPE: S_IFCHR,
    tarfile.BLKTYPE: S_IFBLK,
    tarfile.FIFOTYPE: S_IFIFO,
}


class _Unusable(Exception):
    """Why a member cannot be part of the tree."""


def read_archive(path: str, image: os.stat_result | None, time: int) -> SourceTree:
    """`-` is standard input. `time` dates the directories that the archive leaves out."""
    device = _open_uncompressed(path, image)
    try:
        return _Archive(device, time)
    except BaseException:
        device.close()
        raise


class _Archive(SourceTree):
    def __init__(self, device: FileDevice, time: int) -> None:
        super().__init__(device.name, plain_directory(time))
        self._device = device
        self._time = time
        self._data = MemberData(device)
        self._split: dict[str, dict[int, tarfile.TarInfo]] = {}  # By name and piece.
        self.warnings += [f"{printable(device.name)}: {device.left_out}"] * bool(device.left_out)
        for member in read_members(device, self.warnings, self._goes_on):
            try:
                if member.type != _VOLUME_LABEL and (parts := self._parts_with(member)):
                    self._add(parts)
            except (_Unusable, ImageError) as cause:
                reason = getattr(cause, "strerror", cause)
                self.complain(member.name.encode(*ENCODING)[:_LONGEST_SHOWN], str(reason))
        for name, pieces in self._split.items():
            there = " and ".join(map(str, sorted(pieces)))
            lack = f"is split over several floppies, and this has only piece {there}"
            self.complain(name.encode(*ENCODING), f"{lack}; join all their images with cat")

    def close(self) -> None:
        self._data.close()
        self._device.close()

    def subject(self, path: bytes) -> str:
        return f"{printable(self.name)}: {printable(path or '.')}"

    def _read(self, node: SourceFile, spans: list[Span]) -> Iterator[Piece]:
        assert isinstance(node.origin, int)
        stored = node.origin  # The spans lie end to end.
        for offset, length in spans:
            for at in range(0, length, CHUNK):
                yield offset + at, self._data.read(stored + at, min(length - at, CHUNK))
            stored += length

    def _goes_on(self, member: tarfile.TarInfo) -> bool:
        piece = piece_of(self._device, member)
        return bool(piece and piece.number < piece.pieces)

    def _parts_with(self, member: tarfile.TarInfo) -> list[tarfile.TarInfo]:
        """All the members of its file, in order, or none while some are still to come."""
        piece = piece_of(self._device, member)
        if not piece:
            return [member]
        pieces = self._split.setdefault(member.name, {})
        pieces[piece.number] = member
        if len(pieces) < piece.pieces:
            return []
        parts = [part for _, part in sorted(self._split.pop(member.name).items())]
        if sum(part.size for part in parts) != piece.whole_size:
            raise _Unusable("is split over several floppies, and its pieces do not add up")
        return parts

    def _add(self, parts: list[tarfile.TarInfo]) -> None:
        """A later member replaces an earlier one, but a directory keeps what is in it."""
        member = parts[0]
        names = _components(member.name)
        node = self._link_target(member) if member.islnk() else _node_of(member)
        if member.isreg() and node.children is None and node.spans is None:
            node.origin, node.size, is_packed = self._data.file_of(parts)
            if is_packed:
                subject = self.subject(member.name.encode(*ENCODING))
                self.warnings.append(f"{subject}: tar packed it in another way than compress does")
        if not names:
            if node.children is None:
                raise _Unusable(f"a {kind_of(node.mode)} cannot be the root")
            node.children, self.root = self.root.children, node
            return
        siblings = self._directory(names[:-1])
        old = siblings.get(names[-1])
        if old and old.children:
            if node.children is None:
                raise _Unusable(f"a {kind_of(node.mode)} cannot replace a directory with files")
            node.children = old.children
        siblings[names[-1]] = node

    def _directory(self, names: list[bytes]) -> dict[bytes, SourceFile]:
        children = self.root.children
        assert children is not None
        for name in names:
            node = children.get(name) or children.setdefault(name, plain_directory(self._time))
            if node.children is None:
                raise _Unusable(f"lies under {printable(name)}, which is a {kind_of(node.mode)}")
            children = node.children
        return children

    def _link_target(self, member: tarfile.TarInfo) -> SourceFile:
        shown = printable(member.linkname.encode(*ENCODING))
        node = self.root
        for name in _components(member.linkname):
            if not node.children or name not in node.children:
                raise _Unusable(f"is a hard link to {shown}, which no earlier member provides")
            node = node.children[name]
        if node.children is not None:
            raise _Unusable(f"is a hard link to the directory {shown}")
        return node


def _components(name: str) -> list[bytes]:
    names = [each for each in name.encode(*ENCODING).split(b"/") if each not in (b"", b".")]
    if len(names) > MAX_DEPTH:
        raise _Unusable(TOO_DEEP)
    if b".." in names:
        raise _Unusable("a path with .. could lead out of the tree")
    if "\0" in name:
        raise _Unusable("a name cannot hold a NUL byte")
    return names


def _node_of(member: tarfile.TarInfo) -> SourceFile:
    kind = _TYPES.get(member.type)
    if kind is None:
        raise _Unusable(f"has the unknown tar type '{printable(member.type)}'")
    if kind == S_IFREG and member.name.endswith("/"):  # Before tar had a type for directories.
        kind = S_IFDIR
    atime = mtime = 0 if math.isnan(member.mtime) else member.mtime
    with suppress(KeyError, ValueError, OverflowError):
        atime = int(float(member.pax_headers["atime"]))
    node = SourceFile(kind | member.mode & 0o7777, member.uid, member.gid, atime, mtime)
    if kind == S_IFREG:
        node.origin, node.size, node.spans = member.offset_data, member.size, _spans_of(member)
    elif kind == S_IFLNK:
        node.mode |= 0o777
        node.target = member.linkname.encode(*ENCODING)
    elif kind in (S_IFCHR, S_IFBLK):
        node.device = member.devmajor, member.devminor
    return node


def _spans_of(member: tarfile.TarInfo) -> list[Span] | None:
    sparse: list[Span] | None = member.sparse  # type: ignore[assignment]  # typeshed says bytes.
    if sparse is None:
        return None
    spans = [span for span in sparse if span[1]]
    edges = [0, *(edge for at, length in spans for edge in (at, at + length)), member.size]
    if edges != sorted(edges):
        raise _Unusable("its map of holes is damaged")
    return spans


def _open_uncompressed(path: str, image: os.stat_result | None) -> FileDevice:
    device: Device = _open_seekable(path, image)
    if not is_header(device, 0):  # A first member's name may look like a compressor's signature.
        device = unpack(device)[0]
    with ExitStack() as on_failure:
        on_failure.callback(device.close)
        is_usable = isinstance(device, FileDevice) or is_header(device, 0)
        if not is_usable or device.size < tarfile.BLOCKSIZE:
            raise not_an_archive(device)
        file = as_host_file(device)
        on_failure.pop_all()
    return file


def _open_seekable(path: str, image: os.stat_result | None) -> FileDevice:
    """What comes through a pipe is kept in a temporary file that has no name."""
    name = "standard input" if path == "-" else path
    with ExitStack() as files:
        fd = os.dup(0) if path == "-" else os.open(path, os.O_RDONLY)
        stream = files.enter_context(open(fd, "rb"))
        status = os.fstat(fd)
        refuse_image(name, status, image)
        if S_ISFIFO(status.st_mode) or S_ISSOCK(status.st_mode):
            os.set_blocking(fd, True)
            copy = files.enter_context(tempfile.TemporaryFile())
            try:
                shutil.copyfileobj(stream, copy, CHUNK)
                copy.flush()
            except OSError as error:
                reason = f"cannot keep it in {tempfile.gettempdir()}: {error.strerror}; set TMPDIR"
                raise ImageError(name, reason, errno.ENOSPC) from None
            fd = copy.fileno()
        elif not (S_ISREG(status.st_mode) or S_ISBLK(status.st_mode)):
            raise ImageError(name, "not a directory or a tar archive")
        return FileDevice(os.dup(fd), name)
