"""Makes calls, and keeps a model of what they should have done. The promise comes from that."""

import os
from contextlib import ExitStack
from stat import S_IFDIR, S_IFLNK, S_IFREG
from typing import NamedTuple

from s5fs.disk.device import SECTOR
from tests.crash.promise import Promise

OLD_BYTE = 0xEE  # Fills the free blocks. No file is ever given it.
SYMLINK_MODE = S_IFLNK | 0o777
SYMLINK_TARGET = b"no/where/" * 70  # More than a sector.


class Call(NamedTuple):
    """Written as its words, such as "rename /a/f /b/g". Lengths and offsets are in blocks."""

    name: str
    arguments: tuple

    @classmethod
    def parse(cls, text):
        name, *words = text.split()
        return cls(name, tuple(word if word[0] == "/" else float(word) for word in words))

    def __str__(self):
        return " ".join(
            [self.name, *(a if isinstance(a, str) else f"{a:g}" for a in self.arguments)]
        )


def parse_calls(text):
    return tuple(Call.parse(part) for part in text.replace("\n", ";").split(";") if part.strip())


class Model:
    def __init__(self, names=(), versions=(), writes=0):
        self.names = dict(names)  # The mode of each path.
        self.versions = dict(versions)
        self.writes = writes

    def copy(self):
        return Model(self.names, self.versions, self.writes)

    def naming(self):
        return frozenset(self.names.items())

    def new_file(self, path, kind):
        self.names[path] = mode = kind | len(self.versions) + 1
        self.versions[mode] = (b"",)
        return mode

    def new_data(self, length):
        """Bytes that differ from those of the writes before, and from one sector to the next."""
        self.writes += 1
        tag = (self.writes % 13 + 1) << 4
        sectors = (bytes([tag + n % 16]) * SECTOR for n in range(length // SECTOR + 1))
        return b"".join(sectors)[:length]

    def settle(self, modes):
        for mode in modes:
            self.versions[mode] = self.versions[mode][-1:]


class Script:
    """`process` has the calls of `os`. Each method here changes the model, then makes its call.

    Descriptors stay open until `close`, so that sizes and pointers stay delayed. A path that has
    lost its file stands for the descriptor that was opened through it.
    """

    def __init__(self, process, model, block_size):
        self.process = process
        self.model = model.copy()
        self.during = None  # Holds while the latest call runs, and if the disk fails.
        self.unsettled = ()  # Earlier namings that the disk may still have.
        self._block_size = block_size
        self._descriptors = []
        self._open_files = {}  # By path: descriptor and mode.
        self._halfway = []  # Namings between the latest call's first and last.
        self._synced = []
        self._piecemeal, self._whole = False, []  # For the latest call's `Promise`.

    def do(self, call):
        """Returns the error with which the call fails, if it does."""
        before, self.model = self.model, self.model.copy()
        self._halfway, self._synced = [], []
        self._piecemeal, self._whole = False, []
        arguments = (a if isinstance(a, str) else int(a * self._block_size) for a in call.arguments)
        failure = None
        try:
            getattr(self, call.name)(*arguments)
        except OSError as error:
            failure = error
        namings = (*self.unsettled, before.naming(), *self._halfway, self.model.naming())
        self.during = Promise(
            namings, dict(self.model.versions), False, self._piecemeal, frozenset(self._whole)
        )
        if failure:
            self.model.names = before.names
            self.model.versions.update(before.versions)
        else:
            self.model.settle(self._synced)
        return failure

    def promise(self, clean=False):
        """What holds now, between calls."""
        return Promise((*self.unsettled, self.model.naming()), self.model.versions, clean)

    def creat(self, path):
        mode = self.model.names.get(path) or self.model.new_file(path, S_IFREG)
        self.model.versions[mode] += (b"",)
        self._hold(path, os.O_CREAT | os.O_TRUNC, mode)

    def write(self, path, offset, length):
        """A negative offset counts from the end."""
        fd, mode = self._file(path)
        versions = self.model.versions[mode]
        old, data = versions[-1], self.model.new_data(length)
        offset = max(len(old) + offset, 0) if offset < 0 else offset

        def expect(count):
            new = old[:offset].ljust(offset, b"\0") + data[:count] + old[offset + count :]
            self.model.versions[mode] = (*versions, new)

        expect(length)
        expect(self.process.pwrite(fd, data, offset))

    def append(self, path, length):
        self.write(path, len(self.model.versions[self._file(path)[1]][-1]), length)

    def truncate(self, path, change):
        fd, mode = self._file(path)
        old = self.model.versions[mode][-1]
        size = max(len(old) + change, 0)
        self.model.versions[mode] += (old[:size].ljust(size, b"\0"),)
        self.process.ftruncate(fd, size)

    def fsync(self, path):
        fd, mode = self._file(path)
        self._synced = [mode]
        self.process.fsync(fd)

    def sync(self):
        self._synced = list(self.model.versions)
        self.process.sync()

    def close(self):
        self._open_files.clear()
        with ExitStack() as steps:  # Each is closed even if another fails.
            while self._descriptors:
                steps.callback(self.process.close, self._descriptors.pop())

    def link(self, source, path):
        self.model.names.setdefault(path, self._mode_of(source))
        self.process.link(source, path)

    def symlink(self, path):
        self.model.names.setdefault(path, SYMLINK_MODE)
        self.model.versions[SYMLINK_MODE] = (SYMLINK_TARGET,)
        self.process.symlink(SYMLINK_TARGET, path)

    def mkdir(self, path):
        mode = self.model.names.get(path) or self.model.new_file(path, S_IFDIR)
        self.process.mkdir(path, mode & 0o777)

    def rmdir(self, path):
        self.model.names.pop(path, None)
        self.process.rmdir(path)

    def unlink(self, path):
        if self._mode_of(path) & S_IFDIR:
            raise IsADirectoryError(path)  # The superuser could, and would orphan it on purpose.
        del self.model.names[path]
        self.process.unlink(path)

    def unlink_open(self, path):
        self._file(path)
        self.unlink(path)

    def rename(self, old, new):
        names, mode = self.model.names, self._mode_of(old)
        if names.get(new) != mode or mode == SYMLINK_MODE:
            if not mode & S_IFDIR:
                self._halfway.append(frozenset({**names, new: mode}.items()))
            for path in [path for path in names if f"{path}/".startswith(f"{old}/")]:
                names[new + path[len(old) :]] = names.pop(path)
        self.process.rename(old, new)

    def _mode_of(self, path):
        if path not in self.model.names:
            raise FileNotFoundError(path)
        return self.model.names[path]

    def _file(self, path):
        fd, mode = self._open_files.get(path, (None, None))
        if fd is None or self.model.names.get(path, mode) != mode:
            self._hold(path, 0, self._mode_of(path))
        return self._open_files[path]

    def _hold(self, path, flags, mode):
        self._descriptors.append(self.process.open(path, os.O_RDWR | flags, mode & 0o777))
        self._open_files[path] = self._descriptors[-1], mode
