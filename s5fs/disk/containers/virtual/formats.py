"""The headers of virtual disks, which are read before QEMU sees them.

They tell which files a disk names, and show some damage that QEMU would silently read as zeros.
"""

from __future__ import annotations

import errno
import struct
from collections.abc import Callable

from s5fs.disk.containers import fixed_vhd
from s5fs.disk.containers.container import Advice, broken
from s5fs.disk.containers.table import FIXED_VHD, row_for
from s5fs.disk.containers.virtual.files import DiskFiles
from s5fs.disk.containers.virtual.layer import MERGE, SALVAGE, Layer
from s5fs.disk.containers.virtual.vmdk import vmdk_layer
from s5fs.disk.device import DumpNote
from s5fs.disk.hostfile import FileDevice
from s5fs.messages import printable

CHAIN_LIMIT = 32

# Version, the backing name's offset and length, cluster bits, encryption, the features that a
# reader must know, and the header's length. Version 2 ends before the last two.
_QCOW2 = struct.Struct(">4xIQII8xI36xQ20xI")
_QCOW2_VERSION_2_LENGTH = 72
_DIRTY, _CORRUPT, _EXTERNAL_DATA = 1, 2, 4
_EXTENSION = struct.Struct(">II")
_BACKING_FORMAT, _DATA_FILE = 0xE2792ACA, 0x44415441
_LONGEST_NAME, _LARGEST_CLUSTER_BITS = 1023, 21
# Type, comment, offset of the data, block size and blocks stored.
_VDI = struct.Struct("<76xI4x256s4xI28xI8xI")
_VDI_DYNAMIC, _VDI_FIXED = 1, 2
# These programs mean a VHD's geometry for its size. The others mean the size that it states.
_CREATORS_BY_GEOMETRY = (b"vpc ", b"qemu")
_DECRYPT = Advice(
    "decrypt it with 'qemu-img convert -O raw --object secret,id=key,data=PASSWORD "
    "--image-opts driver=qcow2,encrypt.key-secret=key,file.filename={} OUT'"
)


def chain_of(files: DiskFiles) -> list[Layer]:
    """The image, and each that lies below it."""
    chain = [_layer(files, files.image, None, is_top=True)]
    while (above := chain[-1]).backing:
        file = files.open(above.backing, "backing file", written=False)
        if any(layer.file is file for layer in chain):
            raise files.refusal("its backing files form a circle", errno.ELOOP)
        if len(chain) == CHAIN_LIMIT:
            raise files.refusal(f"more than {CHAIN_LIMIT} images lie on one another", errno.ELOOP)
        chain.append(_layer(files, file, above.backing_driver, is_top=False))
        if above.backing_id and chain[-1].content_id != above.backing_id:
            name = printable(above.backing)
            raise files.refusal(f"its backing file '{name}' has changed since it was made")
    return chain


def _layer(files: DiskFiles, file: FileDevice, stated: str | None, is_top: bool) -> Layer:
    """Examine one image. `stated` is its driver according to the image above, if that tells.

    A raw disk may begin with anything, so `raw` is believed.
    """
    container = None if stated == "raw" else row_for(file)
    if container is FIXED_VHD or (not container and stated in (None, "raw")):
        return Layer("raw", file)
    examine = _EXAMINERS.get(container.name if container else "")
    layer = examine(files, file, is_top) if examine else None
    if not layer or stated not in (None, layer.driver):
        raise files.refusal(f"s5fs cannot read its backing file '{printable(file.name)}'")
    return layer


def _qcow2(files: DiskFiles, file: FileDevice, is_top: bool) -> Layer:
    """Examine a qcow2 file's header and its extensions."""
    header = _QCOW2.unpack(file.peek(0, _QCOW2.size))
    version, name_offset, name_length, cluster_bits, encryption, features, position = header
    if version == 2:
        features, position = 0, _QCOW2_VERSION_2_LENGTH
    if encryption:
        raise files.refusal(f"the qcow2 file is encrypted; {_DECRYPT.about(file)}")
    cluster = file.peek(0, 1 << min(cluster_bits, _LARGEST_CLUSTER_BITS))
    extensions, end = {}, min(name_offset or len(cluster), len(cluster))
    while position + _EXTENSION.size <= end:
        kind, length = _EXTENSION.unpack_from(cluster, position)
        if not kind:
            break
        position += _EXTENSION.size
        extensions[kind] = cluster[position : position + min(length, _LONGEST_NAME)]
        position += -(-length // 8) * 8
    data_file = None
    if features & _EXTERNAL_DATA:
        data_file = files.open(extensions.get(_DATA_FILE, b""), "data file", is_top)
    if is_top and features & _CORRUPT:
        files.read_only = "QEMU has marked it as corrupt; try 'qemu-img check -r all COPY'"
    return Layer(
        "qcow2",
        file,
        file.peek(name_offset, min(name_length, _LONGEST_NAME)) if name_offset else b"",
        extensions.get(_BACKING_FORMAT, b"").decode(errors="replace") or None,
        data_file,
        needs_check=not features & _DIRTY,  # Its counts are then meant to be behind.
    )


def _vhd(files: DiskFiles, file: FileDevice, is_top: bool) -> Layer:
    footer = fixed_vhd.VhdFooter.read(file, 0)
    if footer.kind == fixed_vhd.DIFFERENCING:
        raise files.refusal(f"the VHD file holds only the changes to another; {MERGE}")
    if footer.kind != fixed_vhd.DYNAMIC:
        raise broken(file, "VHD", "damaged: its type is unknown")
    # Left to itself, QEMU before version 10 cuts most of them to their geometry.
    size_rule = "chs" if footer.creator in _CREATORS_BY_GEOMETRY else "current_size"
    return Layer("vpc", file, options=[("force_size_calc", size_rule)], note=footer.note)


def _vhdx(files: DiskFiles, file: FileDevice, is_top: bool) -> Layer:
    return Layer("vhdx", file)  # QEMU itself refuses one that has a parent.


def _vdi(files: DiskFiles, file: FileDevice, is_top: bool) -> Layer:
    kind, comment, start, block_size, blocks = _VDI.unpack(file.peek(0, _VDI.size))
    if kind not in (_VDI_DYNAMIC, _VDI_FIXED):
        raise files.refusal(f"the VDI file holds only the changes to another; {MERGE}")
    if file.size < start + blocks * block_size:
        raise broken(file, "VDI", "truncated", SALVAGE)
    return Layer(
        "vdi", file, note=DumpNote.of(comment.partition(b"\0")[0].decode(errors="replace"))
    )


_EXAMINERS: dict[str, Callable[[DiskFiles, FileDevice, bool], Layer]] = {
    "qcow2": _qcow2,
    "VHD": _vhd,
    "VHDX": _vhdx,
    "VMDK": vmdk_layer,
    "VDI": _vdi,
}
