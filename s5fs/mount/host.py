"""The host's side of a mount: its table of mounts, and what libfuse cannot ask of it."""

from __future__ import annotations

import ctypes
import errno
import os
import re
import sys
from contextlib import ExitStack, suppress
from typing import NamedTuple

_CLONE_NEWNS = 0x20000
_MS_REMOUNT, _MS_BIND = 0x20, 0x1000
_MS_FLAGS = {"ro": 1, "nosuid": 2, "nodev": 4, "noexec": 8, "nosymfollow": 0x100}


class Mount(NamedTuple):
    number: int
    directory: str
    image: str
    flags: list[str]
    device: bytes  # The same for a mount and its bind mounts.

    @property
    def writable(self) -> bool:
        return "rw" in self.flags


def list_mounts() -> list[Mount]:
    mounts = []
    with suppress(FileNotFoundError), open("/proc/self/mountinfo", "rb") as table:
        for line in table:
            number, _, device, _, directory, flags, *rest = line.split(b" ")
            kind, source, *_ = rest[rest.index(b"-") + 1 :]
            if kind == b"fuse.s5fs":
                paths = _unescape(directory), _unescape(source)
                mounts.append(Mount(int(number), *paths, flags.decode().split(","), device))
    return mounts


def find_mount(directory: str) -> Mount | None:
    """The s5fs mount to which a real path leads."""
    return next((m for m in list_mounts() if m.directory == directory and is_on_top(m)), None)


def is_on_top(mount: Mount) -> bool:
    """Does its path still lead to it? Asks nothing of the daemon, which may be dead."""
    with ExitStack() as stack:
        try:
            fd = os.open(mount.directory, os.O_PATH | os.O_NOFOLLOW)
        except (FileNotFoundError, NotADirectoryError):
            return False
        stack.callback(os.close, fd)
        with open(f"/proc/self/fdinfo/{fd}") as facts:
            return ["mnt_id:", str(mount.number)] in map(str.split, facts)


def forbid_symlinks(directory: str) -> None:
    """Add `nosymfollow`, which libfuse does not know, to a new mount."""
    mount = find_mount(directory)
    flags = sum(_MS_FLAGS.get(flag, 0) for flag in [*(mount.flags if mount else ()), "nosymfollow"])
    change = ctypes.c_ulong(_MS_REMOUNT | _MS_BIND | flags)
    if not mount or ctypes.CDLL(None).mount(None, os.fsencode(directory), None, change, None):
        raise OSError(errno.EPERM, "only root can mount with nosymfollow", directory)
    if not any(m.number == mount.number and "nosymfollow" in m.flags for m in list_mounts()):
        raise OSError(errno.ENOTSUP, "nosymfollow needs Linux 5.10 or later", directory)


def enter_namespace(namespace: str) -> None:
    """Takes a process id or a file, as mount(8) does. Call before any thread is started."""
    path = f"/proc/{namespace}/ns/mnt" if namespace.isdecimal() else namespace
    here = os.getcwd()
    with open(path, "rb", opener=lambda name, flags: os.open(name, flags | os.O_NONBLOCK)) as file:
        if ctypes.CDLL(None, use_errno=True).setns(file.fileno(), _CLONE_NEWNS):
            code = ctypes.get_errno()
            cause = "it is not a mount namespace" if code == errno.EINVAL else os.strerror(code)
            raise OSError(code, f"cannot enter: {cause}", path)
    if not all(map(os.path.exists, (sys.prefix, os.__file__, __file__))):
        reason = "the daemon must run in that namespace, and s5fs is not installed there"
        raise OSError(errno.ENOENT, reason, path)
    with suppress(OSError):
        os.chdir(here)


def _unescape(field: bytes) -> str:
    return os.fsdecode(re.sub(rb"\\([0-7]{3})", lambda match: bytes([int(match[1], 8)]), field))
