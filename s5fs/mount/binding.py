"""The C side of `Operations`: the callbacks for libfuse 2 and 3.

The binding gives the library, its structures and each callback's prototype. Its own callbacks
decode each path and fill each `struct stat` from a dict, which costs more than most of our calls,
so we supply ours. They take each pointer as a plain address, which is cheaper too.
"""

from __future__ import annotations

import ctypes
import errno
import os
from collections.abc import Callable
from functools import partial
from typing import Any

from s5fs.kernel.errors import error
from s5fs.mount.caching import AttributeCache
from s5fs.mount.loading import Libfuse
from s5fs.mount.operations import NOW, STAT_FIELDS, Operations
from s5fs.mount.stat_layout import ROOM, StatLayout
from s5fs.mount.unmount import CLEAN_REQUEST

_UTIME_NOW = (1 << 30) - 1
_UTIME_OMIT = (1 << 30) - 2
_UNCHANGED_ID = 0xFFFFFFFF
_STATVFS_FIELDS = "bsize frsize blocks bfree bavail files ffree favail namemax".split()  # noqa: SIM905
_NUMBER, _LINKS = STAT_FIELDS.index("ino"), STAT_FIELDS.index("nlink")
# What libfuse 3 asks of the host unbidden, and libfuse 2 does not.
_UNWANTED = (
    1 << 3  # ATOMIC_O_TRUNC: no `truncate` would follow an `open`.
    | 1 << 12  # AUTO_INVAL_DATA: a `getattr` would precede each `read`.
    | 3 << 13  # READDIRPLUS: our listings carry no attributes.
    | 1 << 19  # HANDLE_KILLPRIV: the host would leave set-id bits to us.
)
# libfuse 3 added the flags at the end, and libfuse 2 does not mind them.
_Fill = ctypes.PYFUNCTYPE(
    ctypes.c_int, ctypes.c_void_p, ctypes.c_char_p, ctypes.c_void_p, ctypes.c_int64, ctypes.c_int
)
_stat_at = (ctypes.c_char * ROOM).from_address


