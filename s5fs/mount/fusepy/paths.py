"""From libfuse's absolute paths to inodes.

Calls come in runs within one directory. So the mount's user changes to the directory of each path,
and the kernel looks up only the last name. That working directory is the whole path cache.
"""

from __future__ import annotations

import errno

from s5fs.format.layouts import NAME_MAX
from s5fs.kernel.calls.namei import namei
from s5fs.kernel.calls.user import User
from s5fs.kernel.errors import error
from s5fs.kernel.storage.directory import lookup
from s5fs.kernel.storage.inode import Inode
from s5fs.mount.fusepy.hidden import HiddenFiles, hidden_name


class PathCache:
    """Resolves paths for one call at a time."""

    def __init__(self, user: User, hidden: HiddenFiles) -> None:
        self._user = user
        self._hidden = hidden
        self._folder: bytes | None = b""  # The path of the working directory, if it is known.

    def enter(self, path: bytes) -> bytes:
        """Change to the directory that holds a path's last name, and give that name."""
        folder, _, name = path.rpartition(b"/")
        if folder != self._folder:
            self._folder = None
            with namei(self._user, folder or b"/") as dp:
                self._user.chdir(dp)
            self._folder = folder
        return name

    def leave(self) -> None:
        """Change to the root. A rename needs that, as it can move the working directory."""
        self.enter(b"/")

    def find(self, path: bytes | None) -> Inode | None:
        """A path's inode, if any. It has no reference, and is good until the next is fetched."""
        if path is None:
            return None
        folder, _, name = path.rpartition(b"/")
        if folder != self._folder:
            self.enter(path)
        if len(name) > NAME_MAX:
            return self._peek_long_name(path)
        user = self._user
        if not name:
            return user.root
        number = lookup(user.cwd, name)
        return user.table.peek(user.cwd.volume, number) if number else None

    def peek(self, path: bytes | None) -> Inode:
        ip = self.find(path)
        if ip is None:
            raise error(errno.ENOENT)
        return ip

    def _peek_long_name(self, path: bytes) -> Inode:
        alias = hidden_name(path)
        if alias is None:
            with namei(self._user, path, follow=False) as ip:
                return ip
        if alias not in self._hidden.aliases:
            raise self._hidden.absence(alias)
        return self._hidden.aliases[alias]
