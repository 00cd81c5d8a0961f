"""The host's side of a mount: its table of mounts, mount(2) and `fusermount3`."""

from __future__ import annotations

import ctypes
import errno
import os
import re
import shutil
import signal
import subprocess
import sys
from collections.abc import Iterable, Sequence
from contextlib import ExitStack, suppress
from typing import NamedTuple

FUSE_DEVICE = "/dev/fuse"
FOREVER = 10**6  # The seconds for which the host may keep what cannot change behind its back.
STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)

_SUBTYPE = "s5fs"
_TYPE = f"fuse.{_SUBTYPE}".encode()
_CLONE_NEWNS = 0x20000
_MNT_DETACH, _UMOUNT_NOFOLLOW = 2, 8
_MS_REMOUNT, _MS_BIND = 0x20, 0x1000
_MS_FLAGS = {"ro": 1, "nosuid": 2, "nodev": 4, "noexec": 8, "sync": 0x10, "nosymfollow": 0x100}


class MountRequest(NamedTuple):
    """What to ask of the host. Both paths are real ones."""

    image: str
    directory: str
    flags: list[str]  # Those that every filesystem has, such as `ro` and `nosuid`.
    allow_other: bool

    def fuse_options(self) -> list[str]:
        return ["allow_other", "default_permissions"] if self.allow_other else []

    def fusermount_options(self) -> list[str]:
        """The whole request as options, for `fusermount3` or libfuse."""
        source = self.image.replace("\\", "\\\\").replace(",", "\\,")
        return [f"fsname={source}", f"subtype={_SUBTYPE}", *self.flags, *self.fuse_options()]


class Mount(NamedTuple):
    """A line of the host's mount table."""

    number: int
    directory: str
    image: str
    flags: list[str]
    device: bytes  # The same for a mount and its bind mounts.

    @property
    def writable(self) -> bool:
        return "rw" in self.flags


def list_mounts() -> list[Mount]:
    """Every s5fs mount that this process can see."""
    mounts = []
    with suppress(FileNotFoundError), open("/proc/self/mountinfo", "rb") as table:
        for line in table:
            number, _, device, _, directory, flags, *rest = line.split(b" ")
            kind, source, *_ = rest[rest.index(b"-") + 1 :]
            if kind == _TYPE:
                paths = _unescape(directory), _unescape(source)
                mounts.append(Mount(int(number), *paths, flags.decode().split(","), device))
    return mounts


def find_mount(directory: str) -> Mount | None:
    """The s5fs mount to which a real path leads."""
    return next((m for m in list_mounts() if m.directory == directory and is_on_top(m)), None)


def is_on_top(mount: Mount) -> bool:
    """Whether a mount's path still leads to it. Asks nothing of the daemon, which may be dead."""
    with ExitStack() as stack:
        try:
            fd = os.open(mount.directory, os.O_PATH | os.O_NOFOLLOW)
        except (FileNotFoundError, NotADirectoryError):
            return False
        stack.callback(os.close, fd)
        with open(f"/proc/self/fdinfo/{fd}") as facts:
            return ["mnt_id:", str(mount.number)] in map(str.split, facts)


def ignore_stop_signals() -> None:
    """Let no further signal keep the daemon from closing its volumes."""
    for number in STOP_SIGNALS:
        signal.signal(number, signal.SIG_IGN)


def check_fuse_device() -> None:
    """Raise, with advice, if the FUSE device cannot be opened."""
    try:
        os.close(os.open(FUSE_DEVICE, os.O_RDWR))
    except OSError as problem:
        advice = f"run 'modprobe fuse' (in a container: --device {FUSE_DEVICE})"
        if isinstance(problem, PermissionError):
            advice = "ask for access to it (its usual mode is 666)"
        reason = f"{problem.strerror}; {advice}, or use 's5fs ls', 'get' and 'put'"
        raise OSError(problem.errno, f"{reason}, which need no mount", FUSE_DEVICE) from None


def mount(request: MountRequest, connection: list[str]) -> None:
    """Call mount(2), as only root may. `connection` has the options that name the descriptor."""
    source, target = os.fsencode(request.image), os.fsencode(request.directory)
    flags = ctypes.c_ulong(_flag_bits(request.flags))
    options = ",".join(connection + request.fuse_options()).encode()
    if ctypes.CDLL(None, use_errno=True).mount(source, target, _TYPE, flags, options):
        code = ctypes.get_errno()
        raise OSError(code, f"cannot mount: {os.strerror(code)}", request.directory)


def detach(directory: str) -> None:
    """Take a mount out of the tree, even if it is in use."""
    failed = ctypes.CDLL(None).umount2(os.fsencode(directory), _MNT_DETACH | _UMOUNT_NOFOLLOW)
    if failed and (program := find_fusermount()):
        run_quietly([program, "-u", "-z", "--", directory])


def find_fusermount() -> str | None:
    return shutil.which("fusermount3") or shutil.which("fusermount")


def run_quietly(command: list[str], pass_fds: Sequence[int] = (), **environment: str) -> str | None:
    """Run a program of the host's. If it fails, return its complaint as one English line."""
    variables = {**os.environ, "LC_ALL": "C", **environment}
    done = subprocess.run(command, capture_output=True, env=variables, pass_fds=pass_fds)
    return "; ".join(os.fsdecode(done.stderr).strip().splitlines()) if done.returncode else None


def forbid_symlinks(directory: str) -> None:
    """Add `nosymfollow`, which libfuse does not know, to a new mount."""
    mount = find_mount(directory)
    flags = _flag_bits([*(mount.flags if mount else ()), "nosymfollow"])
    change = ctypes.c_ulong(_MS_REMOUNT | _MS_BIND | flags)
    if not mount or ctypes.CDLL(None).mount(None, os.fsencode(directory), None, change, None):
        raise OSError(errno.EPERM, "only root can mount with nosymfollow", directory)
    if not any(m.number == mount.number and "nosymfollow" in m.flags for m in list_mounts()):
        raise OSError(errno.ENOTSUP, "nosymfollow needs Linux 5.10 or later", directory)


def enter_namespace(namespace: str) -> None:
    """Enter the mount namespace of a process id or a file. Call before any thread is started."""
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


def _flag_bits(flags: Iterable[str]) -> int:
    return sum(_MS_FLAGS.get(flag, 0) for flag in set(flags))


def _unescape(field: bytes) -> str:
    return os.fsdecode(re.sub(rb"\\([0-7]{3})", lambda match: bytes([int(match[1], 8)]), field))
