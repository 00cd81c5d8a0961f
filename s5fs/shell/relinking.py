"""The rules of `mv` and `ln`, which refuse some things that the calls would let root do."""

from __future__ import annotations

import errno
import os
import posixpath
from collections.abc import Callable
from contextlib import suppress
from itertools import count
from stat import S_ISDIR

from s5fs.library.process import Process
from s5fs.shell.patterns import PathReport, destination, is_directory, status_of


def for_each_source(
    process: Process,
    sources: list[str],
    word: str,
    act: Callable[[str, str], None],
    report: PathReport,
    several: bool,
    follow: bool = True,
) -> None:
    """Call `act(source, new)` for each source: `new` is `word`, or a name in that directory.

    With `several`, it must be a directory. `follow` lets a symlink stand for one.
    """
    place = destination(process, word)
    into = is_directory(process, place, follow)
    if (several or sources[1:]) and not into:
        raise OSError(errno.ENOTDIR, "is not a directory to put several in", place)
    made: set[str] = set()
    for source in sources:
        new = posixpath.join(place, posixpath.basename(source.rstrip("/"))) if into else place
        try:
            if new in made:
                cause = "that would replace a file which has just been put there"
                raise OSError(errno.EEXIST, cause)
            act(source, new)
            made.add(new)
        except OSError as problem:
            report(f"{source} -> {new}", problem)


def move(process: Process, source: str, new: str) -> None:
    """Rename `source` to `new`, as `mv` does."""
    if posixpath.basename(source.rstrip("/")) in ("", ".", ".."):
        raise OSError(errno.EINVAL, "'/', '.' and '..' cannot be moved")
    status, replaced = process.lstat(source), status_of(process, new, follow=False)
    if replaced:
        if os.path.samestat(replaced, status):
            raise OSError(errno.EINVAL, "they are the same file")
        _refuse_symlink_to(process, source, replaced)
    process.rename(source, new)


def link(process: Process, target: str, new: str, symbolic: bool, force: bool) -> None:
    """Make `new` a link to `target`, as `ln` does."""
    if not symbolic and S_ISDIR(process.lstat(target).st_mode):
        raise OSError(errno.EPERM, "a directory cannot have a hard link")
    if force and status_of(process, new, follow=False):
        _link_over(process, target, new, symbolic)
    else:
        (process.symlink if symbolic else process.link)(target, new)


def _link_over(process: Process, target: str, new: str, symbolic: bool) -> None:
    """Replace `new` with a link. It is made under a spare name, so `new` is never missing."""
    replaced, folder = process.lstat(new), posixpath.dirname(new)
    if S_ISDIR(replaced.st_mode):
        raise OSError(errno.EISDIR, "a link cannot replace a directory")
    leads_to = posixpath.join(folder, target) if symbolic else target
    if _entry(process, leads_to) == _entry(process, new):
        raise OSError(errno.EINVAL, "they are the same file")
    if not symbolic and os.path.samestat(process.lstat(target), replaced):
        return
    _refuse_symlink_to(process, leads_to, replaced)
    spares = (posixpath.join(folder, f".ln{number}") for number in count())
    spare = next(path for path in spares if not status_of(process, path, follow=False))
    (process.symlink if symbolic else process.link)(target, spare)
    try:
        process.rename(spare, new)
    except OSError:
        with suppress(OSError):
            process.unlink(spare)
        raise


def _refuse_symlink_to(process: Process, path: str, replaced: os.stat_result) -> None:
    """Refuse to give a file's only name to a symlink that leads to that file."""
    behind = status_of(process, path, follow=True)
    if behind and os.path.samestat(behind, replaced) and replaced.st_nlink == 1:
        raise OSError(errno.EINVAL, "that would replace a file with a symlink to it")


def _entry(process: Process, path: str) -> tuple[int | None, str]:
    """The directory's inode and the last name, which two paths to one entry have in common."""
    folder, name = posixpath.split(path)
    status = status_of(process, folder or ".", follow=True)
    return status.st_ino if status else None, name
