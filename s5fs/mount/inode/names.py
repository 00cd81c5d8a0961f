"""The names under which the host knows each node. Only `trace` and `truncate` need them."""

from __future__ import annotations

from s5fs.kernel.storage.inode import Inode
from s5fs.mount.inode.notices import Notifier
from s5fs.mount.inode.protocol import ROOT_ID


class HostNames:
    """Each node's names, as pairs of a directory and the name that the host used in it."""

    def __init__(self, root: Inode, notifier: Notifier) -> None:
        self._root = root
        self._notifier = notifier
        self._names: dict[Inode, list[tuple[Inode, bytes]]] = {}  # The latest is last.

    def add(self, ip: Inode, dp: Inode, name: bytes) -> None:
        self.remove(ip, dp, name)
        self._names.setdefault(ip, []).append((dp, name))

    def remove(self, ip: Inode, dp: Inode, name: bytes) -> None:
        """Drop a name, unless it was the file's last, by which the trace goes on calling it."""
        if not ip.removed and (dp, name) in self._names.get(ip, ()):
            self._names[ip].remove((dp, name))

    def forget(self, ip: Inode) -> None:
        self._names.pop(ip, None)

    def expire_other_spellings(self, ip: Inode, dp: Inode, name: bytes) -> None:
        """Have the host drop the other names that `truncate` has let it use for a removed file.

        It would otherwise keep the node, and with it the file's blocks, until memory runs short.
        """
        for parent, other in self._names.get(ip, ()):
            if (parent, other) != (dp, name):
                number = parent.volume.number_base + parent.number
                self._notifier.expire(ROOT_ID if parent is self._root else number, other)

    def path_of(self, ip: Inode) -> bytes:
        """A path to the inode, with no slash at its end. The root's is empty."""
        path, seen = b"", set()
        while ip is not self._root:
            if ip in seen or not self._names.get(ip):
                return b"(inode %d)%s" % (ip.number, path)
            seen.add(ip)
            ip, name = self._names[ip][-1]
            path = b"/" + name + path
        return path
