"""Which format a volume has: every reading that could be right is weighed against the others.

No single field decides, so that one wrong field cannot turn a volume into another dialect.
"""

from __future__ import annotations

from functools import cache
from stat import S_IFDIR, S_IFREG
from typing import NamedTuple

from s5fs.disk.device import Device
from s5fs.format.codec import ENTRY_SIZE, ROOT_INODE, TYPE_MASK, Format, all_formats
from s5fs.format.dialects import COHERENT_900, SYSTEM_III
from s5fs.format.layouts import INODE_CACHE_LENGTH
from s5fs.format.superblock import State, Superblock
from s5fs.probe.reading import Reading
from s5fs.probe.unfinished import Unfinished, find_mark

_MAX_CYLINDER = 4096


class Identification(NamedTuple):
    """The best reading of a volume, and any other that is as good but gives other files."""

    reading: Reading
    rival: Reading | None = None


@cache
def formats() -> list[Format]:
    """Every format, in the order that settles a tie. V7 with little set looks like System III."""
    return sorted(all_formats(), key=lambda fmt: fmt.dialect is SYSTEM_III)


def identify(device: Device, dialect: str | None = None) -> Identification | None:
    """The best reading of the volume at the start of `device`, sound or damaged.

    `dialect` is obeyed, unless it would take a sound volume of another dialect for a damaged one.
    """
    head = device.peek(0, max(fmt.inode_offset(ROOT_INODE + 1) for fmt in formats()))
    if not (dialect or any(head)):
        return None
    if mark := find_mark(head):
        return Identification(Unfinished(device, mark))
    readings = [Reading(device, fmt, head) for fmt in formats()]
    readings = [r for r in readings if _is_candidate(r, r.format.dialect.name == dialect)]
    if not readings:
        return None
    if len(readings) > 1:
        readings.sort(key=_weight, reverse=True)
    best = readings[0]
    asked = next((r for r in readings if r.format.dialect.name == dialect), None)
    if asked and (not best.sound or _can_stand_in(asked, best)):
        return Identification(asked)
    return Identification(best, next((r for r in readings[1:] if _is_rival(best, r)), None))


def _is_candidate(reading: Reading, asked_for: bool) -> bool:
    is_900 = reading.format.dialect is COHERENT_900
    if is_900 and not (asked_for or _has_marks_of_the_900(reading.superblock)):
        return False
    if reading.has_magic or reading.has_root:
        return True
    if asked_for and any(reading.directories):
        return True
    if not (reading.sizes_possible and (reading.signed or asked_for)):
        return False
    if not reading.counts_possible:
        return asked_for and reading.credible
    return asked_for or _is_cut_short(reading) or reading.credible


def _has_marks_of_the_900(sb: Superblock) -> bool:
    """Whether this is Coherent for the Commodore 900, which has no magic number or interleave.

    Its date and totals lie where V7 has nothing. V7's lie in its inode cache, so a cache that
    starts with a zero and goes on with numbers was last written as V7.
    """
    if sb["unused"] or any(sb["fpack"]):  # The interleave and pack name of the later Coherent.
        return False
    if not (sb["time"] or sb["tfree"] or sb["tinode"] or any(sb["flags"])):
        return False
    cache = sb["inode"]
    return bool(cache[0]) or not any(cache)


def _is_cut_short(reading: Reading) -> bool:
    """Whether the image ends before the root. Noise claims a huge size too, but has no inodes."""
    root = reading.root
    is_directory = root.mode & TYPE_MASK == S_IFDIR and root.size % ENTRY_SIZE == 0
    return (
        is_directory and reading.root_in_range and reading.ends_before_root and reading.has_inodes
    )


def _can_stand_in(asked: Reading, best: Reading) -> bool:
    """Whether the dialect that was asked for reads the volume too."""
    marked = asked.signed or not best.has_magic
    return asked.readable and marked and (asked.fits or asked.size == best.size)


def _is_rival(best: Reading, other: Reading) -> bool:
    def meaning(fmt: Format) -> object:
        return fmt.order, fmt.block_size, fmt.direct

    def standing(r: Reading) -> object:
        return r.sound, r.has_magic, r.counts_possible, r.fits, r.chain.broken, _total_is_exact(r)

    return (
        best.sound
        and other.format.dialect is not best.format.dialect
        and meaning(other.format) != meaning(best.format)
        and other.sound
        and standing(other) == standing(best)
    )


def _weight(reading: Reading) -> int:
    """Score a reading. Each field counts once, so a wrong one costs the true reading little."""
    sb, chain = reading.superblock, reading.chain
    room = reading.device.size // reading.format.block_size
    evidence = (
        (16, reading.has_root),
        (8, reading.has_magic),
        (6, reading.signed),
        (6, reading.has_directories),
        (2, reading.root_is_tidy),
        (2, _addresses_in_range(reading, room)),
        (2, reading.sizes_possible and reading.root.addr[0] < reading.fsize),
        (3, reading.sizes_possible and reading.fits),
        (1, reading.fsize == room),
        (1, reading.names_block_size),
        (1, reading.batch is not None),
        (1, not chain.broken),
        (3, not chain.broken and bool(chain.blocks)),
        (3, reading.has_chain),
        (2, _total_is_exact(reading)),
        (1, len(chain.blocks) <= sb["tfree"] <= max(room, reading.fsize * reading.sizes_possible)),
        (2, sb["ninode"] <= INODE_CACHE_LENGTH),
        (1, sb["tinode"] < reading.format.inode_count(reading.isize)),
        (4, _interleave_possible(reading)),
        (3, "state" in sb and sb.state is State.CLEAN),
        (2, max(sb["flags"]) <= 1),
        (2, sb["time"] > 0),
        (1, sb.label.isascii() and sb.label.decode().isprintable()),
    )
    return sum(weight for weight, holds in evidence if holds)


def _total_is_exact(reading: Reading) -> bool:
    return reading.chain.whole and len(reading.chain.blocks) == reading.superblock["tfree"]


def _interleave_possible(reading: Reading) -> bool:
    sb = reading.superblock
    if reading.format.dialect is COHERENT_900:  # It has none, and was chosen for that.
        return True
    gap, cylinder = sb["dinfo"][:2] if "dinfo" in sb else (sb["m"], sb["n"])
    return bool(1 <= gap <= cylinder <= _MAX_CYLINDER)


def _addresses_in_range(reading: Reading, room: int) -> bool:
    """Whether nine in ten addresses are in range. A damaged inode says nothing of the format."""
    in_range = [
        reading.isize <= block < room
        for inode in reading.sample
        if inode.mode & TYPE_MASK in (S_IFREG, S_IFDIR)
        for block in inode.addr
        if block
    ]
    return bool(in_range) and sum(in_range) * 10 >= len(in_range) * 9
