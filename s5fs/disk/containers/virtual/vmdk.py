"""VMDK: one sparse file, or a descriptor text that names the files which hold the sectors.

No option overrides the names in a descriptor, and QEMU parses it loosely. So QEMU never reads
one: it gets a descriptor of our own writing, which names the files by their open descriptors.
"""

from __future__ import annotations

import os
import re
import struct
from functools import partial

from s5fs.disk.containers.container import broken, read_only_reason
from s5fs.disk.containers.table import SPARSE_VMDK_MARK
from s5fs.disk.containers.virtual.files import DiskFiles
from s5fs.disk.containers.virtual.layer import MERGE, SALVAGE, Extent, Layer
from s5fs.disk.containers.virtual.tool import PathOf
from s5fs.disk.device import SECTOR, DumpNote
from s5fs.disk.hostfile import FileDevice
from s5fs.messages import printable

# Signature, capacity, grain size, the first sector and the sectors of its descriptor, compression.
_SPARSE = struct.Struct("<4s8xQQQQ33xH")
_LONGEST_DESCRIPTOR = 1 << 18
_EXTENT_LINE = re.compile(rb"^[ \t]*(?:RW|RDONLY|NOACCESS)\b[^\r\n]*", re.MULTILINE)
_EXTENT = re.compile(
    rb'\s*(RW|RDONLY)\s+([1-9]\d{0,14})\s+(FLAT|VMFS|SPARSE)\s+"([^"]+)"(?:\s+(\d{1,15}))?\s*'
)
_CONTENT_ID = re.compile(rb"^\s*CID\s*=\s*([0-9a-fA-F]{1,8})", re.MULTILINE)
_PARENT_ID = re.compile(rb"^\s*parentCID\s*=\s*([0-9a-fA-F]{1,8})", re.MULTILINE)
_PARENT = re.compile(rb'^\s*parentFileNameHint\s*=\s*"([^"]*)"', re.MULTILINE)
# VirtualBox's snapshots claim to have no parent, and are known only by a number that is not zero.
_PARENT_UUID = re.compile(rb'^\s*ddb\.uuid\.parent\s*=\s*"[-{0 ]*[1-9a-fA-F]', re.MULTILINE)
_COMMENT = re.compile(rb'^\s*ddb\.comment\s*=\s*"([^"]*)"', re.MULTILINE)
_NO_PARENT = b"ffffffff"


def vmdk_layer(files: DiskFiles, file: FileDevice, is_top: bool) -> Layer:
    """Examine a VMDK file, and open the extents that its descriptor names."""
    is_sparse = file.peek(0, len(SPARSE_VMDK_MARK)) == SPARSE_VMDK_MARK
    start, length = _check_sparse(files, file, is_top) if is_sparse else (0, file.size)
    text = file.peek(start, min(length, _LONGEST_DESCRIPTOR)).partition(b"\0")[0]
    if len(text) == _LONGEST_DESCRIPTOR:
        raise broken(files.image, "VMDK", "damaged: its descriptor is too long")
    if is_sparse and is_top and not text and file.size >= start + length:
        raise files.refusal("this is one piece of a VMDK disk; open the small file that lists it")
    content_id, parent_id = _identifier(_CONTENT_ID, text), _identifier(_PARENT_ID, text)
    parent = _PARENT.search(text)
    if parent_id == _NO_PARENT and _PARENT_UUID.search(text):
        raise files.refusal(f"the VMDK file holds only the changes to another; {MERGE}")
    if parent_id != _NO_PARENT and not (parent and parent[1]):
        raise broken(files.image, "VMDK", "damaged: it has a parent, but does not name it")
    note = DumpNote.of(b"".join(_COMMENT.findall(text)).decode(errors="replace"))
    layer = Layer("vmdk", file, needs_check=True, content_id=content_id, note=note)
    if parent:
        layer = layer._replace(backing=parent[1], backing_driver="vmdk", backing_id=parent_id)
    if is_sparse:
        return layer
    extents = [_extent(files, line, is_top) for line in _EXTENT_LINE.findall(text)]
    if not extents:
        raise broken(files.image, "VMDK", "damaged: its descriptor names no file")
    if any(map(_shifts_later_extents, extents[:-1])):
        raise files.refusal("a part of the VMDK has an odd size, so QEMU would misread the next")
    return layer._replace(
        needs_check=any(extent.start is None for extent in extents),
        stand_in=partial(_stand_in, files, extents, content_id, parent_id),
        extents=extents,
        before_writing=partial(_renew_content_id, file, text),
    )


