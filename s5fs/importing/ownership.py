"""Choosing a copy's owner and mode: the source's, or with `put --keep` the volume's."""

from __future__ import annotations

from stat import S_IFMT, S_IMODE, S_ISGID, S_ISUID

from s5fs.importing.source import LinkedPath, SourceFile
from s5fs.kernel.storage.inode import Inode
from s5fs.messages import printable

_MOST_NAMED = 3


class Ownership:
    """Chooses the owner and mode of each file as a plan comes to it.

    With `keep`, a file takes the owner and mode of the one that it replaces. With `inherit`, any
    other takes its directory's owner.
    """

    def __init__(self, keep: bool = False, inherit: bool = False) -> None:
        self._keep = keep
        self._inherit = inherit
        self._kept: dict[SourceFile, LinkedPath] = {}  # The path whose attributes each took.
        # Each path whose attributes were replaced, with its old mode, uid and gid.
        self._replaced: list[tuple[LinkedPath, int, int, int]] = []

    def inherit(self, file: SourceFile, folder: SourceFile) -> None:
        if self._inherit and file not in self._kept:
            file.uid, file.gid = folder.uid, folder.gid

    def replace(self, file: SourceFile, old: Inode, path: LinkedPath) -> str | None:
        """Let the file take the place of `old`. Returns what stands in the way, if anything."""
        if S_IFMT(file.mode) != S_IFMT(old.mode):
            return None
        theirs = old.mode, old.uid, old.gid
        differs = theirs != (file.mode, file.uid, file.gid)
        if not self._keep:
            if differs:
                self._replaced.append((path, *theirs))
        elif differs and file in self._kept:
            other = printable(bytes(self._kept[file]))
            return f"and {other} differ in owner or mode, so they cannot become one file"
        else:
            file.mode, file.uid, file.gid = theirs
            self._kept[file] = path
        return None

    def replaced(self) -> str:
        """The files that had another owner or mode, in a few words. Set-ID programs come first."""
        ordered = sorted(self._replaced, key=lambda old: not old[1] & (S_ISUID | S_ISGID))
        named = ", ".join(
            f"{printable(bytes(path))} (was {uid}:{gid} {S_IMODE(mode):o})"
            for path, mode, uid, gid in ordered[:_MOST_NAMED]
        )
        more = len(ordered) - _MOST_NAMED
        return f"{named} and {more} more" if more > 0 else named
