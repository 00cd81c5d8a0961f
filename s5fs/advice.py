"""Errors and warnings for Python callers, in whose advice `--volume 2` becomes `volume=2`.

Messages are written once, as the commands say them. Each public function is wrapped in
`in_python_terms`, which rewords its errors unless a command is running.
"""

from __future__ import annotations

import functools
import os
import re
import sys
import warnings
from collections.abc import Callable
from typing import ParamSpec, TypeVar

from s5fs import messages

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

# Flags with no value, and what a Python caller passes in their place.
_SWITCHES = {
    "--rescue": "rescue=True",
    "--as-is": "as_is=True",
    "--force": "force=True",
    "-F": "force=True",
    "--no-undo": "undo=False",
    "--skip-damaged": "skip_damaged=True",
}
# Flags with a value, and the keyword for each.
_KEYWORDS = {
    "--volume": "volume",
    "--offset": "offset",
    "--dialect": "dialect",
    "--order": "order",
    "--member": "member",
    "--mapfile": "mapfile",
    "--owner": "owner",
    "--time": "time",
    "--inodes": "inodes",
    "-N": "inodes",
    "-L": "label",
    "--block-size": "block_size",
    "-b": "block_size",
}
_FSCK_MODES = {"-n": "no", "-p": "preen", "-y": "yes"}

_WORD = r"""(?:[\w@%+=:,./-]+|'[^']*'(?:"'"'[^']*')*)"""  # As `shlex.quote` writes it.
_FLAG = "|".join(map(re.escape, [*_SWITCHES, *_KEYWORDS]))
_OPTION = rf"(?:{'|'.join([*_FSCK_MODES, *_SWITCHES])}|--[a-z-]+ {_WORD})"
# In a sentence, a flag's value is a number, a name in capitals, a quoted word or a file's name.
_VALUE = r"""\d+\b|[A-Z]+\b|'[^']*'(?:"'"'[^']*')*|[\w/]+(?:[./-]\w+)+"""
_ADVICE = "|".join(
    [
        r"(?P<for_mount> \(to mount: [^)]*\))",
        rf"'fsck\.s5fs (?P<quoted_fsck>(?:{_OPTION} )*{_WORD})'",
        rf"fsck\.s5fs(?P<fsck>(?: {_OPTION})+ {_WORD}|)",
        r"s5fs\.fsck\(.*?, mode=",  # Reworded already.
        r"(?P<size>(?<= )SIZE\b)",
        r"(?P<info>'s5fs info')",
        r"(?<!\w)'[a-z][\w.-]* [^']*'",  # Any other command keeps its flags.
        rf"(?<![^ (])(?P<flag>{_FLAG})(?![\w=-])(?: (?P<value>{_VALUE}))?",
    ]
)


def in_python_terms(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Wrap a public function, so that the advice in its errors is reworded."""

    @functools.wraps(function)
    def wrapper(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        try:
            return function(*args, **kwargs)
        except OSError as error:
            reword_error(error)
            raise

    return wrapper


def warn_caller(warning: Warning) -> None:
    """Issue a warning at the line of the caller's program that called into this package."""
    package = os.path.join(os.path.dirname(__file__), "")
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(warning, stacklevel=level)


def reword_error(error: OSError) -> None:
    """Reword an error in place. Doing so twice is harmless."""
    if error.strerror and (text := reworded(error.strerror)) != error.strerror:
        error.strerror, error.args = text, (error.errno, text)


def reworded(text: str) -> str:
    """A message as the caller should read it: in Python's terms, unless a command is running."""
    if messages.in_command or not ("-" in text or "s5fs" in text or "SIZE" in text):
        return text
    return re.sub(_ADVICE, _replacement, text)


def _replacement(match: re.Match[str]) -> str:
    if match["for_mount"]:
        return ""
    if match["size"]:
        return "size"
    if match["info"]:
        return "s5fs.volumes()"
    if match["flag"] in _SWITCHES:
        return " ".join(filter(None, (_SWITCHES[match["flag"]], match["value"])))
    if match["flag"]:
        return _keyword(match["flag"], match["value"] or "")
    arguments = match["quoted_fsck"] or match["fsck"]
    return match[0] if arguments is None else _fsck_call(arguments)


def _fsck_call(arguments: str) -> str:
    """The call that does what `fsck.s5fs` does with these arguments. With no mode, it repairs."""
    *options, image = re.findall(rf"{_OPTION}(?= )|{_WORD}", arguments) or ["'<image>'"]
    mode, keywords = "yes", []
    for flag, _, value in (option.partition(" ") for option in options):
        if flag in _FSCK_MODES:
            mode = _FSCK_MODES[flag]
        else:
            keywords.append(_SWITCHES.get(flag) or _keyword(flag, value))
    name = "image" if image == "'<image>'" else repr(_unquoted(image))
    return f"s5fs.fsck({', '.join([name, f'mode={mode!r}', *keywords])})"


def _keyword(flag: str, value: str) -> str:
    """`keyword=value`. A number, or a placeholder such as NAME, is not put in quotes."""
    is_bare = re.fullmatch(r"\d*|N|NAME", value) and flag != "--member"
    keyword = _KEYWORDS.get(flag, flag.lstrip("-"))
    return f"{keyword}={value if is_bare or not value else repr(_unquoted(value))}"


def _unquoted(word: str) -> str:
    return word[1:-1].replace("""'"'"'""", "'") if word.startswith("'") else word
