"""From a request's opcode to the method that serves it, with the gate and the trace around it."""

from __future__ import annotations

import errno
from collections.abc import Callable
from functools import partial
from typing import Any

from s5fs.kernel.errors import error
from s5fs.kernel.storage.inode import Inode
from s5fs.library.system import System
from s5fs.mount.caller import Caller
from s5fs.mount.inode import protocol
from s5fs.mount.inode.listing import Listings
from s5fs.mount.inode.names import HostNames
from s5fs.mount.inode.nodes import NodeTable
from s5fs.mount.inode.notices import Notifier
from s5fs.mount.inode.protocol import Change, Opcode
from s5fs.mount.inode.requests import Requests
from s5fs.mount.options import MountOptions
from s5fs.mount.reporting import trace_call
from s5fs.mount.tree import MountedTree

Handler = Callable[[Inode, Any], bytes | None]  # None: the host expects no reply.

# For the trace: where the name begins, in the requests that are about an entry of a directory.
_NAME_AT = {
    Opcode.UNLINK: 0,
    Opcode.RMDIR: 0,
    Opcode.MKNOD: protocol.MKNOD_IN.size,
    Opcode.MKDIR: protocol.MKDIR_IN.size,
    Opcode.CREATE: protocol.CREATE_IN.size,
    Opcode.LINK: protocol.LINK_IN.size,
    Opcode.SYMLINK: 0,
    Opcode.RENAME: protocol.RENAME_IN.size,
    Opcode.RENAME2: protocol.RENAME2_IN.size,
}
_CALLS_OF_SETATTR = {
    "truncate": Change.SIZE,
    "chown": Change.UID | Change.GID,
    "chmod": Change.MODE,
}


class RequestDispatcher:
    """Holds what a mount needs to serve requests, however they arrive."""

    def __init__(self, system: System, options: MountOptions, caller: Caller) -> None:
        self.notifier = Notifier()
        self._tree = tree = MountedTree(system, options, caller)
        self._gate = tree.kernel.gate.lock
        self._trace = tree.kernel.trace
        root = tree.user.root
        names = HostNames(root, self.notifier) if options.truncate or self._trace else None
        self.nodes = NodeTable(root, options.truncate, names)
        self._inodes = self.nodes.inodes
        self._handlers: dict[int, Handler] = {
            opcode.value: getattr(server, opcode.name.lower())
            for server in (Requests(tree, self.nodes, self.notifier), Listings(tree, self.nodes))
            for opcode in Opcode
            if hasattr(server, opcode.name.lower())
        }
        if self._trace:
            for number, handler in self._handlers.items():
                self._handlers[number] = partial(self._traced, handler, Opcode(number))

    def answer(self, opcode: int, node: int, body: Any) -> bytes | None:
        """Serve one request, and return the body of its reply.

        An unknown one gets ENOSYS, after which the host does without it.
        """
        if opcode not in self._handlers:
            raise error(errno.ENOSYS)
        self._gate.acquire()  # Half the cost of `with`, and as safe: no signal here raises.
        try:
            return self._handlers[opcode](self._inodes[node], body)
        finally:
            self._gate.release()

    def close(self) -> None:
        """Give up every file and node that the host still had."""
        self._tree.close()
        with self._gate:
            self.nodes.close()

    def _traced(self, handler: Handler, opcode: Opcode, ip: Inode, body: Any) -> bytes | None:
        assert self._trace
        call, paths = _call_of(opcode, body), self._paths_of(opcode, ip, body)
        failure = None
        try:
            return handler(ip, body)
        except OSError as problem:
            failure = problem
            raise
        finally:
            trace_call(self._trace, call, paths, failure)

    def _paths_of(self, opcode: Opcode, ip: Inode, body: bytes) -> list[bytes]:
        """The paths that the caller could have given for a request."""
        assert self.nodes.names
        path_of, inodes = self.nodes.names.path_of, self.nodes.inodes
        if opcode == Opcode.BATCH_FORGET:
            return []
        if opcode not in _NAME_AT:
            return [path_of(ip) or b"/"]
        name, second, *_ = body[_NAME_AT[opcode] :].split(b"\0")
        path = path_of(ip) + b"/" + name
        if opcode == Opcode.SYMLINK:
            return [second, path]
        if opcode == Opcode.LINK:
            return [path_of(inodes[protocol.LINK_IN.unpack_from(body)[0]]), path]
        if opcode in (Opcode.RENAME, Opcode.RENAME2):
            return [path, path_of(inodes[protocol.RENAME_IN.unpack_from(body)[0]]) + b"/" + second]
        return [path]


def _call_of(opcode: Opcode, body: bytes) -> str:
    """The name that libfuse has for a request, so that the traces of both adapters read alike."""
    if opcode == Opcode.SETATTR:
        valid = protocol.SETATTR_IN.unpack_from(body)[0]
        return next((call for call, bits in _CALLS_OF_SETATTR.items() if valid & bits), "utimens")
    return opcode.name.lower().removesuffix("2").removeprefix("batch_")
