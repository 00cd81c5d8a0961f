"""A tar or cpio archive as a source. Its tree is the one that extracting it would give."""

from __future__ import annotations

import errno
import os
from contextlib import ExitStack, closing
from stat import S_ISREG

from s5fs.disk.containers.known import unpack
from s5fs.disk.device import Device, ImageError
from s5fs.disk.hostfile import FileDevice
from s5fs.importing.archives.image import ArchiveImage
from s5fs.importing.archives.members import UNREADABLE, Joined, Member, components
from s5fs.importing.archives.tar import is_tar_header
from s5fs.importing.source import (
    MAX_DEPTH,
    TOO_DEEP,
    SourceFile,
    SourceTree,
    plain_directory,
)
from s5fs.importing.streams import open_seekable
from s5fs.messages import kind_of, printable

_LONGEST_SHOWN = 300


class _Unusable(Exception):
    """Why a member cannot be part of the tree."""


def read_archive(path: str, image: os.stat_result | None, time: int) -> SourceTree:
    """Read the archive at `path`, which must not be the file `image`. `-` is standard input.

    `time` dates the directories that the archive leaves out.
    """
    return _tree_of(unpacked(open_seekable(path, image)), time)


def read_archives(paths: list[str], image: os.stat_result | None) -> list[SourceTree]:
    """Read several archives. The floppies of a set are read as one, as files run across them."""
    with ExitStack() as on_failure:
        devices = [
            on_failure.enter_context(closing(unpacked(open_seekable(path, image))))
            for path in paths
        ]
        if devices[1:] and any(_goes_on(device) for device in devices[:-1]):
            devices = [Joined(devices)]
        trees = [on_failure.enter_context(closing(_tree_of(device, 0))) for device in devices]
        on_failure.pop_all()
    return trees


def _goes_on(device: Device) -> bool:
    with closing(ArchiveImage(device)) as archive:
        return archive.goes_on


def _tree_of(device: Device, time: int) -> SourceTree:
    """The tree takes over `device`, which is closed if there is none."""
    with ExitStack() as on_failure:
        on_failure.callback(device.close)
        archive = on_failure.enter_context(closing(ArchiveImage(device)))
        if archive.faults:
            raise ImageError(device.name, archive.faults[0], errno.EIO)
        tree = _ArchiveTree(device, archive, time)
        on_failure.pop_all()
    return tree


def unpacked(device: Device, member: str | None = None) -> Device:
    """Take a file out of its containers, unless it is a tar whose first name only looks packed."""
    return unpack(device, member, lambda inner: is_tar_header(inner, 0))[0]


class _ArchiveTree(SourceTree):
    def __init__(self, device: Device, archive: ArchiveImage, time: int) -> None:
        super().__init__(device.name, plain_directory(time))
        self.warnings += [f"{printable(device.name)}: {line}" for line in archive.warnings]
        self.implied.add(self.root)
        self._device = device
        self._archive = archive
        self._time = time
        # Only a floppy or its dump is likely to have bad sectors, so only those are read twice.
        may_be_damaged = archive.is_floppy or not isinstance(device, FileDevice)
        for member in archive.members:
            try:
                if member.fault:
                    raise _Unusable(member.fault)
                if may_be_damaged:
                    self._check_sectors(member)
                self._add(member)
            except _Unusable as cause:
                self.complain(member.name[:_LONGEST_SHOWN], str(cause))
            if member.warning:
                self.warnings.append(f"{self.subject(member.name)}: {member.warning}")

    def close(self) -> None:
        self._archive.close()
        self._device.close()

    def subject(self, path: bytes) -> str:
        return f"{printable(self.name)}: {printable(path or '.')}"

    def _check_sectors(self, member: Member) -> None:
        """Refuse a file with an unreadable sector, and warn of one with a dump tool's filler."""
        data, file = self._archive.data, member.file
        if S_ISREG(file.mode) and file.size:
            doubt = next((doubt for _, _, doubt in data.salvaged_pieces(file) if doubt), "")
            if doubt.endswith(UNREADABLE):
                raise _Unusable(doubt)
            member.warning = member.warning or doubt

    def _add(self, member: Member) -> None:
        """Put a member in the tree. It replaces an earlier one, but a directory keeps its files."""
        names = _safe_components(member.name)
        file = member.file if member.link is None else self._link_target(member.link)
        file.read = self._archive.data.pieces
        if not names:
            if file.children is None:
                raise _Unusable(f"a {kind_of(file.mode)} cannot be the root")
            file.children, self.root = self.root.children, file
            return
        siblings = self._directory(names[:-1])
        old = siblings.get(names[-1])
        if old and old.children:
            if file.children is None:
                raise _Unusable(f"a {kind_of(file.mode)} cannot replace a directory with files")
            file.children = old.children
        siblings[names[-1]] = file

    def _directory(self, names: list[bytes]) -> dict[bytes, SourceFile]:
        """The files in the directory at this path, which is made if the archive has left it out."""
        children = self.root.children
        assert children is not None
        for name in names:
            if name not in children:
                children[name] = plain_directory(self._time)
                self.implied.add(children[name])
            file = children[name]
            if file.children is None:
                raise _Unusable(f"lies under {printable(name)}, which is a {kind_of(file.mode)}")
            children = file.children
        return children

    def _link_target(self, path: bytes) -> SourceFile:
        shown, file = printable(path), self.root
        for name in _safe_components(path):
            if not file.children or name not in file.children:
                raise _Unusable(f"is a hard link to {shown}, which no earlier member provides")
            file = file.children[name]
        if file.children is not None:
            raise _Unusable(f"is a hard link to the directory {shown}")
        return file


def _safe_components(path: bytes) -> list[bytes]:
    names = components(path)
    if len(names) > MAX_DEPTH:
        raise _Unusable(TOO_DEEP)
    if b".." in names:
        raise _Unusable("a path with .. could lead out of the tree")
    if b"\0" in path:
        raise _Unusable("a name cannot hold a NUL byte")
    return names
