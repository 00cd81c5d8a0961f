"""The calls that read directories."""

from __future__ import annotations

import errno
import os
import posixpath
import stat
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from functools import partial
from typing import Any, overload

from s5fs.kernel.calls import attributes
from s5fs.kernel.calls.namei import DOTS, namei, step
from s5fs.kernel.errors import error
from s5fs.kernel.storage import directory
from s5fs.kernel.storage.inode import Inode
from s5fs.kernel.storage.volume import Volume
from s5fs.library.calls.attributes import AttributeCalls
from s5fs.library.listing import DirEntry, ScandirIterator, walk
from s5fs.library.pathnames import (
    BytesName,
    InImage,
    PathName,
    Text,
    TextName,
    decoder_for,
    encode,
    pathname,
)
from s5fs.library.syscall import syscall


class DirectoryCalls(AttributeCalls):
    """Listing directories, and the working directory."""

    @syscall
    def chdir(self, path: PathName | int) -> None:
        with self._inode(path) as ip:
            self._user.chdir(ip)

    @syscall
    def chroot(self, path: PathName) -> None:
        with self._inode(path) as ip:
            self._user.chdir(ip, change_root=True)

    @syscall
    def getcwd(self) -> str:
        """The working directory's path, found by climbing `..` to the root."""
        path, seen = b"", set()
        with ExitStack() as references:
            dp = references.enter_context(self._user.starting_point(b"."))
            while dp is not self._user.root:
                if dp in seen:  # It lies outside the process's root, or in a loop.
                    raise error(errno.ENOENT)
                seen.add(dp)
                parent = references.enter_context(step(self._user, dp, b".."))
                covered = dp.volume.covered if dp is dp.volume.root else None
                path, dp = b"/" + _name_in(parent, covered or dp) + path, parent
        return os.fsdecode(path or b"/")

    def getcwdb(self) -> bytes:
        return os.fsencode(self.getcwd())

    @overload
    def listdir(self, /, path: TextName | int | None = None) -> list[str]: ...
    @overload
    def listdir(self, /, path: BytesName) -> list[bytes]: ...
    @syscall
    def listdir(self, path: PathName | int | None = None) -> Any:
        """The names in their order on disk, without `.` and `..`."""
        path = "." if path is None else path
        decode = decoder_for(path)
        with self._inode(path) as dp:
            return [decode(name) for name, _ in self._entries(dp, path)]

    @overload
    def scandir(self, /, path: TextName | int | None = None) -> ScandirIterator[str]: ...
    @overload
    def scandir(self, /, path: BytesName) -> ScandirIterator[bytes]: ...
    @syscall
    def scandir(self, path: PathName | int | None = None) -> Any:
        """A `DirEntry` for each name that `listdir` would give."""
        path = "." if path is None else path
        decode = decoder_for(path)
        folder = decode(b"" if isinstance(path, int) else posixpath.join(encode(path), b""))
        status = partial(self._stat_from, path if isinstance(path, int) else None)
        entries = []
        with self._inode(path) as dp:
            for name, number in self._entries(dp, path):
                kind, text = _type_of(dp.volume, number), decode(name)
                entries.append(DirEntry(text, folder + text, number, kind, status))
        return ScandirIterator(entries)

    def walk(
        self,
        top: Text | os.PathLike[Text] | InImage[Text],
        topdown: bool = True,
        onerror: Callable[[OSError], object] | None = None,
        followlinks: bool = False,
    ) -> Iterator[tuple[Text, list[Text], list[Text]]]:
        """Walk a tree as `os.walk` does. Each directory is entered once, so that a loop ends."""
        return walk(self, pathname(top), topdown, onerror, followlinks)

    def _entries(self, dp: Inode, path: PathName | int) -> list[tuple[bytes, int]]:
        """A directory's names and inode numbers, without `.` and `..`."""
        if not dp.is_directory:
            raise error(errno.ENOTDIR)
        with dp.lock:
            self._user.check_access(dp, os.R_OK)
            directory.check_whole(directory.index_of(dp))
            entries = [entry for entry in directory.entries(dp) if entry[0] not in DOTS]
        self._alerts[dp.volume].check_directory(dp, None if isinstance(path, int) else encode(path))
        return entries

    def _stat_from(self, fd: int | None, path: PathName, follow: bool) -> os.stat_result:
        """`stat` of a path that is relative to an open directory, if `fd` is one."""
        if fd is None:
            return self.stat(path, follow_symlinks=follow)
        with (
            self._kernel.gate,
            self._inode(fd) as dp,
            namei(self._user, encode(path), follow, dp) as ip,
        ):
            return attributes.stat(ip, self._kernel.pipes.size_of(ip))


def _type_of(volume: Volume, number: int) -> int | None:
    """The type of an inode, or None if it cannot be read."""
    try:
        with volume.table.iget(volume, number) as ip:
            return stat.S_IFMT(ip.mode)
    except OSError:
        return None


def _name_in(parent: Inode, dp: Inode) -> bytes:
    """The name that a directory has in its parent."""
    with parent.lock:
        for name, number in directory.entries(parent):
            if number == dp.number and name not in DOTS:
                return name
    raise error(errno.ENOENT)
