"""New inodes and their first names (chapter 5): regular files, `mknod`, `mkdir`, `symlink`.

Where a call takes `start`, a relative path begins there and not in the working directory.
"""

from __future__ import annotations

import errno
import os
from array import array
from stat import S_IFBLK, S_IFCHR, S_IFDIR, S_IFIFO, S_IFLNK, S_IFREG, S_IFSOCK, S_ISGID

from s5fs.format.codec import LINK_MAX, MAX_ID, TYPE_MASK
from s5fs.format.device_numbers import pack_device
from s5fs.kernel.calls.links import check_new_name, release_directory
from s5fs.kernel.calls.namei import namei_parent
from s5fs.kernel.calls.user import User
from s5fs.kernel.errors import error
from s5fs.kernel.storage import directory
from s5fs.kernel.storage.inode import Inode, change_links, iupdat
from s5fs.kernel.storage.readwrite import SYMLINK_MAX, writei


def mknod(user: User, path: bytes, mode: int, device: int = 0, start: Inode | None = None) -> None:
    """Make a device, a FIFO or an empty regular file."""
    kind = mode & TYPE_MASK or S_IFREG
    if kind not in (S_IFREG, S_IFIFO, S_IFCHR, S_IFBLK, S_IFSOCK):
        raise error(errno.EPERM if kind == S_IFDIR else errno.EINVAL)
    _make_at(user, path, kind | mode & 0o7777 & ~user.umask, start, device=device)


def mkdir(user: User, path: bytes, mode: int, start: Inode | None = None) -> None:
    """Make a directory, with its `.` and `..`."""
    _make_at(user, path, S_IFDIR | mode & 0o1777 & ~user.umask, start)


def symlink(user: User, target: bytes, path: bytes, start: Inode | None = None) -> None:
    """Make a symbolic link to `target`, which need not exist."""
    if not target:
        raise error(errno.ENOENT)
    if len(target) > SYMLINK_MAX:
        raise error(errno.ENAMETOOLONG)
    _make_at(user, path, S_IFLNK | 0o777, start, target=target)


def make_node(
    user: User, dp: Inode, name: bytes, mode: int, device: int = 0, target: bytes = b""
) -> Inode:
    """Create a file of any type in an unlocked directory: contents | inode | entry |.

    Returns a reference to it. On failure the inode and its blocks are free again.
    """
    kind = mode & TYPE_MASK
    with dp.lock:
        check_new_name(user, dp, name)
        ip = new_inode(user, dp, mode, device)
        try:
            with ip.lock:
                if kind == S_IFDIR:
                    _finish_directory(dp, name, ip)
                else:
                    if target and writei(ip, 0, target) < len(target):
                        raise error(errno.ENOSPC)
                    iupdat(ip)
                    directory.enter(dp, name, ip.number)
        except BaseException:
            ip.nlink, ip.removed = 0, True
            user.table.iput(ip)  # Nobody else can reach it, so the lock order does not matter.
            raise
    return ip


def _make_at(
    user: User, path: bytes, mode: int, start: Inode | None, device: int = 0, target: bytes = b""
) -> None:
    """Make a file at a path, and drop the reference to it."""
    dp, name = namei_parent(user, path, start)
    with dp:
        if path.endswith(b"/") and mode & TYPE_MASK != S_IFDIR:
            with dp.lock:
                raise error(errno.EEXIST if directory.lookup(dp, name) else errno.ENOENT)
        user.table.iput(make_node(user, dp, name, mode, device, target))


def _check_kind(user: User, dp: Inode, kind: int, device: int) -> list[int] | None:
    """Refuse what the dialect or the directory cannot hold. For a device, give its addresses."""
    dialect = dp.volume.format.dialect
    lacking = {
        S_IFSOCK: "sockets",
        S_IFLNK: None if dialect.has_symlinks else "symlinks",
        S_IFIFO: None if dialect.has_fifos else "FIFOs",
    }.get(kind)
    if lacking:
        raise error(errno.EPERM, f"{dialect.name} volumes have no {lacking}")
    if kind == S_IFDIR and dp.nlink >= LINK_MAX:
        raise error(errno.EMLINK)
    if kind not in (S_IFCHR, S_IFBLK):
        return None
    user.check_superuser()
    addr = pack_device(dp.volume.format, os.major(device), os.minor(device))
    if addr is None:
        raise error(errno.EINVAL, f"the device number does not fit a {dialect.name} volume")
    return addr


def new_inode(user: User, dp: Inode, mode: int, device: int = 0) -> Inode:
    """Allocate an inode for a name in `dp`, and return a reference. It is not on disk yet."""
    kind = mode & TYPE_MASK
    addr = None if kind == S_IFREG else _check_kind(user, dp, kind, device)
    uid, gid = user.owner_of_new_file(dp)
    if uid > MAX_ID or gid > MAX_ID:
        raise error(errno.EOVERFLOW, "ids have 16 bits")
    ip = dp.volume.free_inodes.ialloc()
    if addr:
        ip.addr = array("I", addr)
    ip.is_directory = kind == S_IFDIR
    if ip.is_directory:
        mode |= dp.mode & S_ISGID
    elif not user.may_set_group_id(gid):
        mode &= ~S_ISGID
    ip.mode, ip.nlink, ip.uid, ip.gid = mode, 1 + ip.is_directory, uid, gid
    ip.atime = ip.mtime = ip.ctime = dp.volume.now()
    return ip


def _finish_directory(dp: Inode, name: bytes, ip: Inode) -> None:
    """Write a new directory: its block and the parent's count | inode | entry |."""
    directory.initialise(ip, dp.number)
    change_links(dp, +1)  # For the new `..`; the barrier in `iupdat` covers it too.
    iupdat(ip)
    try:
        directory.enter(dp, name, ip.number)
    except OSError:
        release_directory(ip, dp)
        raise
