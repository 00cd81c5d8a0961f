"""Carrying out a plan. A new file that cannot be finished is removed again."""

from __future__ import annotations

import errno
import os
from collections.abc import Callable, Iterator
from functools import partial
from itertools import chain, islice
from stat import S_ISGID, S_ISREG, S_ISUID

from s5fs.format.codec import clamp_time
from s5fs.importing.plan import NEW, OVERWRITE, REPLACE, Folder, Plan, join
from s5fs.importing.source import Node, Piece
from s5fs.kernel.calls.create import make_node
from s5fs.kernel.calls.links import unlink_from
from s5fs.kernel.errors import error
from s5fs.kernel.storage import directory
from s5fs.kernel.storage.batch import make_small_files, small_file_limit
from s5fs.kernel.storage.inode import Inode, change_links, iupdat
from s5fs.kernel.storage.readwrite import writei
from s5fs.kernel.storage.truncate import itrunc
from s5fs.library.process import Process, user_of
from s5fs.library.syscall import syscall

_BATCH_BYTES = 1 << 20


def copy(
    process: Process, plan: Plan, advance: Callable[[int], None], scratch: bool = False
) -> None:
    """For a superuser's process, and a plan with no problems. `advance` adds up to `plan.work`.

    A `scratch` volume is thrown away if this fails, which allows a faster way with small files.
    """
    copier = _Copier(process, plan, advance, scratch)
    for folder in plan.folders:
        copier.fill_folder(folder)


@syscall
def put(process: Process, path: bytes, step: Callable[[], None]) -> None:
    """Makes a step one system call: a line in the trace, and not cut short by Ctrl-C."""
    step()


class _Copier:
    def __init__(
        self, process: Process, plan: Plan, advance: Callable[[int], None], scratch: bool
    ) -> None:
        self._process = process
        self._user = user_of(process)
        self._volume = self._user.root.volume
        self._source = plan.source
        self._numbers = dict(plan.numbers)
        self._advance = advance
        self._batch_limit = small_file_limit(self._volume.format) if scratch else -1

    def fill_folder(self, folder: Folder) -> None:
        """Its attributes come last, as each new name changes its times."""
        batch: dict[Node, bytes] = {}
        batch_bytes = 0
        with self._inode_of(folder.node) as dp:
            for name, node, action in folder.steps:
                is_small = (
                    node.size <= self._batch_limit
                    and S_ISREG(node.mode)
                    and node.spans is None
                    and action == NEW
                    and node not in batch
                    and node not in self._numbers
                )
                if batch and (not is_small or batch_bytes >= _BATCH_BYTES):
                    self._call(folder.path, self._make_batch, dp, batch)
                    batch, batch_bytes = {}, 0
                if is_small:
                    batch[node] = name
                    batch_bytes += node.size
                else:
                    self._call(join(folder.path, name), self._step, dp, name, node, action)
            if batch:
                self._call(folder.path, self._make_batch, dp, batch)
            if not folder.keeps_attributes:
                self._call(folder.path, self._finish_directory, folder.node, dp)

    def _call(self, path: bytes, step: Callable[..., None], *arguments: object) -> None:
        put(self._process, path, partial(step, *arguments))

    def _make_batch(self, dp: Inode, batch: dict[Node, bytes]) -> None:
        files = []
        for node, name in batch.items():
            atime, mtime = clamp_time(node.atime), clamp_time(node.mtime)
            files.append(
                (name, node.mode, node.uid, node.gid, atime, mtime, self._source.contents(node))
            )
        free = self._volume.free_blocks.total
        with dp.lock:
            self._numbers.update(zip(batch, make_small_files(dp, files), strict=True))
        self._advance(len(files) + free - self._volume.free_blocks.total)

    def _step(self, dp: Inode, name: bytes, node: Node, action: int) -> None:
        is_link = action != OVERWRITE and node in self._numbers
        pieces: Iterator[Piece] = iter(())
        if S_ISREG(node.mode) and not is_link:
            pieces = self._source.pieces(node, self._volume.block_size)
            # Before an old file goes, the source has opened, and a small one has been read whole.
            pieces = chain([*islice(pieces, 2)], pieces)
        if action == REPLACE:
            unlink_from(self._user, dp, name)
        if is_link:
            self._link(dp, name, node)
        elif action == OVERWRITE:
            with self._inode_of(node) as ip:
                with ip.lock:
                    itrunc(ip, 0)
                self._fill(ip, node, pieces)
        else:
            self._create(dp, name, node, pieces)
        self._advance(1)

    def _create(self, dp: Inode, name: bytes, node: Node, pieces: Iterator[Piece]) -> None:
        mode = node.mode & ~(S_ISUID | S_ISGID)  # It belongs to the superuser at first.
        with make_node(self._user, dp, name, mode, os.makedev(*node.device), node.target) as ip:
            self._numbers[node] = ip.number
            try:
                if not ip.is_directory:
                    self._fill(ip, node, pieces)
            except OSError:
                if self._volume.writable:
                    unlink_from(self._user, dp, name)
                raise

    def _fill(self, ip: Inode, node: Node, pieces: Iterator[Piece]) -> None:
        with ip.lock:
            for offset, data in pieces:
                if writei(ip, offset, data) < len(data):
                    raise error(errno.ENOSPC)
                self._advance(-(-len(data) // self._volume.block_size))
            if ip.is_regular:
                ip.size = node.size  # It may end in a hole; `writei` has padded the last block.
            _set_attributes(ip, node)

    def _finish_directory(self, node: Node, dp: Inode) -> None:
        with dp.lock:
            _set_attributes(dp, node)

    def _link(self, dp: Inode, name: bytes, node: Node) -> None:
        with self._inode_of(node) as ip:
            with ip.lock:
                change_links(ip, +1)
            with dp.lock:
                directory.enter(dp, name, ip.number)

    def _inode_of(self, node: Node) -> Inode:
        return self._volume.table.iget(self._volume, self._numbers[node])


def _set_attributes(ip: Inode, node: Node) -> None:
    ip.mode, ip.uid, ip.gid = node.mode, node.uid, node.gid
    ip.atime, ip.mtime = clamp_time(node.atime), clamp_time(node.mtime)
    ip.stamp()
    iupdat(ip)
