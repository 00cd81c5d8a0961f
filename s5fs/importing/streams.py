"""Standard input and other pipes, read to their end and kept in a temporary file with no name."""

from __future__ import annotations

import errno
import os
import sys
import tempfile
from collections.abc import Iterator
from stat import S_IFREG, S_ISBLK, S_ISCHR, S_ISDIR, S_ISFIFO, S_ISREG, S_ISSOCK

from s5fs.disk.device import ImageError
from s5fs.disk.hostfile import FileDevice
from s5fs.importing.host import refuse_image
from s5fs.importing.placing import mode_at
from s5fs.importing.source import CHUNK, Piece, SourceFile, SourceTree
from s5fs.library.process import Process, user_of

_STANDARD_INPUT = "standard input"
_LARGEST_FILE = 2 << 30  # No volume holds a longer one.


class Stream(SourceTree):
    """What a stream held, as the new contents of one file.

    It is read to its end at once. A program that feeds it from the image has then closed that.
    """

    def __init__(self, path: str, image: os.stat_result) -> None:
        mode = os.stat(0 if path == "-" else path).st_mode
        is_closed = path == "-" and sys.__stdin__ is None  # It then reads as /dev/null does.
        self._may_have_failed = S_ISFIFO(mode) or S_ISSOCK(mode) or is_closed
        self._device = open_seekable(path, image, is_one_file=True)
        super().__init__(self._device.name, SourceFile(S_IFREG | 0o644))
        self.root.size, self.root.read = self._device.size, self._pieces
        self.edits.add(self.root)

    def adopt_attributes(self, process: Process, path: bytes) -> None:
        """Take the owner and mode of the file at `path`, if there is one, and the volume's time."""
        file = self.root
        file.atime = file.mtime = user_of(process).root.volume.clock.now()
        mode = mode_at(process, path)
        if S_ISDIR(mode):
            cause = f"is a directory; give the name of the file that {self.name} is to fill"
            raise OSError(errno.EISDIR, cause, path)
        if not S_ISREG(mode):
            return
        old = process.stat(path)
        file.mode, file.uid, file.gid = old.st_mode, old.st_uid, old.st_gid
        if old.st_size and self._may_have_failed and not file.size:
            cause = "the input gave nothing, so the file is left as it was"
            raise OSError(
                errno.ENODATA, f"{cause}; to empty it, redirect the input from /dev/null", path
            )

    def close(self) -> None:
        self._device.close()

    def _pieces(self, file: SourceFile) -> Iterator[Piece]:
        for offset in range(0, file.size, CHUNK):
            yield offset, self._device.read(offset, min(CHUNK, file.size - offset))


def names_a_stream(path: str) -> bool:
    """Whether a path is `-` or names a descriptor, whose copy would be a symlink into /proc."""
    return path in ("-", "/dev/stdin") or os.path.dirname(path) in ("/dev/fd", "/proc/self/fd")


def open_seekable(path: str, image: os.stat_result | None, is_one_file: bool = False) -> FileDevice:
    """Open a file for reading at any offset. `-` is standard input. It must not be `image`.

    `is_one_file` is for a file's contents, which may be typed on a terminal and have a limit.
    Other character devices are refused, as they may never end.
    """
    name = _STANDARD_INPUT if path == "-" else path
    fd = os.dup(0) if path == "-" else os.open(path, os.O_RDONLY)
    try:
        status = os.fstat(fd)
        refuse_image(name, status, image)
        if S_ISDIR(status.st_mode):
            raise OSError(errno.EISDIR, os.strerror(errno.EISDIR), name)
        if S_ISCHR(status.st_mode) and not (is_one_file and os.isatty(fd)) and not _is_null(status):
            kind = "a terminal" if os.isatty(fd) else "a character device"
            raise ImageError(name, f"is {kind}; give a file or a pipe")
        is_seekable = S_ISREG(status.st_mode) or S_ISBLK(status.st_mode)
        if is_seekable and not os.lseek(fd, 0, os.SEEK_CUR):
            return FileDevice(os.dup(fd), name)
        return _kept(fd, name, is_one_file)
    finally:
        os.close(fd)


def _is_null(status: os.stat_result) -> bool:
    return status.st_rdev == os.stat(os.devnull).st_rdev


def _kept(fd: int, name: str, is_one_file: bool) -> FileDevice:
    """Copy a stream into a temporary file, and return that."""
    os.set_blocking(fd, True)
    try:
        with tempfile.TemporaryFile() as copy, open(fd, "rb", closefd=False) as stream:
            while not (is_one_file and copy.tell() > _LARGEST_FILE):
                if not copy.write(stream.read1(CHUNK)):
                    copy.flush()
                    return FileDevice(os.dup(copy.fileno()), name)
    except OSError as error:
        reason = f"cannot keep it in {tempfile.gettempdir()}: {error.strerror}; set TMPDIR"
        raise ImageError(name, reason, errno.ENOSPC) from None
    raise ImageError(name, f"is over {_LARGEST_FILE >> 30}G, which no file can hold", errno.EFBIG)
