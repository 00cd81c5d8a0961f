"""The on-disk structures, declared once with construct.

No other file states an offset. `Layout` derives the offsets and the `struct` formats that hot paths
use, and `views` derives the numpy types.
"""

from __future__ import annotations

import struct
from functools import cache
from typing import Any, NamedTuple

from construct import Array, Bytes, BytesInteger, Padding, Struct, Transformed

from s5fs.format.byteorder import ByteOrder
from s5fs.format.dialects import Dialect

NAME_MAX = 14
ADDRESS_COUNT = 13
INODE_CACHE_LENGTH = 100
LABEL_LENGTH = 6


class Field(NamedTuple):
    """Where a named field lies in its structure, and how it is declared."""

    offset: int
    size: int
    width: int  # Of one element, if the field is an array.
    declaration: Any

    @property
    def end(self) -> int:
        return self.offset + self.size

    @property
    def is_number(self) -> bool:
        return not isinstance(self.declaration, (Array, Bytes))


class Layout:
    """A declaration in one byte order, with the place of each named field."""

    def __init__(self, order: ByteOrder, *members: Any) -> None:
        self.order = order
        self.declaration = Struct(*members)
        self.fields: dict[str, Field] = {}
        self.size = 0
        for member in members:
            size = member.sizeof()
            if member.name:
                inner = member.subcon
                width = inner.subcon.sizeof() if isinstance(inner, Array) else size
                self.fields[member.name] = Field(self.size, size, width, inner)
            self.size += size

    def get(self, data: bytes | bytearray, name: str) -> Any:
        field = self.fields[name]
        raw = data[field.offset : field.end]
        if isinstance(field.declaration, BytesInteger) and len(raw) == field.size:  # Much faster.
            return int.from_bytes(raw, "little" if field.declaration.swapped else "big")
        return field.declaration.parse(raw)

    def put(self, data: bytearray, name: str, value: Any) -> None:
        """Change one field and keep every other byte."""
        field = self.fields[name]
        data[field.offset : field.end] = field.declaration.build(value)

    def as_struct(self) -> struct.Struct:
        """The layout for `struct`. Arrays come as bytes, and PDP numbers with halves swapped."""
        codes, position = self.order.prefix, 0
        for field in self.fields.values():
            code = {1: "B", 2: "H", 4: "I"}[field.size] if field.is_number else f"{field.size}s"
            codes += "x" * (field.offset - position) + code
            position = field.end
        return struct.Struct(codes + "x" * (self.size - position))


def _unsigned(order: ByteOrder, size: int) -> Any:
    if not order.halves_swapped or size <= 2:
        return BytesInteger(size, swapped=order.prefix == "<")
    places = {3: (0, 2, 1), 4: (1, 0, 3, 2)}[size]

    def shuffle(data: bytes) -> bytes:
        return bytes(data[place] for place in places)

    return Transformed(BytesInteger(size), shuffle, size, shuffle, size)


@cache
def inode_layout(order: ByteOrder) -> Layout:
    u8, u16, u24, u32 = (_unsigned(order, size) for size in (1, 2, 3, 4))
    return Layout(
        order,
        "mode" / u16,
        "nlink" / u16,
        "uid" / u16,
        "gid" / u16,
        "size" / u32,
        "addr" / Array(ADDRESS_COUNT, u24),
        "gen" / u8,
        "atime" / u32,
        "mtime" / u32,
        "ctime" / u32,
    )


@cache
def entry_layout(order: ByteOrder) -> Layout:
    """A directory entry. The name is padded with NULs, and has none at full length."""
    return Layout(order, "ino" / _unsigned(order, 2), "name" / Bytes(NAME_MAX))


@cache
def chain_layout(order: ByteOrder, count_width: int, batch_length: int) -> Layout:
    """A block of the free chain. `free[0]` is the next such block."""
    count = _unsigned(order, count_width)
    return Layout(order, "nfree" / count, "free" / Array(batch_length, _unsigned(order, 4)))


@cache
def superblock_layout(dialect: Dialect, order: ByteOrder) -> Layout:
    """A head that is much the same in all dialects, and then the dialect's own tail."""
    head = _superblock_head(order, dialect.batch_length, is_aligned=dialect.name == "svr4")
    return Layout(order, *head, *_superblock_tails(order)[dialect.name])


@cache
def _superblock_head(order: ByteOrder, batch_length: int, is_aligned: bool) -> list[Any]:
    """The fields up to the date, which every dialect has."""
    u16, u32 = (_unsigned(order, size) for size in (2, 4))
    # The compilers of 32-bit machines put each 32-bit field on a multiple of 4.
    align = Padding(2 if is_aligned else 0)
    return [
        "isize" / u16,
        align,
        "fsize" / u32,
        "nfree" / u16,
        align,
        "free" / Array(batch_length, u32),
        "ninode" / u16,
        "inode" / Array(INODE_CACHE_LENGTH, u16),
        "flags" / Bytes(4),
        align,
        "time" / u32,
    ]


@cache
def _superblock_tails(order: ByteOrder) -> dict[str, list[Any]]:
    """The fields after the date, by the dialect's name."""
    u8, u16, u32 = (_unsigned(order, size) for size in (1, 2, 4))
    dinfo = "dinfo" / Array(4, u16)
    totals = ["tfree" / u32, "tinode" / u16]
    interleave = ["m" / u16, "n" / u16]
    labels = ["fname" / Bytes(LABEL_LENGTH), "fpack" / Bytes(LABEL_LENGTH)]
    signature = ["magic" / u32, "type" / u32]
    return {
        "svr4": [dinfo, *totals, *labels, Padding(50), "state" / u32, *signature],
        "svr2": [dinfo, *totals, *labels, Padding(56), "state" / u32, *signature],
        "sys3": [dinfo, *totals, *labels, Padding(68)],
        "unixpc": [dinfo, *totals, *labels, Padding(52), *signature, Padding(8)],
        "xenix": [*totals, dinfo, *labels, "clean" / u8, Padding(371), *signature],
        "coherent": [*totals, *interleave, *labels, "unique" / u32, Padding(12)],
        "coherent900": [*totals, "unused" / u32, *labels, Padding(16)],
        "v7": [*totals, *interleave, *labels, Padding(72)],
        "xenix3": [*totals, dinfo, *labels, "clean" / u8, Padding(51), *signature, Padding(8)],
        "bsd29": [*totals, *interleave, "fsmnt" / Bytes(12), Padding(72)],
    }
