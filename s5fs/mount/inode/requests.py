"""The host's requests, served by the kernel.

Each method is named after its opcode. It takes the inode that the request is about and the
request's body, and returns the body of the reply. A name in a body ends in a NUL.
"""

from __future__ import annotations

import errno
import mmap
import os

from s5fs.disk.device import Bytes
from s5fs.kernel.calls import attributes, create, links
from s5fs.kernel.calls.rename import rename
from s5fs.kernel.errors import error
from s5fs.kernel.storage import directory
from s5fs.kernel.storage.inode import Inode
from s5fs.mount.host import FOREVER
from s5fs.mount.inode import protocol
from s5fs.mount.inode.nodes import NodeTable
from s5fs.mount.inode.notices import Notifier
from s5fs.mount.inode.protocol import (
    ATTR_OUT,
    CREATE_IN,
    FORGET_IN,
    FORGET_ONE,
    KEEP_CACHE,
    OPEN_IN,
    OPEN_OUT,
    READ_IN,
    RELEASE_IN,
    WRITE_CACHE,
    WRITE_IN,
    WRITE_OUT,
    Change,
    Feature,
)
from s5fs.mount.status import NOW, check_access, set_times, status_of
from s5fs.mount.tree import MountedTree

LONGEST_WRITE = 1 << 20
# The host does not wait for RELEASE. Past this many, later calls could overtake one.
_MOST_IN_BACKGROUND = 1024
_SMALL_FILE = 16 << 10  # The host would read this much ahead anyway.
_RENAME_NOREPLACE = 1


