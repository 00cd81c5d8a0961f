"""Where on the host `s5fs get` puts a copy, by the rules of `cp`."""

from __future__ import annotations

import errno
import os
import stat
from contextlib import suppress

from s5fs.kernel.storage.inode import Inode
from s5fs.messages import printable


def place_of_copy(top: Inode, path: bytes, destination: bytes) -> tuple[bytes, bytes]:
    """A directory on the host and a name in it, or no name to copy into the directory itself."""
    if os.path.isdir(destination):
        name = os.path.basename(path.rstrip(b"/"))
        return destination, b"" if name in (b".", b"..") else name
    if not destination or (destination.endswith(b"/") and not top.is_directory):
        raise OSError(errno.ENOTDIR, os.strerror(errno.ENOTDIR), destination or "''")
    destination = destination.rstrip(b"/")
    if os.path.lexists(destination):
        kind = stat.S_IFMT(os.lstat(destination).st_mode)
        if kind not in (stat.S_IFREG, stat.S_IFMT(top.mode)):  # Such as /dev/null or /dev/stdout.
            cause = "exists and is not a regular file; remove it, or use 's5fs cat'"
            raise OSError(errno.EEXIST, cause, destination)
    base, name = os.path.split(destination)
    return base, name


def require_directory(destination: bytes) -> None:
    """Raise unless the destination is a directory, as it must be for several files."""
    if not os.path.isdir(destination):
        cause = "is not a directory, so it cannot take several files; make it first"
        raise OSError(errno.ENOTDIR, cause, destination or "''")


def make_real_directory(path: bytes) -> None:
    """Make a directory, or accept one that is there and is no symlink."""
    with suppress(FileExistsError):
        os.mkdir(path)
    if not stat.S_ISDIR(os.lstat(path).st_mode):  # A symlink could lead out of DEST.
        raise OSError(errno.EEXIST, f"{printable(path)} is in the way of a directory; remove it")
