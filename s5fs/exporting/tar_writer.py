"""A tree as a tar stream. GNU's format keeps names as bytes, whatever their encoding."""

from __future__ import annotations

import os
import stat
import tarfile
from collections.abc import Callable
from tarfile import BLOCKSIZE, RECORDSIZE
from typing import BinaryIO

from s5fs.exporting.exporter import Exporter
from s5fs.kernel.calls.attributes import device_number
from s5fs.reader.checked_tree import CheckedTree
from s5fs.reader.contents import Contents
from s5fs.reader.tree import Node
from s5fs.shell.owners import Owners

_SPECIAL_TYPES = {
    stat.S_IFCHR: tarfile.CHRTYPE,
    stat.S_IFBLK: tarfile.BLKTYPE,
    stat.S_IFIFO: tarfile.FIFOTYPE,
}
# A sparse member's header lists its first regions, and blocks after it list the rest.
_CHECKSUM = slice(148, 156)
_SPARSE_FIELDS = 386
_REGIONS_IN_HEADER = 4
_REGIONS_IN_BLOCK = 21


def member_name(path: bytes) -> bytes:
    """The name that tar would give a path: relative, and with nothing up to a `..`."""
    names = (b"/" + path + b"/").rpartition(b"/../")[2].split(b"/")
    return b"/".join(name for name in names if name not in (b"", b".")) or b"."


class TarWriter(Exporter):
    """Writes the files to `output`, with the names that `owners` has for their owners."""

    def __init__(
        self,
        tree: CheckedTree,
        advance: Callable[[int], None],
        output: BinaryIO,
        owners: Owners | None = None,
    ) -> None:
        super().__init__(tree, advance)
        self._owners = owners or Owners()
        self._output = output
        self._written = 0

    def directory(self, node: Node) -> bytes:
        return self._add(node, tarfile.DIRTYPE)

    def symlink(self, node: Node, target: bytes) -> bytes:
        return self._add(node, tarfile.SYMTYPE, target)

    def special(self, node: Node) -> bytes:
        return self._add(node, _SPECIAL_TYPES[stat.S_IFMT(node.inode.mode)])

    def hard_link(self, node: Node, first: bytes) -> bytes:
        return self._add(node, tarfile.LNKTYPE, first)

    def regular(self, node: Node, contents: Contents) -> bytes:
        stored = sum(extent.length for extent in contents.extents)
        if stored == contents.size:
            self._write(self._header(node, tarfile.REGTYPE, size=stored))
        else:
            header = self._header(node, tarfile.GNUTYPE_SPARSE, size=stored)
            self._write(header[:-BLOCKSIZE] + _with_regions(header[-BLOCKSIZE:], contents))
        for _, data in self.chunks(contents):
            self._write(data)
        self._write(bytes(-stored % BLOCKSIZE))
        return node.relative

    def finish(self) -> None:
        self._write(bytes(2 * BLOCKSIZE))
        self._write(bytes(-self._written % RECORDSIZE))

    def _add(self, node: Node, kind: bytes, target: bytes = b"") -> bytes:
        self._write(self._header(node, kind, target))
        return node.relative

    def _header(self, node: Node, kind: bytes, target: bytes = b"", size: int = 0) -> bytes:
        ip = node.inode
        member = tarfile.TarInfo(node.relative.decode("latin-1"))
        member.type, member.size, member.linkname = kind, size, target.decode("latin-1")
        member.mode, member.mtime = stat.S_IMODE(ip.mode), ip.mtime
        member.uid, member.gid = ip.uid, ip.gid
        member.uname = self._owners.users.names.get(ip.uid, b"").decode("latin-1")
        member.gname = self._owners.groups.names.get(ip.gid, b"").decode("latin-1")
        device = device_number(ip)
        member.devmajor, member.devminor = os.major(device), os.minor(device)
        return member.tobuf(tarfile.GNU_FORMAT, "latin-1")

    def _write(self, data: bytes) -> None:
        self._output.write(data)
        self._written += len(data)


def _with_regions(header: bytes, contents: Contents) -> bytes:
    """Add a sparse file's regions of data to its header, which `tarfile` cannot do."""
    regions: list[list[int]] = []
    for offset, length, _ in contents.extents:
        if regions and sum(regions[-1]) == offset:
            regions[-1][1] += length
        else:
            regions.append([offset, length])
    # An empty region at the end gives the file its size. Python's reader would take an unused
    # place in the header for a region at 0, so the same fills those.
    regions += [[contents.size, 0]] * max(1, _REGIONS_IN_HEADER - len(regions))

    def listing(start: int, count: int) -> bytes:
        fields = b"".join(b"%011o\0%011o\0" % tuple(r) for r in regions[start : start + count])
        return fields + b"\1" if start + count < len(regions) else fields  # More follow.

    fields = listing(0, _REGIONS_IN_HEADER).ljust(24 * _REGIONS_IN_HEADER + 1, b"\0")
    block = bytearray(header[:_SPARSE_FIELDS] + fields + b"%011o" % contents.size)
    block[_CHECKSUM] = b" " * 8
    block[_CHECKSUM] = b"%06o\0 " % sum(block)
    starts = range(_REGIONS_IN_HEADER, len(regions), _REGIONS_IN_BLOCK)
    blocks = [bytes(block), *(listing(start, _REGIONS_IN_BLOCK) for start in starts)]
    return b"".join(each.ljust(BLOCKSIZE, b"\0") for each in blocks)
