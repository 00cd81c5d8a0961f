"""Reading directories. An entry's slot is its place in a listing, so no change can shift it."""

from __future__ import annotations

import itertools
from bisect import bisect_left

from s5fs.format.codec import TYPE_MASK
from s5fs.kernel.calls.namei import DOTS
from s5fs.kernel.storage import directory
from s5fs.kernel.storage.inode import Inode
from s5fs.mount.inode.nodes import NodeTable
from s5fs.mount.inode.protocol import ALIGNMENT, DIRENT, ENTRY_OUT, OPEN_OUT, READ_IN, RELEASE_IN
from s5fs.mount.status import HOST_TYPES, listed_as
from s5fs.mount.tree import MountedTree

_NO_NODE = bytes(ENTRY_OUT.size)
_PADDING = [bytes(-length % ALIGNMENT) for length in range(ALIGNMENT)]
_Description = tuple[bytes, int, int]  # What precedes an entry, its inode number and its type.
_TYPE_SHIFT = 12  # From the type in a mode to that in a listing.


class Listings:
    """Answers the requests on open directories."""

    def __init__(self, tree: MountedTree, nodes: NodeTable) -> None:
        self._tree = tree
        self._user = tree.user
        self._nodes = nodes
        self._handles = itertools.count(1)
        self._slots: dict[int, list[tuple[int, bytes]]] = {}  # By handle: as the listing began.

    def opendir(self, dp: Inode, body: bytes) -> bytes:
        return OPEN_OUT.pack(next(self._handles), 0)

    def releasedir(self, dp: Inode, body: bytes) -> bytes:
        self._slots.pop(RELEASE_IN.unpack_from(body)[0], None)
        return b""

    def readdirplus(self, dp: Inode, body: bytes) -> bytes:
        """List entries with their nodes, which spares the host a LOOKUP for each."""
        return self.readdir(dp, body, with_nodes=True)

    def readdir(self, dp: Inode, body: bytes, with_nodes: bool = False) -> bytes:
        """List the entries that fit, from a slot on. A damaged directory ends in EIO."""
        handle, first, room = READ_IN.unpack_from(body)
        index = self._tree.listing(dp)
        if not first or handle not in self._slots:
            self._slots[handle] = sorted(zip(index.slots.values(), index.slots, strict=True))
        slots = self._slots[handle]
        describe = self._with_node if with_nodes else self._plain
        fixed_size = DIRENT.size + (ENTRY_OUT.size if with_nodes else 0)
        pieces: list[bytes] = []
        for place in range(bisect_left(slots, (first,)), len(slots)):
            slot, name = slots[place]
            if number := index.numbers.get(name):  # Unless it has been removed since.
                padding = _PADDING[len(name) % ALIGNMENT]
                room -= fixed_size + len(name) + len(padding)
                if room < 0:
                    break
                node, number, kind = describe(dp, name, number)
                dirent = DIRENT.pack(number, slot + 1, len(name), kind >> _TYPE_SHIFT)
                pieces += node, dirent, name, padding
        if not pieces:
            directory.check_whole(index)
        return b"".join(pieces)

    def _plain(self, dp: Inode, name: bytes, number: int) -> _Description:
        return b"", *listed_as(self._user, dp, name, number)

    def _with_node(self, dp: Inode, name: bytes, number: int) -> _Description:
        """Describe an entry with its node, unless that is damaged or the host has it already."""
        if name not in DOTS:
            try:
                ip = self._user.table.peek(dp.volume, number)
                node = _NO_NODE if ip.lookups else self._nodes.enter(dp, name, ip)
                return node, ip.volume.number_base + ip.number, HOST_TYPES[ip.mode & TYPE_MASK]
            except OSError:
                pass
        return _NO_NODE, *listed_as(self._user, dp, name, number)
