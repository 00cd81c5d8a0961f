"""A snapshot of the kernel's tables, as plain values that later calls do not change."""

from __future__ import annotations

import os
import posixpath
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

from s5fs.kernel.figure import draw_tables
from s5fs.messages import kind_of

if TYPE_CHECKING:
    from s5fs.kernel.calls.files import OpenFile
    from s5fs.kernel.calls.kernel import Kernel
    from s5fs.kernel.storage.inode import Inode
    from s5fs.kernel.storage.volume import Volume


@dataclass(frozen=True)
class ProcessRow:
    """A process. Its directories are (volume, inode number)."""

    pid: int
    root: tuple[int, int]
    cwd: tuple[int, int]
    asleep_until: tuple[str, ...]  # What each of its sleeping calls waits for.


@dataclass(frozen=True)
class DescriptorRow:
    """One descriptor of one process."""

    pid: int
    fd: int
    file: int  # Its entry's index in `Tables.files`.


@dataclass(frozen=True)
class FileRow:
    """An entry of the file table."""

    volume: int
    inode: int
    offset: int
    count: int  # The descriptors that share it.
    mode: str  # "read", "write" or "read-write".


@dataclass(frozen=True)
class InodeRow:
    """An in-core inode. `volume` is its `st_dev`, which is 0 for an unnamed pipe."""

    volume: int
    number: int
    count: int  # References. With none, it is on the free list.
    type: str
    links: int
    size: int
    dirty: bool  # It has changes that are not on the disk yet.
    path: str | None  # One of its names, if the directories that lead there are in core.

    @property
    def free(self) -> bool:
        """Whether it is on the free list."""
        return not self.count


@dataclass(frozen=True)
class MountRow:
    """An entry of the mount table."""

    volume: int
    image: str
    writable: bool
    on: tuple[int, int] | None  # The (volume, inode number) that it covers. None for the root.
    path: str | None


@dataclass(frozen=True)
class BufferRow:
    """A block in the buffer cache."""

    volume: int
    block: int
    delayed: bool  # It has yet to be written.


@dataclass(frozen=True)
class Buffers:
    """The buffer cache. Iterating gives its blocks, least recently used first in each volume."""

    blocks: list[BufferRow]
    hits: int
    misses: int

    def __iter__(self) -> Iterator[BufferRow]:
        return iter(self.blocks)

    def __len__(self) -> int:
        return len(self.blocks)


@dataclass(frozen=True)
class Tables:
    """The kernel's tables at one moment between calls. `str` draws what points to what."""

    processes: list[ProcessRow]
    descriptors: list[DescriptorRow]
    files: list[FileRow]
    inodes: list[InodeRow]  # Those in use, then the free list, from the next to be reused.
    mounts: list[MountRow]
    buffers: Buffers

    def __str__(self) -> str:
        return "\n".join(draw_tables(self))


def snapshot(kernel: Kernel) -> Tables:
    """Copy the tables while no call is awake. Nothing is read from the disk."""
    with kernel.gate.closed():
        volumes = kernel.mounts.volumes
        paths = _cached_paths(volumes[0].root) if volumes else {}
        descriptors, files = _open_files(kernel)
        in_use = {ip for volume in volumes for ip in volume.inodes.values() if ip.count}
        inodes = sorted(in_use.union(kernel.pipes.pipes), key=_key)
        inodes += kernel.mounts.inodes.free_list()
        return Tables(
            _processes(kernel),
            descriptors,
            files,
            [_inode_row(ip, kernel.pipes.size_of(ip), paths.get(ip)) for ip in inodes],
            [_mount_row(volume, paths.get(volume.root)) for volume in volumes],
            _buffers(volumes),
        )


def _key(ip: Inode) -> tuple[int, int]:
    return ip.volume.number, ip.number


def _processes(kernel: Kernel) -> list[ProcessRow]:
    sleepers = kernel.gate.sleeping.copy().values()
    return [
        ProcessRow(
            user.pid,
            _key(user.root),
            _key(user.cwd),
            tuple(sleeper.reason for sleeper in sleepers if sleeper.user is user),
        )
        for user, _ in kernel.processes.values()
    ]


def _open_files(kernel: Kernel) -> tuple[list[DescriptorRow], list[FileRow]]:
    """The descriptors, and the file table, which is whatever they point to."""
    indexes: dict[OpenFile, int] = {}
    descriptors = [
        DescriptorRow(user.pid, fd, indexes.setdefault(file, len(indexes)))
        for user, table in kernel.processes.values()
        for fd, file in table.entries()
    ]
    modes = {(True, False): "read", (False, True): "write", (True, True): "read-write"}
    return descriptors, [
        FileRow(*_key(file.inode), file.offset, file.count, modes[file.readable, file.writable])
        for file in indexes
    ]


def _inode_row(ip: Inode, size: int, path: str | None) -> InodeRow:
    kind = kind_of(ip.mode) if ip.volume.number else "pipe"
    return InodeRow(*_key(ip), ip.count, kind, ip.nlink, size, ip.dirty, path)


def _mount_row(volume: Volume, path: str | None) -> MountRow:
    on = _key(volume.covered) if volume.covered else None
    return MountRow(volume.number, volume.device.name, volume.writable, on, path)


def _buffers(volumes: list[Volume]) -> Buffers:
    return Buffers(
        [
            BufferRow(volume.number, buffer.block, buffer.delayed)
            for volume in volumes
            for buffer in volume.buffers.buffers()
        ],
        hits=sum(volume.buffers.hits for volume in volumes),
        misses=sum(volume.buffers.misses for volume in volumes),
    )


def _cached_paths(root: Inode) -> dict[Inode, str]:
    """A path for each in-core inode that the in-core directories lead to."""
    paths = {root: "/"}
    pending = [root]
    for dp in pending:
        found = [(dp.mounted.root, paths[dp])] if dp.mounted else []
        for name, number in dp.directory.numbers.items() if dp.directory else ():
            if ip := dp.volume.inodes.get(number):
                found.append((ip, posixpath.join(paths[dp], os.fsdecode(name))))
        for ip, path in found:
            if ip not in paths:
                paths[ip] = path
                pending.append(ip)
    return paths
