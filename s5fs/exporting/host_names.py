"""Names for copies, on a host that may ignore case or ban some characters, as FAT does."""

from __future__ import annotations

import errno
import os
import posixpath
import re
from collections.abc import Callable
from itertools import count

from s5fs.exporting.cursor import DirectoryCursor

Maker = Callable[[int, bytes], None]  # Takes a directory's descriptor, and a name in it.

_BAD_NAME = (errno.EINVAL, errno.EILSEQ, errno.ENOENT)  # Each is some driver's word for it.
_BANNED_SOMEWHERE = re.compile(rb'[^ -~]|["*:<>?\\|]|[. ]\Z')


class CopyNames:
    """Gives each copy its own name, or the nearest one that is free and allowed."""

    def __init__(self, cursor: DirectoryCursor) -> None:
        self._cursor = cursor
        self._made: set[bytes] = set()
        self._moved: dict[bytes, bytes] = {}  # The place that each renamed copy got.
        self._listings: dict[bytes, set[bytes]] = {}

    def make_or_merge(self, wanted: bytes, make: Maker, merge: Maker) -> tuple[bytes, str]:
        """Make a file, or `merge` it with the one that had its name before the copy began.

        Returns its place and, if it had to take another name, why and which.
        """
        folder, name = posixpath.split(wanted)
        folder = self._moved.get(folder, folder)
        cause = "another file has taken this name"
        try:
            place = self._take(posixpath.join(folder, name), make, merge)
        except OSError as problem:
            escaped = _BANNED_SOMEWHERE.sub(lambda banned: b"%%%02X" % banned[0][0], name)
            if problem.errno not in _BAD_NAME or escaped == name:
                raise
            cause = "this filesystem refuses the name"
            place = self._take(posixpath.join(folder, escaped), make, merge)
        self._made.add(place)
        if place != wanted:
            self._moved[wanted] = place
        new = posixpath.basename(place)
        return place, f"{cause}; copied as {os.fsdecode(new)}" if new != name else ""

    def _take(self, place: bytes, make: Maker, merge: Maker) -> bytes:
        """Make or merge the file at `place`, or else at the first free one from `place~2` on."""
        for attempt in count(1):
            numbered = b"%s~%d" % (place, attempt) if attempt > 1 else place
            try:
                make(*self._cursor.reach(numbered))
                break
            except FileExistsError:
                if attempt == 1 and self._was_there(place):
                    merge(*self._cursor.reach(place))
                    break
        return numbered

    def _was_there(self, place: bytes) -> bool:
        """Whether a name predates the copy, spelt just so: `makefile` may find `Makefile`."""
        folder, name = posixpath.split(place)
        if place in self._made:
            return False
        if folder not in self._listings:
            try:
                fd = os.open(b".", os.O_RDONLY, dir_fd=self._cursor.reach(place)[0])
            except PermissionError:
                return True
            try:
                self._listings[folder] = {*map(os.fsencode, os.listdir(fd))}
            finally:
                os.close(fd)
        return name in self._listings[folder]
