"""`struct stat` as fusepy declares it, checked against real `stat` calls.

fusepy types the structure by hand for a few processors, and gives any other that of an i386.
With a wrong one, a mount shows wrong sizes, and so wrong contents.
"""

from __future__ import annotations

import ctypes
import errno
import os
import struct
import sysconfig
from operator import itemgetter
from typing import Any

from s5fs.mount.status import STAT_FIELDS

ROOM = 512  # More than any system's `struct stat` takes.
_SAMPLES = (os.__file__, os.devnull, "/")  # Between them, they fill the fields.


class StatLayout:
    """`format` packs the values of `STAT_FIELDS`, once `arrange` has put them in its order."""

    def __init__(self, c_stat: Any) -> None:
        places = sorted((*_place(c_stat, name), index) for index, name in enumerate(STAT_FIELDS))
        codes, end = "=", 0
        for offset, size, _ in places:
            codes += "x" * (offset - end) + {2: "H", 4: "I", 8: "Q"}[size]
            end = offset + size
        self.format = struct.Struct(codes)
        self.arrange = itemgetter(*(index for _, _, index in places))
        # Where a 32-bit system has 64-bit times, libfuse has another structure than plain `stat`.
        time_size = sysconfig.get_config_var("SIZEOF_TIME_T") or ctypes.sizeof(ctypes.c_long)
        samples = filter(os.path.exists, _SAMPLES)
        if time_size != _place(c_stat, "mtime")[1] or not all(map(self._agrees_on, samples)):
            raise OSError(errno.ENOTSUP, "fusepy has the wrong struct stat for this processor")

    def _agrees_on(self, path: str) -> bool:
        for _ in range(3):  # A time may move between the two calls.
            status = os.stat(path)
            values = [int(getattr(status, f"st_{name}")) for name in STAT_FIELDS]
            if self.format.unpack_from(_raw_stat(path)) == self.arrange(values):
                return True
        return False


def _place(c_stat: Any, name: str) -> tuple[int, int]:
    """A field's offset and size. Of a time, we want only the seconds."""
    if name.endswith("time"):
        return getattr(c_stat, f"st_{name}spec").offset, ctypes.sizeof(ctypes.c_long)
    member = getattr(c_stat, f"st_{name}")
    return member.offset, member.size


def _raw_stat(path: str) -> bytes:
    """What the C library writes, with 64-bit sizes as libfuse has them. Zeros if it fails."""
    libc = ctypes.CDLL(None)
    name, status = os.fsencode(path), ctypes.create_string_buffer(ROOM)
    if call := getattr(libc, "stat64", None) or getattr(libc, "stat", None):
        call(name, status)
    elif call := getattr(libc, "__xstat64", None):  # glibc before 2.33 wants a version too.
        any(call(version, name, status) == 0 for version in (3, 1, 0))
    return status.raw
