"""The members of a tar file, to its very end: `tarfile` alone stops at the first odd block."""

from __future__ import annotations

import errno
import tarfile
from collections.abc import Callable, Iterator
from tarfile import BLOCKSIZE, RECORDSIZE, TarInfo

from s5fs.disk.device import COMMON_FLOPPIES, Device, ImageError
from s5fs.disk.hostfile import FileDevice
from s5fs.messages import printable
from s5fs.probe.lookalikes import lookalike

ENCODING = ("utf-8", "surrogateescape")  # Gives back a name's own bytes, whatever the locale.
_NAME, _MAGIC, _PREFIX = slice(100), slice(257, 263), slice(345, 500)  # Of a header.
_CHUNK = 1 << 16


def read_members(
    device: FileDevice, warnings: list[str], goes_on: Callable[[TarInfo], bool]
) -> list[TarInfo]:
    """Of one archive, or of several that were joined. Whatever else follows gets a warning.

    `goes_on` says whether a member is continued on the next floppy.
    """
    members: list[TarInfo] = []
    start = first = 0
    while True:
        end = _read_archive(device, start, members)
        start = next(_blocks_with_data(device, end), device.size)
        if is_header(device, start) and not _is_echo(device, start, members):
            continue
        # What follows on a single floppy is left from its earlier use, and may have headers too.
        if (device.size - first) / 1024 in COMMON_FLOPPIES and not any(map(goes_on, members[-1:])):
            break
        floppies = (at for at in _floppy_starts(first, start, device.size) if is_header(device, at))
        if not (first := next(floppies, 0)):
            break
        left_out = f"data after an archive's end is left out, from byte {start} to {first}"
        warnings.append(f"{printable(device.name)}: {left_out}")
        start = first
    if start < device.size:
        rest = (at for at in _blocks_with_data(device, start) if is_header(device, at))
        named = (device.peek(at, BLOCKSIZE)[_NAME].split(b"\0")[0] for at in rest)
        name = next(named, None)
        among = f", with a member named {printable(name)} in it" if name else ""
        left_out = f"data after the archive's end is left out, from byte {start}{among}"
        warnings.append(f"{printable(device.name)}: {left_out}")
    return members


def _floppy_starts(first: int, start: int, size: int) -> list[int]:
    """Where the next image may begin, if `start` is in that of a floppy. The likeliest is first."""
    lengths = [kib << 10 for kib in COMMON_FLOPPIES if first + (kib << 10) >= start]
    lengths.sort(key=lambda length: ((size - first) % length, -length))
    return [first + length for length in lengths]


def is_header(device: Device, offset: int) -> bool:
    try:
        TarInfo.frombuf(device.peek(offset, BLOCKSIZE), *ENCODING)
    except tarfile.HeaderError:
        return False
    return True


def header_of(device: Device, member: TarInfo) -> bytes:
    return device.peek(member.offset_data - BLOCKSIZE, BLOCKSIZE)


def not_an_archive(device: Device) -> ImageError:
    foreign = lookalike(device)
    detail = (
        f": it looks like {foreign.name}" if foreign else "" if device.size else ": it is empty"
    )
    return ImageError(device.name, f"not a directory or a tar archive{detail}")


def _read_archive(device: FileDevice, start: int, members: list[TarInfo]) -> int:
    """Adds the members of the archive at `start`, and returns where they end."""
    end = start
    with open(device.fd, "rb", closefd=False) as stream:
        stream.seek(start)
        try:
            with tarfile.TarFile(fileobj=stream, encoding=ENCODING[0]) as archive:
                for member in archive:
                    if member.size < 0 or archive.offset <= end:
                        break
                    _restore_name(member, device)
                    members.append(member)
                    end = archive.offset
        except (tarfile.TarError, ValueError, IndexError, OverflowError, MemoryError):
            pass
    if end > device.size or 0 < device.size - end < BLOCKSIZE:
        raise ImageError(device.name, "the tar archive is truncated", errno.EIO)
    # Other things begin with zeros too, disks among them.
    if any(device.peek(end, 2 * BLOCKSIZE if members else RECORDSIZE)):
        if not members and not is_header(device, 0):
            raise not_an_archive(device)
        raise ImageError(device.name, f"the tar archive is damaged at byte {end}", errno.EIO)
    return end


def _blocks_with_data(device: Device, start: int) -> Iterator[int]:
    """A block of one repeated byte is padding, or what formatting left on a floppy."""
    for first in range(start, device.size, _CHUNK):
        chunk = device.read(first, min(_CHUNK, device.size - first))
        for at in range(0, len(chunk), BLOCKSIZE):
            if chunk[at : at + BLOCKSIZE].strip(chunk[at : at + 1]):
                yield first + at


def _is_echo(device: Device, offset: int, members: list[TarInfo]) -> bool:
    """Old tars fill their last record with what the one before left in their buffer.

    A header there was read already, and what follows it need not be its file.
    """
    header = device.peek(offset, BLOCKSIZE)
    recent = (member for member in members[-64:] if offset - member.offset <= RECORDSIZE)
    return bool(offset % RECORDSIZE) and any(header_of(device, m) == header for m in recent)


def _restore_name(member: TarInfo, device: Device) -> None:
    """`tarfile` lets a sparse member's stand-in win, and takes `tar -g`'s times for a prefix."""
    member.name = member.pax_headers.get("GNU.sparse.name", member.name)
    header = header_of(device, member)
    if header[_MAGIC] != b"ustar\0":
        prefix, name = (header[at].split(b"\0")[0].decode(*ENCODING) for at in (_PREFIX, _NAME))
        if prefix and member.name.rstrip("/") == f"{prefix}/{name}".rstrip("/"):
            member.name = name
