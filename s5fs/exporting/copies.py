"""A tree as files on the host, as `cp -a` makes them.

Nothing that exists is opened for writing and no symlink is followed, so a link in the destination
can be replaced but never written through.
"""

from __future__ import annotations

import errno
import os
import posixpath
import stat
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from s5fs.disk.outputs import draft_name
from s5fs.exporting.cursor import DirectoryCursor
from s5fs.exporting.exporter import Exporter
from s5fs.exporting.host_attributes import REFUSED, keep_attributes
from s5fs.exporting.host_names import CopyNames, Maker
from s5fs.kernel.calls.attributes import device_number
from s5fs.kernel.storage.inode import Inode
from s5fs.messages import kind_of
from s5fs.reader.checked_tree import CheckedTree
from s5fs.reader.contents import Contents
from s5fs.reader.tree import Node


class _NoLink(Exception):
    """The host will not make a hard link."""


class Copies(Exporter):
    """Makes the files on the host, in the directory `base`."""

    def __init__(self, tree: CheckedTree, advance: Callable[[int], None], base: bytes) -> None:
        super().__init__(tree, advance)
        self.unkept: Counter[str] = Counter()  # What the host would not keep, and how often.
        self._base = base
        self._cursor, self._link_cursor = (
            DirectoryCursor(base or b"."),
            DirectoryCursor(base or b"."),
        )
        self._directories: list[tuple[bytes, Inode]] = []
        self._names = CopyNames(self._cursor)

    def close(self) -> None:
        self._cursor.close()
        self._link_cursor.close()

    def directory(self, node: Node) -> bytes | None:
        if not node.relative:
            return b""
        place = self._make_or_merge(node, _make_directory, _open_up_directory)
        if place is not None:
            self._directories.append((place, node.inode))
        return place

    def regular(self, node: Node, contents: Contents) -> bytes | None:
        def make(folder: int, name: bytes) -> None:
            fd = os.open(name, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600, dir_fd=folder)
            with open(fd, "wb") as file:
                for offset, data in self.chunks(contents):
                    file.seek(offset)
                    file.write(data)
                file.truncate(contents.size)
                self._keep_attributes(node.relative, node.inode, fd)

        return self._create(node, make)

    def symlink(self, node: Node, target: bytes) -> bytes | None:
        def make(folder: int, name: bytes) -> None:
            with _only_tar_keeps(f"symlink to {os.fsdecode(target)}"):
                os.symlink(target, name, dir_fd=folder)
            self._keep_attributes(node.relative, node.inode, name, folder)

        return self._create(node, make)

    def special(self, node: Node) -> bytes | None:
        kind, device = stat.S_IFMT(node.inode.mode), device_number(node.inode)

        def make(folder: int, name: bytes) -> None:
            with _only_tar_keeps(kind_of(kind)):
                if kind == stat.S_IFIFO:
                    os.mkfifo(name, 0o600, dir_fd=folder)
                else:
                    os.mknod(name, kind, device, dir_fd=folder)
            self._keep_attributes(node.relative, node.inode, name, folder)

        return self._create(node, make)

    def hard_link(self, node: Node, first: bytes) -> bytes | None:
        def make(folder: int, name: bytes) -> None:
            home, old = self._link_cursor.reach(first)
            try:
                os.link(old, name, src_dir_fd=home, dst_dir_fd=folder, follow_symlinks=False)
            except OSError as problem:
                if problem.errno in (*REFUSED, errno.EMLINK, errno.EXDEV):
                    raise _NoLink from None
                raise

        try:
            return self._create(node, make)
        except _NoLink:
            self.unkept["hard links"] += 1
            return self.export_file(node)

    def finish(self) -> None:
        """Give the directories their attributes, the deepest first: a mode may shut us out."""
        for place, dp in reversed(self._directories):
            try:
                folder, name = self._cursor.reach(place)
                fd = os.open(name, os.O_RDONLY | os.O_DIRECTORY | os.O_NOFOLLOW, dir_fd=folder)
            except OSError as problem:
                self._report(place, problem)
                continue
            self._keep_attributes(place, dp, fd)
            os.close(fd)

    def _create(self, node: Node, make: Maker) -> bytes | None:
        """Make a file that is no directory, replacing any that has its name."""

        def replace(folder: int, name: bytes) -> None:
            if node.inode.volume.device.reads_from(os.lstat(name, dir_fd=folder)):
                raise OSError(errno.EBUSY, "is the image itself; not replaced") from None
            _replace(folder, name, make)

        return self._make_or_merge(node, make, replace)

    def _make_or_merge(self, node: Node, make: Maker, merge: Maker) -> bytes | None:
        """Make or merge a file, and report any failure or change of name. Returns its place."""
        try:
            place, change = self._names.make_or_merge(node.relative, make, merge)
        except OSError as problem:
            self._report(node.relative, problem)
            return None
        if change:
            self._report(node.relative, OSError(errno.EEXIST, change))
        return place

    def _keep_attributes(
        self, place: bytes, ip: Inode, file: int | bytes, folder: int | None = None
    ) -> None:
        try:
            self.unkept.update(keep_attributes(ip, file, folder))
        except OSError as problem:
            cause = f"its times or mode cannot be set: {problem.strerror}"
            self._report(place, OSError(problem.errno, cause))

    def _report(self, place: bytes, problem: OSError) -> None:
        self.tree.report(posixpath.join(self._base, place), problem)


@contextmanager
def _only_tar_keeps(what: str) -> Iterator[None]:
    """Turn the host's refusal to make such a file into advice."""
    try:
        yield
    except NotImplementedError:  # Older macOS cannot make one through a directory's descriptor.
        raise OSError(errno.ENOTSUP, f"cannot make a {what} here; 's5fs tar' keeps it") from None
    except OSError as problem:
        if problem.errno not in (*REFUSED, errno.EIO):  # The last is from exfat-fuse.
            raise
        cause = f"cannot make a {what}: {problem.strerror}; 's5fs tar' keeps it"
        raise OSError(problem.errno, cause) from None


def _make_directory(folder: int, name: bytes) -> None:
    os.mkdir(name, stat.S_IRWXU, dir_fd=folder)


def _open_up_directory(folder: int, name: bytes) -> None:
    """Make a directory that is there already writable, so that the copy can merge with it."""
    mode = os.lstat(name, dir_fd=folder).st_mode
    if not stat.S_ISDIR(mode):
        cause = "is in the way of a directory, which is left out; remove it"
        raise OSError(errno.EEXIST, cause) from None
    if ~mode & stat.S_IRWXU:  # An earlier copy may have left it read-only.
        with suppress(PermissionError):
            os.chmod(name, stat.S_IMODE(mode) | stat.S_IRWXU, dir_fd=folder)


def _replace(folder: int, name: bytes, make: Maker) -> None:
    """Make a file in place of another, which stays until the new one is whole."""
    draft = draft_name().encode()
    try:
        make(folder, draft)
        os.rename(draft, name, src_dir_fd=folder, dst_dir_fd=folder)
    finally:
        with suppress(OSError):
            os.unlink(draft, dir_fd=folder)
