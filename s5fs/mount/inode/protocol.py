"""The messages of Linux's FUSE protocol, declared once with construct.

Every name is that of `linux/fuse.h`, less its prefix, and a test has the C compiler compare them.
"""

from __future__ import annotations

import struct
from collections.abc import Iterator
from enum import IntEnum
from typing import Any

from construct import Int16un, Int32sn, Int32un, Int64sn, Int64un, Padding, Struct

from s5fs.mount.status import STAT_FIELDS

MAJOR, MINOR = 7, 31
OLDEST_MINOR = 23  # From Linux 3.15 on, every structure here has had its present size.
ROOT_ID = 1
ALIGNMENT = 8  # Of the entries in a listing.


class Opcode(IntEnum):
    """The requests that we serve."""

    LOOKUP = 1
    FORGET = 2
    GETATTR = 3
    SETATTR = 4
    READLINK = 5
    SYMLINK = 6
    MKNOD = 8
    MKDIR = 9
    UNLINK = 10
    RMDIR = 11
    RENAME = 12
    LINK = 13
    OPEN = 14
    READ = 15
    WRITE = 16
    STATFS = 17
    RELEASE = 18
    FSYNC = 20
    SETXATTR = 21
    INIT = 26
    OPENDIR = 27
    READDIR = 28
    RELEASEDIR = 29
    FSYNCDIR = 30
    ACCESS = 34
    CREATE = 35
    BATCH_FORGET = 42
    READDIRPLUS = 44
    RENAME2 = 45
    LSEEK = 46


class Feature(IntEnum):
    """The bits of `flags` in INIT."""

    ASYNC_READ = 1 << 0
    BIG_WRITES = 1 << 5
    DO_READDIRPLUS = 1 << 13
    MAX_PAGES = 1 << 22


class Change(IntEnum):
    """The bits of `valid` in SETATTR."""

    MODE = 1 << 0
    UID = 1 << 1
    GID = 1 << 2
    SIZE = 1 << 3
    ATIME = 1 << 4
    MTIME = 1 << 5
    ATIME_NOW = 1 << 7
    MTIME_NOW = 1 << 8


class Notice(IntEnum):
    """What stands in the place of `error` in a message that answers no request."""

    INVAL_ENTRY = 3
    STORE = 4


KEEP_CACHE = 1 << 1  # In `open_flags`.
WRITE_CACHE = 1 << 0  # In `write_flags`: the data are pages of a shared mapping.


def _each(kind: Any, names: str) -> list[Any]:
    return [name / kind for name in names.split()]


def _u32(names: str) -> list[Any]:
    return _each(Int32un, names)


def _u64(names: str) -> list[Any]:
    return _each(Int64un, names)


_ATTR = Struct(
    *_u64("ino size blocks atime mtime ctime"),
    *_u32("atimensec mtimensec ctimensec mode nlink uid gid rdev blksize"),
    Padding(4),
)

STRUCTURES = {
    "in_header": Struct(
        *_u32("len opcode"), *_u64("unique nodeid"), *_u32("uid gid pid"), Padding(4)
    ),
    "out_header": Struct(*_u32("len"), "error" / Int32sn, *_u64("unique")),
    "init_in": Struct(*_u32("major minor max_readahead flags")),
    "init_out": Struct(
        *_u32("major minor max_readahead flags"),
        *_each(Int16un, "max_background congestion_threshold"),
        *_u32("max_write time_gran"),
        "max_pages" / Int16un,
        Padding(34),
    ),
    "entry_out": Struct(
        *_u64("nodeid generation entry_valid attr_valid"), Padding(8), "attr" / _ATTR
    ),
    "attr_out": Struct(*_u64("attr_valid"), Padding(8), "attr" / _ATTR),
    "forget_in": Struct(*_u64("nlookup")),
    "batch_forget_in": Struct(*_u32("count"), Padding(4)),
    "forget_one": Struct(*_u64("nodeid nlookup")),
    "setattr_in": Struct(
        *_u32("valid"),
        Padding(4),
        *_u64("fh size lock_owner"),
        *_each(Int64sn, "atime mtime ctime"),  # A time before 1970 comes as a negative number.
        *_u32("atimensec mtimensec ctimensec mode"),
        Padding(4),
        *_u32("uid gid"),
        Padding(4),
    ),
    "access_in": Struct(*_u32("mask"), Padding(4)),
    "setxattr_in": Struct(*_u32("size flags")),
    "mknod_in": Struct(*_u32("mode rdev umask"), Padding(4)),
    "mkdir_in": Struct(*_u32("mode umask")),
    "create_in": Struct(*_u32("flags mode umask"), Padding(4)),
    "link_in": Struct(*_u64("oldnodeid")),
    "rename_in": Struct(*_u64("newdir")),
    "rename2_in": Struct(*_u64("newdir"), *_u32("flags"), Padding(4)),
    "open_in": Struct(*_u32("flags"), Padding(4)),
    "open_out": Struct(*_u64("fh"), *_u32("open_flags"), Padding(4)),
    "read_in": Struct(*_u64("fh offset"), *_u32("size"), Padding(20)),
    "write_in": Struct(*_u64("fh offset"), *_u32("size write_flags"), Padding(16)),
    "write_out": Struct(*_u32("size"), Padding(4)),
    "lseek_in": Struct(*_u64("fh"), "offset" / Int64sn, *_u32("whence"), Padding(4)),
    "lseek_out": Struct(*_u64("offset")),
    "fsync_in": Struct(*_u64("fh"), Padding(8)),
    "release_in": Struct(*_u64("fh"), Padding(16)),
    "kstatfs": Struct(
        *_u64("blocks bfree bavail files ffree"), *_u32("bsize namelen frsize"), Padding(28)
    ),
    "dirent": Struct(*_u64("ino off"), *_u32("namelen type")),
    "notify_store_out": Struct(*_u64("nodeid offset"), *_u32("size"), Padding(4)),
    "notify_inval_entry_out": Struct(*_u64("parent"), *_u32("namelen"), Padding(4)),
}
# Later kernels have more fields in these, which we neither ask for nor read.
EXTENDED_LATER = ("init_in", "setxattr_in")


