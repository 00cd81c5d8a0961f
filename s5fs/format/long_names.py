"""The long names of SCO's EAFS and ES51K, each of which takes several directory entries.

Every piece of a name but the last has the inode number 0xFFFF. The last has the file's number.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator

LONG_NAME_MAX = 255
CONTINUED = 0xFFFF

Slot = tuple[int, int, bytes]  # Its place in the directory, an inode number and a name.


def join_long_names(slots: Iterable[Slot]) -> Iterator[Slot]:
    """The last slot of each name, with the whole name. An empty slot ends a name too.

    A name that is too long, or that has a gap where a block is lost, comes as an empty one.
    """
    pieces: list[bytes] = []
    first = 0
    for slot, number, piece in slots:
        if not pieces:
            first = slot
        pieces.append(piece)
        if number != CONTINUED:
            name = b"".join(pieces)
            is_whole = len(name) <= LONG_NAME_MAX and slot - first == len(pieces) - 1
            yield slot, number, name if is_whole else b""
            pieces.clear()