class Requests:
    """Answers every request but those on open directories."""

    def __init__(self, tree: MountedTree, nodes: NodeTable, notifier: Notifier) -> None:
        self._notifier = notifier
        self._tree = tree
        self._user = tree.user
        self._nodes = nodes

    def init(self, root: Inode, body: bytes) -> bytes:
        """Agree on features. With a writeback cache, `write` could not report a full disk."""
        major, minor, readahead, offered = protocol.INIT_IN.unpack_from(body)
        if major != protocol.MAJOR or minor < protocol.OLDEST_MINOR:
            raise error(errno.EPROTO, f"the host has FUSE {major}.{minor}")
        wanted = sum(Feature)
        if self._user.truncate_names:  # The host may keep no names then.
            wanted -= Feature.DO_READDIRPLUS
        return protocol.INIT_OUT.pack(
            *(major, min(minor, protocol.MINOR), readahead, offered & wanted),
            *(_MOST_IN_BACKGROUND, _MOST_IN_BACKGROUND),
            *(LONGEST_WRITE, LONGEST_WRITE // mmap.PAGESIZE),
        )

    # Nodes and their attributes.

    def lookup(self, dp: Inode, body: bytes) -> bytes:
        name = body[:-1]
        ip = self._find(dp, name)
        return self._nodes.enter(dp, name, ip) if ip else self._nodes.absent

    def forget(self, ip: Inode, body: bytes) -> None:
        self._nodes.forget(ip, *FORGET_IN.unpack_from(body))

    def batch_forget(self, root: Inode, body: bytes) -> None:
        nodes = self._nodes
        for node, lookups in FORGET_ONE.iter_unpack(body[protocol.BATCH_FORGET_IN.size :]):
            nodes.forget(nodes.inodes[node], lookups)

    def getattr(self, ip: Inode, body: bytes) -> bytes:
        return ATTR_OUT.pack(FOREVER, *status_of(ip))

    def setattr(self, ip: Inode, body: bytes) -> bytes:
        """`chown`, `truncate`, `chmod` and `utime`, as far as each is asked for.

        With the first two the host sends a mode without set-id bits. If they fail, the bits stay.
        """
        valid, size, atime, mtime, mode, uid, gid = protocol.SETATTR_IN.unpack_from(body)
        user = self._user
        if valid & (Change.UID | Change.GID):
            uid, gid = uid if valid & Change.UID else -1, gid if valid & Change.GID else -1
            attributes.chown(user, ip, uid, gid)
        if valid & Change.SIZE:
            attributes.truncate(user, ip, size)
        if valid & Change.MODE:
            attributes.chmod(user, ip, mode)
        if valid & (Change.ATIME | Change.MTIME):
            atime = NOW if valid & Change.ATIME_NOW else max(atime, 0)
            mtime = NOW if valid & Change.MTIME_NOW else max(mtime, 0)
            set_times(
                user,
                ip,
                atime if valid & Change.ATIME else None,
                mtime if valid & Change.MTIME else None,
            )
        return self.getattr(ip, body)

    def access(self, ip: Inode, body: bytes) -> bytes:
        check_access(ip, *protocol.ACCESS_IN.unpack_from(body))
        return b""

    def readlink(self, ip: Inode, body: bytes) -> bytes:
        return self._tree.readlink(ip)

    def statfs(self, ip: Inode, body: bytes) -> bytes:
        status = ip.volume.statvfs()
        return protocol.STATFS_OUT.pack(
            *(status.f_blocks, status.f_bfree, status.f_bavail, status.f_files, status.f_ffree),
            *(status.f_bsize, status.f_namemax, status.f_frsize),
        )

    def setxattr(self, ip: Inode, body: bytes) -> bytes:
        self._tree.setxattr(body[protocol.SETXATTR_IN.size :].partition(b"\0")[0])
        return b""

    # Names.

    def mknod(self, dp: Inode, body: bytes) -> bytes:
        mode, device = protocol.MKNOD_IN.unpack_from(body)
        name = body[protocol.MKNOD_IN.size :]
        create.mknod(self._user, name[:-1], mode, device, start=dp)
        return self.lookup(dp, name)

    def mkdir(self, dp: Inode, body: bytes) -> bytes:
        (mode,) = protocol.MKDIR_IN.unpack_from(body)
        name = body[protocol.MKDIR_IN.size :]
        create.mkdir(self._user, name[:-1], mode, start=dp)
        return self.lookup(dp, name)

    def symlink(self, dp: Inode, body: bytes) -> bytes:
        name, target, _ = body.split(b"\0")
        create.symlink(self._user, target, name, start=dp)
        return self.lookup(dp, name + b"\0")

    def link(self, dp: Inode, body: bytes) -> bytes:
        (node,) = protocol.LINK_IN.unpack_from(body)
        name = body[protocol.LINK_IN.size :]
        links.link_inode(self._user, self._nodes.inodes[node], name[:-1], start=dp)
        return self.lookup(dp, name)

    def unlink(self, dp: Inode, body: bytes) -> bytes:
        name = body[:-1]
        ip = links.unlink_from(self._user, dp, self._user.stored_name(dp, name))
        self._nodes.unlinked(dp, name, ip)
        return b""

    def rmdir(self, dp: Inode, body: bytes) -> bytes:
        name = body[:-1]
        ip = self._find(dp, name)
        links.rmdir(self._user, name, start=dp)
        if ip:
            self._nodes.unlinked(dp, name, ip)
        return b""

    def rename(self, dp: Inode, body: bytes) -> bytes:
        (node,) = protocol.RENAME_IN.unpack_from(body)
        return self._rename(dp, node, body[protocol.RENAME_IN.size :], may_replace=True)

    def rename2(self, dp: Inode, body: bytes) -> bytes:
        node, flags = protocol.RENAME2_IN.unpack_from(body)
        if flags & ~_RENAME_NOREPLACE:  # No order of writes could exchange two names at once.
            raise error(errno.EINVAL)
        return self._rename(dp, node, body[protocol.RENAME2_IN.size :], may_replace=not flags)

    # Open files.

    def create(self, dp: Inode, body: bytes) -> bytes:
        flags, mode = CREATE_IN.unpack_from(body)
        name = body[CREATE_IN.size : -1]
        handle = self._tree.create(dp, name, flags, mode)
        node = self._nodes.enter(dp, name, self._tree.files[handle].inode)
        return node + OPEN_OUT.pack(handle, KEEP_CACHE)

    def open(self, ip: Inode, body: bytes) -> bytes:
        """Open a file. A small one's first reader gets its contents too, which saves a READ."""
        (flags,) = OPEN_IN.unpack_from(body)
        is_unused = ip.count == 1 and ip not in self._nodes.opened
        handle = self._tree.open(ip, flags)
        self._nodes.opened.add(ip)
        if is_unused and flags & os.O_ACCMODE == os.O_RDONLY and 0 < ip.size <= _SMALL_FILE:
            try:
                data = self._tree.read(handle, 0, ip.size)
                self._notifier.store(ip.volume.number_base + ip.number, data)
            except OSError:  # The READ will report it.
                pass
        return OPEN_OUT.pack(handle, KEEP_CACHE)

    def read(self, ip: Inode, body: bytes) -> bytes:
        return self._tree.read(*READ_IN.unpack_from(body))

    def write(self, ip: Inode, body: Bytes) -> bytes:
        handle, offset, flags = WRITE_IN.unpack_from(body)
        data = body[WRITE_IN.size :]
        if flags & WRITE_CACHE:
            return WRITE_OUT.pack(self._tree.write_pages(handle, offset, data))
        return WRITE_OUT.pack(self._tree.files[handle].write(self._user, data, offset))

    def lseek(self, ip: Inode, body: bytes) -> bytes:
        """Find data or a hole. The host does every other seek itself."""
        handle, offset, whence = protocol.LSEEK_IN.unpack_from(body)
        return protocol.LSEEK_OUT.pack(self._tree.files[handle].lseek(offset, whence))

    def fsync(self, ip: Inode, body: bytes) -> bytes:
        self._tree.files[protocol.FSYNC_IN.unpack_from(body)[0]].fsync()
        return b""

    def fsyncdir(self, dp: Inode, body: bytes) -> bytes:
        self._tree.sync()
        return b""

    def release(self, ip: Inode, body: bytes) -> bytes:
        self._tree.release(*RELEASE_IN.unpack_from(body))
        if ip.indirect:  # The host may remember the node for long, and thousands like it.
            ip.drop_indirect_blocks()
        return b""

    def _find(self, dp: Inode, name: bytes) -> Inode | None:
        """The inode that a name leads to, without a reference."""
        number = directory.lookup(dp, self._user.stored_name(dp, name))
        return self._user.table.peek(dp.volume, number) if number else None

    def _rename(self, old_dp: Inode, new_node: int, names: bytes, may_replace: bool) -> bytes:
        nodes = self._nodes
        new_dp = nodes.inodes[new_node]
        old, new, _ = names.split(b"\0")
        ip, target = self._find(old_dp, old), self._find(new_dp, new)
        if target and not may_replace:
            raise error(errno.EEXIST)
        rename(self._user, old, new, old_dp, new_dp)
        if target:
            nodes.unlinked(new_dp, new, target)
        if ip and nodes.names:
            nodes.names.remove(ip, old_dp, old)
            nodes.names.add(ip, new_dp, new)
        return b""
