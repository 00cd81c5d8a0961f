"""Making and ending a FUSE mount without libfuse.

Root calls mount(2), since some systems confine `fusermount3`. For other users that program makes
the mount, and sends its descriptor back over a socket.
"""

from __future__ import annotations

import errno
import os
import select
import socket
from stat import S_IFDIR

from s5fs.mount import host
from s5fs.mount.host import FUSE_DEVICE, MountRequest


def connect(request: MountRequest) -> int:
    """Mount, and return the descriptor on which the host's requests arrive."""
    fd = os.open(FUSE_DEVICE, os.O_RDWR)
    ids = [f"user_id={os.getuid()}", f"group_id={os.getgid()}"]
    try:
        host.mount(request, [f"fd={fd}", f"rootmode={S_IFDIR:o}", *ids])
        return fd
    except OSError as problem:
        os.close(fd)
        if not isinstance(problem, PermissionError):
            raise
    return _connect_through_fusermount(request)


def disconnect(fd: int, directory: str) -> None:
    """Close the descriptor, and take the mount away if it is still there and nothing covers it."""
    poller = select.poll()
    poller.register(fd, select.POLLERR)
    is_mounted = not poller.poll(0)  # If not, the directory may have a new mount by now.
    mount = host.find_mount(directory) if is_mounted else None
    os.close(fd)  # First, or the unmount could wait for an answer from us.
    if mount:
        host.detach(directory)


def _connect_through_fusermount(request: MountRequest) -> int:
    program = host.find_fusermount()
    if not program:
        advice = "install it (on Debian and Ubuntu: apt install fuse3), or mount as root"
        raise OSError(
            errno.ENOENT, f"cannot mount without fusermount3; {advice}", request.directory
        )
    options = request.fusermount_options()
    if not program.endswith("3") and os.listdir(request.directory):
        options.append("nonempty")
    ours, theirs = socket.socketpair()
    with ours:
        with theirs:
            complaint = host.run_quietly(
                [program, "-o", ",".join(options), "--", request.directory],
                pass_fds=[theirs.fileno()],
                _FUSE_COMMFD=str(theirs.fileno()),
            )
        _, descriptors, *_ = socket.recv_fds(ours, 1, 1)
    if not descriptors:
        reason = complaint or f"{program} gave no reason"
        raise OSError(errno.EIO, f"cannot mount: {reason}", request.directory)
    os.set_inheritable(descriptors[0], False)
    return descriptors[0]
