"""Find a mount, end it, and wait until its image is clean."""

from __future__ import annotations

import errno
import fcntl
import os
import time
from contextlib import ExitStack, closing, suppress

from s5fs.mount.host import Mount, find_fusermount, find_mount, is_on_top, list_mounts, run_quietly

# Setting this attribute has the daemon write everything now, while it can still report a failure.
CLEAN_REQUEST = b"system.s5fs.clean"
# By then it has little left to do, so a daemon that stays longer is still serving someone.
PATIENCE_SECONDS = 10.0
_FAILURES: dict[int | None, str] = {
    errno.EIO: "a write to the image failed",
    errno.EROFS: "writing had stopped, as another program wrote to the image",
}


def hold_mount_point(directory: str) -> None:
    """Lock the directory that the daemon is about to cover, so that `unmount` can await its end."""
    with suppress(OSError):
        fcntl.flock(os.open(directory, os.O_RDONLY), fcntl.LOCK_SH | fcntl.LOCK_NB)


def unmount(target: str) -> str | None:
    """End the mount of a directory or an image. Raises if the image is not left clean.

    Returns a caution if it cannot tell: the host's mount table does not list attached images.
    """
    mount = _choose_mount(target)
    trouble: int | None = None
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
    failure = _FAILURES.get(trouble) if mount.writable else None
    cause = failure or "its daemon had died"
    repairs = _repair_commands(mount.image) if died or failure else []
    if repairs:
        advice = f"check any attached image, and run: {'; '.join(repairs)}"
        raise OSError(errno.EIO, f"unmounted, but {cause}; {advice}", target)
    if failure:
        raise OSError(errno.EIO, f"unmounted, but {cause}; check each image with fsck.s5fs", target)
    if not ended:
        reason = "unmounted, but its daemon goes on; is it mounted in another namespace too?"
        raise OSError(errno.EBUSY, reason, target)
    return f"unmounted, but {cause}; check any attached image with fsck.s5fs" if died else None


def _choose_mount(target: str) -> Mount:
    path = os.path.realpath(target)
    if mount := find_mount(path):
        return mount
    named = [mount for mount in list_mounts() if path in (mount.image, mount.directory)]
    if not named:
        raise OSError(errno.EINVAL, "no s5fs mount is there", target)
    if sum(mount.image == path for mount in named) > 1:
        raise OSError(errno.EINVAL, "it has several mounts; name a directory", target)
    if not is_on_top(named[-1]):  # The host unmounts by path, and would take the one above.
        reason = f"another mount covers {named[-1].directory}; unmount that one first"
        raise OSError(errno.EBUSY, reason, target)
    return named[-1]


def _wait_for_daemon(directory: str) -> bool:
    """Wait until the daemon gives up the lock of `hold_mount_point`. False if it never does."""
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
    helper = find_fusermount()
    command = [helper, "-u", "--"] if helper else ["umount", "--no-canonicalize", "--"]
    complaint = run_quietly([*command, mount.directory])
    if complaint is not None:
        reason = complaint.rpartition(": ")[2]
        if "busy" in reason:
            reason = "busy: a program has a file open there, or is working there; end it first"
        raise OSError(errno.EBUSY, f"cannot unmount: {reason}", target)


def _repair_commands(image: str) -> list[str]:
    """An fsck command for each of the image's volumes that was left in the middle of a change."""
    from s5fs.probe.find.survey import Survey
    from s5fs.probe.opening import open_disk
    from s5fs.probe.selection import Selection, fsck_arguments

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
