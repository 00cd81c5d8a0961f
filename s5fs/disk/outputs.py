"""Helpers for host files: a temporary name, holes, syncing, and sparing the image."""

from __future__ import annotations

import errno
import os
from contextlib import suppress

TYPE_CHECKING = False
if TYPE_CHECKING:
    from s5fs.disk.device import Device

_PIECE = 1 << 16
_ZEROS = bytes(_PIECE)


def draft_name() -> str:
    """A name for a new file until it is whole. It has 14 bytes, so that it fits an s5 mount."""
    return f".s5fs-{os.urandom(4).hex()}"


def without_waiting(path: str | bytes, flags: int) -> int:
    """An `opener` for the built-in `open`, with which a FIFO does not hang it."""
    return os.open(path, flags | os.O_NONBLOCK)


def make_durable(fd: int) -> None:
    """Return once the file's data would survive a loss of power."""
    import fcntl

    if hasattr(fcntl, "F_FULLFSYNC"):  # On macOS, fsync stops at the drive's cache.
        try:
            fcntl.fcntl(fd, fcntl.F_FULLFSYNC)
            return
        except OSError as error:  # Network filesystems lack it.
            if error.errno not in (errno.ENOTSUP, errno.ENOTTY, errno.EINVAL):
                raise
    getattr(os, "fdatasync", os.fsync)(fd)


def sync_directory(folder: str) -> None:
    """Make a new name durable, where the filesystem can."""
    with suppress(OSError):
        fd = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(fd)
        finally:
            os.close(fd)


def write_sparsely(fd: int, offset: int, data: bytes) -> None:
    """Write into a new file, leaving holes for zeros. The caller sets the file's final size."""
    for at in range(0, len(data), _PIECE):
        piece = data[at : at + _PIECE]
        if not _ZEROS.startswith(piece):
            done = 0
            while done < len(piece):
                done += os.pwrite(fd, piece[done:], offset + at + done)


def refuse_image_as_output(output: str | int, image: Device | str, name: str = "") -> None:
    """Raise if a path or a descriptor leads to the image.

    An open image also knows the other files that it reads, such as a backing file or a mapfile.
    """
    if not os.path.exists(output):
        return
    status = os.stat(output)
    if isinstance(image, str):
        is_image = os.path.samestat(status, os.stat(image))
    else:
        is_image = image.reads_from(status)
    if is_image:
        name = name or (output if isinstance(output, str) else "standard output")
        raise OSError(errno.EINVAL, "is the image itself, or part of it; choose another file", name)
