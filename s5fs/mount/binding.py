"""The C side of `Operations`: fusepy's callbacks, without its conversions.

fusepy decodes each path and fills each `struct stat` from a dict, which costs more than most of our
calls. Its `FUSE` class looks up a method by name for each callback, so we supply our own.
"""

from __future__ import annotations

import ctypes
import errno
import os
import struct
from collections.abc import Callable
from operator import itemgetter
from types import ModuleType, SimpleNamespace
from typing import Any

from s5fs.mount.operations import NOW, STAT_FIELDS, Operations
from s5fs.mount.unmount import CLEAN_REQUEST

_UTIME_NOW = (1 << 30) - 1
_UTIME_OMIT = (1 << 30) - 2
_UNCHANGED_ID = 0xFFFFFFFF
_STATVFS_FIELDS = "bsize frsize blocks bfree bavail files ffree favail namemax".split()  # noqa: SIM905


class Callbacks:
    """Each takes libfuse's own arguments. What is missing here, the host soon stops asking for."""

    def __init__(self, fusepy: ModuleType, operations: Operations, ready: Callable[[], None]):
        self._operations = operations
        self._ready = ready
        self.answer = operations.dispatcher.answer
        self._entry_status = fusepy.c_stat()
        self._stat, self._in_stat_order = _stat_packer(fusepy.c_stat)
        for name in ("mknod", "mkdir", "unlink", "rmdir", "symlink", "rename", "link", "chmod"):
            setattr(self, name, getattr(operations, name))
        self.access, self.truncate = operations.access, operations.truncate

    def init(self, connection: int) -> None:
        self._ready()

    def getattr(self, path: bytes, status: Any) -> None:
        values = self._operations.getattr(path)
        self._stat.pack_into(status.contents, 0, *self._in_stat_order(values))

    def fgetattr(self, path: bytes | None, status: Any, info: Any) -> None:
        values = self._operations.getattr(path, info.contents.fh)
        self._stat.pack_into(status.contents, 0, *self._in_stat_order(values))

    def readlink(self, path: bytes, buffer: Any, size: int) -> None:
        target = self._operations.readlink(path)[: size - 1] + b"\0"
        ctypes.memmove(buffer, target, len(target))

    def readdir(self, path: bytes | None, buffer: int, fill: Any, offset: int, info: Any) -> int:
        """With offsets of 0, libfuse keeps the listing, so removals cannot make it skip a name.

        A damaged directory is given with real offsets, to be able to end its listing in an error.
        """
        entries, damaged = self._operations.readdir(path)
        status = self._entry_status
        pointer = ctypes.pointer(status)
        for following, (name, number, mode) in enumerate(entries[offset:], offset + 1):
            status.st_ino, status.st_mode = number, mode
            if fill(buffer, name, pointer, following if damaged else 0):
                break
        return -errno.EIO if damaged and offset >= len(entries) else 0

    def statfs(self, path: bytes | None, status: Any) -> None:
        values = self._operations.statfs(path)
        for name in _STATVFS_FIELDS:
            setattr(status.contents, f"f_{name}", getattr(values, f"f_{name}"))

    def chown(self, path: bytes, uid: int, gid: int) -> None:
        self._operations.chown(path, *(-1 if id_ == _UNCHANGED_ID else id_ for id_ in (uid, gid)))

    def utimens(self, path: bytes | None, times: Any) -> None:
        pair = times.contents
        self._operations.utimens(path, _seconds(pair.actime), _seconds(pair.modtime))

    def ftruncate(self, path: bytes | None, size: int, info: Any) -> None:
        self._operations.truncate(path, size, info.contents.fh)

    def create(self, path: bytes, mode: int, info: Any) -> None:
        file = info.contents
        file.fh = self._operations.create(path, file.flags, mode)

    def open(self, path: bytes, info: Any) -> None:
        file = info.contents
        file.fh, file.direct_io = self._operations.open(path, file.flags)

    def read(self, path: bytes | None, buffer: Any, size: int, offset: int, info: Any) -> int:
        data = self._operations.read(path, info.contents.fh, size, offset)
        ctypes.memmove(buffer, data, len(data))
        return len(data)

    def write(self, path: bytes | None, buffer: Any, size: int, offset: int, info: Any) -> int:
        file = info.contents
        # A mapped page comes through any handle, and belongs where it was.
        appends = file.flags & os.O_APPEND and not file.writepage
        data = ctypes.string_at(buffer, size)
        written = self._operations.write(path, file.fh, data, None if appends else offset)
        if file.flags & os.O_DSYNC:  # The host sends no `fsync` for a file that it does not cache.
            self._operations.fsync(path, file.fh)
        return written

    def release(self, path: bytes | None, info: Any) -> None:
        self._operations.release(path, info.contents.fh)

    def fsync(self, path: bytes | None, data_only: int, info: Any) -> None:
        self._operations.fsync(path, info.contents.fh)

    def fsyncdir(self, path: bytes | None, data_only: int, info: Any) -> None:
        self._operations.sync()

    def setxattr(self, path: bytes, name: bytes, *value: Any) -> int:
        if name != CLEAN_REQUEST:
            return -errno.ENOTSUP
        self._operations.sync(True)
        return 0


def serve(fusepy: ModuleType, callbacks: Callbacks, directory: str, options: list[str]) -> None:
    """Mount, and answer calls until unmounted. `RuntimeError` if libfuse ends in failure."""
    names = [name for name, *_ in fusepy.fuse_operations._fields_ if hasattr(callbacks, name)]
    methods = {name: staticmethod(getattr(callbacks, name)) for name in names}
    mount = type("Mount", (fusepy.FUSE,), {**methods, "_wrapper": staticmethod(callbacks.answer)})
    served = SimpleNamespace(
        **dict.fromkeys(names, True), use_ns=True, flag_nullpath_ok=1, flag_utime_omit_ok=1
    )
    settings = {name: value or True for name, _, value in (text.partition("=") for text in options)}
    # fusepy encodes these as text. Latin-1 gives it back the bytes that the host gave us.
    settings["fsname"] = os.fsencode(str(settings["fsname"])).decode("latin-1")
    directory = os.fsencode(directory).decode("latin-1")
    mount(served, directory, encoding="latin-1", foreground=True, nothreads=True, **settings)


def _seconds(time: Any) -> int | None:
    return {_UTIME_NOW: NOW, _UTIME_OMIT: None}.get(time.tv_nsec, max(time.tv_sec, 0))


def _stat_packer(c_stat: Any) -> tuple[struct.Struct, Callable[[tuple[int, ...]], tuple[int, ...]]]:
    """A format for this machine's `struct stat`, and what puts `STAT_FIELDS` in its order."""
    places = []
    for index, name in enumerate(STAT_FIELDS):
        if name.endswith("time"):
            places.append(
                (getattr(c_stat, f"st_{name}spec").offset, ctypes.sizeof(ctypes.c_long), index)
            )
        else:
            member = getattr(c_stat, f"st_{name}")
            places.append((member.offset, member.size, index))
    codes, end = "=", 0
    for offset, size, _ in sorted(places):
        codes += "x" * (offset - end) + {2: "H", 4: "I", 8: "Q"}[size]
        end = offset + size
    return struct.Struct(codes), itemgetter(*(index for _, _, index in sorted(places)))
