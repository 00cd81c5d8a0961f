"""The header of a cpio member, in its binary form and its three forms of text."""

from __future__ import annotations

import re
import struct
from typing import NamedTuple

from s5fs.disk.device import Device

MAGIC = rb"\xc7\x71|\x71\xc7|07070[127]"  # A pattern for the first bytes of every form.
_BINARY_ORDERS = {b"\xc7\x71": "<", b"\x71\xc7": ">"}
_BINARY = "2x12H"  # A long is two of these, with the high half first in either byte order.
_OCTAL = rb"070707" + rb"([0-7]{6})" * 7 + rb"([0-7]{11})([0-7]{6})([0-7]{11})"
_HEXADECIMAL = rb"07070[12]" + rb"([0-9A-Fa-f]{8})" * 13
_WITH_CHECKSUM = b"070702"
_LONGEST_HEADER = 110
_LONGEST_NAME = 1 << 16


class CpioHeader(NamedTuple):
    """What a header says of a member, in any of the forms."""

    name: bytes
    identity: tuple[int, ...]  # The device and inode that the file had.
    mode: int
    uid: int
    gid: int
    links: int
    mtime: int
    device: tuple[int, int]  # The major and minor number of a special file.
    size: int
    data: int  # Where the file's bytes start.
    end: int  # Where the next header starts.
    shares_data: bool  # Of a file's several names, only one has the bytes.
    checksum: int | None  # The sum of the bytes.


def cpio_header(device: Device, offset: int) -> CpioHeader | None:
    """Decode the header at `offset`, or return None if there is none."""
    raw = device.peek(offset, _LONGEST_HEADER)
    identity: list[int]
    checksum, shares_data = None, False
    if order := _BINARY_ORDERS.get(raw[:2]):
        *identity, mode, uid, gid, links, number, t1, t0, name_size, s1, s0 = struct.unpack_from(
            order + _BINARY, raw
        )
        mtime, size, (major, minor) = t1 << 16 | t0, s1 << 16 | s0, divmod(number, 256)
        length, alignment = struct.calcsize(order + _BINARY), 2
    elif found := re.match(_OCTAL, raw):
        fields = (int(field, 8) for field in found.groups())
        *identity, mode, uid, gid, links, number, mtime, name_size, size = fields
        major, minor = divmod(number, 256)
        length, alignment = found.end(), 1
    elif found := re.match(_HEXADECIMAL, raw):
        fields = (int(field, 16) for field in found.groups())
        inode, mode, uid, gid, links, mtime, size, *disk, major, minor, name_size, total = fields
        identity, shares_data = [*disk, inode], True
        checksum = total if raw.startswith(_WITH_CHECKSUM) else None
        length, alignment = found.end(), 4
    else:
        return None
    if not 1 < name_size <= _LONGEST_NAME:
        return None
    name, terminator, rest = device.peek(offset + length, name_size).partition(b"\0")
    if not (name and terminator) or any(rest):
        return None
    data = offset + length + name_size + -(length + name_size) % alignment
    end = data + size + -size % alignment
    attributes = mode, uid, gid, links, mtime, (major, minor), size
    return CpioHeader(name, tuple(identity), *attributes, data, end, shares_data, checksum)
