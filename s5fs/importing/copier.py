"""Carrying out a plan. A file gets its name, or an old file's place, only once it is whole.

The old file goes first only if there is no room for both.
"""

from __future__ import annotations

import errno
import os
from collections.abc import Callable, Iterator
from functools import partial
from itertools import chain, islice
from stat import S_ISGID, S_ISREG, S_ISUID

from s5fs.format.codec import clamp_time
from s5fs.importing.plan import NEW, OVERWRITE, REPLACE, CopyPlan, DirectoryPlan, join
from s5fs.importing.source import Piece, SourceFile
from s5fs.kernel.calls.create import make_node, new_inode
from s5fs.kernel.calls.links import unlink_from
from s5fs.kernel.calls.namei import child
from s5fs.kernel.errors import error
from s5fs.kernel.storage import directory
from s5fs.kernel.storage.batch import make_small_files, small_file_limit
from s5fs.kernel.storage.inode import Inode, change_links, iupdat
from s5fs.kernel.storage.readwrite import writei
from s5fs.kernel.storage.truncate import itrunc, new_contents
from s5fs.library.process import Process, user_of
from s5fs.library.syscall import syscall
from s5fs.shell.commits import checkpoint, in_phases

_BATCH_BYTES = 1 << 20


def copy(
    process: Process, plan: CopyPlan, advance: Callable[[int], None], scratch: bool = False
) -> None:
    """For a superuser's process, and a plan with no problems. `advance` adds up to `plan.work`.

    A `scratch` volume is thrown away if this fails, which allows a faster way with small files.
    """
    copier = _Copier(process, plan, advance, scratch)
    with in_phases(process, 0 if scratch else sum(len(folder.steps) for folder in plan.folders)):
        for folder in plan.folders:
            copier.fill_folder(folder)


@syscall
def put(process: Process, path: bytes, step: Callable[[], None]) -> None:
    """Makes a step one system call: a line in the trace, and not cut short by Ctrl-C."""
    step()


class _Copier:
    def __init__(
        self, process: Process, plan: CopyPlan, advance: Callable[[int], None], scratch: bool
    ) -> None:
        self._process = process
        self._user = user_of(process)
        self._volume = self._user.root.volume
        self._source = plan.source
        self._numbers = dict(plan.numbers)
        self._needs = plan.needs
        self._advance = advance
        self._batch_limit = small_file_limit(self._volume.format) if scratch else -1

    def fill_folder(self, folder: DirectoryPlan) -> None:
        """Its attributes come last, as each new name changes its times."""
        batch: dict[SourceFile, bytes] = {}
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

    def _make_batch(self, dp: Inode, batch: dict[SourceFile, bytes]) -> None:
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

    def _step(self, dp: Inode, name: bytes, node: SourceFile, action: int) -> None:
        if action != OVERWRITE and node in self._numbers:
            self._link(dp, name, node)
        elif node.children is not None:
            self._has_room(node, inodes=1)
            mode = node.mode & ~(S_ISUID | S_ISGID)  # It belongs to the superuser at first.
            with make_node(self._user, dp, name, mode) as ip:
                self._numbers[node] = ip.number
        elif action == OVERWRITE:
            self._overwrite(node, self._pieces(node))
        else:
            self._create(dp, name, node, self._pieces(node), replaces=action == REPLACE)
        self._advance(1)

    def _pieces(self, node: SourceFile) -> Iterator[Piece]:
        if not S_ISREG(node.mode):
            return iter([(0, node.target)] if node.target else ())
        pieces = self._source.pieces(node, self._volume.block_size)
        # Before an old file goes, the source has opened, and a small one has been read whole.
        return chain([*islice(pieces, 2)], pieces)

    def _has_room(self, node: SourceFile, inodes: int) -> bool:
        """If room is short, what earlier steps gave up is freed first."""
        blocks, volume = self._needs[node], self._volume
        checkpoint(self._process, blocks, inodes)
        return blocks <= volume.free_blocks.total and inodes <= volume.free_inodes.total

    def _overwrite(self, node: SourceFile, pieces: Iterator[Piece]) -> None:
        with self._inode_of(node) as ip:
            if not self._has_room(node, inodes=0):
                with ip.lock:
                    itrunc(ip, 0)
                self._has_room(node, inodes=0)
            with ip.lock, new_contents(ip) as draft:
                self._fill(draft, node, pieces)
                _set_attributes(ip, node)

    def _create(
        self, dp: Inode, name: bytes, node: SourceFile, pieces: Iterator[Piece], replaces: bool
    ) -> None:
        """data | inode | entry |"""
        if not self._has_room(node, inodes=1) and replaces:
            unlink_from(self._user, dp, name)
            self._has_room(node, inodes=1)
        with new_inode(self._user, dp, node.mode, os.makedev(*node.device)) as ip:
            try:
                with ip.lock:
                    self._fill(ip, node, pieces)
                    _set_attributes(ip, node)
                    iupdat(ip)
                _give_name(dp, name, ip)
            except OSError:
                ip.nlink, ip.removed = 0, True
                raise
            self._numbers[node] = ip.number

    def _fill(self, ip: Inode, node: SourceFile, pieces: Iterator[Piece]) -> None:
        for offset, data in pieces:
            if writei(ip, offset, data) < len(data):
                raise error(errno.ENOSPC)
            if ip.is_regular:
                self._advance(-(-len(data) // self._volume.block_size))
        if ip.is_regular:
            ip.size = node.size  # It may end in a hole; `writei` has padded the last block.

    def _finish_directory(self, node: SourceFile, dp: Inode) -> None:
        with dp.lock:
            _set_attributes(dp, node)
            iupdat(dp)

    def _link(self, dp: Inode, name: bytes, node: SourceFile) -> None:
        checkpoint(self._process)
        with self._inode_of(node) as ip:
            with ip.lock:
                change_links(ip, +1)
            _give_name(dp, name, ip)

    def _inode_of(self, node: SourceFile) -> Inode:
        return self._volume.table.iget(self._volume, self._numbers[node])


def _give_name(dp: Inode, name: bytes, ip: Inode) -> None:
    """For an inode that counts this link already. A file that has the name loses it."""
    old = child(dp, name)
    if old is None:
        with dp.lock:
            directory.enter(dp, name, ip.number)
        return
    with old:
        with dp.lock:
            directory.repoint(dp, name, ip.number)
        with old.lock:
            old.stamp()
            change_links(old, -1)


def _set_attributes(ip: Inode, node: SourceFile) -> None:
    ip.mode, ip.uid, ip.gid = node.mode, node.uid, node.gid
    ip.atime, ip.mtime = clamp_time(node.atime), clamp_time(node.mtime)
    ip.stamp()
