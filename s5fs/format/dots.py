"""The two entries with which every directory begins: `.` and `..`."""

from __future__ import annotations

from s5fs.format.codec import ENTRY_SIZE, Format

DOTS_SIZE = 2 * ENTRY_SIZE


def dots_in(fmt: Format, block: bytes | bytearray) -> tuple[int, int]:
    """The inodes that a block's `.` and `..` name, or 0 for one that is not there.

    A directory names itself if the first is its own number.
    """
    (dot, first), (dotdot, second) = fmt.unpack_entries(block[:DOTS_SIZE])
    return dot if first == b"." else 0, dotdot if second == b".." else 0
