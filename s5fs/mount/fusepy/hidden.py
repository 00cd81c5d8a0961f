"""The `.fuse_hidden` names with which libfuse keeps a removed file open.

To remove an open file, libfuse renames it to a name of 28 bytes, which no s5 directory can hold. To
rename over one, it does that first and then sends the real rename. The two cases look alike until
the next call, so the entry stays on disk until then, and a replacement is still atomic.
"""

from __future__ import annotations

import errno
import re
import time
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager

from s5fs.kernel.calls import links
from s5fs.kernel.calls.user import User
from s5fs.kernel.errors import error
from s5fs.kernel.storage.inode import Inode

PREFIX = b"/.fuse_hidden"
_PATTERN = re.compile(rb"/\.fuse_hidden[0-9a-f]{16}\Z")
# The second rename follows within microseconds. After this long, there is none to come.
WAIT_SECONDS = 2.0
_REMEMBERED_FAILURES = 4096  # Each matters for the second in which the host trusts a name.


def hidden_name(path: bytes) -> bytes | None:
    """A path's last name, if it is a hidden one. Its directory may be renamed meanwhile."""
    match = _PATTERN.search(path)
    return match[0] if match else None


class HiddenFiles:
    """The hidden names in use. One holds no reference, and lasts while its file is open."""

    def __init__(self, user: User) -> None:
        self.aliases: dict[bytes, Inode] = {}
        self.pending: bytes | None = None  # The path that is gone for callers, but not on disk.
        self._aliases_of: dict[Inode, list[bytes]] = {}
        self._user = user
        self._hidden_at = 0.0
        self._newest = b""
        self._unhidden: deque[bytes] = deque(maxlen=_REMEMBERED_FAILURES)

    def hide(self, path: bytes, alias: bytes, ip: Inode) -> None:
        ip.volume.check_writable()
        self.aliases[alias] = ip
        self._aliases_of.setdefault(ip, []).append(alias)
        self.pending, self._newest = path, alias
        self._hidden_at = time.monotonic()

    @contextmanager
    def replacement(self) -> Iterator[None]:
        """Surround a rename. A pending name is its target: replaced, or kept on failure."""
        pending, self.pending = self.pending, None
        try:
            yield
        except OSError:
            if pending is not None:
                self._unhidden.append(self._newest)
            raise

    def absence(self, alias: bytes) -> OSError:
        """The error for an unknown alias. If its name was kept, ESTALE has libfuse look again."""
        return error(errno.ESTALE if alias in self._unhidden else errno.ENOENT)

    def settle(self) -> None:
        """Remove the pending name from the disk, since no rename has followed."""
        path, self.pending = self.pending, None
        if path is not None:
            links.unlink(self._user, path)

    def is_overdue(self) -> bool:
        return self.pending is not None and time.monotonic() - self._hidden_at >= WAIT_SECONDS

    def forget(self, ip: Inode) -> None:
        for alias in self._aliases_of.pop(ip, ()):
            self.aliases.pop(alias, None)
