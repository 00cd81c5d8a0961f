"""Every container that is known, whether it can be read or only named."""

from __future__ import annotations

import struct
from functools import partial

from s5fs.disk.containers import zip_parts
from s5fs.disk.containers.container import Advice, Container
from s5fs.disk.containers.diskcopy import is_diskcopy
from s5fs.disk.containers.fixed_vhd import is_fixed_vhd
from s5fs.disk.device import SECTOR, Device

GZIP_MARKS = (b"\x1f\x8b\x08",)
XZ_MARKS = (b"\xfd7zXZ\0",)
BZIP2_MARKS = (b"BZh",)
# A zstd file may begin with a frame that is there to be skipped.
ZSTD_MARKS = (b"\x28\xb5\x2f\xfd", *(b"%c\x2a\x4d\x18" % n for n in range(0x50, 0x60)))
SPARSE_VMDK_MARK = b"KDMV"

_LZMA_HEADER = struct.Struct("<BIqB")  # Properties, dictionary size, length, first byte of data.
_USUAL_LZMA_PROPERTIES, _LAST_LZMA_PROPERTIES = 0x5D, 224

BY_QEMU = Advice("make a raw image with 'qemu-img convert -O raw {} OUT'")
# HxC's raw export leaves out the sectors that it could not read, and so moves all the others.
_TO_IMAGEDISK = "'hxcfe -finput:{} -conv:IMD_IMG -foutput:OUT.imd'"
_BY_HXC = Advice(f"make an ImageDisk file with HxC's {_TO_IMAGEDISK}")
# Left to guess the format of a Unix floppy, dsktrans copies 160K of it and reports success.
_BY_LIBDSK = Advice(
    "make a raw image with 'dsktrans -format NAME -otype raw {} OUT', where NAME is "
    "ibm360, pcw720, pcw1200, pcw1440 or another from 'dsktrans -formats'"
)
_BY_FLOPTOOL = Advice(
    "convert it with MAME's 'floptool flopconvert mfi mfm {} OUT.mfm', and that to an ImageDisk "
    f"file with HxC's {_TO_IMAGEDISK.format('OUT.mfm')}"
)
_BY_EMULATOR = Advice("make a raw image with the emulator's own tools")

_packed = partial(Container, holds_files=True)
_virtual = partial(Container, opener="virtual.disk.open_virtual_disk", writable=True)
_encoded = partial(Container, is_encoded=True)  # For those whose marks may occur by chance.


def _named(name: str, *marks: bytes, advice: Advice, article: str = "a") -> Container:
    """The row of a container that is refused by name."""
    return Container(name, marks, advice=advice, article=article)


def _is_lzma(device: Device) -> bool:
    """Whether each field of an `.lzma` header makes sense, as the format has no signature."""
    properties, dictionary, length, first = _LZMA_HEADER.unpack(device.peek(0, _LZMA_HEADER.size))
    if first or not dictionary or dictionary % 2048:
        return False
    if length == -1:  # Not stated.
        return bool(properties <= _LAST_LZMA_PROPERTIES)
    return bool(properties == _USUAL_LZMA_PROPERTIES and 0 < length < 1 << 40)


def _is_kryoflux(device: Device) -> bool:
    """Whether the file begins with a text that names the KryoFlux, or gives its sample clock."""
    head = device.peek(0, SECTOR)
    return head.startswith(b"\x0d\x04") and (b"KryoFlux" in head or b"sck=" in head)


FIXED_VHD = Container("VHD", is_fixed_vhd, "fixed_vhd.without_footer", writable=True)
ZIP = _packed("zip", zip_parts.is_zip)
CONTAINERS = (
    FIXED_VHD,  # First, since it begins with whatever its disk does.
    _packed("gzip", GZIP_MARKS, "compressed.gunzip"),
    _packed("xz", XZ_MARKS, "compressed.unxz", article="an"),
    _packed("bzip2", BZIP2_MARKS, "compressed.bunzip2"),
    _packed("zstd", ZSTD_MARKS, "compressed.unzstd"),
    _packed("compress", (b"\x1f\x9d",), "unix_compress.uncompress"),
    ZIP,
    Container("ImageDisk", (b"IMD ",), "imagedisk.open_imagedisk", article="an"),
    Container("Teledisk", (b"TD\0", b"td\0"), "teledisk.open_teledisk"),
    Container("CPC DSK", (b"MV - CPC", b"EXTENDED"), "cpc_dsk.open_dsk"),
    Container("CHD", (b"MComprHD",), "virtual.chd.extract_chd"),
    _virtual("qcow2", (b"QFI\xfb\0\0\0\2", b"QFI\xfb\0\0\0\3")),
    _virtual("VHD", (b"conectix",)),
    _virtual("VHDX", (b"vhdxfile",)),
    _virtual("VMDK", (SPARSE_VMDK_MARK, b"# Disk DescriptorFile")),
    _virtual("VDI", (b"\x7f\x10\xda\xbe",), offset=64),
    # The rest are refused. Many hold plain sectors, in which a scan would find a superblock.
    Container("split zip", zip_parts.is_part, "zip_parts.refuse_part"),
    _encoded(
        "lzma", _is_lzma, advice=Advice("unpack it with 'unlzma -c < {} > OUT'"), article="an"
    ),
    _named("RAR", b"Rar!\x1a\x07", advice=Advice("unpack it first")),
    _named("qcow", b"QFI\xfb", advice=BY_QEMU),
    _named("QED", b"QED\0", advice=BY_QEMU),
    _named("Parallels", b"WithoutFreeSpace", b"WithouFreSpacExt", advice=BY_QEMU),
    _named("VMware COWD", b"COWD", advice=BY_QEMU),
    _named("Bochs", b"Bochs Virtual HD Image", advice=BY_QEMU),
    _named("CopyQM", b"CQ\x14", advice=_BY_LIBDSK),
    _named("ApriDisk", b"ACT Apricot disk image", advice=_BY_LIBDSK, article="an"),
    _named("LibDsk LDBS", b"LBS\1", advice=_BY_LIBDSK),
    _named("86Box 86F", b"86BF", advice=_BY_EMULATOR, article="an"),
    _named("PCE PSI", b"PSI \0\0\0\4", advice=_BY_EMULATOR),
    _named("PERQemu PRQM", b"PRQM", advice=_BY_EMULATOR),
    _named("HFE", b"HXCPICFE", b"HXCHFEV3", advice=_BY_HXC, article="an"),
    _named("HxC MFM", b"HXCMFM\0", advice=_BY_HXC, article="an"),
    _encoded("SuperCard Pro (SCP) flux", (b"SCP",), advice=_BY_HXC),
    _encoded("KryoFlux stream", _is_kryoflux, advice=_BY_HXC),
    _named("MAME floppy (MFI)", b"MAMEFLOPPYIMAGE", b"MESSFLOPPYIMAGE", advice=_BY_FLOPTOOL),
    _named(
        "MFM emulator",
        b"\xeeMFM\r\n\x1a\0",
        advice=Advice("make a raw image with that emulator's mfm_util"),
        article="an",
    ),
    _named(
        "EWF",
        *(b"EVF\t\r\n\xff\0", b"EVF2\r\n\x81\0"),
        advice=Advice("make the raw image OUT.raw with 'ewfexport -u -t OUT {}'", ".E01"),
        article="an",
    ),
    Container("DiskCopy 4.2", is_diskcopy, "diskcopy.without_header"),
)


def row_for(device: Device) -> Container | None:
    """The first row whose mark the file has."""
    head = device.peek(0, SECTOR)
    return next((row for row in CONTAINERS if row.matches(device, head)), None)
