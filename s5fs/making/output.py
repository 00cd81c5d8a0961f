"""A host file that appears whole or not at all, as mkfs and convert make it."""

from __future__ import annotations

import errno
import os
import stat
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, suppress

from s5fs.disk.device import ImageError
from s5fs.disk.hostfile import FileDevice
from s5fs.disk.outputs import draft_name, sync_directory

PRIVATE, SHARED = 0o600, 0o666
_ACL = "system.posix_acl_access"
_CANNOT_REPLACE = (errno.EACCES, errno.EPERM, errno.EBUSY)


class OutputFile:
    """The file to make or replace at `path`.

    `old` is what is there now. It stays locked until `close`, since a mount of it would go on
    writing to a file with no name.
    """

    def __init__(self, path: str, may_replace: bool = True) -> None:
        self.path = path
        self.old = _open_locked(path) if may_replace else None

    def close(self) -> None:
        if self.old:
            self.old.close()

    @contextmanager
    def draft(self, size: int, mode: int = SHARED) -> Iterator[FileDevice]:
        """Give a sparse file that takes the name if the block ends well, and otherwise vanishes.

        It has the owner and permissions of the file that it replaces, or else `mode` less the
        umask. The caller syncs it.
        """
        real = os.path.realpath(self.path)
        folder = os.path.dirname(real)
        draft = os.path.join(folder, draft_name())
        try:
            fd = os.open(draft, os.O_RDWR | os.O_CREAT | os.O_EXCL, PRIVATE if self.old else mode)
            with closing(FileDevice(fd, self.path)) as device:
                os.ftruncate(fd, size)
                device.size = size
                if self.old:
                    _copy_permissions(self.old.fd, fd)
                yield device
            self._publish(draft, real)
        except OSError as error:
            if error.filename == draft and self.old and error.errno in _CANNOT_REPLACE:
                error.strerror = f"cannot be replaced by a new file in {folder}: {error.strerror}"
            if error.filename in (draft, None):
                error.filename, error.filename2 = self.path, None
            raise
        finally:
            with suppress(OSError):
                os.unlink(draft)
        sync_directory(folder)

    def _publish(self, draft: str, real: str) -> None:
        if not self.old:
            with suppress(OSError):  # FAT has no links.
                os.link(draft, real)  # Unlike a rename, it fails if the name was taken meanwhile.
                return
            if os.path.lexists(real):
                reason = "another program has just made it; try again"
                raise ImageError(self.path, reason, errno.EEXIST)
        os.replace(draft, real)


def _open_locked(path: str) -> FileDevice | None:
    """Open and lock the file at `path`. If there is none, check that one could be made."""
    while True:
        with ExitStack() as on_failure:
            try:
                device = FileDevice.open(path, writable=True)
            except FileNotFoundError:
                _check_new_name(path)
                return None
            on_failure.callback(device.close)
            device.lock(0, 0, exclusive=True)
            status = os.stat(path)
            if device.identity == (status.st_dev, status.st_ino):  # Not replaced while we waited.
                on_failure.pop_all()
                return device


def _check_new_name(path: str) -> None:
    folder = os.path.dirname(os.path.realpath(path))
    if not os.path.basename(path) or not os.path.isdir(folder):
        raise OSError(errno.ENOENT, os.strerror(errno.ENOENT), path)
    if folder == "/dev":  # A mistyped device would become a file in memory.
        raise ImageError(path, "no such device", errno.ENOENT)


def _copy_permissions(old: int, new: int) -> None:
    """Give one open file another's owner, mode and ACL, as far as the host allows."""
    status = os.fstat(old)
    for ids in ((-1, status.st_gid), (status.st_uid, -1)):
        with suppress(OSError):
            os.fchown(new, *ids)
    if hasattr(os, "setxattr"):
        with suppress(OSError):
            os.removexattr(new, _ACL)  # One that it took from its directory.
        with suppress(OSError):
            os.setxattr(new, _ACL, os.getxattr(old, _ACL))
    mode = stat.S_IMODE(status.st_mode)
    if os.fstat(new).st_gid != status.st_gid:  # Another group gets no more than everybody had.
        mode &= ~stat.S_IRWXG | (mode & stat.S_IRWXO) << 3
    with suppress(OSError):
        os.fchmod(new, mode)
