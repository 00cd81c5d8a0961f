"""The mark that mkfs leaves in place of a superblock while it writes a volume in place.

Volumes are numbered in the order in which they lie. If a half-made one could not be found, the
next would take its number, and the repeated command would format that. So the first thing that
mkfs writes is this one sector, and the last is the superblock over it. The sector is a line of
text: the signature, then the fields of `Mark`.
"""

from __future__ import annotations

from contextlib import suppress
from typing import NamedTuple

from s5fs.disk.device import SECTOR, Device
from s5fs.format.codec import FIRST_INODE_BLOCK, MAX_BLOCKS, MAX_TIME, Format, all_formats
from s5fs.format.dialects import DIALECTS
from s5fs.format.superblock import Superblock
from s5fs.probe.reading import Chain, Reading

SIGNATURE = b"\xb5 mkfs.s5fs has not finished this volume:"
PLACES = sorted({dialect.superblock_offset for dialect in DIALECTS.values()})


class Mark(NamedTuple):
    """What a second run of mkfs needs to make the same volume."""

    format: Format
    blocks: int
    date: int
    boot_length: int  # How much of the boot area was kept from the volume before.

    def sector(self) -> bytes:
        fmt = self.format
        fields = (fmt.dialect.name, fmt.order.name, fmt.block_size, fmt.count_width, *self[1:])
        line = SIGNATURE + b"".join(f" {field}".encode() for field in fields) + b"\n"
        return line.ljust(SECTOR, b"\0")


def find_mark(head: bytes) -> Mark | None:
    """Read the mark from the first bytes of a volume, if it has one."""
    for place in PLACES:
        if head.startswith(SIGNATURE, place):
            line = head[place + len(SIGNATURE) : place + SECTOR].partition(b"\n")[0]
            with suppress(ValueError):  # It is damaged.
                mark = _parsed(line.decode().split())
                if mark.format.dialect.superblock_offset == place:
                    return mark
    return None


def _parsed(words: list[str]) -> Mark:
    block_size, count_width, blocks, date, boot_length = map(int, words[2:])
    name = [*words[:2], block_size]
    (fmt,) = (f for f in all_formats() if [f.dialect.name, f.order.name, f.block_size] == name)
    is_possible = (
        count_width in (2, 4)
        and FIRST_INODE_BLOCK + 1 < blocks <= MAX_BLOCKS
        and 0 <= date <= MAX_TIME
        and boot_length in (0, *PLACES)
    )
    if not is_possible:
        raise ValueError(words)
    return Mark(Format(fmt.dialect, fmt.order, block_size, count_width), blocks, date, boot_length)


class Unfinished(Reading):
    """A marked volume. To the search it is the sound one that it was to become. It never opens."""

    signed = has_root = readable = credible = has_chain = True

    def __init__(self, device: Device, mark: Mark) -> None:
        fmt = mark.format
        superblock = Superblock.blank(fmt, mark.date)
        superblock["isize"], superblock["fsize"] = FIRST_INODE_BLOCK + 1, mark.blocks
        head = bytes(fmt.dialect.superblock_offset) + superblock.raw
        super().__init__(device, fmt, head.ljust(fmt.inode_offset(fmt.inodes_per_block), b"\0"))
        self.mark = mark
        self.sample = []
        self._chain_and_format = Chain(set(), 0, whole=True), fmt
