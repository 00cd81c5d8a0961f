"""Walking a tree on the host by descriptors, so that no symlink can lead out of it."""

from __future__ import annotations

import errno
import os

# With O_PATH, a directory need not be readable.
_SEARCH = getattr(os, "O_PATH", os.O_RDONLY) | os.O_DIRECTORY


class DirectoryCursor:
    """Moves through a tree one name at a time, and holds one descriptor at any depth."""

    def __init__(self, base: bytes) -> None:
        self._fd = os.open(base, _SEARCH)
        self._path = b""  # From the base, with a slash after each name.
        self._above: list[os.stat_result] = []

    def close(self) -> None:
        os.close(self._fd)

    def reach(self, path: bytes) -> tuple[int, bytes]:
        """The descriptor of a path's directory, good until the next call, and its last name."""
        while not path.startswith(self._path):
            self._up()
        *folders, name = path[len(self._path) :].split(b"/")
        for folder in folders:
            here = os.fstat(self._fd)
            self._replace(os.open(folder, _SEARCH | os.O_NOFOLLOW, dir_fd=self._fd))
            self._above.append(here)
            self._path += folder + b"/"
        return self._fd, name

    def _up(self) -> None:
        parent = os.open(b"..", _SEARCH, dir_fd=self._fd)
        if not os.path.samestat(os.fstat(parent), self._above[-1]):
            os.close(parent)
            raise OSError(errno.ESTALE, "a directory was moved during the copy")
        self._replace(parent)
        self._above.pop()
        self._path = self._path[: self._path.rfind(b"/", 0, -1) + 1]

    def _replace(self, fd: int) -> None:
        previous, self._fd = self._fd, fd
        os.close(previous)
