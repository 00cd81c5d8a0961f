"""What a format cannot hold, and exactly how many blocks the rest takes."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from stat import S_IFBLK, S_IFCHR, S_IFIFO, S_IFLNK, S_IFREG, S_IFSOCK

from s5fs.format.codec import INDIRECT_LEVELS, MAX_ID, TYPE_MASK, Format
from s5fs.format.device_numbers import pack_device
from s5fs.importing.source import SourceFile, Span
from s5fs.kernel.storage.readwrite import SYMLINK_MAX


def why_not_storable(fmt: Format, file: SourceFile) -> Iterator[str]:
    """Each reason why a volume of this format cannot hold the file."""
    dialect, kind = fmt.dialect, file.mode & TYPE_MASK
    if not (0 <= file.uid <= MAX_ID and 0 <= file.gid <= MAX_ID):
        yield f"the owner {file.uid}:{file.gid} does not fit, as ids end at {MAX_ID}; use --owner"
    if kind == S_IFREG:
        if file.size > fmt.max_file_size:
            yield f"the file has {file.size} bytes; the limit is {fmt.max_file_size}"
    elif kind == S_IFLNK:
        if not dialect.has_symlinks:
            yield f"{dialect.name} volumes have no symlinks"
        elif not 0 < len(file.target) <= SYMLINK_MAX or b"\0" in file.target:
            yield f"a symlink's target must have from 1 to {SYMLINK_MAX} bytes, none of them NUL"
    elif kind in (S_IFCHR, S_IFBLK):
        major, minor = file.device
        if min(major, minor) < 0 or pack_device(fmt, major, minor) is None:
            yield f"the device number {major},{minor} does not fit {dialect.name} volumes"
    elif kind == S_IFSOCK or (kind == S_IFIFO and not dialect.has_fifos):
        yield f"{dialect.name} volumes have no {'sockets' if kind == S_IFSOCK else 'FIFOs'}"


def blocks_for_size(fmt: Format, size: int) -> int:
    """Data and indirect blocks of a file without holes."""
    count = -(-size // fmt.block_size)
    if count <= fmt.direct + fmt.per_indirect:
        return count + (count > fmt.direct)
    return blocks_for_spans(fmt, [(0, size)])


def blocks_for_spans(fmt: Format, spans: Iterable[Span]) -> int:
    """Data and indirect blocks of a file that has data in these spans, which are in order."""
    data = end = 0
    tables: set[tuple[int, int, int]] = set()  # Tree, level within it, and place on that level.
    for offset, length in spans:
        first = max(offset // fmt.block_size, end)
        end = -(-(offset + length) // fmt.block_size)
        data += end - first
        start = fmt.direct
        for tree in range(1, INDIRECT_LEVELS + 1):
            low, high = max(first - start, 0), min(end - start, fmt.per_indirect**tree) - 1
            for level in range(1, tree + 1) if low <= high else ():
                reach = fmt.per_indirect**level
                tables.update((tree, level, at) for at in range(low // reach, high // reach + 1))
            start += fmt.per_indirect**tree
    return data + len(tables)
