"""The calls that add, change and remove names."""

from __future__ import annotations

import errno
import operator
import os
import stat
from typing import Any, overload

from s5fs.kernel.calls import create, links
from s5fs.kernel.calls.rename import rename
from s5fs.kernel.storage.readwrite import readlink
from s5fs.library.calls.attributes import AttributeCalls
from s5fs.library.pathnames import (
    BytesName,
    PathName,
    TextName,
    decoder_for,
    encode,
    pathname,
)
from s5fs.library.syscall import syscall


class NameCalls(AttributeCalls):
    """Making, linking, renaming and removing files."""

    @syscall
    def link(self, src: PathName, dst: PathName, *, follow_symlinks: bool = False) -> None:
        links.link(self._user, encode(src), encode(dst), follow_symlinks)

    @syscall
    def unlink(self, path: PathName) -> None:
        """Remove a name. As in System V, the superuser may remove a directory's."""
        links.unlink(self._user, encode(path))

    def remove(self, path: PathName) -> None:
        """Remove a name, but never that of a directory."""
        if stat.S_ISDIR(self.lstat(path).st_mode):
            raise OSError(errno.EISDIR, os.strerror(errno.EISDIR), pathname(path))
        self.unlink(path)

    @syscall
    def rename(self, src: PathName, dst: PathName) -> None:
        rename(self._user, encode(src), encode(dst))

    def replace(self, src: PathName, dst: PathName) -> None:
        """The same as `rename`, which replaces `dst` if it exists."""
        self.rename(src, dst)

    @syscall
    def mkdir(self, path: PathName, mode: int = 0o777) -> None:
        create.mkdir(self._user, encode(path), operator.index(mode))

    def makedirs(self, name: PathName, mode: int = 0o777, exist_ok: bool = False) -> None:
        """Make a directory, and any above it that are missing. Only the last gets `mode`."""
        decode, names = decoder_for(name), encode(name).rstrip(b"/").split(b"/")
        has_made = False
        for depth in range(1, len(names)):
            above = decode(b"/".join(names[:depth]))
            if above and not self.access(above, os.F_OK):
                self._mkdir(above, 0o777, exist_ok=True)  # Another process may be making it too.
                has_made = True
        self._mkdir(name, mode, exist_ok or (has_made and names[-1] == b"."))

    def _mkdir(self, path: PathName, mode: int, exist_ok: bool) -> None:
        try:
            self.mkdir(path, mode)
        except OSError:
            is_directory = self.access(path, os.F_OK) and stat.S_ISDIR(self.stat(path).st_mode)
            if not (exist_ok and is_directory):
                raise

    @syscall
    def rmdir(self, path: PathName) -> None:
        links.rmdir(self._user, encode(path))

    @syscall
    def mknod(self, path: PathName, mode: int = 0o600, device: int = 0) -> None:
        create.mknod(self._user, encode(path), operator.index(mode), device)

    def mkfifo(self, path: PathName, mode: int = 0o666) -> None:
        self.mknod(path, stat.S_IFIFO | stat.S_IMODE(mode))

    @syscall
    def symlink(self, src: PathName, dst: PathName, target_is_directory: bool = False) -> None:
        create.symlink(self._user, encode(src), encode(dst))

    @overload
    def readlink(self, /, path: TextName) -> str: ...
    @overload
    def readlink(self, /, path: BytesName) -> bytes: ...
    @syscall
    def readlink(self, path: PathName) -> Any:
        with self._inode(path, follow=False) as ip:
            target = readlink(ip)
            self._alerts[ip.volume].check(ip, 0, target, encode(path))
        return decoder_for(path)(target)
