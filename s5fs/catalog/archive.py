"""The entries of a floppy or a file that holds tar or cpio archives."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from stat import S_ISBLK, S_ISCHR, S_ISLNK, S_ISREG

from s5fs.catalog.entries import TOO_MANY_ZEROS, CatalogEntry, Hasher
from s5fs.importing.archives.image import ArchiveImage
from s5fs.importing.archives.members import Member, components
from s5fs.messages import printable


def archive_entries(
    archive: ArchiveImage, report: Callable[[bytes, str], None], advance: Callable[[int], None]
) -> list[CatalogEntry]:
    """List every member, sorted as a volume's files are. `report` hears why one is not whole.

    `advance` is told of the bytes that have been read.
    """
    entries, hasher = [], Hasher()
    latest: dict[bytes, tuple[CatalogEntry, str]] = {}  # By path, with the fault.
    for member in archive.members:
        path = _path_of(member.name)
        if member.link is None:
            entry, fault = _entry_of(archive, member, hasher, advance)
        elif (target := _path_of(member.link)) in latest:
            entry, fault = replace(latest[target][0], path=path), latest[target][1]
        else:
            entry = _described(member)
            fault = f"is a hard link to {printable(target)}, which no earlier member provides"
        if fault:
            report(path, fault)
        entry.whole = not fault
        latest[path] = entry, fault
        entries.append(entry)
    return sorted(entries, key=lambda entry: components(entry.path))


def _path_of(name: bytes) -> bytes:
    return b"/" + b"/".join(components(name))


def _described(member: Member) -> CatalogEntry:
    file = member.file
    entry = CatalogEntry(
        _path_of(member.name), file.mode, file.uid, file.gid, file.size, file.mtime
    )
    entry.user, entry.group = member.user or None, member.group or None
    if S_ISLNK(file.mode):
        entry.target, entry.size = file.target, len(file.target)
    elif S_ISCHR(file.mode) or S_ISBLK(file.mode):
        entry.device = file.device
    return entry


def _entry_of(
    archive: ArchiveImage, member: Member, hasher: Hasher, advance: Callable[[int], None]
) -> tuple[CatalogEntry, str]:
    """A member's entry, and why it is not whole. The checksum is of as much as there is."""
    entry, file, faults = _described(member), member.file, [member.fault]

    def pieces() -> Iterator[tuple[int, bytes]]:
        for offset, data, doubt in archive.data.salvaged_pieces(file):
            faults.append(doubt)
            advance(len(data))
            yield offset, data

    if S_ISREG(file.mode):
        stored = sum(length for _, length in file.data_spans())
        # No zeros are added for a file that is cut off: its size may be anything.
        size, stored = (0, 0) if member.fault and file.spans is None else (file.size, stored)
        entry.sha256 = hasher.sha256(pieces(), size, stored)
        if not entry.sha256:
            faults.append(TOO_MANY_ZEROS)
    return entry, next(filter(None, faults), "")
