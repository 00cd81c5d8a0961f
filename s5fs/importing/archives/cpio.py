"""The members of cpio archives, and of the SVR4 packages that are made of them."""

from __future__ import annotations

import re
from stat import S_IFBLK, S_IFCHR, S_IFDIR, S_IFIFO, S_IFLNK, S_IFMT, S_IFREG, S_IFSOCK, S_ISLNK

from s5fs.disk.device import SECTOR, Device
from s5fs.format.cpio import CpioHeader, cpio_header
from s5fs.importing.archives.members import CUT_OFF, Member, MemberData, Stop, components
from s5fs.importing.source import CHUNK, SourceFile
from s5fs.kernel.storage.readwrite import SYMLINK_MAX
from s5fs.messages import printable

PACKAGE_MARK = b"# PaCkAgE DaTaStReAm"
_PACKAGE_FILES = ([b"pkginfo"], [b"pkgmap"])  # One of them starts each archive of a package.
_LONGEST_PACKAGE_TEXT = 64 << 10
TRAILER = b"TRAILER!!!"
_TYPES = (S_IFREG, S_IFDIR, S_IFLNK, S_IFCHR, S_IFBLK, S_IFIFO, S_IFSOCK)
_RECENT = 64  # How many members back a repeated header is looked for.
_LOW_BYTES = bytes(range(128))


def starts_a_package_part(device: Device, offset: int) -> bool:
    """Whether one of the archives of an SVR4 package starts here."""
    header = cpio_header(device, offset)
    return bool(header and components(header.name)[-1:] in _PACKAGE_FILES)


class CpioReader:
    """Adds the members of one cpio archive after another to `members`."""

    kind = "cpio"

    def __init__(self, data: MemberData, members: list[Member]) -> None:
        self._data = data
        self._device = data.archive
        self._members = members
        self._first_package: bytes | None = None

    def starts_at(self, offset: int) -> bool:
        return cpio_header(self._device, offset) is not None

    def reaches_trailer(self, offset: int) -> bool:
        """Whether the archive at `offset` is whole."""
        return not self._headers(offset)[1].fault

    def is_repeated_header(self, offset: int) -> bool:
        """Whether this only repeats a recent header. Old cpios pad with what their buffer held."""
        header = cpio_header(self._device, offset)
        recent = (member.name for member in self._members[-_RECENT:])
        return bool(header and header.name in recent) and not self.reaches_trailer(offset)

    def read(self, start: int) -> Stop:
        """Read the archive at `start`, as far as it is sound."""
        headers, stop = self._headers(start)
        members = [self._member(header) for header in headers]
        groups: dict[object, list[tuple[CpioHeader, Member]]] = {}
        for header, member in zip(headers, members, strict=True):
            file = member.file
            if header.links > 1 and file.children is None:
                # The older forms cut inode numbers short, so more than those has to agree.
                key = header.identity, file.mode, file.uid, file.gid, file.mtime, file.device
                groups.setdefault((key, file.target), []).append((header, member))
        for group in groups.values():
            self._link(group, is_whole=not stop.fault)
        if self._first_package is not None or starts_a_package_part(self._device, start):
            self._keep_packages_apart(members)
        self._members += members
        return stop

    def _headers(self, offset: int) -> tuple[list[CpioHeader], Stop]:
        """The headers of the archive at `offset`, and where and why they end."""
        device = self._device
        headers: list[CpioHeader] = []
        while header := cpio_header(device, offset):
            if header.name == TRAILER:
                return headers, Stop(header.end + -header.end % SECTOR)
            if header.data > device.size:
                return headers, Stop(device.size, "truncated")
            # A header has no checksum, so nothing else would show that a part of it is lost.
            described = header.end if S_ISLNK(header.mode & 0xFFFF) else header.data
            if device.salvage(offset, min(described, device.size, offset + CHUNK) - offset)[1]:
                return headers, Stop(offset, "damaged")
            headers.append(header)
            offset = header.end
        if device.size - offset < SECTOR // 4:  # Too little is left for a header and a name.
            return headers, Stop(device.size, "truncated")
        return headers, Stop(offset, "damaged")

    def _member(self, header: CpioHeader) -> Member:
        """The member that a header describes, with a fault if it cannot be had whole."""
        kind = S_IFMT(header.mode & 0xFFFF)
        file = SourceFile(header.mode & 0xFFFF, header.uid, header.gid, header.mtime, header.mtime)
        member = Member(header.name, file)
        if kind == S_IFREG:
            file.origin, file.size = header.data, header.size
        elif kind == S_IFLNK:
            file.mode |= 0o777
            file.target = self._device.peek(header.data, min(header.size, SYMLINK_MAX + 1))
        elif kind in (S_IFCHR, S_IFBLK):
            file.device = header.device
        if kind not in _TYPES:
            member.fault = f"is a file of an unknown type (mode {header.mode:06o})"
        elif header.data + header.size > self._device.size:
            member.fault = CUT_OFF
        elif file.size and header.checksum is not None and not self._sums_to(file, header.checksum):
            member.fault = "its bytes do not match its checksum"
        return member

    def _sums_to(self, file: SourceFile, checksum: int) -> bool:
        """Whether a file's bytes add up to `checksum`, either as signed or as unsigned."""
        total = high = 0
        for _, data, _ in self._data.salvaged_pieces(file):
            total += sum(data)
            high += len(data.translate(None, _LOW_BYTES))
        return checksum in (total % 2**32, (total - 256 * high) % 2**32)

    def _link(self, group: list[tuple[CpioHeader, Member]], is_whole: bool) -> None:
        """Give one file to the members that name one inode, unless their bytes differ."""
        holder = next((member for _, member in group if member.file.size), group[0][1])
        for header, member in group:
            has_no_copy = header.shares_data and not header.size
            if has_no_copy and not (is_whole or holder.file.size) and len(group) < header.links:
                member.fault = member.fault or "its bytes are with a later name, which is lost"
            elif has_no_copy:
                member.file, member.fault = holder.file, holder.fault
            elif member is not holder and not member.fault and self._are_equal(member, holder):
                member.file = holder.file

    def _are_equal(self, one: Member, other: Member) -> bool:
        if one.file.size != other.file.size or other.fault:
            return False
        pieces = (self._data.salvaged_pieces(member.file) for member in (one, other))
        return not one.file.size or all(a == b for a, b in zip(*pieces, strict=True))

    def _keep_packages_apart(self, members: list[Member]) -> None:
        """Put each package after the first under its own name, as all have a `pkginfo`."""
        info = next((m.file for m in members if components(m.name) == [b"pkginfo"]), None)
        if not info or not isinstance(info.origin, int):
            return
        text = self._device.peek(info.origin, min(info.size, _LONGEST_PACKAGE_TEXT))
        found = re.search(rb"""(?m)^PKG=["']?([\w+-]+)""", text)
        if not found or self._first_package in (None, found[1]):
            self._first_package = found[1] if found else self._first_package
            return
        for member in members:
            member.name = found[1] + b"/" + member.name
        if not self._is_announced(found[1]):
            members[0].warning = (
                f"the package {printable(found[1])} is not in the stream's header, "
                "and may be left from the floppy's earlier use"
            )

    def _is_announced(self, package: bytes) -> bool:
        """Whether the stream's header lists a package. With no header, any is."""
        text = self._device.peek(0, _LONGEST_PACKAGE_TEXT).partition(b"\0")[0]
        lines = text.splitlines()
        return not text.startswith(PACKAGE_MARK) or any(line.startswith(package) for line in lines)