def fields_of(
    declaration: Any, prefix: str = "", offset: int = 0
) -> Iterator[tuple[str, int, str]]:
    """The name, offset and `struct` code of each field. A nested one is named as in `attr.size`."""
    for member in declaration.subcons:
        if member.name and isinstance(member.subcon, Struct):
            yield from fields_of(member.subcon, f"{member.name}.", offset)
        elif member.name:
            yield prefix + member.name, offset, member.subcon.fmtstr[1:]
        offset += member.sizeof()


def codec(structure: str, names: str) -> struct.Struct:
    """A fast codec for the named fields of a structure. The other fields are packed as zeros."""
    declaration = STRUCTURES[structure]
    fields = {name: (offset, code) for name, offset, code in fields_of(declaration)}
    codes = "="
    for offset, code in map(fields.__getitem__, names.split()):
        codes += f"{offset - struct.calcsize(codes)}x{code}"  # Fails if the names are out of order.
    return struct.Struct(f"{codes}{declaration.sizeof() - struct.calcsize(codes)}x")


IN_HEADER = codec("in_header", "opcode unique nodeid uid gid")
OUT_HEADER = codec("out_header", "len error unique")
INIT_IN = codec("init_in", "major minor max_readahead flags")
INIT_OUT = codec(
    "init_out",
    "major minor max_readahead flags max_background congestion_threshold max_write max_pages",
)
FORGET_IN = codec("forget_in", "nlookup")
BATCH_FORGET_IN = codec("batch_forget_in", "count")
FORGET_ONE = codec("forget_one", "nodeid nlookup")
SETATTR_IN = codec("setattr_in", "valid size atime mtime mode uid gid")
ACCESS_IN = codec("access_in", "mask")
SETXATTR_IN = codec("setxattr_in", "")
MKNOD_IN = codec("mknod_in", "mode rdev")
MKDIR_IN = codec("mkdir_in", "mode")
CREATE_IN = codec("create_in", "flags mode")
LINK_IN = codec("link_in", "oldnodeid")
RENAME_IN = codec("rename_in", "newdir")
RENAME2_IN = codec("rename2_in", "newdir flags")
OPEN_IN = codec("open_in", "flags")
OPEN_OUT = codec("open_out", "fh open_flags")
READ_IN = codec("read_in", "fh offset size")
WRITE_IN = codec("write_in", "fh offset write_flags")
WRITE_OUT = codec("write_out", "size")
LSEEK_IN = codec("lseek_in", "fh offset whence")
LSEEK_OUT = codec("lseek_out", "offset")
FSYNC_IN = codec("fsync_in", "fh")
RELEASE_IN = codec("release_in", "fh")
STATFS_OUT = codec("kstatfs", "blocks bfree bavail files ffree bsize namelen frsize")
DIRENT = codec("dirent", "ino off namelen type")
STORE_OUT = codec("notify_store_out", "nodeid size")
INVAL_ENTRY_OUT = codec("notify_inval_entry_out", "parent namelen")
_STATUS = " ".join(f"attr.{name}" for name in STAT_FIELDS)
ENTRY_OUT = codec("entry_out", f"nodeid generation entry_valid attr_valid {_STATUS}")
ABSENT_OUT = codec("entry_out", "entry_valid")
ATTR_OUT = codec("attr_out", f"attr_valid {_STATUS}")
