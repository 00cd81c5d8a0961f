"""Words for the user: safe names and one-line errors. Every package may import this."""

from __future__ import annotations

import errno
import os
import stat
import sys
from collections.abc import Iterator
from contextlib import contextmanager

# True while one of our commands runs. Its advice is in flags, and it may draw a progress bar.
in_command = False
program = "s5fs"  # The name of that command.

_KINDS = {
    stat.S_IFREG: "regular file",
    stat.S_IFDIR: "directory",
    stat.S_IFLNK: "symlink",
    stat.S_IFIFO: "FIFO",
    stat.S_IFCHR: "character device",
    stat.S_IFBLK: "block device",
}


def check_host() -> None:
    """Raise `OSError` on a host that s5fs cannot run on."""
    if sys.platform == "win32" or os.name == "nt":
        raise OSError(errno.ENOTSUP, "Windows is not supported; run s5fs under WSL")


def kind_of(mode: int) -> str:
    """The type of a file, in words."""
    return _KINDS.get(stat.S_IFMT(mode), "file of an obsolete type")


class MisreadWarning(RuntimeWarning):
    """The whole volume may be read wrong, as when its sectors are out of order."""


class DamageWarning(RuntimeWarning):
    """Some of what was just read from a file or directory may be wrong."""


def printable(name: str | bytes) -> str:
    """A name from an image, with control characters and undecodable bytes written as `\\xNN`."""
    text = os.fsdecode(name)
    if text.isprintable():
        return text
    return "".join(
        character
        if character.isprintable()
        else "".join(f"\\x{byte:02x}" for byte in os.fsencode(character))
        for character in text
    )


def shell_word(path: str) -> str:
    """A path as an argument, which no program takes for an option or QEMU for a protocol."""
    import shlex

    is_ambiguous = path.startswith("-") or ":" in path
    return shlex.quote(os.path.join(".", path) if is_ambiguous else path)


def shell_option(name: str, value: str) -> str:
    """An option and its value as shell words. A value that looks like an option is joined on."""
    import shlex

    return f"--{name}{'=' if value.startswith('-') else ' '}{shlex.quote(value)}"


def describe(error: OSError) -> str:
    """An error as one line, `subject: cause`."""
    cause = error.strerror or str(error)
    names = [name for name in (error.filename, error.filename2) if isinstance(name, (str, bytes))]
    subject = " -> ".join(os.fsdecode(name) or "''" for name in names)
    return printable(f"{subject}: {cause}" if subject else cause)


@contextmanager
def errors_about(path: str) -> Iterator[None]:
    """Give `path` to an error that names no file, as those of `write` and `close` do not."""
    try:
        yield
    except OSError as error:
        error.filename = error.filename or path
        raise


def warn(program: str, message: str) -> None:
    """Print one line on standard error."""
    print(f"{program}: {message}", file=sys.stderr, flush=True)


def notify(subject: str, notice: str) -> None:
    """Say something that is no failure: on standard error, or for a library's caller in its log."""
    if in_command:
        warn(program, printable(f"{subject}: {notice}"))
    else:
        import logging

        logging.getLogger("s5fs").warning("%s", printable(f"{subject}: {notice}"))
