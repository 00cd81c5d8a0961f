"""Carrying out a plan. A new file gets its name last, so it is either whole or not there."""

from __future__ import annotations

import errno
import os
from collections.abc import Callable, Iterator
from functools import partial
from itertools import chain, islice
from stat import S_ISREG

from s5fs.format.codec import clamp_time
from s5fs.importing.plan import OVERWRITE, REPLACE, Folder, Plan, join
from s5fs.importing.source import Node, Piece
from s5fs.kernel import directory
from s5fs.kernel.create import make_node
from s5fs.kernel.errors import error
from s5fs.kernel.inode import Inode, change_links, iupdat
from s5fs.kernel.namei import existing_child
from s5fs.kernel.process import Process, user_of
from s5fs.kernel.readwrite import writei
from s5fs.kernel.syscall import syscall
from s5fs.kernel.truncate import itrunc


def copy(process: Process, plan: Plan, advance: Callable[[int], None]) -> None:
    """For a superuser's process, and a plan with no problems. `advance` adds up to `plan.work`."""
    copier = _Copier(process, plan, advance)
    for folder in plan.folders:
        copier.fill_folder(folder)


@syscall
def put(process: Process, path: bytes, step: Callable[[], None]) -> None:
    """Makes a step one system call: a line in the trace, and not cut short by Ctrl-C."""
    step()


class _Copier:
    def __init__(self, process: Process, plan: Plan, advance: Callable[[int], None]) -> None:
        self._process = process
        self._user = user_of(process)
        self._volume = self._user.root.volume
        self._source = plan.source
        self._numbers = dict(plan.numbers)
        self._advance = advance

    def fill_folder(self, folder: Folder) -> None:
        """Its attributes come last, as each new name changes its times."""
        prefix = join(folder.path, b"")
        with self._inode_of(folder.node) as dp:
            for name, node, action in folder.steps:
                put(self._process, prefix + name, partial(self._step, dp, name, node, action))
            if not folder.keeps_attributes:
                put(self._process, folder.path, partial(self._finish_directory, folder.node, dp))

    def _step(self, dp: Inode, name: bytes, node: Node, action: int) -> None:
        pieces = None
        if S_ISREG(node.mode) and (action == OVERWRITE or node not in self._numbers):
            pieces = self._source.pieces(node, self._volume.block_size)
            if action in (OVERWRITE, REPLACE):  # Is the new file there, before the old one goes?
                pieces = chain([*islice(pieces, 1)], pieces)
        if action == REPLACE:
            self._unlink(dp, name)
        if action == OVERWRITE:
            with self._inode_of(node) as ip, ip.lock:
                itrunc(ip, 0)
                self._fill(node, pieces, ip)
                iupdat(ip)
        elif node in self._numbers:
            self._link(dp, name, node)
        else:
            device, fill = os.makedev(*node.device), partial(self._fill, node, pieces)
            with make_node(self._user, dp, name, node.mode, device, node.target, fill) as ip:
                self._numbers[node] = ip.number
        self._advance(1)

    def _fill(self, node: Node, pieces: Iterator[Piece] | None, ip: Inode) -> None:
        if pieces is not None:
            for offset, data in pieces:
                if writei(ip, offset, data) < len(data):
                    raise error(errno.ENOSPC)
                self._advance(-(-len(data) // self._volume.block_size))
            ip.size = node.size  # It may end in a hole, and `writei` pads new blocks with zeros.
        _set_attributes(node, ip)

    def _finish_directory(self, node: Node, dp: Inode) -> None:
        with dp.lock:
            _set_attributes(node, dp)
            iupdat(dp)

    def _link(self, dp: Inode, name: bytes, node: Node) -> None:
        with self._inode_of(node) as ip:
            with ip.lock:
                change_links(ip, +1)
            with dp.lock:
                directory.enter(dp, name, ip.number)

    def _unlink(self, dp: Inode, name: bytes) -> None:
        with existing_child(dp, name) as ip:
            with dp.lock:
                directory.remove(dp, name)
            with ip.lock:
                ip.stamp()
                change_links(ip, -1)

    def _inode_of(self, node: Node) -> Inode:
        return self._volume.table.iget(self._volume, self._numbers[node])


def _set_attributes(node: Node, ip: Inode) -> None:
    ip.mode, ip.uid, ip.gid = node.mode, node.uid, node.gid
    ip.atime, ip.mtime = clamp_time(node.atime), clamp_time(node.mtime)
    ip.stamp()
