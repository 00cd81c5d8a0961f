"""Owners, modes and times for copies, on a host that may refuse them or forget them."""

from __future__ import annotations

import errno
import os
import stat
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from s5fs.kernel.storage.inode import Inode

# How a filesystem says that it has no such thing.
REFUSED = (errno.EPERM, errno.ENOSYS, errno.ENOTSUP, errno.EOPNOTSUPP)
_COARSEST_CLOCK = 2  # Seconds, on FAT.


def keep_attributes(ip: Inode, file: int | bytes, folder: int | None = None) -> list[str]:
    """Give a copy the inode's owner, times and mode. Returns those that the host did not keep.

    `file` is a descriptor, or a name in `folder`.
    As with `cp -a`, only root expects to keep owners, and set-ID bits go with them.
    """
    where: dict[str, Any] = {"dir_fd": folder, "follow_symlinks": folder is None}
    mode = stat.S_IMODE(ip.mode)
    try:
        os.chown(file, ip.uid, ip.gid, **where)
    except OSError:
        mode &= ~(stat.S_ISUID | stat.S_ISGID)
        with suppress(OSError):
            os.chown(file, -1, ip.gid, **where)
    with _if_supported():
        os.utime(file, (ip.atime, ip.mtime), **where)
    if not ip.is_symlink:
        with _if_supported():
            os.chmod(file, mode, dir_fd=folder)
    now = os.stat(file, **where)  # Some drivers agree to everything, and keep nothing.
    lost = {
        "owners": (now.st_uid, now.st_gid) != (ip.uid, ip.gid) and not os.geteuid(),
        "modes": (now.st_mode ^ mode) & 0o777 and not ip.is_symlink,
        "times": abs(now.st_mtime - ip.mtime) > _COARSEST_CLOCK,
    }
    return [kind for kind, is_lost in lost.items() if is_lost]


@contextmanager
def _if_supported() -> Iterator[None]:
    try:
        yield
    except OSError as problem:
        if problem.errno not in REFUSED:
            raise
