"""Find a mount, end it, and wait until its image is clean."""

from __future__ import annotations

import errno
import fcntl
import os
import re
import shutil
import subprocess
import time
from contextlib import ExitStack, closing, suppress
from typing import NamedTuple

# Setting this attribute has the daemon write everything now, while it can still report a failure.
CLEAN_REQUEST = b"system.s5fs.clean"
# By then it has little left to do, so a daemon that stays longer is still serving someone.
PATIENCE_SECONDS = 10.0


class Mount(NamedTuple):
    directory: str
    image: str
    writable: bool
    device: bytes  # The same for a mount and its bind mounts.


def list_mounts() -> list[Mount]:
    mounts = []
    with suppress(FileNotFoundError), open("/proc/self/mountinfo", "rb") as table:
        for line in table:
            fields = line.split(b" ")
            kind, source, *_ = fields[fields.index(b"-") + 1 :]
            if kind == b"fuse.s5fs":
                writable = fields[5][:2] == b"rw"
                mounts.append(Mount(_unescape(fields[4]), _unescape(source), writable, fields[2]))
    return mounts


def find_mount(directory: str) -> Mount | None:
    return next((mount for mount in list_mounts()[::-1] if mount.directory == directory), None)


def hold_mount_point(directory: str) -> None:
    """For the daemon: lock the directory that it is about to cover, until it exits."""
    with suppress(OSError):
        fcntl.flock(os.open(directory, os.O_RDONLY), fcntl.LOCK_SH | fcntl.LOCK_NB)


def unmount(target: str) -> str | None:
    """Takes the directory or the image. Raises if the image is not left clean.

    Returns a caution if it cannot tell: the host's mount table does not list attached images.
    """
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
    bound_elsewhere = any(
        (other.device, other.image) == (mount.device, mount.image) for other in list_mounts()
    )
    ended = bound_elsewhere or _wait_for_daemon(mount.directory)

    died = mount.writable and trouble in (errno.ENOTCONN, errno.ECONNABORTED)
    cause = "its daemon had died" if died else "a write to the image failed"
    repairs = _repair_commands(mount.image) if died or trouble == errno.EIO else []
    if repairs:
        advice = f"check any attached image, and run: {'; '.join(repairs)}"
        raise OSError(errno.EIO, f"unmounted, but {cause}; {advice}", target)
    if trouble == errno.EIO:
        raise OSError(errno.EIO, f"unmounted, but {cause}; check each image with fsck.s5fs", target)
    if not ended:
        reason = "unmounted, but its daemon goes on; is it mounted in another namespace too?"
        raise OSError(errno.EBUSY, reason, target)
    return f"unmounted, but {cause}; check any attached image with fsck.s5fs" if died else None


def _wait_for_daemon(directory: str) -> bool:
    """False if the lock of `hold_mount_point` outlasts our patience."""
    deadline = time.monotonic() + PATIENCE_SECONDS
    with suppress(OSError), ExitStack() as stack:
        uncovered = os.open(directory, os.O_RDONLY)
        stack.callback(os.close, uncovered)
        while time.monotonic() < deadline:
            with suppress(BlockingIOError):
                fcntl.flock(uncovered, fcntl.LOCK_EX | fcntl.LOCK_NB)
                return True
            time.sleep(0.002)
        return False
    return True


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


def _repair_commands(image: str) -> list[str]:
    """One for each of the image's volumes that was left in the middle of a change."""
    from s5fs.probe.opening import open_disk
    from s5fs.probe.selection import Selection, fsck_arguments
    from s5fs.probe.survey import Survey

    try:
        with closing(open_disk(image).device) as disk:
            volumes = Survey(disk).volumes()
    except OSError:
        return [f"fsck.s5fs -p {fsck_arguments(image, Selection())}"]
    return [
        f"fsck.s5fs -p {fsck_arguments(image, Selection(number if volumes[1:] else None))}"
        for number, volume in enumerate(volumes, 1)
        if volume.reading.superblock.is_marked_active
    ]


def _unescape(field: bytes) -> str:
    return os.fsdecode(re.sub(rb"\\([0-7]{3})", lambda match: bytes([int(match[1], 8)]), field))
