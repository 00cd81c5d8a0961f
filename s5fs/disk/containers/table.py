"""Every container that is known, whether it can be read or only named."""

from __future__ import annotations

from functools import partial

from s5fs.disk.containers.container import Container
from s5fs.disk.containers.diskcopy import is_diskcopy
from s5fs.disk.containers.fixed_vhd import is_fixed_vhd
from s5fs.disk.device import SECTOR, Device

_packed = partial(Container, holds_files=True)
_virtual = partial(Container, opener="virtual.disk.open_virtual_disk", writable=True)
_BY_QEMU = "make a raw image with 'qemu-img convert -O raw'"
_BY_GREASEWEAZLE = "make a raw image with Greaseweazle's 'gw convert', or with HxC's software"
_BY_LIBDSK = "make a raw image with 'dsktrans -otype raw'"
_BY_EMULATOR = "make a raw image with the emulator's own tools"
# A zstd file may begin with a frame that is there to be skipped.
_ZSTD_FRAMES = (b"\x28\xb5\x2f\xfd", *(b"%c\x2a\x4d\x18" % n for n in range(0x50, 0x60)))

_LONGEST_ZIP_END = 65557


def _is_zip(device: Device) -> bool:
    """One that extracts itself begins with a program."""
    head = device.peek(0, 6)
    if head.startswith((b"MZ", b"\x7fELF", b"#!")):
        tail = device.peek(max(device.size - _LONGEST_ZIP_END, 0), _LONGEST_ZIP_END)
        return b"PK\5\6\0\0\0\0" in tail
    return head.startswith((b"PK\3\4", b"PK\5\6", b"PK00PK"))


FIXED_VHD = Container("VHD", is_fixed_vhd, "fixed_vhd.without_footer", writable=True)
ZIP = _packed("zip", _is_zip)
CONTAINERS = (
    FIXED_VHD,  # First, since it begins with whatever its disk does.
    _packed("gzip", (b"\x1f\x8b\x08",), "compressed.gunzip"),
    _packed("xz", (b"\xfd7zXZ\0",), "compressed.unxz", article="an"),
    _packed("bzip2", (b"BZh",), "compressed.bunzip2"),
    _packed("zstd", _ZSTD_FRAMES, "compressed.unzstd"),
    _packed("compress", (b"\x1f\x9d",), "unix_compress.uncompress"),
    ZIP,
    Container("ImageDisk", (b"IMD ",), "imagedisk.open_imagedisk", article="an"),
    Container("Teledisk", (b"TD\0", b"td\0"), "teledisk.open_teledisk"),
    Container("CPC DSK", (b"MV - CPC", b"EXTENDED"), "cpc_dsk.open_dsk"),
    Container("CHD", (b"MComprHD",), "virtual.chd.extract_chd"),
    _virtual("qcow2", (b"QFI\xfb\0\0\0\2", b"QFI\xfb\0\0\0\3")),
    _virtual("VHD", (b"conectix",)),
    _virtual("VHDX", (b"vhdxfile",)),
    _virtual("VMDK", (b"KDMV", b"# Disk DescriptorFile")),
    _virtual("VDI", (b"\x7f\x10\xda\xbe",), offset=64),
    # Most of these hold plain sectors, in which a scan would find a superblock.
    Container("RAR", (b"Rar!\x1a\x07",), advice="unpack it first"),
    Container("split zip", (b"PK\7\10",), advice="join its parts with 'zip -s 0'"),
    Container("lzma", (b"\x5d\0\0\x80\0",), advice="unpack it with 'unlzma'", article="an"),
    Container("qcow", (b"QFI\xfb",), advice=_BY_QEMU),
    Container("QED", (b"QED\0",), advice=_BY_QEMU),
    Container("Parallels", (b"WithoutFreeSpace", b"WithouFreSpacExt"), advice=_BY_QEMU),
    Container("VMware COWD", (b"COWD",), advice=_BY_QEMU),
    Container("Bochs", (b"Bochs Virtual HD Image",), advice=_BY_QEMU),
    Container("HFE", (b"HXCPICFE", b"HXCHFEV3"), advice=_BY_GREASEWEAZLE, article="an"),
    Container("CopyQM", (b"CQ\x14",), advice=_BY_LIBDSK),
    Container("ApriDisk", (b"ACT Apricot disk image",), advice=_BY_LIBDSK, article="an"),
    Container("LibDsk LDBS", (b"LBS\1",), advice=_BY_LIBDSK),
    Container("86Box 86F", (b"86BF",), advice=_BY_EMULATOR, article="an"),
    Container("PCE PSI", (b"PSI \0\0\0\4",), advice=_BY_EMULATOR),
    Container(
        "EWF",
        (b"EVF\t\r\n\xff\0", b"EVF2\r\n\x81\0"),
        advice="make a raw image with 'ewfexport'",
        article="an",
    ),
    Container("DiskCopy 4.2", is_diskcopy, "diskcopy.without_header"),
)


def row_for(device: Device) -> Container | None:
    head = device.peek(0, SECTOR)
    return next((row for row in CONTAINERS if row.matches(device, head)), None)
