"""Who the kernel takes a mount's callers for."""

from __future__ import annotations

from collections.abc import Callable
from stat import S_ISGID

from s5fs.kernel.calls.user import User
from s5fs.kernel.storage.inode import Inode
from s5fs.mount.options import MountOptions

Caller = Callable[[], tuple[int, int]]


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
