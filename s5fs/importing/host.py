"""A file or directory of the host, as a source. Symlinks in it are never followed."""

from __future__ import annotations

import errno
import os
from stat import S_IRUSR, S_ISBLK, S_ISCHR, S_ISLNK, S_ISREG

from s5fs.disk.device import SECTOR
from s5fs.importing.source import SourceFile, SourceTree, Span
from s5fs.messages import printable

_USER = os.geteuid()

Linked = dict[tuple[int, int], SourceFile]  # Files with several names, by device and inode.


def read_tree(path: str, image: os.stat_result | None, linked: Linked | None = None) -> SourceTree:
    """Read the tree at `path`, without `image`, the file that is being written.

    Trees that share `linked` keep the hard links between them.
    """
    status = os.lstat(path)
    refuse_image(path, status, image)
    top = os.fsencode(path)
    met = {} if linked is None else linked
    pending: list[tuple[bytes, SourceFile]] = []

    def file_at(host: bytes, status: os.stat_result) -> SourceFile:
        identity = status.st_dev, status.st_ino
        file = met.get(identity) or host_file(host, status)
        if file.children is not None:
            pending.append((host, file))
        elif status.st_nlink > 1:
            met[identity] = file
        return file

    source = SourceTree(path, file_at(top, status))

    def unreadable(host: bytes, error: OSError) -> None:
        source.problems.append(f"{printable(host)}: cannot be read: {error.strerror}")

    while pending:
        folder, parent = pending.pop()
        assert parent.children is not None
        prefix = os.path.join(folder, b"")
        try:
            names = sorted(os.listdir(folder))
        except OSError as error:
            unreadable(folder, error)
            continue
        for name in names:
            host = prefix + name
            try:
                status = os.lstat(host)
                if image and os.path.samestat(status, image):
                    cause = "is the image itself; leaving it out"
                    source.warnings.append(f"{printable(host)}: {cause}")
                else:
                    parent.children[name] = file_at(host, status)
            except OSError as error:
                unreadable(host, error)
    return source


def refuse_image(path: str, status: os.stat_result, image: os.stat_result | None) -> None:
    """Raise if a source is the image that is being written."""
    if image and os.path.samestat(status, image):
        raise OSError(errno.EINVAL, "is the image itself; choose another source", path)


def host_file(path: bytes, status: os.stat_result) -> SourceFile:
    """Describe a file of the host. Raises if its contents could not be copied."""
    mode = status.st_mode
    file = SourceFile(mode, status.st_uid, status.st_gid, status[7], status[8])  # Whole seconds.
    if S_ISREG(mode):
        file.origin, file.size = path, status.st_size
        if status.st_blocks * SECTOR < file.size:
            file.spans = _data_spans(path, file.size)
        elif file.size and not (file.uid == _USER and mode & S_IRUSR):
            os.close(os.open(path, os.O_RDONLY))
    elif S_ISLNK(mode):
        file.target = os.readlink(path)
    elif S_ISCHR(mode) or S_ISBLK(mode):
        file.device = os.major(status.st_rdev), os.minor(status.st_rdev)
    return file


def _data_spans(path: bytes, size: int) -> list[Span] | None:
    """The parts of a file that are not holes. None if it has none, or the host cannot tell."""
    if not hasattr(os, "SEEK_DATA"):
        return [(0, size)]  # Each block of zeros then becomes a hole.
    spans = []
    fd = os.open(path, os.O_RDONLY)
    try:
        end = 0
        while (start := os.lseek(fd, end, os.SEEK_DATA)) < size:
            end = min(os.lseek(fd, start, os.SEEK_HOLE), size)
            spans.append((start, end - start))
            if end == size:
                break
    except OSError as error:
        if error.errno != errno.ENXIO:  # Only a hole is left.
            return None
    finally:
        os.close(fd)
    return None if spans == [(0, size)] else spans
