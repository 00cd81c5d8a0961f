"""What the catalogue says of one file, and its two forms: tab-separated text and JSON."""

from __future__ import annotations

import hashlib
import json
import os
import re
import stat
import time
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

from s5fs.format.codec import clamp_time
from s5fs.messages import printable

# A limit on the holes hashed in one image, since they take no room but much time. The largest real
# file is within it.
MOST_ZEROS = 4 << 30
TOO_MANY_ZEROS = f"has no checksum: its holes would take the image's past {MOST_ZEROS >> 30} GiB"

_ZEROS = bytes(1 << 20)
_TYPES = {
    stat.S_IFREG: "file",
    stat.S_IFDIR: "directory",
    stat.S_IFLNK: "symlink",
    stat.S_IFIFO: "fifo",
    stat.S_IFCHR: "character",
    stat.S_IFBLK: "block",
}
# A spreadsheet takes a quote for the edge of a cell, and these first characters for a formula.
_UNSAFE = re.compile(r'["\\]|^[ =+@-]')


class Location(NamedTuple):
    """The image and the volume that a file is in."""

    image: str
    member: str | None  # Of a zip archive.
    volume: int | None  # None in an archive, or for a volume that was named by its offset.

    def __str__(self) -> str:
        return f"{self.image}/{self.member}" if self.member else self.image


@dataclass(slots=True)
class CatalogEntry:
    """One name in a volume or an archive: a line of the catalogue."""

    path: bytes
    mode: int
    uid: int
    gid: int
    size: int
    mtime: float
    sha256: str | None = None
    target: bytes | None = None
    device: tuple[int, int] | None = None
    user: bytes | None = None
    group: bytes | None = None
    whole: bool = True

    def as_json(self, place: Location) -> str:
        def text(name: bytes | None) -> str | None:
            return None if name is None else os.fsdecode(name)

        facts = {
            **place._asdict(),
            "path": text(self.path),
            "type": self._type(),
            "mode": self._mode(),
            "uid": self.uid,
            "gid": self.gid,
            "user": text(self.user),
            "group": text(self.group),
            "size": self.size,
            "date": self._date(),
            "sha256": self.sha256,
            "whole": self.whole,
            "target": text(self.target),
            "device": self.device,
        }
        return json.dumps(facts)

    def as_text(self, place: Location) -> str:
        """Tab-separated fields. A device's size is its numbers; a symlink's target is hashed."""
        owner = b"%s:%s" % (self.user or b"%d" % self.uid, self.group or b"%d" % self.gid)
        fields = (
            _escaped(str(place)),
            str(place.volume or ""),
            _escaped(self.path),
            self._type(),
            self._mode(),
            _escaped(owner),
            ",".join(map(str, self.device)) if self.device else str(self.size),
            self._date(),
            hashlib.sha256(self.target).hexdigest() if self.target else self.sha256 or "",
            "whole" if self.whole else "partial",
        )
        return "\t".join(fields)

    def _type(self) -> str:
        return _TYPES.get(stat.S_IFMT(self.mode), "other")

    def _mode(self) -> str:
        return f"{stat.S_IMODE(self.mode):04o}"

    def _date(self) -> str:
        return time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime(clamp_time(self.mtime)))


class Hasher:
    """Gives the checksums of one volume's or archive's files, within `MOST_ZEROS`."""

    def __init__(self) -> None:
        self._zeros_left = MOST_ZEROS

    def sha256(self, pieces: Iterable[tuple[int, bytes]], size: int, stored: int) -> str | None:
        """Hash a file that has `stored` bytes in `pieces`, by offset, and holes up to `size`."""
        if size - stored > self._zeros_left:
            return None
        self._zeros_left -= size - stored
        digest, done = hashlib.sha256(), 0
        for offset, data in pieces:
            _add_zeros(digest, offset - done)
            digest.update(data)
            done = offset + len(data)
        _add_zeros(digest, size - done)
        return digest.hexdigest()


def _add_zeros(digest: hashlib._Hash, count: int) -> None:
    for left in range(count, 0, -len(_ZEROS)):
        digest.update(_ZEROS[:left])


def _escaped(name: str | bytes) -> str:
    """A name that stays text in a terminal or a spreadsheet. `printf %b` gives it back."""
    return printable(_UNSAFE.sub(lambda found: f"\\x{ord(found[0]):02x}", os.fsdecode(name)))
