"""`rename`, which the book's System V left to `link` and `unlink`. Its writes, in order:

counts +1 | new entry | `..` | old entry zeroed | own count -1, target released, parent's count -1
"""

from __future__ import annotations

import errno
import os
from contextlib import ExitStack

from s5fs.format.codec import LINK_MAX, ROOT_INODE
from s5fs.kernel.calls.links import (
    check_new_name,
    check_not_mount_point,
    check_removable_directory,
    drop_child_link,
    locked,
    release_directory,
)
from s5fs.kernel.calls.namei import DOTS, child, existing_child, namei_parent
from s5fs.kernel.calls.user import User
from s5fs.kernel.errors import damaged, error
from s5fs.kernel.storage import directory
from s5fs.kernel.storage.inode import Inode, change_links


def rename(
    user: User,
    old_path: bytes,
    new_path: bytes,
    old_start: Inode | None = None,
    new_start: Inode | None = None,
) -> None:
    """Move a name, and replace the file that has the new name, if there is one.

    A relative path begins at its `start`, if that is given.
    """
    with ExitStack() as held:
        old_dp, old = namei_parent(user, old_path, old_start)
        held.enter_context(old_dp)
        new_dp, new = namei_parent(user, new_path, new_start)
        held.enter_context(new_dp)
        if old_dp.volume is not new_dp.volume:
            raise error(errno.EXDEV)
        if old_dp.volume.phases:
            raise RuntimeError("nothing can be renamed in phases")
        if old in DOTS or new in DOTS:
            raise error(errno.EBUSY)
        old_dp.volume.check_writable()
        if old_dp is not new_dp:  # Nobody else may reshape the tree while we look for a loop.
            held.enter_context(old_dp.volume.rename_lock)
        slash = old_path.endswith(b"/") or new_path.endswith(b"/")
        while not _try_rename(user, old_dp, old, new_dp, new, slash):
            pass


def _try_rename(
    user: User, old_dp: Inode, old: bytes, new_dp: Inode, new: bytes, slash: bool
) -> bool:
    """Rename, or return False if either name changed between its lookup and the locking."""
    with ExitStack() as held:
        ip = held.enter_context(existing_child(old_dp, old))
        target = child(new_dp, new)
        if target:
            held.enter_context(target)
            check_not_mount_point(new_dp, target)
        check_not_mount_point(old_dp, ip)
        if slash and not ip.is_directory:
            raise error(errno.ENOTDIR)
        if old_dp is not new_dp:
            if _is_within(new_dp, ip):
                raise error(errno.EINVAL, "a directory cannot move into itself")
            if target and _is_within(old_dp, target):
                raise error(errno.ENOTEMPTY)
        if target is ip:
            return True
        with locked(old_dp, new_dp, ip, target or ip):
            found = directory.lookup(old_dp, old), directory.lookup(new_dp, new)
            if found != (ip.number, target.number if target else 0):
                return False
            _check_allowed(user, old_dp, ip, new_dp, new, target)
            ip.stamp()
            if old_dp is new_dp and not target:
                directory.rewrite(old_dp, old, new, ip.number)
            else:
                _move(old_dp, old, ip, new_dp, new, target)
            return True


def _check_allowed(
    user: User, old_dp: Inode, ip: Inode, new_dp: Inode, new: bytes, target: Inode | None
) -> None:
    """Refuse what the user's rights or the files' types do not allow. All four are locked."""
    user.check_may_remove(old_dp, ip)
    if target:
        user.check_may_remove(new_dp, target)
        if ip.is_directory != target.is_directory:
            raise error(errno.ENOTDIR if ip.is_directory else errno.EISDIR)
    else:
        check_new_name(user, new_dp, new)
    if ip.is_directory and old_dp is not new_dp:
        user.check_access(ip, os.W_OK)  # Its `..` changes.
        if not target and new_dp.nlink >= LINK_MAX:
            raise error(errno.EMLINK)
    if target and target.is_directory:
        check_removable_directory(new_dp, target)


def _move(
    old_dp: Inode, old: bytes, ip: Inode, new_dp: Inode, new: bytes, target: Inode | None
) -> None:
    """Write the new entry and clear the old one. All four inodes are locked.

    At every step the file has a name, and no count is too low.
    """
    reparent = (
        ip.is_directory and old_dp is not new_dp and directory.lookup(ip, b"..") == old_dp.number
    )
    raised = [ip, new_dp] if reparent else [ip]
    for inode in raised:
        change_links(inode, +1)
    try:
        if target:
            if target.is_directory:
                directory.leave_own_name(target, new)
            directory.repoint(new_dp, new, ip.number)
        else:
            directory.enter(new_dp, new, ip.number)
    except OSError:
        for inode in raised:
            change_links(inode, -1)
        raise
    if reparent:
        directory.rewrite(ip, b"..", b"..", new_dp.number)
    directory.remove(old_dp, old)
    if ip.nlink > 1:  # A count that was too low must not free it.
        change_links(ip, -1)
    if reparent:
        drop_child_link(old_dp)
    if target and target.is_directory:
        release_directory(target, new_dp)
    elif target:
        target.stamp()
        change_links(target, -1)


def _is_within(dp: Inode, ancestor: Inode) -> bool:
    """Whether climbing `..` from a directory passes through `ancestor`. Nothing is locked."""
    if not ancestor.is_directory:
        return False
    seen: set[int] = set()
    number = dp.number
    while number not in (ancestor.number, ROOT_INODE, 0):
        if number in seen:
            raise damaged(f"the .. entries above inode {dp.number} form a loop", dp.volume)
        seen.add(number)
        with dp.volume.table.iget(dp.volume, number, cross=False) as above, above.lock:
            number = directory.lookup(above, b"..") if above.is_directory else 0
    return number == ancestor.number
