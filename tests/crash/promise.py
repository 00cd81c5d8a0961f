"""What a repaired volume may hold. A file is known by its mode, which no other file has."""

from typing import NamedTuple

import numpy as np


class Violation(AssertionError):
    """A crash state breaks the promise."""


class Tree(NamedTuple):
    names: frozenset  # (path, mode), less what fsck has reconnected.
    contents: frozenset  # (mode, bytes) of each file and symlink, reconnected or not.


class Promise(NamedTuple):
    namings: tuple  # The volume's names are exactly one of these sets of (path, mode).
    versions: dict  # By mode: all that the file has held, from its last fsync on.
    clean: bool = False  # fsck must find nothing at all.
    piecemeal: bool = False  # Each name by itself may be as in any of the `namings`.
    whole: frozenset = frozenset()  # The modes of files that are exactly one of their versions.

    def check(self, tree):
        if tree.names not in self.namings and not (self.piecemeal and self._mixes(tree.names)):
            nearest = min(self.namings, key=lambda names: len(names ^ tree.names))
            missing = sorted(path for path, _ in nearest - tree.names)
            unexpected = sorted(path for path, _ in tree.names - nearest)
            raise Violation(f"wrong names: missing {missing}, unexpected {unexpected}")
        for mode, data in tree.contents:
            versions = self.versions.get(mode, ())
            if data in versions:
                continue
            if fault := _fault_in(data, versions) or (mode in self.whole and "part of the data"):
                paths = sorted(path for path, other in tree.names if other == mode)
                raise Violation(f"{fault} in {paths[0] if paths else 'a reconnected file'}")

    def _mixes(self, names):
        always = set.intersection(*({path for path, _ in naming} for naming in self.namings))
        return names <= frozenset().union(*self.namings) and always <= {path for path, _ in names}


def _fault_in(data, versions):
    """The size dates the file. No byte that was cut off before that date may be back."""
    size, sizes = len(data), [*map(len, versions)]
    date = next(
        (n for n, now in enumerate(sizes) if size == now or (n and sizes[n - 1] < size < now)), None
    )
    if date is None:
        return f"wrong size {size}"
    found = np.frombuffer(data, np.uint8)
    explained = np.zeros(size, bool)
    for n, version in enumerate(versions):
        length = min(size, sizes[n], *sizes[n:date])
        explained[:length] |= found[:length] == np.frombuffer(version, np.uint8, length)
    if explained.all():
        return None
    position = int(explained.argmin())
    return f"wrong byte {data[position]:#04x} at {position}"
