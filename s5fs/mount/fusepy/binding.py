"""The C side of `Operations`: the callbacks for libfuse.

fusepy gives the library, its structures and each callback's prototype. Its own callbacks decode
each path and fill each `struct stat` from a dict, which costs more than most of our calls, so we
supply ours. They take each pointer as a plain address, which is cheaper too.
"""

from __future__ import annotations

import ctypes
import errno
import os
from collections.abc import Callable
from functools import partial
from types import ModuleType
from typing import Any

from s5fs.mount.fusepy.caching import AttributeCache
from s5fs.mount.fusepy.operations import Operations
from s5fs.mount.fusepy.stat_layout import ROOM, StatLayout
from s5fs.mount.status import NOW, STAT_FIELDS

_UTIME_NOW = (1 << 30) - 1
_UTIME_OMIT = (1 << 30) - 2
_UNCHANGED_ID = 0xFFFFFFFF
_STATVFS_FIELDS = "bsize frsize blocks bfree bavail files ffree favail namemax".split()  # noqa: SIM905
_NUMBER, _LINKS = STAT_FIELDS.index("ino"), STAT_FIELDS.index("nlink")
_Fill = ctypes.PYFUNCTYPE(
    ctypes.c_int, ctypes.c_void_p, ctypes.c_char_p, ctypes.c_void_p, ctypes.c_int64
)
_stat_at = (ctypes.c_char * ROOM).from_address
_bytes_at = (ctypes.c_char * (1 << 30)).from_address  # Only a slice of it is ever used.


class Callbacks:
    """libfuse's operations, with its own arguments. The host soon stops asking for any other."""

    def __init__(
        self,
        fusepy: ModuleType,
        layout: StatLayout,
        operations: Operations,
        ready: Callable[[], None],
    ) -> None:
        self._fusepy = fusepy
        self._operations = operations
        self._tree = operations.tree
        self._ready = ready
        self._file_at = fusepy.fuse_file_info.from_address
        self._pack_stat, self._arrange = layout.format.pack_into, layout.arrange
        self._cache = AttributeCache()
        for name in "mknod mkdir unlink rmdir symlink rename chmod truncate access".split():  # noqa: SIM905
            setattr(self, name, getattr(operations, name))

    def as_table(self) -> Any:
        """The `struct fuse_operations` that leads to these callbacks."""
        table = self._fusepy.fuse_operations()
        answer = self._operations.dispatcher.answer
        for name, prototype, *_ in table._fields_:
            if hasattr(self, name):
                arguments = (
                    kind if issubclass(kind, ctypes._SimpleCData) else ctypes.c_void_p
                    for kind in prototype._argtypes_
                )
                with_addresses = ctypes.CFUNCTYPE(prototype._restype_, *arguments)
                callback = with_addresses(partial(answer, getattr(self, name)))
                setattr(table, name, ctypes.cast(callback, prototype))
        table.flag_nullpath_ok = table.flag_utime_omit_ok = 1
        return table

    def init(self, connection: int) -> None:
        self._cache.attach(self._fusepy._libfuse.fuse_get_context().contents.fuse)
        self._ready()

    def getattr(self, path: bytes | None, status: int, info: int | None = None) -> int:
        values = self._operations.status(path, self._file_at(info).fh if info else 0)
        if values is None:
            return -errno.ENOENT
        self._cache.answering(values[_NUMBER], values[_LINKS])
        self._pack_stat(_stat_at(status), 0, *self._arrange(values))
        return 0

    fgetattr = getattr

    def readlink(self, path: bytes, buffer: int, size: int) -> None:
        target = self._operations.readlink(path)[: size - 1] + b"\0"
        ctypes.memmove(buffer, target, len(target))

    def readdir(self, path: bytes | None, buffer: int, filler: int, offset: int, info: int) -> int:
        """List a whole directory at once, so that removals cannot make libfuse skip a name.

        A damaged directory is given with real offsets, to be able to end its listing in an error.
        """
        entries, damaged = self._operations.readdir(path)
        room = ctypes.create_string_buffer(ROOM)
        status, address = self._fusepy.c_stat.from_buffer(room), ctypes.addressof(room)
        fill = _Fill(filler)
        for following, (name, number, mode) in enumerate(entries[offset:], offset + 1):
            status.st_ino, status.st_mode = number, mode
            if fill(buffer, name, address, following if damaged else 0):
                break
        return -errno.EIO if damaged and offset >= len(entries) else 0

    def statfs(self, path: bytes | None, status: int) -> None:
        values, fields = self._operations.statfs(path), self._fusepy.c_statvfs.from_address(status)
        for name in _STATVFS_FIELDS:
            setattr(fields, f"f_{name}", getattr(values, f"f_{name}"))

    def link(self, source: bytes, path: bytes) -> None:
        self._cache.before_link(self._operations.getattr(source)[_NUMBER])
        self._operations.link(source, path)

    def chown(self, path: bytes, uid: int, gid: int) -> None:
        self._operations.chown(path, *(-1 if id_ == _UNCHANGED_ID else id_ for id_ in (uid, gid)))

    def utimens(self, path: bytes | None, times: int) -> None:
        pair = self._fusepy.c_utimbuf.from_address(times)
        self._operations.utimens(path, _seconds(pair.actime), _seconds(pair.modtime))

    def ftruncate(self, path: bytes | None, size: int, info: int) -> None:
        self._operations.truncate(path, size, self._file_at(info).fh)

    def create(self, path: bytes, mode: int, info: int) -> None:
        file = self._file_at(info)
        file.fh = self._operations.create(path, file.flags, mode)

    def open(self, path: bytes, info: int) -> None:
        file = self._file_at(info)
        file.fh, file.direct_io = self._operations.open(path, file.flags)

    def read(self, path: bytes | None, buffer: int, size: int, offset: int, info: int) -> int:
        data = self._tree.read(self._file_at(info).fh, offset, size)
        memoryview(_bytes_at(buffer)).cast("B")[: len(data)] = data
        return len(data)

    def write(self, path: bytes | None, buffer: int, size: int, offset: int, info: int) -> int:
        file = self._file_at(info)
        data = memoryview(_bytes_at(buffer)).cast("B")[:size]
        if file.writepage:  # It comes through any handle, whose flags mean nothing to it.
            return self._tree.write_pages(file.fh, offset, data)
        appends = file.flags & os.O_APPEND
        written = self._operations.write(path, file.fh, data, None if appends else offset)
        if file.flags & os.O_DSYNC:  # The host sends no `fsync` for a file that it does not cache.
            self._operations.fsync(path, file.fh)
        return written

    def release(self, path: bytes | None, info: int) -> None:
        self._operations.release(path, self._file_at(info).fh)

    def fsync(self, path: bytes | None, data_only: int, info: int) -> None:
        self._operations.fsync(path, self._file_at(info).fh)

    def fsyncdir(self, path: bytes | None, data_only: int, info: int) -> None:
        self._tree.sync()

    def setxattr(self, path: bytes, name: bytes, *value: Any) -> None:
        self._tree.setxattr(name)


def _seconds(time: Any) -> int | None:
    return {_UTIME_NOW: NOW, _UTIME_OMIT: None}.get(time.tv_nsec, max(time.tv_sec, 0))
