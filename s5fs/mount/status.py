"""An inode's attributes, as the host is told them and as it sets them."""

from __future__ import annotations

import errno
import os
from stat import S_IFBLK, S_IFCHR, S_IFREG, S_IMODE

from s5fs.disk.device import SECTOR
from s5fs.format import codec
from s5fs.format.codec import TYPE_MASK
from s5fs.kernel.calls import attributes
from s5fs.kernel.calls.namei import step
from s5fs.kernel.calls.user import User
from s5fs.kernel.errors import error
from s5fs.kernel.storage.bmap import count_blocks
from s5fs.kernel.storage.inode import Inode

NOW = -1  # For `set_times`.
STAT_FIELDS = "ino size blocks atime mtime ctime mode nlink uid gid rdev blksize".split()  # noqa: SIM905
_TRANSFER_SIZE = 1 << 17  # Tools size their buffers by `st_blksize`, and each call costs us.
_DEVICE_BITS = 0xFFFFFFFF  # FUSE has no room for more of a device number.
# The host would reject an inode of an obsolete type, and with it every look at its directory.
HOST_TYPES = {kind: kind for kind in codec.FILE_TYPES} | {
    codec.MULTIPLEXED_CHARACTER: S_IFCHR,
    codec.MULTIPLEXED_BLOCK: S_IFBLK,
    codec.XENIX_NAMED_FILE: S_IFREG,
    codec.QUOTA_NODE: S_IFREG,
}


def status_of(ip: Inode) -> tuple[int, ...]:
    """The values of `STAT_FIELDS`."""
    volume, mode, blocks, device = ip.volume, ip.mode, ip.block_count, 0
    if blocks is None:
        blocks = count_blocks(ip)
        ip.drop_indirect_blocks()
    if mode & TYPE_MASK != S_IFREG:
        mode = S_IMODE(mode) | HOST_TYPES[mode & TYPE_MASK]
        device = attributes.device_number(ip) & _DEVICE_BITS
    return (
        volume.number_base + ip.number,
        ip.size,
        blocks * volume.block_size // SECTOR,
        ip.atime,
        ip.mtime,
        ip.ctime,
        mode,
        ip.nlink,
        ip.uid,
        ip.gid,
        device,
        _TRANSFER_SIZE,
    )


def listed_as(user: User, dp: Inode, name: bytes, number: int) -> tuple[int, int]:
    """The inode number and file type to show for an entry. A damaged file has the type 0."""
    try:
        if name == b"..":  # It may lead out of the volume.
            with step(user, dp, name) as ip:
                pass
        else:
            ip = user.table.peek(dp.volume, number)
    except OSError:
        return dp.volume.number_base + number, 0
    return ip.volume.number_base + ip.number, HOST_TYPES[ip.mode & TYPE_MASK]


def check_access(ip: Inode, wanted: int) -> None:
    """Answer `access` for the superuser. Left to itself, the host calls every file executable."""
    if wanted & os.W_OK:
        ip.volume.check_writable()
    if wanted & os.X_OK and not (ip.is_directory or ip.mode & 0o111):
        raise error(errno.EACCES)


def set_times(user: User, ip: Inode, atime: int | None, mtime: int | None) -> None:
    """Set each time to a number of seconds, or to `NOW`. None leaves it as it is."""
    clock = ip.volume.clock

    def stored(seconds: int | None) -> int | None:
        return clock.now() if seconds == NOW else seconds and clock.hold_back(seconds)

    attributes.utime(user, ip, (stored(atime), stored(mtime)))