def _check_sparse(files: DiskFiles, file: FileDevice, is_written: bool) -> tuple[int, int]:
    """Check a sparse file's header. Returns the offset and length of the descriptor inside it."""
    signature, capacity, _, start, sectors, compression = _SPARSE.unpack(file.peek(0, _SPARSE.size))
    # With no capacity, QEMU would open the files that the descriptor inside names.
    if signature != SPARSE_VMDK_MARK or not capacity:
        raise broken(files.image, "VMDK", "damaged: a sparse part has a bad header")
    if compression and is_written:
        files.read_only = read_only_reason("compressed VMDK files are read-only", files.image.name)
    return start * SECTOR, sectors * SECTOR if start else 0


def _identifier(pattern: re.Pattern[bytes], text: bytes) -> bytes:
    found = pattern.search(text)
    return b"%08x" % int(found[1], 16) if found else _NO_PARENT


def _extent(files: DiskFiles, line: bytes, is_top: bool) -> Extent:
    """Open the file that a line names. QEMU would skip an unknown line, and move all after it."""
    parts = _EXTENT.fullmatch(line)
    if not parts:
        raise files.refusal(f"s5fs cannot read the VMDK extent '{printable(line[:100].strip())}'")
    access, sectors, kind, name, start = parts.groups()
    file = files.open(name, "extent", is_top and access == b"RW")
    if file is files.image:
        raise broken(files.image, "VMDK", "damaged: it names itself")
    if is_top and access != b"RW":
        files.read_only = read_only_reason("its descriptor forbids writing", files.image.name)
    if kind == b"SPARSE":
        _check_sparse(files, file, is_top)
        return Extent(file, int(sectors), None)
    if file.size < (int(start or 0) + int(sectors)) * SECTOR:
        raise broken(files.image, "VMDK", f"truncated in '{printable(name)}'", SALVAGE)
    return Extent(file, int(sectors), int(start or 0))


def _shifts_later_extents(extent: Extent) -> bool:
    """Whether a sparse extent ends within a grain, or elsewhere than the descriptor says."""
    if extent.start is not None:
        return False
    _, capacity, grain, *_ = _SPARSE.unpack(extent.file.peek(0, _SPARSE.size))
    return bool(capacity != extent.sectors or (grain and capacity % grain))


def _stand_in(
    files: DiskFiles, extents: list[Extent], content_id: bytes, parent_id: bytes, path_of: PathOf
) -> FileDevice:
    """The descriptor that QEMU reads in place of the image's own."""
    lines = ["# Disk DescriptorFile", "version=1", f"CID={content_id.decode()}"]
    lines += [f"parentCID={parent_id.decode()}", 'createType="monolithicFlat"']
    for file, sectors, start in extents:
        name = f'"{path_of(file.fd)}"'
        place = f"SPARSE {name}" if start is None else f"FLAT {name} {start}"
        lines.append(f"RW {sectors} {place}")
    return files.private_file("\n".join([*lines, ""]).encode())


def _renew_content_id(descriptor: FileDevice, text: bytes) -> None:
    """Give the disk a new CID, by which a snapshot on top of it learns that it has changed."""
    if found := _CONTENT_ID.search(text):
        descriptor.write(found.start(1), os.urandom(4).hex()[: len(found[1])].encode())
        descriptor.barrier()
