"""Whose owner and mode a copy gets: the source's, or with `put --keep` the volume's."""

from __future__ import annotations

from stat import S_IFMT, S_IMODE, S_ISGID, S_ISUID

from s5fs.importing.source import SourceFile, Trail
from s5fs.kernel.storage.inode import Inode
from s5fs.messages import printable

_MOST_NAMED = 3


class Ownership:
    """Changes the source's nodes as a plan meets them.

    With `keep`, a file takes the owner and mode of the one that it replaces. With `inherit`, any
    other takes its directory's owner.
    """

    def __init__(self, keep: bool = False, inherit: bool = False) -> None:
        self._keep = keep
        self._inherit = inherit
        self._kept: dict[SourceFile, Trail] = {}  # What each has taken them from.
        self._replaced: list[tuple[Trail, int, int, int]] = []  # With the old mode, uid and gid.

    def settle(self, node: SourceFile, folder: SourceFile) -> None:
        if self._inherit and node not in self._kept:
            node.uid, node.gid = folder.uid, folder.gid

    def meet(self, node: SourceFile, old: Inode, path: Trail) -> str | None:
        """The node takes the place of `old`. Returns what stands in the way, if anything does."""
        if S_IFMT(node.mode) != S_IFMT(old.mode):
            return None
        theirs = old.mode, old.uid, old.gid
        differs = theirs != (node.mode, node.uid, node.gid)
        if not self._keep:
            if differs:
                self._replaced.append((path, *theirs))
        elif differs and node in self._kept:
            other = printable(bytes(self._kept[node]))
            return f"and {other} differ in owner or mode, so they cannot become one file"
        else:
            node.mode, node.uid, node.gid = theirs
            self._kept[node] = path
        return None

    def replaced(self) -> str:
        """The files that had another owner or mode, in a few words. Set-ID programs come first."""
        gravest = sorted(self._replaced, key=lambda old: not old[1] & (S_ISUID | S_ISGID))
        named = ", ".join(
            f"{printable(bytes(path))} (was {uid}:{gid} {S_IMODE(mode):o})"
            for path, mode, uid, gid in gravest[:_MOST_NAMED]
        )
        more = len(gravest) - _MOST_NAMED
        return f"{named} and {more} more" if more > 0 else named