class Callbacks:
    """Each takes libfuse's own arguments; those that libfuse 3 added have a default.

    What is missing here, the host soon stops asking for.
    """

    def __init__(self, libfuse: Libfuse, operations: Operations, ready: Callable[[], None]):
        self.answer = operations.dispatcher.answer
        self._binding = libfuse.binding
        self._operations = operations
        self._ready = ready
        self._file_at = libfuse.binding.fuse_file_info.from_address
        layout = StatLayout(libfuse.binding.c_stat)
        self._pack_stat, self._arrange = layout.format.pack_into, layout.arrange
        self._cache = AttributeCache()
        for name in ("mknod", "mkdir", "unlink", "rmdir", "symlink", "access"):
            setattr(self, name, getattr(operations, name))

    def init(self, connection: int, settings: int | None = None) -> None:
        if settings:
            self._binding.fuse_config.from_address(settings).use_ino = 1
            self._binding.fuse_conn_info.from_address(connection).want &= ~_UNWANTED
        self._cache.attach(self._binding._libfuse.fuse_get_context().contents.fuse)
        self._ready()

    def getattr(self, path: bytes | None, status: int, info: int | None = None) -> int:
        values = self._operations.status(path, self._file_at(info).fh if info else 0)
        if values is None:
            return -errno.ENOENT
        self._cache.answering(values[_NUMBER], values[_LINKS])
        self._pack_stat(_stat_at(status), 0, *self._arrange(values))
        return 0

    def readlink(self, path: bytes, buffer: int, size: int) -> None:
        target = self._operations.readlink(path)[: size - 1] + b"\0"
        ctypes.memmove(buffer, target, len(target))

    def readdir(self, path: bytes | None, buffer: int, filler: int, offset: int, *_: int) -> int:
        """With offsets of 0, libfuse keeps the listing, so removals cannot make it skip a name.

        A damaged directory is given with real offsets, to be able to end its listing in an error.
        """
        entries, damaged = self._operations.readdir(path)
        room = ctypes.create_string_buffer(ROOM)
        status, address = self._binding.c_stat.from_buffer(room), ctypes.addressof(room)
        fill = _Fill(filler)
        for following, (name, number, mode) in enumerate(entries[offset:], offset + 1):
            status.st_ino, status.st_mode = number, mode
            if fill(buffer, name, address, following if damaged else 0, 0):
                break
        return -errno.EIO if damaged and offset >= len(entries) else 0

    def statfs(self, path: bytes | None, status: int) -> None:
        values, fields = self._operations.statfs(path), self._binding.c_statvfs.from_address(status)
        for name in _STATVFS_FIELDS:
            setattr(fields, f"f_{name}", getattr(values, f"f_{name}"))

    def link(self, source: bytes, path: bytes) -> None:
        self._cache.before_link(self._operations.getattr(source)[_NUMBER])
        self._operations.link(source, path)

    def rename(self, old: bytes, new: bytes, flags: int = 0) -> None:
        if flags:  # An exchange, taken for a plain rename, would destroy a file.
            raise error(errno.EINVAL)
        self._operations.rename(old, new)

    def chmod(self, path: bytes, mode: int, info: int | None = None) -> None:
        self._operations.chmod(path, mode)

    def chown(self, path: bytes, uid: int, gid: int, info: int | None = None) -> None:
        self._operations.chown(path, *(-1 if id_ == _UNCHANGED_ID else id_ for id_ in (uid, gid)))

    def utimens(self, path: bytes | None, times: int, info: int | None = None) -> None:
        pair = self._binding.c_utimbuf.from_address(times)
        self._operations.utimens(path, _seconds(pair.actime), _seconds(pair.modtime))

    def truncate(self, path: bytes | None, size: int, info: int | None = None) -> None:
        self._operations.truncate(path, size, self._file_at(info).fh if info else 0)

    fgetattr, ftruncate = getattr, truncate  # libfuse 2 has these for an open file.

    def create(self, path: bytes, mode: int, info: int) -> None:
        file = self._file_at(info)
        file.fh = self._operations.create(path, file.flags, mode)

    def open(self, path: bytes, info: int) -> None:
        file = self._file_at(info)
        file.fh, file.direct_io = self._operations.open(path, file.flags)

    def read(self, path: bytes | None, buffer: int, size: int, offset: int, info: int) -> int:
        data = self._operations.read(path, self._file_at(info).fh, size, offset)
        ctypes.memmove(buffer, data, len(data))
        return len(data)

    def write(self, path: bytes | None, buffer: int, size: int, offset: int, info: int) -> int:
        file = self._file_at(info)
        # A mapped page comes through any handle, and belongs where it was.
        appends = file.flags & os.O_APPEND and not file.writepage
        data = ctypes.string_at(buffer, size)
        written = self._operations.write(path, file.fh, data, None if appends else offset)
        if file.flags & os.O_DSYNC:  # The host sends no `fsync` for a file that it does not cache.
            self._operations.fsync(path, file.fh)
        return written

    def release(self, path: bytes | None, info: int) -> None:
        self._operations.release(path, self._file_at(info).fh)

    def fsync(self, path: bytes | None, data_only: int, info: int) -> None:
        self._operations.fsync(path, self._file_at(info).fh)

    def fsyncdir(self, path: bytes | None, data_only: int, info: int) -> None:
        self._operations.sync()

    def setxattr(self, path: bytes, name: bytes, *value: Any) -> int:
        if name != CLEAN_REQUEST:
            return -errno.ENOTSUP
        self._operations.sync(True)
        return 0


def serve(libfuse: Libfuse, callbacks: Callbacks, directory: str, options: list[str]) -> None:
    """Mount, and answer one call at a time until unmounted. libfuse prints why it fails."""
    table = libfuse.binding.fuse_operations()
    for name, prototype, *_ in table._fields_:
        if hasattr(callbacks, name):
            arguments = (
                kind if issubclass(kind, ctypes._SimpleCData) else ctypes.c_void_p
                for kind in prototype._argtypes_
            )
            with_addresses = ctypes.CFUNCTYPE(prototype._restype_, *arguments)
            callback = with_addresses(partial(callbacks.answer, getattr(callbacks, name)))
            setattr(table, name, ctypes.cast(callback, prototype))
    if libfuse.version == 2:  # libfuse 3 does all this unasked, or is told in `init`.
        table.flag_nullpath_ok = table.flag_utime_omit_ok = 1
        options = [*options, "use_ino", "big_writes", *["nonempty"] * bool(os.listdir(directory))]
    words = [*map(os.fsencode, ("s5fs", "-f", "-s", "-o", ",".join(options), directory))]
    argv = (ctypes.c_char_p * (len(words) + 1))(*words)
    size = ctypes.c_size_t(ctypes.sizeof(table))
    libfuse.binding._libfuse.fuse_main_real(len(words), argv, ctypes.byref(table), size, None)


def _seconds(time: Any) -> int | None:
    return {_UTIME_NOW: NOW, _UTIME_OMIT: None}.get(time.tv_nsec, max(time.tv_sec, 0))
