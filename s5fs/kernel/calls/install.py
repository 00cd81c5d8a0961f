"""Putting a whole file on the volume in one call, for `put` and `mkfs`.

A new file gets its name, or replaces an old one, only once all of it is written. The superuser
makes these calls, and has checked that the name is valid.
"""

from __future__ import annotations

import errno
from collections.abc import Iterable
from typing import NamedTuple

from s5fs.kernel.calls.create import new_inode
from s5fs.kernel.calls.namei import child
from s5fs.kernel.calls.user import User
from s5fs.kernel.errors import error
from s5fs.kernel.storage import directory
from s5fs.kernel.storage.inode import Inode, change_links, iupdat
from s5fs.kernel.storage.readwrite import writei
from s5fs.kernel.storage.truncate import new_contents


class Attributes(NamedTuple):
    """The fields of an inode that a copy takes from its source."""

    mode: int
    uid: int
    gid: int
    atime: int
    mtime: int


class FileBody(NamedTuple):
    """What a new file holds."""

    pieces: Iterable[tuple[int, bytes]]  # Offsets and the bytes there: data, or a symlink's target.
    size: int  # Of a regular file, which may end in a hole.
    device: int  # Of a special file.


def install(user: User, dp: Inode, name: bytes, attributes: Attributes, body: FileBody) -> int:
    """Make a file, not a directory, and return its inode number: data | inode | entry |.

    A file that has the name loses it. On failure the new inode and its blocks are free again.
    """
    with new_inode(user, dp, attributes.mode, body.device) as ip:
        try:
            with ip.lock:
                _fill(ip, body)
                _assign(ip, attributes)
                iupdat(ip)
            _give_name(dp, name, ip)
        except OSError:
            ip.nlink, ip.removed = 0, True
            raise
        return ip.number


def overwrite(ip: Inode, attributes: Attributes, body: FileBody) -> None:
    """Replace all of a regular file, under every name it has: data | inode | old blocks free."""
    with ip.lock, new_contents(ip) as draft:
        _fill(draft, body)
        _assign(ip, attributes)


def install_link(dp: Inode, name: bytes, ip: Inode) -> None:
    """Give a file one more name, which another file may have had: count +1 | entry |."""
    with ip.lock:
        change_links(ip, +1)
    _give_name(dp, name, ip)


def install_attributes(ip: Inode, attributes: Attributes) -> None:
    """Give an unlocked inode these attributes, and write it."""
    with ip.lock:
        _assign(ip, attributes)
        iupdat(ip)


def _fill(ip: Inode, body: FileBody) -> None:
    """Write a file's data into its locked inode, or raise ENOSPC."""
    for offset, data in body.pieces:
        if writei(ip, offset, data) < len(data):
            raise error(errno.ENOSPC)
    if ip.is_regular:
        ip.size = body.size  # It may end in a hole; `writei` has padded the last block.


def _give_name(dp: Inode, name: bytes, ip: Inode) -> None:
    """Point a name at an inode that counts it already: entry | the old file's count -1."""
    old = child(dp, name)
    if old is None:
        with dp.lock:
            directory.enter(dp, name, ip.number)
        return
    with old:
        with dp.lock:
            directory.repoint(dp, name, ip.number)
        with old.lock:
            old.stamp()
            change_links(old, -1)


def _assign(ip: Inode, attributes: Attributes) -> None:
    ip.mode, ip.uid, ip.gid, ip.atime, ip.mtime = attributes
    ip.stamp()
