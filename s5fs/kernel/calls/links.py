"""Adding and removing names (chapter 5): `link`, `unlink`, `rmdir`."""

from __future__ import annotations

import errno
import os
from collections.abc import Iterator
from contextlib import contextmanager

from s5fs.format.codec import LINK_MAX
from s5fs.kernel.calls.namei import DOTS, existing_child, namei, namei_parent
from s5fs.kernel.calls.user import User
from s5fs.kernel.errors import error
from s5fs.kernel.storage import directory
from s5fs.kernel.storage.inode import Inode, change_links
from s5fs.kernel.storage.truncate import itrunc


def link(user: User, source: bytes, path: bytes, follow: bool = False) -> None:
    """Give a file another name: count +1 | entry |."""
    with namei(user, source, follow) as ip:
        link_inode(user, ip, path)


def link_inode(user: User, ip: Inode, path: bytes, start: Inode | None = None) -> None:
    """Give a referenced, unlocked inode another name. A relative path begins at `start`."""
    if not ip.volume.writable:
        with namei_parent(user, path, start)[0] as dp:
            raise error(errno.EXDEV if dp.volume.writable else errno.EROFS)
    changed_at = ip.ctime
    _add_link(user, ip)
    # The source is unlocked again here. Held across the second `namei`, its lock would
    # deadlock with a path that runs through it, in this process or in another.
    try:
        _enter_link(user, ip, path, start)
    except OSError:
        with ip.lock:
            ip.ctime = changed_at
            change_links(ip, -1)
        raise


def unlink(user: User, path: bytes) -> None:
    """Remove a name. The file goes with its last name and its last reference."""
    dp, name = namei_parent(user, path)
    with dp:
        unlink_from(user, dp, name, must_be_directory=path.endswith(b"/"))


def unlink_from(user: User, dp: Inode, name: bytes, must_be_directory: bool = False) -> Inode:
    """Remove a name from an unlocked directory: entry zeroed | count -1.

    Returns the inode that it named, without a reference. One inode is locked at a time, as `.`
    names its own directory.
    """
    dp.volume.check_writable()
    ip = None
    try:
        with dp.lock:
            number = 0 if dp.removed else directory.lookup(dp, name)
            if not number:
                raise error(errno.ENOENT)
            ip = user.table.iget(dp.volume, number)
            if must_be_directory and not ip.is_directory:
                raise error(errno.ENOTDIR)
            user.check_may_remove(dp, ip)
            if ip.is_directory:
                user.check_superuser()
                check_not_mount_point(dp, ip)
            directory.remove(dp, name)
        with ip.lock:
            ip.stamp()
            change_links(ip, -1)
        return ip
    finally:
        if ip:
            user.table.iput(ip)


def rmdir(user: User, path: bytes, start: Inode | None = None) -> None:
    """Remove an empty directory: entry zeroed | directory emptied | parent's count -1."""
    dp, name = namei_parent(user, path, start)
    with dp:
        if not path.strip(b"/"):
            raise error(errno.EBUSY)
        if name in DOTS:
            raise error(errno.EINVAL if name == b"." else errno.ENOTEMPTY)
        dp.volume.check_writable()
        while True:
            with existing_child(dp, name) as ip:
                user.check_may_remove(dp, ip)
                if not ip.is_directory:
                    raise error(errno.ENOTDIR)
                check_not_mount_point(dp, ip)
                with locked(dp, ip):
                    if directory.lookup(dp, name) != ip.number:
                        continue  # The name changed before the locks were taken.
                    check_removable_directory(dp, ip)
                    directory.remove(dp, name)
                    release_directory(ip, dp)
                return


def check_new_name(user: User, dp: Inode, name: bytes) -> None:
    """Refuse a name that the user may not add to this locked directory."""
    if dp.removed:
        raise error(errno.ENOENT)
    if directory.lookup(dp, name):
        raise error(errno.EEXIST)
    user.check_access(dp, os.W_OK | os.X_OK)


def check_not_mount_point(dp: Inode, ip: Inode) -> None:
    """Raise EBUSY if a volume is mounted on `ip`, which was found in `dp`."""
    if ip.volume is not dp.volume or ip.mounted:
        raise error(errno.EBUSY)


def check_removable_directory(dp: Inode, ip: Inode) -> None:
    """Refuse to remove `ip` from `dp` unless it is empty. Both are locked.

    It must have no other links either, as they would be left naming a free inode.
    """
    check_not_mount_point(dp, ip)
    if not directory.is_empty(ip) or ip is ip.volume.root:
        raise error(errno.ENOTEMPTY)
    has_dot = directory.lookup(ip, b".") == ip.number
    if ip.nlink > 1 + has_dot or directory.lookup(ip, b"..") not in (0, dp.number):
        raise error(errno.ENOTEMPTY, "it has other links")


def release_directory(ip: Inode, dp: Inode) -> None:
    """Drop `.` and `..` of an empty directory that has lost its name. Both are locked.

    It may still be someone's working directory, so the inode itself waits for `iput`.
    """
    names_parent = directory.lookup(ip, b"..") == dp.number
    ip.nlink, ip.removed, ip.directory = 0, True, None
    itrunc(ip, 0)  # Ends in a barrier, so `..` is gone before the parent's count falls.
    if names_parent:
        drop_child_link(dp)


def drop_child_link(dp: Inode) -> None:
    """Lower the count of a locked directory that a `..` no longer names."""
    if dp.nlink > 1:  # A count that was too low must not free it.
        change_links(dp, -1)


@contextmanager
def locked(*inodes: Inode) -> Iterator[None]:
    """Lock inodes of one volume by rising number, each once."""
    ordered = sorted(set(inodes), key=lambda ip: ip.number)
    for ip in ordered:
        ip.lock.acquire()
    try:
        yield
    finally:
        for ip in ordered:
            ip.lock.release()


def _add_link(user: User, ip: Inode) -> None:
    """Raise the link count and write it, if the file may have another name."""
    with ip.lock:
        if ip.is_directory:
            user.check_superuser()
        if ip.removed:
            raise error(errno.ENOENT)
        if ip.nlink >= LINK_MAX:
            raise error(errno.EMLINK)
        ip.stamp()
        change_links(ip, +1)


def _enter_link(user: User, ip: Inode, path: bytes, start: Inode | None) -> None:
    """Enter the new name in its directory."""
    dp, name = namei_parent(user, path, start)
    with dp, dp.lock:
        if path.endswith(b"/") and not directory.lookup(dp, name):
            raise error(errno.ENOENT)
        if dp.volume is not ip.volume and not directory.lookup(dp, name):
            raise error(errno.EXDEV)
        check_new_name(user, dp, name)
        directory.enter(dp, name, ip.number)
