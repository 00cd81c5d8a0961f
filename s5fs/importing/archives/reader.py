"""A tar or cpio archive as a source. Its tree is the one that extracting it would give."""

from __future__ import annotations

import errno
import os
from contextlib import ExitStack, closing, suppress

from s5fs.disk.containers.known import unpack
from s5fs.disk.device import SECTOR, Device, ImageError, Window
from s5fs.importing.archives.image import ArchiveImage, NoArchive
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
from s5fs.probe.find.survey import Survey
from s5fs.probe.lookalikes import lookalike

_LONGEST_RECORD = 128 << 10
_LONGEST_SHOWN = 300
_SKIP_ADVICE = "--skip-damaged takes the good files"


class _Unusable(Exception):
    """Why a member cannot be part of the tree."""


def read_archive(
    path: str, image: os.stat_result | None, time: int, skip_damaged: bool = False
) -> SourceTree:
    """Read the archive at `path`, which must not be the file `image`. `-` is standard input.

    `time` dates the directories that the archive leaves out. With `skip_damaged`, what cannot be
    had whole is left out with a warning, and does not stop the rest.
    """
    return _tree_of(_unpacked(open_seekable(path, image)), time, skip_damaged)


def read_archives(
    paths: list[str], image: os.stat_result | None, skip_damaged: bool
) -> list[SourceTree]:
    """Read several archives. The floppies of a set are read as one, as files run across them."""
    with ExitStack() as on_failure:
        devices = [
            on_failure.enter_context(closing(_unpacked(open_seekable(path, image))))
            for path in paths
        ]
        if devices[1:] and any(map(_is_of_a_set, devices)):
            devices = [_joined(*devices)]
        trees = [
            on_failure.enter_context(closing(_tree_of(device, 0, skip_damaged)))
            for device in devices
        ]
        on_failure.pop_all()
    return trees


def _is_of_a_set(device: Device) -> bool:
    archive = _inspected(device)
    return bool(archive and archive.is_of_a_set)


def _joined(first: Device, *others: Device) -> Device:
    """Join a set's floppies. A boot track on the first is probably on the others too."""
    plain, archive = Joined([first, *others]), _inspected(first)
    if not (archive and archive.start and archive.is_cut_off):
        return plain
    rests = (Window(each, archive.start, max(each.size - archive.start, 0)) for each in others)
    return min(Joined([first, *rests]), plain, key=_count_of_faults)


def _count_of_faults(device: Device) -> int:
    archive = _inspected(device)
    return len(archive.faults) if archive else 0


def _inspected(device: Device) -> ArchiveImage | None:
    """The archives in `device`, closed again, or None if there are none."""
    with suppress(NoArchive), closing(ArchiveImage(device, salvage=True)) as archive:
        return archive
    return None


def _tree_of(device: Device, time: int, skip_damaged: bool) -> SourceTree:
    """Read the archives in `device`. The tree takes it over; it is closed if there is none."""
    with ExitStack() as on_failure:
        on_failure.callback(device.close)
        if _is_an_empty_tar(device):
            empty = SourceTree(device.name, plain_directory(time))
            empty.implied.add(empty.root)
            return empty
        try:
            archive = on_failure.enter_context(closing(ArchiveImage(device, skip_damaged)))
        except NoArchive as refusal:
            raise ImageError(device.name, f"{refusal.strerror}{_what_else(device)}") from None
        if archive.faults and not skip_damaged:
            raise ImageError(device.name, f"{archive.faults[0]}; {_SKIP_ADVICE}", errno.EIO)
        tree = ArchiveTree(device, archive, time, skip_damaged)
        on_failure.pop_all()
    return tree


def _is_an_empty_tar(device: Device) -> bool:
    """Whether the file is only a tar's end mark. A blank disk has more zeros than a tar writes."""
    return SECTOR <= device.size <= _LONGEST_RECORD and not any(device.peek(0, device.size))


def _what_else(device: Device) -> str:
    """What a file is, if it is no archive, as the end of a sentence."""
    if not device.size:
        return ": it is empty"
    if foreign := lookalike(device):
        return f": it looks like {foreign.name}"
    if Survey(device).volumes():
        return ": it holds a volume, of which 's5fs tar' makes an archive"
    return ""


def _unpacked(device: Device) -> Device:
    """Take a file out of its containers, unless it is a tar whose first name only looks packed."""
    return unpack(device, None, lambda inner: is_tar_header(inner, 0))[0]


class ArchiveTree(SourceTree):
    """The tree that extracting `archive` would give. Closing it closes `archive` and `device`."""

    def __init__(
        self, device: Device, archive: ArchiveImage, time: int, skip_damaged: bool = False
    ) -> None:
        super().__init__(device.name, plain_directory(time))
        for line in (*archive.warnings, *archive.faults):
            self.warnings.append(f"{printable(device.name)}: {line}")
        self.implied.add(self.root)
        self._device = device
        self._archive = archive
        self._time = time
        for member in archive.members:
            doubt = "" if member.fault else archive.doubt_of(member)
            damage = doubt if doubt.endswith(UNREADABLE) else member.fault
            try:
                if damage:
                    raise _Unusable(damage)
                self._add(member)
            except _Unusable as cause:
                name = member.name[:_LONGEST_SHOWN]
                if skip_damaged:
                    self.warnings.append(f"{self.subject(name)}: left out: {cause}")
                else:
                    self.complain(name, f"{cause}; {_SKIP_ADVICE}" if damage else str(cause))
                continue
            for warning in filter(None, (member.warning, doubt)):
                self.warnings.append(f"{self.subject(member.name)}: {warning}")

    def close(self) -> None:
        self._archive.close()
        self._device.close()

    def subject(self, path: bytes) -> str:
        return f"{printable(self.name)}: {printable(path or '.')}"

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
        if old and self._archive.faults and file.children is None and file.mtime < old.mtime:
            raise _Unusable("it is an older copy, perhaps from the floppy's earlier use")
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
        """The earlier file to which a hard link leads."""
        shown, file = printable(path), self.root
        for name in _safe_components(path):
            if not file.children or name not in file.children:
                raise _Unusable(f"is a hard link to {shown}, which no earlier member provides")
            file = file.children[name]
        if file.children is not None:
            raise _Unusable(f"is a hard link to the directory {shown}")
        return file


def _safe_components(path: bytes) -> list[bytes]:
    """The names in a member's path. Raises if it could leave the tree, or is too deep."""
    names = components(path)
    if len(names) > MAX_DEPTH:
        raise _Unusable(TOO_DEEP)
    if b".." in names:
        raise _Unusable("a path with .. could lead out of the tree")
    if b"\0" in path:
        raise _Unusable("a name cannot hold a NUL byte")
    return names
