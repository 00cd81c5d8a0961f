"""The inode adapter on a recorded disk, sent the requests that the host's kernel sends."""

import os
from collections import Counter
from stat import S_ISDIR

from s5fs.mount.inode import protocol
from s5fs.mount.inode.dispatch import RequestDispatcher
from s5fs.mount.inode.protocol import Change, Opcode, codec
from s5fs.mount.options import MountOptions
from tests.crash.machine import Machine

_NODE = codec("entry_out", "nodeid")
_MODE_AND_LINKS = codec("attr_out", "attr.mode attr.nlink")


class FuseHost:
    """The calls of `os`. Like the host, it remembers each node until that is removed and closed."""

    def __init__(self, system):
        self.dispatcher = RequestDispatcher(system, MountOptions(), lambda: (0, 0))
        self._lookups = Counter()  # By node.
        self._nodes = {}  # By handle.

    def open(self, path, flags, mode):
        folder, name = self._entry(path)
        if node := self._lookup(folder, name):
            reply = self._send(Opcode.OPEN, node, protocol.OPEN_IN.pack(flags & os.O_ACCMODE))
            if flags & os.O_TRUNC:
                self._send(Opcode.SETATTR, node, protocol.SETATTR_IN.pack(Change.SIZE, *[0] * 6))
        else:
            assert flags & os.O_CREAT
            reply = self._send(Opcode.CREATE, folder, protocol.CREATE_IN.pack(flags, mode), name)
            node = self._remember(reply)
        handle, _ = protocol.OPEN_OUT.unpack(reply[-protocol.OPEN_OUT.size :])
        self._nodes[handle] = node
        return handle

    def pwrite(self, handle, data, offset):
        header = protocol.WRITE_IN.pack(handle, offset, 0)
        return protocol.WRITE_OUT.unpack(
            self._send(Opcode.WRITE, self._nodes[handle], header, data)
        )[0]

    def fsync(self, handle):
        self._send(Opcode.FSYNC, self._nodes[handle], protocol.FSYNC_IN.pack(handle))

    def close(self, handle):
        self._send(Opcode.RELEASE, self._nodes.pop(handle), protocol.RELEASE_IN.pack(handle))

    def link(self, source, path):
        node = self._lookup(*self._entry(source))
        if S_ISDIR(self._mode_and_links(node)[0]):
            raise PermissionError(source)  # The host refuses this itself.
        folder, name = self._entry(path)
        self._remember(self._send(Opcode.LINK, folder, protocol.LINK_IN.pack(node), name))

    def unlink(self, path):
        self._send(Opcode.UNLINK, *self._known_entry(path))

    def rename(self, old, new):
        (old_folder, old_name), (new_folder, new_name) = map(self._known_entry, (old, new))
        header = protocol.RENAME_IN.pack(new_folder)
        self._send(Opcode.RENAME, old_folder, header, old_name, new_name)

    def forget_removed_files(self):
        for node in set(self._lookups).difference(self._nodes.values()):
            if not self._mode_and_links(node)[1]:
                self._send(Opcode.FORGET, node, protocol.FORGET_IN.pack(self._lookups.pop(node)))

    def _entry(self, path):
        """The node of the directory that holds a path's last name, and that name as it is sent."""
        *folders, name = (name.encode() + b"\0" for name in path[1:].split("/"))
        node = protocol.ROOT_ID
        for folder in folders:
            node = self._lookup(node, folder)
        return node, name

    def _known_entry(self, path):
        self._lookup(*(entry := self._entry(path)))
        return entry

    def _lookup(self, folder, name):
        return self._remember(self._send(Opcode.LOOKUP, folder, name))

    def _remember(self, reply):
        (node,) = _NODE.unpack_from(reply)
        if node:
            self._lookups[node] += 1
        return node

    def _mode_and_links(self, node):
        return _MODE_AND_LINKS.unpack(self._send(Opcode.GETATTR, node))

    def _send(self, opcode, node, *body):
        return self.dispatcher.answer(opcode, node, b"".join(body))


class InodeMachine(Machine):
    """Every removal is on disk when it returns. Its FORGET comes only before the next call."""

    def __init__(self, start):
        super().__init__(start)
        self.process = FuseHost(self.system)

    def do(self, call):
        self.process.forget_removed_files()
        return super().do(call)

    def unmount(self):
        self.process.dispatcher.close()
        super().unmount()
