"""The inodes that the host remembers, which the protocol calls nodes.

The host counts how often it has been given each node, and hands the counts back with FORGET. Until
then the node holds one reference to its inode. So a removed file or directory lives, and keeps its
number, for as long as anything on the host can still reach it.
"""

from __future__ import annotations

import errno

from s5fs.kernel.errors import error
from s5fs.kernel.storage.inode import Inode
from s5fs.mount.host import FOREVER
from s5fs.mount.inode.names import HostNames
from s5fs.mount.inode.protocol import ABSENT_OUT, ENTRY_OUT, ROOT_ID
from s5fs.mount.reporting import log
from s5fs.mount.status import status_of


class NodeTable:
    """A node's id is its inode number, but for the root's, which the protocol fixes.

    Every change comes through the host, so it may keep what it is told for good. With `truncate`
    it may keep no name, since it cannot know which of them mean the same entry.
    """

    def __init__(self, root: Inode, truncate: bool, names: HostNames | None) -> None:
        self.inodes = {0: root, ROOT_ID: root}  # A request about no node in particular has 0.
        self.removed: set[Inode] = set()  # Those that FORGET will free.
        self.opened: set[Inode] = set()  # Those whose pages the host may have.
        self.names = names
        self._root = root
        self._table = root.volume.table
        self._name_seconds = 0 if truncate else FOREVER
        self.absent = ABSENT_OUT.pack(self._name_seconds)  # The reply for a name that is free.

    def enter(self, dp: Inode, name: bytes, ip: Inode) -> bytes:
        """Count one lookup of an inode, and return the reply that gives it to the host."""
        if ip is self._root:  # As the host itself says of any other directory within itself.
            raise error(errno.ELOOP)
        status = status_of(ip)
        node = status[0]
        if not ip.lookups:
            self.inodes[node] = self._table.idup(ip)
        ip.lookups += 1
        if self.names:
            self.names.add(ip, dp, name)
        return ENTRY_OUT.pack(node, ip.gen, self._name_seconds, FOREVER, *status)

    def unlinked(self, dp: Inode, name: bytes, ip: Inode) -> None:
        """Note that an entry no longer leads to this inode."""
        if self.names:
            self.names.remove(ip, dp, name)
        if ip.removed and ip.lookups:
            self.removed.add(ip)
            if self.names:
                self.names.expire_other_spellings(ip, dp, name)

    def forget(self, ip: Inode, lookups: int) -> None:
        """Take back some lookups. The last drops the reference. The host expects no answer."""
        if lookups < ip.lookups:
            ip.lookups -= lookups
        elif ip.lookups:
            ip.lookups = 0
            del self.inodes[ip.volume.number_base + ip.number]
            self.removed.discard(ip)
            self.opened.discard(ip)
            if self.names:
                self.names.forget(ip)
            try:
                self._table.iput(ip)
            except OSError as problem:
                log.error("releasing inode %d: %s", ip.number, problem)

    def close(self) -> None:
        """Forget every node, as the host does not when it unmounts."""
        for ip in list(self.inodes.values()):
            self.forget(ip, ip.lookups)
