"""Where `s5fs put --unpack` puts an archive's members: where the disk's own tar would."""

from __future__ import annotations

import errno
import os
import posixpath
from stat import S_ISDIR, S_ISLNK

from s5fs.importing.ownership import Ownership
from s5fs.importing.placing import mode_at, take_attributes
from s5fs.importing.plan import CopyPlan
from s5fs.importing.source import SourceFile, SourceTree, plain_directory
from s5fs.library.globbing import resolve
from s5fs.library.process import Process, user_of


def place_archives(
    process: Process, archives: list[SourceTree], path: bytes, ownership: Ownership
) -> CopyPlan:
    """Plan the unpacking of the archives, in turn, into the directory `path`, which may be new.

    The plan's source is one tree for the whole volume, and holds the archives' problems.
    """
    whole = SourceTree("", plain_directory(0))
    whole.unchanged.add(whole.root)
    for archive in archives:
        whole.problems += archive.problems
        whole.warnings += archive.warnings
        _Unpacker(process, whole, archive).add(path)
    return CopyPlan(whole, user_of(process).root, b"/", ownership)


class _Unpacker:
    """Adds one archive's tree to `whole`, following the volume's symlinks to directories."""

    def __init__(self, process: Process, whole: SourceTree, archive: SourceTree) -> None:
        self._process = process
        self._whole = whole
        self._archive = archive
        # Directories of the archive: each with its path there, and the one that it is merged into.
        # The last is that one's path in the volume, or None if it is new.
        self._pending: list[tuple[SourceFile, bytes, SourceFile, bytes | None]] = []

    def add(self, path: bytes) -> None:
        """Add the whole archive, as unpacked into `path`."""
        root, mode = self._archive.root, mode_at(self._process, path)
        if S_ISDIR(mode):
            self._merge_with_old(root, b"", path)
        elif mode:
            raise OSError(errno.ENOTDIR, "is not a directory to unpack in", path)
        else:
            folder, name = posixpath.split(path.rstrip(b"/"))
            self._process.stat(folder + b"/")  # Raises unless it is a directory.
            self._add_file(*self._old_directory(folder), name, root, b"")
        while self._pending:
            directory, origin, target, old_path = self._pending.pop()
            for name, file in (directory.children or {}).items():
                self._add_file(target, old_path, name, file, posixpath.join(origin, name))

    def _add_file(
        self, parent: SourceFile, old_path: bytes | None, name: bytes, file: SourceFile, at: bytes
    ) -> None:
        """Give `parent` a name. `at` is the file's path in the archive."""
        assert parent.children is not None
        path = posixpath.join(old_path, name) if old_path else None
        if file.children is not None and path and S_ISDIR(mode_at(self._process, path)):
            self._merge_with_old(file, at, path)
            return
        earlier = parent.children.get(name)
        if earlier and (earlier.children is None) != (file.children is None):
            self._whole.complain(self._origin(at), "an earlier member is of another type")
            return
        self._whole.origins.setdefault(parent, {})[name] = self._origin(at)
        if file.children is None:
            parent.children[name] = file
            return
        target = parent.children.setdefault(name, plain_directory(0))
        if not (earlier and file in self._archive.implied):
            take_attributes(target, file)
        self._pending.append((file, at, target, None))

    def _merge_with_old(self, directory: SourceFile, at: bytes, path: bytes) -> None:
        """Merge a directory of the archive with the one that the volume has at `path`."""
        target, real_path = self._old_directory(path)
        is_symlink = S_ISLNK(mode_at(self._process, path, follow=False))
        if not (directory in self._archive.implied or is_symlink):
            take_attributes(target, directory)
            self._whole.unchanged.discard(target)
            self._whole.origins.setdefault(target, {})[b"."] = self._origin(at)
        self._pending.append((directory, at, target, real_path))

    def _old_directory(self, path: bytes) -> tuple[SourceFile, bytes]:
        """What stands in `whole` for a directory of the volume, and its path without symlinks."""
        real_path = os.fsencode(resolve(self._process, os.fsdecode(path), strict=True))
        directory = self._whole.root
        for name in filter(None, real_path.split(b"/")):
            assert directory.children is not None
            if name not in directory.children or directory.children[name].children is None:
                directory.children[name] = plain_directory(0)
                self._whole.unchanged.add(directory.children[name])
            directory = directory.children[name]
        return directory, real_path

    def _origin(self, at: bytes) -> bytes:
        return os.fsencode(self._archive.name) + b": " + (at or b".")
