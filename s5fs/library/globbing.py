"""The searches of `Path`: matching `pathlib`'s patterns, and resolving symlinks."""

from __future__ import annotations

import errno
import os
import posixpath
import sys
from collections.abc import Iterable, Iterator
from fnmatch import fnmatchcase
from stat import S_ISDIR, S_ISLNK

from s5fs.kernel.calls.namei import MAX_SYMLINKS
from s5fs.library.damage import warn_if_damage
from s5fs.library.listing import is_directory, walk
from s5fs.library.process import Process

# The errors that say a path leads to no file.
ABSENT = (errno.ENOENT, errno.ENOTDIR, errno.ELOOP, errno.ENAMETOOLONG)


def glob(process: Process, top: str, pattern: str, case_sensitive: bool) -> Iterator[str]:
    """The paths below `top` that match a pattern, each once."""
    if pattern.startswith("/"):
        raise NotImplementedError("a pattern must be relative")
    parts = [part for part in pattern.split("/") if part not in ("", ".")]
    if not parts:
        raise ValueError(f"unacceptable pattern: {pattern!r}")
    wants_directories = pattern.endswith("/")
    paths: Iterable[str] = [top] if _exists(process, top + "/") else []
    for place, part in enumerate(parts, 1):
        only_directories = wants_directories or place < len(parts)
        if part == "**":
            # As in the `pathlib` of this Python, where a last `**` has matched files since 3.13.
            with_files = not only_directories and sys.version_info >= (3, 13)
            paths = _descendants(process, paths, with_files)
        else:
            paths = _children(process, paths, part, only_directories, case_sensitive)
    return _each_once(paths)


def _descendants(process: Process, folders: Iterable[str], with_files: bool) -> Iterator[str]:
    for folder in folders:
        yield folder
        for path, subfolders, files in walk(process, folder, True, _pass_over, False, True):
            names = subfolders + files if with_files else subfolders
            yield from (posixpath.join(path, name) for name in names)


def _children(
    process: Process, folders: Iterable[str], part: str, only_directories: bool, exact: bool
) -> Iterator[str]:
    """The paths in `folders` whose last name matches one part of a pattern."""
    is_literal = part == ".." or (exact and not any(sign in part for sign in "*?["))
    for folder in folders:
        if is_literal:
            path = posixpath.join(folder, part)
            if _exists(process, path + "/" if only_directories else path):
                yield path
            continue
        try:
            entries = process.scandir(folder)
        except OSError as problem:
            _pass_over(problem)
            continue
        for entry in entries:
            name, wanted = (entry.name, part) if exact else (entry.name.lower(), part.lower())
            if fnmatchcase(name, wanted) and (not only_directories or is_directory(entry, True)):
                yield entry.path


def _exists(process: Process, path: str) -> bool:
    try:
        process.lstat(path)
    except OSError as problem:
        _pass_over(problem)
        return False
    return True


def _pass_over(problem: OSError) -> None:
    """Go on after an error that concerns one file. Any other, as of a closed system, is raised."""
    if problem.errno not in (*ABSENT, errno.EACCES, errno.EIO):
        raise problem
    warn_if_damage(problem)


def _each_once(paths: Iterable[str]) -> Iterator[str]:
    seen = set()
    for path in paths:
        if path not in seen:
            seen.add(path)
            yield path


def resolve(process: Process, path: str, strict: bool) -> str:
    """An absolute path without its symlinks and `..`. Unless `strict`, it need not exist."""
    resolved, remaining, symlinks = "/", path.split("/")[::-1], 0
    while remaining:
        step = posixpath.normpath(posixpath.join(resolved, remaining.pop()))
        try:
            mode = process.lstat(step).st_mode
        except OSError as problem:
            if strict or problem.errno not in (*ABSENT, errno.EACCES):
                raise
            mode = 0
        if not S_ISLNK(mode):
            if strict and remaining and not S_ISDIR(mode):
                raise OSError(errno.ENOTDIR, os.strerror(errno.ENOTDIR), step)
            resolved = step
            continue
        symlinks += 1
        if symlinks > MAX_SYMLINKS:
            raise OSError(errno.ELOOP, os.strerror(errno.ELOOP), path)
        target = process.readlink(step)
        resolved = "/" if target.startswith("/") else resolved
        remaining += target.split("/")[::-1]
    return resolved
