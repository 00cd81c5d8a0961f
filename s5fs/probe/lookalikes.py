"""What else an image may hold. These signs only explain a refusal and keep the scan out."""

from __future__ import annotations

import re
import struct
from collections.abc import Callable
from stat import S_IFREG
from typing import NamedTuple

from s5fs.disk.device import SECTOR, Device
from s5fs.format.byteorder import BIG, LITTLE, PDP, ByteOrder
from s5fs.format.codec import FIRST_INODE_BLOCK, INDIRECT_LEVELS, ROOT_INODE, TYPE_MASK, Format
from s5fs.format.dialects import (
    BSD29,
    EAFS_MAGIC,
    SVR2,
    SVR4,
    SYSTEM_V_MAGIC,
    XENIX,
    XENIX_3,
    Dialect,
)
from s5fs.format.layouts import inode_layout, superblock_layout
from s5fs.probe.reading import Reading

_HEAD = 66 << 10  # Reaches the magic number of UFS2.
_INTERACTIVE_TYPES = (0x10, 0x20, 0x30)
_MINIX_MAGICS = (0x137F, 0x138F, 0x2468, 0x2478)
_UFS_MAGICS = {8192: 0x00011954, 65536: 0x19540119}  # By the superblock's offset.
_V6_DIRECTORY = 0o140000
_BSD211_DOT = b"\2\0\x08\0\1\0.\0"  # The root's number, the lengths of entry and name, the name.
_HTFS_MAGIC = EAFS_MAGIC + 1
_FUZIX_MAGIC = 0x31C6
_RETRO_FUSE = "retro-fuse"
_CPIO_HEADER = re.compile(rb"07070[127][0-9A-Fa-f]{70}")
_MAX_MEMBERS = 10_000

# Offset, bytes and name of the things that reach to the end of an image.
_SIGNATURES = (
    (257, b"ustar", "a tar archive"),
    (0, b"07070", "a cpio archive"),
    (0, b"# PaCk", "an SVR4 package stream (cpio archives)"),
    (0, b"\x09\0\x6b\xea", "a PC/IX or AIX backup"),
    (0, b"7z\xbc\xaf\x27\x1c", "a 7-Zip archive"),
    (32769, b"CD001", "an ISO 9660 filesystem"),
    (1024, b"\xf5\xfc\x01\xa5", "a Veritas (VxFS) filesystem"),
    (3, b"NTFS    ", "an NTFS filesystem"),
    (3, b"EXFAT   ", "an exFAT filesystem"),
    (0, b"XFSB", "an XFS filesystem"),
    (65600, b"_BHRfS_M", "a Btrfs filesystem"),
    (1024, b"H+\0\4", "an HFS Plus filesystem"),
    (0, b"hsqs", "a SquashFS filesystem"),
)


class Foreign(NamedTuple):
    """Something on a disk that is not a volume of ours."""

    name: str  # With its article.
    size: int = 0  # The bytes it covers, where that is known.
    reader: str | None = None  # A tool that reads it.


def later_variant(device: Device, has_directories: bool) -> Foreign | None:
    """Name a descendant that would pass for plain s5, and that writing as such would ruin.

    HTFS may have the magic number of EAFS, so it takes ordinary directories to tell them apart.
    """
    magic, kind = _signature(device, SVR4, LITTLE)
    if magic == EAFS_MAGIC and not has_directories:
        name = "an SCO HTFS filesystem, or an EAFS one that has lost its directories"
    elif magic == _HTFS_MAGIC or (EAFS_MAGIC < magic < SYSTEM_V_MAGIC + 16 and not has_directories):
        name = "an SCO HTFS or related filesystem"
    elif magic == SYSTEM_V_MAGIC and kind in _INTERACTIVE_TYPES:
        name, kind = "an Interactive UNIX filesystem (long names)", kind >> 4
    else:
        return None
    return Foreign(name, _extent(device, SVR4, LITTLE, kind))


def archive_within(device: Device, length: int, start: int = 0) -> tuple[int, Foreign] | None:
    """The first archive that begins at a sector of `length` bytes from `start`, and its offset.

    Some drivers put a floppy's first byte behind a label or a reserved track.
    """
    data = device.peek(start, min(length, device.size))
    for at in range(0, len(data) - SECTOR + 1, SECTOR):
        if has_tar_checksum(data[at : at + SECTOR]):
            return start + at, Foreign("a tar archive", _tar_end(device, start + at) - start - at)
        if _CPIO_HEADER.match(data, at):
            return start + at, Foreign("a cpio archive")
    return None


