"""Standard input and other pipes, read to their end and kept in a temporary file with no name."""

from __future__ import annotations

import errno
import os
import shutil
import tempfile
from stat import S_ISBLK, S_ISDIR, S_ISREG

from s5fs.disk.device import ImageError
from s5fs.disk.hostfile import FileDevice
from s5fs.importing.host import refuse_image
from s5fs.importing.source import CHUNK

STANDARD_INPUT = "standard input"


def open_seekable(path: str, image: os.stat_result | None) -> FileDevice:
    """Open a file for reading at any offset. `-` is standard input. It must not be `image`."""
    name = STANDARD_INPUT if path == "-" else path
    fd = os.dup(0) if path == "-" else os.open(path, os.O_RDONLY)
    try:
        status = os.fstat(fd)
        refuse_image(name, status, image)
        if S_ISDIR(status.st_mode):
            raise OSError(errno.EISDIR, os.strerror(errno.EISDIR), name)
        if os.isatty(fd):
            raise ImageError(name, "is a terminal; redirect it from a file or a pipe")
        is_at_rest = S_ISREG(status.st_mode) or S_ISBLK(status.st_mode)
        if is_at_rest and not os.lseek(fd, 0, os.SEEK_CUR):
            return FileDevice(os.dup(fd), name)
        return _kept(fd, name)
    finally:
        os.close(fd)


def _kept(fd: int, name: str) -> FileDevice:
    os.set_blocking(fd, True)
    try:
        with tempfile.TemporaryFile() as copy, open(fd, "rb", closefd=False) as stream:
            shutil.copyfileobj(stream, copy, CHUNK)
            copy.flush()
            return FileDevice(os.dup(copy.fileno()), name)
    except OSError as error:
        reason = f"cannot keep it in {tempfile.gettempdir()}: {error.strerror}; set TMPDIR"
        raise ImageError(name, reason, errno.ENOSPC) from None
