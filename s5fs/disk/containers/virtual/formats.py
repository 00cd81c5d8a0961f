"""What must be known of a virtual disk before QEMU sees it: the files that it names, and whatever
QEMU would take for zeros without a word.
"""

from __future__ import annotations

import errno
import struct
from collections.abc import Callable

from s5fs.disk.containers import fixed_vhd
from s5fs.disk.containers.container import broken
from s5fs.disk.containers.table import FIXED_VHD, row_for
from s5fs.disk.containers.virtual.folder import Folder
from s5fs.disk.containers.virtual.layer import SALVAGE, Layer
from s5fs.disk.containers.virtual.vmdk import vmdk_layer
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
_VDI = struct.Struct("<76xI264xI28xI8xI")  # Type, offset of the data, block size, blocks stored.
_VDI_DYNAMIC, _VDI_FIXED = 1, 2
_MERGE = "merge it with its parent in the program that made it"


def chain_of(folder: Folder) -> list[Layer]:
    """The image, and each that lies below it."""
    chain = [_layer(folder, folder.image, None, is_top=True)]
    while (above := chain[-1]).backing:
        file = folder.open(above.backing, "backing file", written=False)
        if any(layer.file is file for layer in chain):
            raise folder.refusal("its backing files form a circle", errno.ELOOP)
        if len(chain) == CHAIN_LIMIT:
            raise folder.refusal(f"more than {CHAIN_LIMIT} images lie on one another", errno.ELOOP)
        chain.append(_layer(folder, file, above.backing_driver, is_top=False))
        if above.backing_id and chain[-1].content_id != above.backing_id:
            name = printable(above.backing)
            raise folder.refusal(f"its backing file '{name}' has changed since it was made")
    return chain


def _layer(folder: Folder, file: FileDevice, stated: str | None, is_top: bool) -> Layer:
    """A raw disk may begin with anything, so the image above is believed if it says `raw`."""
    container = None if stated == "raw" else row_for(file)
    if container is FIXED_VHD or (not container and stated in (None, "raw")):
        return Layer("raw", file)
    examine = _EXAMINERS.get(container.name if container else "")
    layer = examine(folder, file, is_top) if examine else None
    if not layer or stated not in (None, layer.driver):
        raise folder.refusal(f"s5fs cannot read its backing file '{printable(file.name)}'")
    return layer


def _qcow2(folder: Folder, file: FileDevice, is_top: bool) -> Layer:
    header = _QCOW2.unpack(file.peek(0, _QCOW2.size))
    version, name_offset, name_length, cluster_bits, encryption, features, position = header
    if version == 2:
        features, position = 0, _QCOW2_VERSION_2_LENGTH
    if encryption:
        raise folder.refusal("the qcow2 file is encrypted; decrypt it with 'qemu-img convert'")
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
        data_file = folder.open(extensions.get(_DATA_FILE, b""), "data file", is_top)
    if is_top and features & _CORRUPT:
        folder.read_only = "QEMU has marked it as corrupt; try 'qemu-img check -r all' on a copy"
    return Layer(
        "qcow2",
        file,
        file.peek(name_offset, min(name_length, _LONGEST_NAME)) if name_offset else b"",
        extensions.get(_BACKING_FORMAT, b"").decode(errors="replace") or None,
        data_file,
        needs_check=not features & _DIRTY,  # Its counts are then meant to be behind.
    )


def _vhd(folder: Folder, file: FileDevice, is_top: bool) -> Layer:
    kind = fixed_vhd.FOOTER.unpack(file.peek(0, fixed_vhd.FOOTER.size))[2]
    if kind == fixed_vhd.DIFFERENCING:
        raise folder.refusal(f"the VHD file holds only the changes to another; {_MERGE}")
    if kind != fixed_vhd.DYNAMIC:
        raise broken(folder.image.name, "VHD", "damaged: its type is unknown")
    return Layer("vpc", file)


def _vhdx(folder: Folder, file: FileDevice, is_top: bool) -> Layer:
    """QEMU refuses one that has a parent."""
    return Layer("vhdx", file)


def _vdi(folder: Folder, file: FileDevice, is_top: bool) -> Layer:
    kind, start, block_size, blocks = _VDI.unpack(file.peek(0, _VDI.size))
    if kind not in (_VDI_DYNAMIC, _VDI_FIXED):
        raise folder.refusal(f"the VDI file holds only the changes to another; {_MERGE}")
    if file.size < start + blocks * block_size:
        raise broken(folder.image.name, "VDI", "truncated", SALVAGE)
    return Layer("vdi", file)


_EXAMINERS: dict[str, Callable[[Folder, FileDevice, bool], Layer]] = {
    "qcow2": _qcow2,
    "VHD": _vhd,
    "VHDX": _vhdx,
    "VMDK": vmdk_layer,
    "VDI": _vdi,
}
