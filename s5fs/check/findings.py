"""Every kind of fault that fsck can find, in the order in which it looks for them.

A row has the code, the message, and on its second line the repair. The codes are public: never
rename one.
"""

from __future__ import annotations

from typing import NamedTuple


class Problem(NamedTuple):
    """A kind of fault. A `Finding` is one instance of it."""

    code: str
    message: str  # A template for `str.format`.
    repair: str  # What the repair does, as the user is asked and told.
    preen: bool = False  # Whether a crash can cause it, so that -p may repair it unasked.
    optional: bool = False  # Whether later repairs are safe if this one is declined.


# fmt: off
_ROWS = (
    # passes/geometry.py
    Problem("superblock-lost", "{guess}",
            "write a new one"),
    Problem("signature", "the superblock lacks the marks of {dialect}",
            "write them"),
    Problem("block-size", "the block size code is {recorded}, but blocks have {actual} bytes",
            "correct the field"),
    Problem("inode-list-size", "data is said to start at block {recorded}, but starts at {actual}",
            "correct the field"),
    Problem("volume-size", "the size is given as {recorded} blocks, but the volume has {actual}",
            "correct the field"),
    Problem("image-short", "the image holds only {present} of the volume's {recorded} blocks",
            "extend the image file, or else shrink the volume"),
    Problem("file-cut-short", "the image ends before {count} of its blocks",
            "let them read as zeros"),

    # passes/inodes.py
    Problem("filler-inode", "the inode is {filler}",
            "clear it"),
    Problem("bad-block-inode", "the list of bad blocks has mode {mode:o}",
            "make it a regular file", preen=True),
    Problem("bad-type", "mode {mode:o} has no known file type",
            "set the type by its contents, or clear it if it has none"),
    Problem("wrong-type", "its mode is {mode:o}, but it holds {contents}",
            "set the type by its contents"),
    Problem("size-too-small", "its size is {recorded}, but its contents reach to {actual}",
            "raise the size", preen=True),
    # passes/salvage.py
    Problem("root-inode", "the root directory's inode is destroyed",
            "rebuild it, with its old first block if that is found"),
    Problem("directory-inode", "the directory's inode is destroyed, or has lost its first block",
            "rebuild it from the blocks it left"),
    # passes/wiped.py
    Problem("indirect-wiped", "indirect block {blocks} is blank, and some data is in no file",
            "leave a hole there"),
    Problem("directory-wiped", "its block {blocks} is blank, and some files have no name",
            "leave it empty"),

    # passes/blocks.py
    Problem("garbage-indirect", "indirect block {blocks} holds something other than addresses",
            "keep the addresses that are possible"),
    Problem("bad-address", "it names block {blocks}, outside the volume",
            "leave a hole there"),
    Problem("address-in-inode-list", "it names block {blocks}, before the first data block",
            "leave a hole there"),
    Problem("duplicate-block", "it shares block {blocks} with {other}",
            "give it its own copy, or a hole if there is no room"),
    Problem("blocks-past-size", "it owns block {blocks}, past its size of {size}",
            "free what is past the size", preen=True),
    # passes/inodes.py again, now that the addresses are sound
    Problem("bad-size", "its size of {recorded} is impossible",
            "set the size by its blocks"),

    # passes/names.py
    Problem("directory-hole", "the directory lacks {count} of its blocks",
            "close the gaps"),
    Problem("entry-bad-inode", "the name is of an inode that cannot exist",
            "remove the name", optional=True),
    Problem("entry-free-inode", "the name is of a free inode",
            "remove the name", optional=True),
    Problem("stray-dot", "only a directory's first two entries may have this name",
            "remove the name", optional=True),
    Problem("empty-name", "its name is empty",
            "name it by its inode number", optional=True),
    Problem("slash-in-name", "its name {name} contains a slash",
            "put _ in its place", optional=True),
    Problem("duplicate-name", "the directory has this name twice",
            "rename the second, or remove it if both are one file", optional=True),
    Problem("bad-dot", "its first entry is not a . that names itself",
            "write the entry"),
    Problem("missing-dotdot", "its second entry is not a .. that names a directory",
            "write the entry"),

    # passes/connectivity.py and orphans.py
    Problem("directory-loop", "the directory is inside itself",
            "remove the name that closes the loop"),
    Problem("directory-two-names", "this is a second name of the directory {other}",
            "remove this name, or give it back to a directory it was replacing",
            preen=True, optional=True),
    Problem("wrong-dotdot", "its .. names inode {recorded}, but its parent is inode {actual}",
            "point it to the parent", optional=True),
    Problem("unnamed-inode", "it has no name, and {reason}",
            "clear it", preen=True, optional=True),
    Problem("orphan-file", "a file of {size} bytes has lost its name",
            "reconnect it in lost+found", preen=True, optional=True),
    Problem("orphan-directory", "a directory has lost its name",
            "reconnect it in lost+found, with all it holds", preen=True, optional=True),
    Problem("no-room", "there is no free block or directory slot to reconnect it with",
            "clear it"),
    Problem("link-count-high", "its link count is {recorded}, and should be {actual}",
            "lower the count", preen=True, optional=True),
    Problem("link-count-low", "its link count is {recorded}, and should be {actual}",
            "raise the count", optional=True),

    # passes/freespace.py
    Problem("free-list-broken", "the free list {fault}",
            "rebuild the free list", preen=True, optional=True),
    Problem("free-block-in-use", "block {blocks} is in use, yet on the free list",
            "rebuild the free list", preen=True, optional=True),
    Problem("blocks-missing", "block {blocks} is neither in use nor on the free list",
            "rebuild the free list", preen=True, optional=True),
    Problem("inode-cache", "the cache of free inodes {fault}",
            "empty the cache", preen=True, optional=True),
    Problem("free-block-total", "the total of free blocks is {recorded}, and should be {actual}",
            "correct the total", preen=True, optional=True),
    Problem("free-inode-total", "the total of free inodes is {recorded}, and should be {actual}",
            "correct the total", preen=True, optional=True),
    Problem("not-clean", "the volume is not marked clean",
            "mark it clean", preen=True, optional=True),
)
# fmt: on

PROBLEMS = {row.code: row for row in _ROWS}
