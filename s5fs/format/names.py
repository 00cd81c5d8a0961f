"""Words for what an image holds, safe to show on a terminal."""

from __future__ import annotations

import os
import stat

_KINDS = {
    stat.S_IFREG: "regular file",
    stat.S_IFDIR: "directory",
    stat.S_IFLNK: "symlink",
    stat.S_IFIFO: "FIFO",
    stat.S_IFCHR: "character device",
    stat.S_IFBLK: "block device",
}


def kind_of(mode: int) -> str:
    return _KINDS.get(stat.S_IFMT(mode), "file of an obsolete type")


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
