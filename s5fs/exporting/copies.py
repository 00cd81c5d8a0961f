"""A tree as files on the host, as `cp -a` makes them.

Nothing that exists is opened for writing and no symlink is followed, so a link in the destination
can be replaced but never written through.
"""

from __future__ import annotations

import errno
import os
import posixpath
import stat
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from s5fs.disk.outputs import draft_name
from s5fs.exporting.cursor import Cursor
from s5fs.exporting.exporter import Exporter
from s5fs.kernel.calls.attributes import device_number
from s5fs.kernel.storage.inode import Inode
from s5fs.library.contents import Contents
from s5fs.library.tree import Node, Tree
from s5fs.messages import kind_of

Maker = Callable[[int, bytes], None]  # Makes a name in a directory, or raises FileExistsError.


class Copies(Exporter):
    def __init__(
        self, tree: Tree, advance: Callable[[int], None], base: bytes, name: bytes
    ) -> None:
        """The top becomes `name` in the directory `base`. With no name, `base` takes its files."""
        super().__init__(tree, advance)
        self._base, self._name = base, name
        self._cursor, self._link_cursor = Cursor(base or b"."), Cursor(base or b".")
        self._directories: list[tuple[bytes, Inode]] = []
        self._made: dict[bytes, bytes] = {}  # The place of each file, by its lower case.

    def close(self) -> None:
        self._cursor.close()
        self._link_cursor.close()

    def directory(self, node: Node) -> bool:
        if not self._place(node.relative):
            return True
        made = self._attempt(node.relative, _make_directory)
        if made:
            self._directories.append((node.relative, node.inode))
        return made

    def regular(self, node: Node, contents: Contents) -> bool:
        def make(folder: int, name: bytes) -> None:
            fd = os.open(name, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600, dir_fd=folder)
            with open(fd, "wb") as file:
                for offset, data in self.chunks(contents):
                    file.seek(offset)
                    file.write(data)
                file.truncate(contents.size)
                self._keep_attributes(node.relative, node.inode, fd)

        return self._create(node, make)

    def symlink(self, node: Node, target: bytes) -> bool:
        def make(folder: int, name: bytes) -> None:
            os.symlink(target, name, dir_fd=folder)
            self._keep_attributes(node.relative, node.inode, name, folder)

        return self._create(node, make)

    def special(self, node: Node) -> bool:
        kind, device = stat.S_IFMT(node.inode.mode), device_number(node.inode)

        def make(folder: int, name: bytes) -> None:
            try:
                if kind == stat.S_IFIFO:
                    os.mkfifo(name, 0o600, dir_fd=folder)
                else:
                    os.mknod(name, kind, device, dir_fd=folder)
            except PermissionError as problem:
                cause = f"cannot make a {kind_of(kind)}: {problem.strerror}; 's5fs tar' keeps it"
                raise OSError(problem.errno, cause) from None
            self._keep_attributes(node.relative, node.inode, name, folder)

        return self._create(node, make)

    def hard_link(self, node: Node, first: bytes) -> bool:
        def make(folder: int, name: bytes) -> None:
            home, old = self._link_cursor.reach(self._place(first))
            os.link(old, name, src_dir_fd=home, dst_dir_fd=folder, follow_symlinks=False)

        return self._create(node, make)

    def finish(self) -> None:
        """Directories get their modes last, and the deepest first: a mode may shut us out."""
        for relative, dp in reversed(self._directories):
            try:
                folder, name = self._cursor.reach(self._place(relative))
                fd = os.open(name, os.O_RDONLY | os.O_DIRECTORY | os.O_NOFOLLOW, dir_fd=folder)
            except OSError as problem:
                self._report(relative, problem)
                continue
            self._keep_attributes(relative, dp, fd)
            os.close(fd)

    def _place(self, relative: bytes) -> bytes:
        return posixpath.join(self._name, relative) if relative else self._name

    def _create(self, node: Node, make: Maker) -> bool:
        place = self._place(node.relative)

        def make_or_replace(folder: int, name: bytes) -> None:
            try:
                make(folder, name)
            except FileExistsError:
                old = os.lstat(name, dir_fd=folder)
                if (old.st_dev, old.st_ino) == node.inode.volume.device.identity:
                    raise OSError(errno.EINVAL, "is the image itself; not replaced") from None
                self._spare_twin(place, old)
                _replace(folder, name, make)
            self._made[place.lower()] = place

        return self._attempt(node.relative, make_or_replace)

    def _spare_twin(self, place: bytes, old: os.stat_result) -> None:
        """Where the host ignores case, `makefile` must not replace the `Makefile` just copied."""
        if twin := self._made.get(place.lower()):
            folder, name = self._link_cursor.reach(twin)
            if os.path.samestat(os.lstat(name, dir_fd=folder), old):
                cause = f"is the same name as {os.fsdecode(twin)} on this host; left out"
                raise OSError(errno.EEXIST, cause) from None

    def _attempt(self, relative: bytes, make: Maker) -> bool:
        try:
            make(*self._cursor.reach(self._place(relative)))
        except OSError as problem:
            self._report(relative, problem)
            return False
        return True

    def _keep_attributes(
        self, relative: bytes, ip: Inode, file: int | bytes, folder: int | None = None
    ) -> None:
        """`file` is a descriptor, or a name in `folder`."""
        where: dict[str, Any] = {"dir_fd": folder, "follow_symlinks": folder is None}
        mode = stat.S_IMODE(ip.mode)
        try:
            os.chown(file, ip.uid, ip.gid, **where)
        except OSError:
            mode &= ~(stat.S_ISUID | stat.S_ISGID)
            with suppress(OSError):
                os.chown(file, -1, ip.gid, **where)
        try:
            os.utime(file, (ip.atime, ip.mtime), **where)
            if not ip.is_symlink:
                os.chmod(file, mode, dir_fd=folder)
        except OSError as problem:
            cause = f"its times or mode cannot be set: {problem.strerror}"
            self._report(relative, OSError(problem.errno, cause))

    def _report(self, relative: bytes, problem: OSError) -> None:
        self.tree.report(posixpath.join(self._base, self._place(relative)), problem)


def _make_directory(folder: int, name: bytes) -> None:
    try:
        os.mkdir(name, stat.S_IRWXU, dir_fd=folder)
    except FileExistsError:
        mode = os.lstat(name, dir_fd=folder).st_mode
        if not stat.S_ISDIR(mode):
            cause = "is in the way of a directory, which is left out; remove it"
            raise OSError(errno.EEXIST, cause) from None
        if ~mode & stat.S_IRWXU:  # An earlier copy may have left it read-only.
            with suppress(PermissionError):
                os.chmod(name, stat.S_IMODE(mode) | stat.S_IRWXU, dir_fd=folder)


def _replace(folder: int, name: bytes, make: Maker) -> None:
    """The old file stays until the new one is whole."""
    draft = draft_name().encode()
    try:
        make(folder, draft)
        os.rename(draft, name, src_dir_fd=folder, dst_dir_fd=folder)
    finally:
        with suppress(OSError):
            os.unlink(draft, dir_fd=folder)