def wider_inodes(reading: Reading) -> Foreign | None:
    """Name a relative of 2.9BSD that kept V7's ten direct addresses."""
    fmt = reading.format
    slots = fmt.direct + INDIRECT_LEVELS
    if slots == len(reading.root.addr):
        return None
    large = [
        inode
        for inode in reading.sample
        if inode.mode & TYPE_MASK == S_IFREG and inode.size > slots * fmt.block_size
    ]
    wide = sum(max(reading.isize, 1) <= inode.addr[slots] < reading.fsize for inode in large)
    if wide > 1 and wide * 2 > len(large):
        return Foreign("a V7 filesystem with 1024-byte blocks", reading.size)
    return None


def lookalike(device: Device) -> Foreign | None:
    """Name the archive or other filesystem with which a device begins."""
    head = device.peek(0, _HEAD)
    for offset, signature, name in _SIGNATURES:
        if head.startswith(signature, offset):
            return Foreign(name, device.size)
    tests: tuple[Callable[[Device, bytes], Foreign | None], ...] = (
        *(_old_tar, _binary_cpio, _ext2, _bfs, _ufs, _fat, _minix, _other_block_size),
        *(_v6, _bsd211, _dnix, _fuzix),
    )
    return next(filter(None, (test(device, head) for test in tests)), None)


def _signature(device: Device, dialect: Dialect, order: ByteOrder) -> tuple[int, int]:
    layout = superblock_layout(dialect, order)
    raw = device.peek(dialect.superblock_offset, layout.size)
    return layout.get(raw, "magic"), layout.get(raw, "type")


def _extent(device: Device, dialect: Dialect, order: ByteOrder, kind: int) -> int:
    """The size that a relative's superblock claims, or the whole device if that is impossible."""
    for row in (SVR4, SVR2) if dialect is SVR4 else (dialect,):
        layout = superblock_layout(row, order)
        raw = device.peek(row.superblock_offset, layout.size)
        blocks = layout.get(raw, "fsize")
        size = blocks * (256 << kind) if 1 <= kind <= 5 else 0
        if FIRST_INODE_BLOCK < layout.get(raw, "isize") < blocks and 0 < size <= device.size:
            return int(size)
    return device.size


def _other_block_size(device: Device, head: bytes) -> Foreign | None:
    for order in (LITTLE, BIG):
        for dialect, name in ((SVR4, "System V"), (XENIX, "Xenix"), (XENIX_3, "Xenix 3")):
            magic, kind = _signature(device, dialect, order)
            if magic == dialect.magic and 1 <= kind <= 5 and 256 << kind not in dialect.block_sizes:
                size = _extent(device, dialect, order, kind)
                return Foreign(f"a {name} filesystem with {256 << kind}-byte blocks", size)
    return None


def _old_tar(device: Device, head: bytes) -> Foreign | None:
    return Foreign("a tar archive", device.size) if has_tar_checksum(head[:SECTOR]) else None


def has_tar_checksum(sector: bytes) -> bool:
    """Whether a sector has the checksum of a tar header. Old ones have no magic."""
    digits = sector[148:156].strip(b" \0")
    if not (sector[0] and digits.isdigit()):
        return False
    return digits.lstrip(b"0") == b"%o" % sum(sector[:148] + b" " * 8 + sector[156:])


