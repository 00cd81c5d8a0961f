"""From path names to inodes (chapter 4). No inode is locked on entry or on return."""

from __future__ import annotations

import errno
import os

from s5fs.kernel.calls.user import User
from s5fs.kernel.errors import error
from s5fs.kernel.storage.directory import lookup
from s5fs.kernel.storage.inode import Inode
from s5fs.kernel.storage.readwrite import readlink

MAX_SYMLINKS = 40
DOTS = (b".", b"..")


def namei(user: User, path: bytes, follow: bool = True, start: Inode | None = None) -> Inode:
    """A reference to the inode that a path names. A relative path begins at `start`, if given."""
    slash = path.endswith(b"/")
    ip = _walk(user, _begin(user, path, start), _components(path), follow or slash)
    if slash and not ip.is_directory:
        user.table.iput(ip)
        raise error(errno.ENOTDIR)
    return ip


def namei_parent(user: User, path: bytes, start: Inode | None = None) -> tuple[Inode, bytes]:
    """A reference to the directory that holds a path's last name, and that name (`.` for `/`)."""
    *leading, name = _components(path) or [b"."]
    dp = _begin(user, path, start)
    if leading:
        dp = _walk(user, dp, leading, follow=True)
    try:
        return dp, _check_search(user, dp, name)
    except BaseException:
        user.table.iput(dp)
        raise


def child(dp: Inode, name: bytes) -> Inode | None:
    """A reference to the inode that has this name in a directory, or None.

    The reference is taken before the directory is unlocked. The book unlocks first, which lets the
    file be removed and its inode reused in between.
    """
    with dp.lock:
        if dp.removed:
            raise error(errno.ENOENT)
        number = lookup(dp, name)
        return dp.volume.table.iget(dp.volume, number) if number else None


def existing_child(dp: Inode, name: bytes) -> Inode:
    """A reference to the inode that has this name in a directory. Raises ENOENT if none has."""
    ip = child(dp, name)
    if ip is None:
        raise error(errno.ENOENT)
    return ip


def step(user: User, dp: Inode, name: bytes) -> Inode:
    """Follow one name of a path. `..` stays at the user's root, and leaves a mounted volume."""
    if name == b"..":
        if dp is not user.root and dp is dp.volume.root and dp.volume.covered:
            dp = dp.volume.covered
        if dp is user.root:
            return user.table.idup(dp)
    return existing_child(dp, name)


def _walk(user: User, ip: Inode, names: list[bytes], follow: bool) -> Inode:
    """Follow the names from `ip`. Drops the reference to it, and returns one to the last."""
    iput = user.table.iput
    remaining = names[::-1]
    symlinks = 0
    try:
        while remaining:
            found = step(user, ip, _check_search(user, ip, remaining.pop()))
            if found.is_symlink and (remaining or follow):
                with found:
                    target = readlink(found)
                symlinks += 1
                if symlinks > MAX_SYMLINKS:
                    raise error(errno.ELOOP)
                if target.endswith(b"/"):  # It must lead to a directory.
                    remaining.append(b".")
                remaining += _components(target)[::-1]
                found = _begin(user, target, ip)
            ip, previous = found, ip
            iput(previous)
        return ip
    except BaseException:
        iput(ip)
        raise


def _check_search(user: User, dp: Inode, name: bytes) -> bytes:
    """Check that the user may search `dp`, and return the name as a directory would hold it."""
    if not dp.is_directory:
        raise error(errno.ENOTDIR)
    if user.uid:
        user.check_access(dp, os.X_OK)
    limit = dp.volume.format.name_max
    if len(name) <= limit:
        return name
    if not user.truncate_names:
        raise error(errno.ENAMETOOLONG, f"the limit is {limit} bytes")
    return name[:limit]


def _begin(user: User, path: bytes, start: Inode | None) -> Inode:
    """A reference to the directory in which a path's first name is looked up."""
    if not path:
        raise error(errno.ENOENT)
    if start is None or path.startswith(b"/"):
        return user.starting_point(path)
    return user.table.idup(start)


def _components(path: bytes) -> list[bytes]:
    return [*filter(None, path.split(b"/"))]
