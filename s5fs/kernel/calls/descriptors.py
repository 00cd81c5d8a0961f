"""A process's descriptor table: small numbers that stand for file-table entries."""

from __future__ import annotations

import errno
import threading

from s5fs.kernel.calls.files import OpenFile
from s5fs.kernel.errors import error
from s5fs.kernel.storage.inode import Inode


class DescriptorTable:
    """Maps descriptors to file-table entries.

    Each descriptor holds one count of its entry. Whoever takes an entry out closes it.
    """

    def __init__(self) -> None:
        self._files: dict[int, OpenFile] = {}
        self._search_from = 0  # No lower descriptor is free.
        self._lock = threading.Lock()

    def get(self, fd: int) -> OpenFile:
        file = self._files.get(fd)
        if file is None:
            raise error(errno.EBADF)
        return file

    def add(self, file: OpenFile) -> int:
        """Give the entry the lowest free descriptor, and return that."""
        with self._lock:
            fd = self._search_from
            while fd in self._files:
                fd += 1
            self._files[fd] = file
            self._search_from = fd + 1
            return fd

    def share(self, fd: int) -> OpenFile:
        """The descriptor's entry, with one more count."""
        with self._lock:
            return self.get(fd).share()

    def inode(self, fd: int) -> Inode:
        """A reference to the descriptor's inode."""
        with self._lock:
            ip = self.get(fd).inode
            return ip.volume.table.idup(ip)

    def replace(self, fd: int, file: OpenFile) -> OpenFile | None:
        """Give the entry this descriptor, and return the entry that had it."""
        with self._lock:
            previous = self._files.get(fd)
            self._files[fd] = file
            return previous

    def take(self, fd: int) -> OpenFile:
        """Free a descriptor, and return its entry."""
        with self._lock:
            self._search_from = min(self._search_from, max(fd, 0))
            file = self.get(fd)
            del self._files[fd]
            return file

    def entries(self) -> list[tuple[int, OpenFile]]:
        """Each descriptor with its entry, in order."""
        return sorted(self._files.copy().items())

    def take_all(self) -> list[OpenFile]:
        """Free every descriptor, and return their entries."""
        with self._lock:
            files, self._files, self._search_from = list(self._files.values()), {}, 0
            return files

    def fork(self) -> DescriptorTable:
        """A table for a child, whose descriptors share these entries."""
        copy = DescriptorTable()
        with self._lock:
            copy._files = {fd: file.share() for fd, file in self._files.items()}
        return copy
