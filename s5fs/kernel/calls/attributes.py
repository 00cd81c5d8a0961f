"""Reading and setting an inode's fields: `stat`, `chmod`, `chown`, `utime`, `truncate`.

Each takes a referenced, unlocked inode.
"""

from __future__ import annotations

import errno
import os
from stat import S_IFBLK, S_IFCHR, S_ISGID

from s5fs.disk.device import SECTOR
from s5fs.format.codec import (
    MAX_ID,
    MULTIPLEXED_BLOCK,
    MULTIPLEXED_CHARACTER,
    TYPE_MASK,
    clamp_time,
)
from s5fs.format.device_numbers import unpack_device
from s5fs.kernel.calls.user import User, clear_set_id
from s5fs.kernel.errors import error
from s5fs.kernel.storage.bmap import count_blocks
from s5fs.kernel.storage.inode import Inode, iupdat
from s5fs.kernel.storage.truncate import itrunc

DEVICE_TYPES = frozenset((S_IFCHR, S_IFBLK, MULTIPLEXED_CHARACTER, MULTIPLEXED_BLOCK))


def stat(ip: Inode, size: int | None = None) -> os.stat_result:
    """The inode's fields, as `os.stat` gives them. `size` replaces the inode's own, for a pipe."""
    volume = ip.volume
    with ip.lock:
        times = {"st_atime": ip.atime, "st_mtime": ip.mtime, "st_ctime": ip.ctime}
        ids = (ip.mode, ip.number, volume.number, ip.nlink, ip.uid, ip.gid)
        extras: dict[str, float] = {
            "st_blocks": count_blocks(ip) * volume.block_size // SECTOR,
            "st_blksize": volume.block_size,
            "st_rdev": device_number(ip),
        }
        for name, seconds in times.items():
            extras[name], extras[f"{name}_ns"] = float(seconds), seconds * 10**9
        return os.stat_result((*ids, ip.size if size is None else size, *times.values()), extras)


def device_number(ip: Inode) -> int:
    """A device's major and minor numbers, packed as the host packs them. 0 for any other file."""
    if ip.mode & TYPE_MASK not in DEVICE_TYPES:
        return 0
    return os.makedev(*unpack_device(ip.volume.format, ip.addr))


def chmod(user: User, ip: Inode, mode: int) -> None:
    """Set the permission bits. Only the owner and the superuser may."""
    ip.volume.check_writable()
    with ip.lock:
        user.check_owner(ip)
        if not user.may_set_group_id(ip.gid):
            mode &= ~S_ISGID
        ip.mode = ip.mode & TYPE_MASK | mode & 0o7777
        ip.stamp()
        iupdat(ip)


def chown(user: User, ip: Inode, uid: int, gid: int) -> None:
    """Set the owner and the group; -1 keeps one as it is. Only the superuser gives files away."""
    ip.volume.check_writable()
    if not (-1 <= uid <= MAX_ID and -1 <= gid <= MAX_ID):
        raise error(errno.EINVAL, "ids have 16 bits")
    with ip.lock:
        if (uid, gid) != (-1, -1):
            user.check_owner(ip)
        if uid not in (-1, ip.uid) or gid not in (-1, ip.gid, *user.groups):
            user.check_superuser()
        ip.uid = ip.uid if uid == -1 else uid
        ip.gid = ip.gid if gid == -1 else gid
        if not ip.is_directory and user.uid in (0, ip.uid):
            clear_set_id(ip)
        ip.stamp()
        iupdat(ip)


def utime(user: User, ip: Inode, times: tuple[float | None, float | None] | None) -> None:
    """Set the access and modification times, or both to now if `times` is None.

    Within the pair, None keeps that time as it is.
    """
    ip.volume.check_writable()
    with ip.lock:
        if times is not None:
            user.check_owner(ip)
        elif user.uid != ip.uid:
            user.check_access(ip, os.W_OK)
        atime, mtime = times or (ip.volume.now(),) * 2
        ip.atime, ip.mtime = (
            ip.atime if atime is None else clamp_time(atime),
            ip.mtime if mtime is None else clamp_time(mtime),
        )
        ip.stamp()
        iupdat(ip)


def truncate(user: User, ip: Inode, size: int) -> None:
    """Cut or extend a regular file. The caller has checked for permission to write."""
    if size < 0 or not ip.is_regular:
        raise error(errno.EINVAL)
    ip.volume.check_writable()
    if size > ip.volume.format.max_file_size:
        raise error(errno.EFBIG)
    with ip.lock:
        if user.uid:
            clear_set_id(ip)
        ip.stamp(modified=True)
        itrunc(ip, size)