def _tar_end(device: Device, at: int) -> int:
    for _ in range(_MAX_MEMBERS):
        header = device.peek(at, SECTOR)
        size = re.fullmatch(rb" *([0-7]+)[ \0]*", header[124:136])
        if not (size and has_tar_checksum(header)):
            return min(at, device.size)
        at += SECTOR + -(-int(size[1], 8) // SECTOR) * SECTOR
    return device.size


def _binary_cpio(device: Device, head: bytes) -> Foreign | None:
    from s5fs.format.cpio import cpio_header

    return Foreign("a cpio archive", device.size) if cpio_header(device, 0) else None


def _ext2(device: Device, head: bytes) -> Foreign | None:
    blocks, shift, magic = struct.unpack_from("<4xI16xI28xH", head, 1024)
    if magic == 0xEF53 and shift <= 6:
        return Foreign("an ext2, ext3 or ext4 filesystem", blocks << 10 + shift)
    return None


def _bfs(device: Device, head: bytes) -> Foreign | None:
    magic, last_byte = struct.unpack_from("<I4xI", head)
    return Foreign("a BFS (boot) filesystem", last_byte + 1) if magic == 0x1BADFACE else None


def _ufs(device: Device, head: bytes) -> Foreign | None:
    for offset, expected in _UFS_MAGICS.items():
        for prefix in "<>":
            fragments, size, magic = struct.unpack_from(prefix + "36xI12xI1316xI", head, offset)
            if magic == expected:
                return Foreign("a UFS filesystem", fragments * size or device.size)
    return None


def _fat(device: Device, head: bytes) -> Foreign | None:
    """FAT is known by its first table, as other boot sectors carry its parameters too."""
    sector, reserved, tables, few, media, many = struct.unpack_from("<11xHxHB2xHB10xI", head)
    if sector in (512, 1024, 2048, 4096) and reserved and tables in (1, 2) and media >= 0xF0:
        first = device.peek(reserved * sector, 3)
        if first[0] >= 0xF0 and first[1:] == b"\xff\xff":
            return Foreign("a FAT filesystem", (few or many) * sector)
    return None


def _minix(device: Device, head: bytes) -> Foreign | None:
    """Minix is known by its magic and, as that may occur by chance, the start of its bitmaps."""
    zones, maps, magic, more_zones, magic3 = struct.unpack_from("<2xHH10xH2xIH", head, 1024)
    if maps and ((magic in _MINIX_MAGICS and head[2048] & 3 == 3) or magic3 == 0x4D5A):
        return Foreign("a Minix filesystem", (zones or more_zones) << 10)
    return None


def _v6(device: Device, head: bytes) -> Foreign | None:
    """The Sixth Edition has its root in inode 1, with 16-bit addresses."""
    inode_blocks, blocks = struct.unpack_from("<HH", head, SECTOR)
    mode, first = struct.unpack_from("<H6xH", head, 2 * SECTOR)
    if mode & 0o160000 != _V6_DIRECTORY or not 0 < inode_blocks < first < blocks:
        return None
    entries = device.peek(first * SECTOR, 32)
    if {entries[:5], entries[16:21]} == {b"\1\0.\0\0", b"\1\0..\0"}:
        return Foreign("a Sixth Edition (V6) filesystem", blocks * SECTOR, _RETRO_FUSE)
    return None


def _bsd211(device: Device, head: bytes) -> Foreign | None:
    """2.11BSD has 2.9BSD's superblock, but addresses of 4 bytes and entries of any length."""
    fmt = Format(BSD29, PDP, 1024)
    address = fmt.inode_offset(ROOT_INODE) + inode_layout(PDP).fields["addr"].offset
    (block,) = PDP.words(head[address : address + 4])
    if device.peek(block * fmt.block_size, len(_BSD211_DOT)) != _BSD211_DOT:
        return None
    blocks = fmt.superblock_layout.get(head[BSD29.superblock_offset :], "fsize")
    return Foreign("a 2.11BSD filesystem", blocks * fmt.block_size, _RETRO_FUSE)


def _dnix(device: Device, head: bytes) -> Foreign | None:
    """DNIX has the offset of its superblock in sector 1, followed by its complement."""
    offset, complement = struct.unpack_from(">II", head, SECTOR)
    if offset ^ complement == 0xFFFFFFFF and device.peek(offset, 4) == b"fh00":
        return Foreign("a DIAB DNIX filesystem", device.size)
    return None


def _fuzix(device: Device, head: bytes) -> Foreign | None:
    """FUZIX has a magic number and then its two sizes, in either byte order."""
    for prefix in "<>":
        magic, isize, fsize = struct.unpack_from(prefix + "3H", head, SECTOR)
        if magic == _FUZIX_MAGIC and not 0 < fsize < isize:
            return Foreign("a FUZIX filesystem", fsize * SECTOR or device.size)
    return None
