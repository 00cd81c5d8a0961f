"""Carrying out a plan, step by step. The order of the writes is in `kernel/calls/install.py`.

A file that is replaced stays until the new one is whole, unless there is no room for both.
"""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator
from functools import partial
from itertools import chain, islice
from stat import S_ISGID, S_ISREG, S_ISUID

from s5fs.format.codec import clamp_time
from s5fs.importing.plan import NEW, OVERWRITE, REPLACE, CopyPlan, DirectoryPlan
from s5fs.importing.source import Piece, SourceFile
from s5fs.kernel.calls.create import make_node
from s5fs.kernel.calls.install import (
    Attributes,
    FileBody,
    install,
    install_attributes,
    install_link,
    overwrite,
)
from s5fs.kernel.calls.links import unlink_from
from s5fs.kernel.storage.batch import make_small_files, small_file_limit
from s5fs.kernel.storage.inode import Inode
from s5fs.kernel.storage.truncate import itrunc
from s5fs.library.process import Process, user_of
from s5fs.library.syscall import syscall
from s5fs.shell.commits import checkpoint, in_phases

_BATCH_BYTES = 1 << 20


def copy(
    process: Process, plan: CopyPlan, advance: Callable[[int], None], scratch: bool = False
) -> None:
    """Carry out a plan that has no problems, as the superuser. `advance` adds up to `plan.work`.

    A `scratch` volume is thrown away if this fails, which allows a faster way with small files.
    """
    copier = _Copier(process, plan, advance, scratch)
    with in_phases(process, 0 if scratch else sum(len(folder.steps) for folder in plan.folders)):
        for folder in plan.folders:
            copier.fill_folder(folder)


@syscall
def put(process: Process, path: bytes, step: Callable[[], None]) -> None:
    """Run a step as one system call: a line in the trace, and not cut short by Ctrl-C."""
    step()


class _Copier:
    """Takes a plan's steps, and remembers the inode that each file got."""

    def __init__(
        self, process: Process, plan: CopyPlan, advance: Callable[[int], None], scratch: bool
    ) -> None:
        self._process = process
        self._user = user_of(process)
        self._volume = self._user.root.volume
        self._numbers = dict(plan.numbers)
        self._needs = plan.needs
        self._advance = advance
        self._batch_limit = small_file_limit(self._volume.format) if scratch else -1

    def fill_folder(self, folder: DirectoryPlan) -> None:
        """Make a directory's files, and then set its attributes: each name changes its times."""
        batch: dict[SourceFile, bytes] = {}
        batch_bytes = 0
        with self._inode_of(folder.file) as dp:
            for name, file, action in folder.steps:
                is_small = (
                    file.size <= self._batch_limit
                    and S_ISREG(file.mode)
                    and file.spans is None
                    and action == NEW
                    and file not in batch
                    and file not in self._numbers
                )
                if batch and (not is_small or batch_bytes >= _BATCH_BYTES):
                    self._call(folder.path, self._make_batch, dp, batch)
                    batch, batch_bytes = {}, 0
                if is_small:
                    batch[file] = name
                    batch_bytes += file.size
                else:
                    self._call(os.path.join(folder.path, name), self._step, dp, name, file, action)
            if batch:
                self._call(folder.path, self._make_batch, dp, batch)
            if not folder.keeps_attributes:
                self._call(folder.path, install_attributes, dp, _attributes(folder.file))

    def _call(self, path: bytes, step: Callable[..., None], *arguments: object) -> None:
        put(self._process, path, partial(step, *arguments))

    def _make_batch(self, dp: Inode, batch: dict[SourceFile, bytes]) -> None:
        """Make small files, each under its name, in a few unordered writes."""
        files = [(name, *_attributes(file), file.contents()) for file, name in batch.items()]
        free = self._volume.free_blocks.total
        with dp.lock:
            self._numbers.update(zip(batch, make_small_files(dp, files), strict=True))
        self._advance(len(files) + free - self._volume.free_blocks.total)

    def _step(self, dp: Inode, name: bytes, file: SourceFile, action: int) -> None:
        """Make, overwrite, replace or link one name in a directory."""
        if action != OVERWRITE and file in self._numbers:
            self._link(dp, name, file)
        elif file.children is not None:
            self._has_room(file, inodes=1)
            mode = file.mode & ~(S_ISUID | S_ISGID)  # It belongs to the superuser at first.
            with make_node(self._user, dp, name, mode) as ip:
                self._numbers[file] = ip.number
        elif action == OVERWRITE:
            self._overwrite(file, self._body(file))
        else:
            self._create(dp, name, file, self._body(file), replaces=action == REPLACE)
        self._advance(1)

    def _body(self, file: SourceFile) -> FileBody:
        if not S_ISREG(file.mode):
            return FileBody([(0, file.target)] if file.target else [], 0, os.makedev(*file.device))
        pieces = file.pieces(self._volume.block_size)
        # Read ahead, so that a source that cannot be read fails before the old file is touched.
        return FileBody(self._counted(chain([*islice(pieces, 2)], pieces)), file.size, 0)

    def _counted(self, pieces: Iterator[Piece]) -> Iterator[Piece]:
        """Pass the pieces on, and advance the progress bar."""
        for piece in pieces:
            yield piece
            self._advance(-(-len(piece[1]) // self._volume.block_size))

    def _has_room(self, file: SourceFile, inodes: int) -> bool:
        """Whether the file fits. If room is short, what earlier steps gave up is freed first."""
        blocks, volume = self._needs[file], self._volume
        checkpoint(self._process, blocks, inodes)
        return blocks <= volume.free_blocks.total and inodes <= volume.free_inodes.total

    def _overwrite(self, file: SourceFile, body: FileBody) -> None:
        with self._inode_of(file) as ip:
            if not self._has_room(file, inodes=0):
                with ip.lock:
                    itrunc(ip, 0)
                self._has_room(file, inodes=0)
            overwrite(ip, _attributes(file), body)

    def _create(
        self, dp: Inode, name: bytes, file: SourceFile, body: FileBody, replaces: bool
    ) -> None:
        if not self._has_room(file, inodes=1) and replaces:
            unlink_from(self._user, dp, name)
            self._has_room(file, inodes=1)
        self._numbers[file] = install(self._user, dp, name, _attributes(file), body)

    def _link(self, dp: Inode, name: bytes, file: SourceFile) -> None:
        checkpoint(self._process)
        with self._inode_of(file) as ip:
            install_link(dp, name, ip)

    def _inode_of(self, file: SourceFile) -> Inode:
        return self._volume.table.iget(self._volume, self._numbers[file])


def _attributes(file: SourceFile) -> Attributes:
    return Attributes(file.mode, file.uid, file.gid, clamp_time(file.atime), clamp_time(file.mtime))
