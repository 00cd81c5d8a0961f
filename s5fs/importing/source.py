"""A tree of files to import. All but their data is read before anything is written."""

from __future__ import annotations

import errno
import os
from collections.abc import Callable, Iterable, Iterator
from functools import lru_cache
from stat import S_IFDIR, S_ISDIR

from s5fs.messages import printable

CHUNK = 1 << 20
MAX_DEPTH = 2048
TOO_DEEP = f"lies more than {MAX_DEPTH} directories deep, which is the limit"

Piece = tuple[int, bytes]  # An offset in a file, and the bytes there.
Span = tuple[int, int]  # An offset in a file, and a length.


class SourceFile:
    """One file to import. Its hard links are the same object under several names."""

    __slots__ = (
        "atime",
        "children",
        "device",
        "gid",
        "mode",
        "mtime",
        "origin",
        "read",
        "size",
        "spans",
        "target",
        "uid",
    )

    def __init__(
        self, mode: int, uid: int = 0, gid: int = 0, atime: float = 0, mtime: float = 0
    ) -> None:
        self.mode = mode
        self.uid = uid
        self.gid = gid
        self.atime = atime
        self.mtime = mtime
        self.children: dict[bytes, SourceFile] | None = {} if S_ISDIR(mode) else None
        self.device = (0, 0)  # Major and minor.
        self.target = b""
        self.size = 0  # Of a regular file.
        self.origin: bytes | int = b""  # Where its data is: a host path, or a place in an archive.
        self.spans: list[Span] | None = None  # What is not a hole, if there are holes.
        self.read: Callable[[SourceFile], Iterator[Piece]] = _read_from_host

    def pieces(self, block_size: int) -> Iterator[Piece]:
        """A regular file's data, in order.

        In a file with holes, every block of zeros becomes a hole, as with `cp`. So the result does
        not depend on the size of the host's blocks.
        """
        if self.spans is None:
            return self.read(self) if self.size else iter(())
        return _without_zero_blocks(self.read(self), block_size)

    def contents(self) -> bytes:
        """All of a regular file that has no holes."""
        return b"".join([data for _, data in self.read(self)]) if self.size else b""

    def data_spans(self) -> list[Span]:
        return [(0, self.size)] if self.spans is None else self.spans


class LinkedPath:
    """A path as a name and its parent's path. Whole paths would cost the square of the depth."""

    __slots__ = ("depth", "name", "parent")

    def __init__(self, name: bytes, parent: LinkedPath | None = None) -> None:
        self.name = name
        self.parent = parent
        self.depth: int = parent.depth + 1 if parent else 0

    def __bytes__(self) -> bytes:
        return _joined(self)


@lru_cache(maxsize=1)
def _joined(path: LinkedPath) -> bytes:
    names = []
    while path.parent:
        names.append(path.name)
        path = path.parent
    return os.path.join(path.name, b"/".join(reversed(names))) if names else path.name


class SourceTree:
    """The files to import. `problems` has a line for each that stands in the way of the copy."""

    def __init__(self, name: str, root: SourceFile) -> None:
        self.name = name
        self.root = root
        self.problems: list[str] = []
        self.warnings: list[str] = []
        # Where several sources were joined: by directory and name, the path that a file came from.
        self.origins: dict[SourceFile, dict[bytes, bytes]] = {}
        # Directories that the source leads through and does not describe. Where the volume has
        # one already, `put` leaves its attributes alone.
        self.implied: set[SourceFile] = set()
        self.unchanged: set[SourceFile] = set()  # Those of them that the volume has.
        # Files that are written into the old inode, even if that has other names.
        self.edits: set[SourceFile] = set()

    def close(self) -> None:
        """Release whatever holds the data."""

    def subject(self, path: bytes) -> str:
        """How a message names the file at a path below the root."""
        return printable(os.path.join(self.name, os.fsdecode(path)) if path else self.name)

    def complain(self, path: bytes, cause: str) -> None:
        self.problems.append(f"{self.subject(path)}: {cause}")

    def override(
        self, owner: tuple[int, int] | None, epoch: int | None, latest: int | None = None
    ) -> None:
        """Give every file this owner, and times that are repeatable and no later than `epoch`.

        `latest` only holds back the times that are later than it.
        """
        pending = [self.root] if (owner, epoch, latest) != (None, None, None) else []
        while pending:
            file = pending.pop()
            if owner:
                file.uid, file.gid = owner
            if epoch is not None:
                file.atime = file.mtime = min(file.mtime, epoch)
            if latest is not None:
                file.atime, file.mtime = min(file.atime, latest), min(file.mtime, latest)
            if file.children:
                pending += file.children.values()


def _read_from_host(file: SourceFile) -> Iterator[Piece]:
    assert isinstance(file.origin, bytes)
    try:
        # O_NONBLOCK: a file that has since become a FIFO must not hang us.
        fd = os.open(file.origin, os.O_RDONLY | os.O_NONBLOCK)
        try:
            for offset, length in file.data_spans():
                end = offset + length
                while offset < end:
                    data = os.pread(fd, min(end - offset, CHUNK), offset)
                    if not data:
                        raise OSError(errno.EIO, "it shrank while it was being copied")
                    yield offset, data
                    offset += len(data)
        finally:
            os.close(fd)
    except OSError as error:
        error.filename = file.origin
        raise


def plain_directory(time: int) -> SourceFile:
    """A directory with ordinary attributes, for one that a source needs and does not describe."""
    return SourceFile(S_IFDIR | 0o755, atime=time, mtime=time)


def _without_zero_blocks(pieces: Iterable[Piece], block_size: int) -> Iterator[Piece]:
    zeros = bytes(block_size)
    for offset, data in pieces:
        start = 0  # Of the data that has yet to be given out.
        for edge in range(-(offset % block_size), len(data), block_size):
            at = max(edge, 0)
            if zeros.startswith(data[at : edge + block_size]):
                if start < at:
                    yield offset + start, data[start:at]
                start = edge + block_size
        if start < len(data):
            yield offset + start, data[start:]
