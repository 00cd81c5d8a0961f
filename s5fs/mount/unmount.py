"""Find a mount, end it, and wait until its image is clean."""

from __future__ import annotations

import errno
import fcntl
import os
import re
import shlex
import shutil
import subprocess
from contextlib import suppress
from typing import NamedTuple

# Setting this attribute has the daemon write everything now, while it can still report a failure.
CLEAN_REQUEST = b"system.s5fs.clean"


class Mount(NamedTuple):
    directory: str
    image: str
    writable: bool


def list_mounts() -> list[Mount]:
    mounts = []
    with suppress(FileNotFoundError), open("/proc/self/mountinfo", "rb") as table:
        for line in table:
            fields = line.split(b" ")
            kind, source, *_ = fields[fields.index(b"-") + 1 :]
            if kind == b"fuse.s5fs":
                mounts.append(
                    Mount(_unescape(fields[4]), _unescape(source), fields[5][:2] == b"rw")
                )
    return mounts


def find_mount(directory: str) -> Mount | None:
    return next((mount for mount in list_mounts()[::-1] if mount.directory == directory), None)


def hold_mount_point(directory: str) -> None:
    """For the daemon: lock the directory that it is about to cover, until it exits."""
    with suppress(OSError):
        fcntl.flock(os.open(directory, os.O_RDONLY), fcntl.LOCK_SH | fcntl.LOCK_NB)


def unmount(target: str) -> None:
    """Takes the directory or the image. Raises if the image is not left clean."""
    path = os.path.realpath(target)
    of_image = [mount for mount in list_mounts() if mount.image == path]
    mount = find_mount(path) or (of_image[0] if len(of_image) == 1 else None)
    if mount is None:
        reason = "it has several mounts; name a directory" if of_image else "no s5fs mount is there"
        raise OSError(errno.EINVAL, reason, target)

    trouble = None
    try:
        os.setxattr(mount.directory, CLEAN_REQUEST, b"")
    except OSError as problem:
        trouble = problem.errno
    _detach(mount, target)
    with suppress(OSError):
        uncovered = os.open(mount.directory, os.O_RDONLY)
        fcntl.flock(uncovered, fcntl.LOCK_EX)
        os.close(uncovered)

    died = trouble in (errno.ENOTCONN, errno.ECONNABORTED)
    if trouble == errno.EIO or (died and mount.writable and not _is_clean(mount.image)):
        cause = "its daemon had died" if died else "a write to the image failed"
        advice = f"run: fsck.s5fs -p {shlex.quote(mount.image)}"
        raise OSError(errno.EIO, f"unmounted, but {cause}; {advice}", target)


def _detach(mount: Mount, target: str) -> None:
    helper = shutil.which("fusermount") or shutil.which("fusermount3")
    command = [helper, "-u", "--"] if helper else ["umount", "--no-canonicalize", "--"]
    done = subprocess.run(
        [*command, mount.directory], capture_output=True, env={**os.environ, "LC_ALL": "C"}
    )
    if done.returncode:
        reason = os.fsdecode(done.stderr).strip().rpartition(": ")[2]
        if "busy" in reason:
            reason = "busy: a program has a file open there, or is working there; end it first"
        raise OSError(errno.EBUSY, f"cannot unmount: {reason}", target)


def _is_clean(image: str) -> bool:
    from s5fs.kernel.system import System

    try:
        System(image, writable=True).close()
    except OSError:
        return False
    return True


def _unescape(field: bytes) -> str:
    return os.fsdecode(re.sub(rb"\\([0-7]{3})", lambda match: bytes([int(match[1], 8)]), field))
