"""The modes that `chmod` takes, with the meaning that GNU's gives them."""

from __future__ import annotations

import re
from functools import reduce
from operator import or_
from stat import S_IMODE, S_ISDIR, S_ISGID, S_ISUID

_UMASK = 0o022
_ALL = 0o7777
_SET_ID = S_ISUID | S_ISGID
_WHO = {"u": 0o4700, "g": 0o2070, "o": 0o1007, "a": _ALL}
_BITS = {"r": 0o444, "w": 0o222, "x": 0o111, "s": _SET_ID, "t": 0o1000}
_SHIFTS = {"u": 6, "g": 3, "o": 0}
_OCTAL = "0*[0-7]{1,4}"
_CLAUSE = re.compile(rf"([ugoa]*)((?:[-+=](?:[ugo]|[rwxXst]*))+)|()([-+=]{_OCTAL})")


def is_mode(text: str) -> bool:
    """Whether `text` is an octal or a symbolic mode."""
    return bool(re.fullmatch(_OCTAL, text) or all(map(_CLAUSE.fullmatch, text.split(","))))


def changed_mode(text: str, mode: int) -> int:
    """The permission bits that a file of `mode` gets. `text` has passed `is_mode`."""
    is_directory, bits = S_ISDIR(mode), S_IMODE(mode)
    kept = _SET_ID if is_directory else 0  # A directory loses these only if they are named.
    if text.isdecimal():
        return int(text, 8) | (bits & kept if len(text) < 5 else 0)
    for clause in text.split(","):
        who, *actions = re.split("(?=[-+=])", clause)
        scope = _union(_WHO, who)
        for operator, what in ((action[0], action[1:]) for action in actions):
            if what.isdecimal():
                named, cleared = int(what, 8), _ALL
            else:
                named = _named(what, bits, is_directory) & (scope or ~_UMASK)
                cleared = (scope or _ALL) & ~kept
            if operator == "=":
                bits &= ~cleared
            bits = bits & ~named if operator == "-" else bits | named
    return bits


def _named(what: str, bits: int, is_directory: bool) -> int:
    """The bits that letters such as `rwX` or `u` stand for, in all three places."""
    if what in _SHIFTS:
        return (bits >> _SHIFTS[what] & 7) * 0o111
    return _union(_BITS, what.replace("X", "x" if is_directory or bits & 0o111 else ""))


def _union(table: dict[str, int], letters: str) -> int:
    return reduce(or_, (table[letter] for letter in letters), 0)
