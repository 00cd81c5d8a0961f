"""The shell's patterns, for paths in an image. A name that exists as it is written always wins."""

from __future__ import annotations

import errno
import os
import re
from collections.abc import Callable, Iterable, Iterator
from fnmatch import fnmatchcase
from itertools import chain
from stat import S_ISDIR
from typing import AnyStr

from s5fs.kernel.calls.namei import DOTS, namei
from s5fs.kernel.storage import directory
from s5fs.library.process import Process, user_of

PathReport = Callable[[str, OSError], None]

_ANY_DEPTH = "**"
_ABSENT = (errno.ENOENT, errno.ENOTDIR, errno.ENAMETOOLONG, errno.ELOOP)
# An escaped character, or a set with its negation and its members.
_TOKEN = re.compile(r"\\(.)|\[([!^]?)(\]?(?:\[:[a-z]+:\]|[^\]])*)\]", re.DOTALL)
_CLASSES = {
    "alnum": "0-9A-Za-z",
    "alpha": "A-Za-z",
    "blank": " \t",
    "cntrl": "\x01-\x1f\x7f",
    "digit": "0-9",
    "graph": '"-~!',
    "lower": "a-z",
    "print": " -~",
    "punct": '"-/!:-@[-`{-~',
    "space": " \t-\r",
    "upper": "A-Z",
    "xdigit": "0-9A-Fa-f",
}


def _fail(path: str, problem: OSError) -> None:
    raise OSError(problem.errno, problem.strerror, path)


def expand(process: Process, words: Iterable[str], report: PathReport = _fail) -> list[str]:
    """The paths that each word stands for, sorted. A word with no pattern is passed on unchecked.

    `report` hears of a pattern that matches nothing (ENOENT), and of a directory on the way that
    cannot be read whole. By default, either raises.
    """
    paths = []
    for word in words:
        found = _matches(process, word, report) if _is_pattern(word) else [word]
        if not found:
            report(word, OSError(errno.ENOENT, "No such file: nothing in the image matches"))
        paths += found
    return paths


def outermost(paths: list[AnyStr]) -> list[AnyStr]:
    """Drop the matches that lie within another, for a command that takes whole trees.

    `paths` are those of one word, in the order of `expand`.
    """
    kept: list[AnyStr] = []
    for path in paths:
        if not (kept and os.fsencode(path).startswith(os.fsencode(kept[-1]).rstrip(b"/") + b"/")):
            kept.append(path)
    return kept


def destination(process: Process, word: str) -> str:
    """Where something is to go. A pattern may pick one directory, but never a file to replace."""
    if not _is_pattern(word):
        return word
    found = _matches(process, word, _fail)
    if not found or not all(is_directory(process, path) for path in found):
        return new_name(process, word)
    if len(found) > 1:
        raise OSError(errno.EINVAL, f"matches {len(found)} directories; name one", word)
    return found[0]


def new_name(process: Process, word: str) -> str:
    """The path for a new file. Its last name stays; a pattern before that picks one directory."""
    folder = word[: word.rstrip("/").rfind("/") + 1]
    return destination(process, folder) + word[len(folder) :]


def status_of(process: Process, path: str, follow: bool) -> os.stat_result | None:
    """A file's status, or None if it cannot be had."""
    try:
        return process.stat(path, follow_symlinks=follow)
    except OSError:
        return None


def is_directory(process: Process, path: str, follow: bool = True) -> bool:
    status = status_of(process, path, follow)
    return status is not None and S_ISDIR(status.st_mode)


def _is_pattern(word: str) -> bool:
    return any(character in word for character in "*?[")


def _matches(process: Process, word: str, report: PathReport) -> list[str]:
    """The paths that exist and match, sorted."""
    paths = [""]
    parts = re.findall("([^/]*)(/*)", word)
    last = max(place for place, (name, _) in enumerate(parts) if name)
    for place, (pattern, slashes) in enumerate(parts):
        if pattern == _ANY_DEPTH:
            found = (_any_depth(process, path, slashes, place == last, report) for path in paths)
            paths = [*dict.fromkeys(chain.from_iterable(found))]
        elif _is_pattern(pattern):
            paths = [
                path + name + slashes
                for path in paths
                for name in _names(process, path, pattern, report)
            ]
        else:
            paths = [path + pattern + slashes for path in paths]
    return sorted((path for path in paths if _exists(process, path)), key=_components)


def _components(path: str) -> list[bytes]:
    return os.fsencode(path).split(b"/")


def _any_depth(
    process: Process, top: str, slashes: str, is_last: bool, report: PathReport
) -> Iterator[str]:
    """What `**` stands for: `top` and each directory beneath it, or at the end, all they hold.

    It enters no symlink and no hidden directory, and no directory twice.
    """
    if _exists(process, top + _ANY_DEPTH):
        yield top + _ANY_DEPTH + slashes
        return
    pending, entered = [top], set()
    while pending:
        folder = pending.pop()
        status = status_of(process, folder + ".", follow=True)
        if not status or (status.st_dev, status.st_ino) in entered:
            continue
        entered.add((status.st_dev, status.st_ino))
        if not is_last:
            yield folder
        for name in reversed(_names(process, folder, None, report)):
            if is_last:
                yield folder + name + slashes
            try:
                if S_ISDIR(process.lstat(folder + name).st_mode):
                    pending.append(f"{folder}{name}/")
            except OSError as problem:  # It may be a directory that holds a match.
                report(folder + name, problem)


def _names(process: Process, folder: str, pattern: str | None, report: PathReport) -> list[str]:
    """The names in a directory that match. With no pattern, all that are not hidden."""
    try:
        with namei(user_of(process), os.fsencode(folder + ".")) as dp, dp.lock:
            index = directory.index_of(dp)
    except OSError as problem:
        if problem.errno not in _ABSENT:
            report(folder or ".", problem)
        return []
    if pattern and os.fsencode(pattern) in index.numbers:
        return [pattern]
    if index.damage:
        report(folder or ".", index.damage)
    plain = _TOKEN.sub(_for_fnmatch, pattern or "*")
    names = (os.fsdecode(name) for name in sorted(index.numbers) if name not in DOTS)
    shown = (name for name in names if plain.startswith(".") or not name.startswith("."))
    return [name for name in shown if fnmatchcase(name, plain)]


def _for_fnmatch(token: re.Match[str]) -> str:
    """Respell a token for `fnmatch`, which lacks the backslash, `[^...]` and `[[:digit:]]`."""
    escaped, negation, members = token.groups()
    if escaped:
        return f"[{escaped}]" if _is_pattern(escaped) else escaped
    members = re.sub(r"\[:([a-z]+):\]", lambda name: _CLASSES.get(name[1], ""), members)
    return f"[{negation and '!'}{members}]"


def _exists(process: Process, path: str) -> bool:
    """Whether a name exists. One with a damaged inode does, so that the command can report it."""
    try:
        process.lstat(path)
    except OSError as problem:
        return problem.errno not in _ABSENT
    return True
