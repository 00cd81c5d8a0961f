"""`os.walk` over a process's calls."""

from __future__ import annotations

import posixpath
import stat
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, AnyStr

if TYPE_CHECKING:
    from s5fs.library.process import Process


def walk(
    process: Process,
    top: AnyStr,
    topdown: bool,
    onerror: Callable[[OSError], object] | None,
    followlinks: bool,
) -> Iterator[tuple[AnyStr, list[AnyStr], list[AnyStr]]]:
    entered: set[tuple[int, int]] = set()
    # Paths to enter, and finished listings that wait for their children.
    stack: list[AnyStr | tuple[AnyStr, list[AnyStr], list[AnyStr]]] = [top]
    while stack:
        path = stack.pop()
        if isinstance(path, tuple):
            yield path
            continue
        try:
            status = process.stat(path, follow_symlinks=followlinks or path is top)
            if stat.S_ISLNK(status.st_mode) or (status.st_dev, status.st_ino) in entered:
                continue
            entered.add((status.st_dev, status.st_ino))
            names = process.listdir(path)
        except OSError as problem:
            if onerror is not None:
                onerror(problem)
            continue
        folders: list[AnyStr] = []
        files: list[AnyStr] = []
        for name in names:
            (folders if _is_directory(process, posixpath.join(path, name)) else files).append(name)
        if topdown:
            yield path, folders, files
        else:
            stack.append((path, folders, files))
        stack += [posixpath.join(path, name) for name in reversed(folders)]


def _is_directory(process: Process, path: str | bytes) -> bool:
    try:
        return stat.S_ISDIR(process.stat(path).st_mode)
    except OSError:
        return False
