"""The user as whom a mount makes its calls."""

from __future__ import annotations

import errno
from collections.abc import Callable
from stat import S_ISGID

from s5fs.kernel.calls.user import User
from s5fs.kernel.errors import error
from s5fs.kernel.storage.inode import Inode
from s5fs.mount.options import MountOptions

Caller = Callable[[], tuple[int, int]]  # Gives the host's uid and gid of the process being served.


class MountUser(User):
    """The guest's superuser. With `allow_other`, the host has already checked permissions."""

    def __init__(self, root: Inode, options: MountOptions, caller: Caller) -> None:
        super().__init__(root, root, uid=0, gid=0, groups=(), umask=0)
        self.truncate_names = options.truncate
        self._options = options
        self._caller = caller

    def owner_of_new_file(self, parent: Inode) -> tuple[int, int]:
        options = self._options
        uid, gid = parent.uid, parent.gid  # A host id means nothing to the guest.
        if options.allow_other:
            uid, caller_gid = self._caller()
            gid = gid if parent.mode & S_ISGID else caller_gid
        return (
            uid if options.uid is None else options.uid,
            gid if options.gid is None else options.gid,
        )

    def stored_name(self, dp: Inode, name: bytes) -> bytes:
        """A name as this directory holds it. One that is too long is cut or refused."""
        if len(name) <= dp.volume.format.name_max:
            return name
        if not self.truncate_names:
            raise error(errno.ENAMETOOLONG)
        return name[: dp.volume.format.name_max]
