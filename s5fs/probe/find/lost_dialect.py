"""The dialect of a volume whose superblock is lost.

Dialects of one shape have the same files, so a wrong guess costs a rescue nothing but the reading
of device numbers. It matters to fsck, which writes a new superblock, and so it is always said.
"""

from __future__ import annotations

from functools import cached_property
from stat import S_IFDIR, S_IFIFO, S_IFLNK

from s5fs.disk.device import SECTOR, Device
from s5fs.format.codec import (
    FIRST_INODE_BLOCK,
    LINK_MAX,
    MAX_BLOCKS,
    ROOT_INODE,
    TYPE_MASK,
    Format,
)
from s5fs.format.dots import dots_in
from s5fs.format.long_names import CONTINUED
from s5fs.format.superblock import Superblock
from s5fs.probe.detect import formats
from s5fs.probe.find.lost_start import directory_pattern, files_in, shape
from s5fs.probe.find.scan import matches
from s5fs.probe.reading import LONGEST_LIST, Reading, is_wiped

# Chain blocks are looked for in this many pieces, spread over the volume.
_PIECES, _PIECE_BLOCKS = 32, 256
# The dialects that usually come with a partition table, or with a name in the root.
_USUAL = {
    "3B2 VTOC": ["svr4"],
    "MBR and VTOC": ["svr4"],
    "MBR and divvy": ["xenix"],
    "UNIX PC label": ["unixpc"],
    b"coherent": ["coherent", "coherent900"],
    b"xenix": ["xenix", "xenix3"],
}


class GuessedReading(Reading):
    """A reading with a blank superblock. `isize` and `fsize` are only upper bounds."""

    def __init__(self, device: Device, fmt: Format) -> None:
        table = fmt.inode_offset(1)
        head = bytes(table) + device.peek(table, SECTOR)
        super().__init__(device, fmt, head)
        self.fsize = min(device.size // fmt.block_size, MAX_BLOCKS)
        self.isize = min(self.fsize, FIRST_INODE_BLOCK + LONGEST_LIST // fmt.block_size)
        self.files = []
        for at, inode in files_in(device, table, self.isize * fmt.block_size, fmt):
            if at < min(self.isize, inode.addr[0]) * fmt.block_size:
                self.isize = min(self.isize, inode.addr[0])
                self.files.append(inode)
        newest = max((inode.ctime for inode in self.files), default=0)
        self.superblock = Superblock.blank(fmt, max(newest, 1))
        self.was_wiped = self._superblock_is_wiped()

    @property
    def credible(self) -> bool:
        return True

    @cached_property
    def has_long_names(self) -> bool:
        """Whether a directory has pieces of long names, which a repair would take for damage."""
        entries = (entry for block in self._directory_blocks for entry in self._entries(block))
        return any(n == CONTINUED and name[-1:].isalnum() and name[13:] for n, name in entries)

    def _superblock_is_wiped(self) -> bool:
        fmt = self.format
        for start in range(SECTOR, fmt.inode_offset(1), SECTOR):
            sector = self.device.peek(start, SECTOR)
            has_isize = FIRST_INODE_BLOCK < fmt.superblock_layout.get(sector, "isize") <= self.isize
            if (has_isize or start == fmt.dialect.superblock_offset) and not is_wiped(sector):
                return False
        return True

    def evidence(self) -> int:
        """Count the full chain blocks of this dialect, less any kind of file that it lacks."""
        fmt, size = self.format, self.format.block_size
        full = fmt.pack_batch([0] * fmt.dialect.batch_length)[: fmt.count_width]
        links = 0
        for first in range(self.isize, self.fsize, max(self.fsize // _PIECES, _PIECE_BLOCKS)):
            piece = self.device.peek(first * size, _PIECE_BLOCKS * size)
            starts = (at for at in range(0, len(piece), size) if piece.startswith(full, at))
            links += sum(self._is_batch(piece[at : at + size]) for at in starts)
        lacks = {S_IFLNK: not fmt.dialect.has_symlinks, S_IFIFO: not fmt.dialect.has_fifos}
        named = (inode for inode in self.sample if 0 < inode.nlink <= LINK_MAX and inode.mtime)
        return 2 * links - any(lacks.get(inode.mode & TYPE_MASK) for inode in named)

    def names_in_root(self) -> set[bytes]:
        for block in self._directory_blocks:
            if dots_in(self.format, self.block(block))[0] == ROOT_INODE:
                return {name for number, name in self._entries(block) if number}
        return set()

    def _is_batch(self, block: bytes) -> bool:
        free = (self.format.unpack_batch(block) or [])[1:]
        limit = min(2 * self.fsize, MAX_BLOCKS)  # The image may be cut short.
        in_range = {number for number in free if FIRST_INODE_BLOCK < number < limit}
        return 0 < len(free) == len(in_range)

    @cached_property
    def _directory_blocks(self) -> list[int]:
        """Some directory blocks: early ones, with an inode or without, and those of `files`."""
        size = self.format.block_size
        early = self.device.peek(0, min(self.isize + _PIECE_BLOCKS, self.fsize) * size)
        blocks = [at // size for at in matches(early, directory_pattern(self.format.order), size)]
        directories = (inode for inode in self.files if inode.mode & TYPE_MASK == S_IFDIR)
        return blocks + [block for inode in directories for block in inode.addr[:2] if block]

    def _entries(self, block: int) -> list[tuple[int, bytes]]:
        return list(self.format.unpack_entries(self.block(block)))


def guess_dialect(
    device: Device, like: Format, asked: str | None, scheme: str | None
) -> GuessedReading:
    """Choose among the formats with the shape of `like`. `scheme` names the partition table."""
    guesses = [GuessedReading(device, fmt) for fmt in formats() if shape(fmt) == shape(like)]
    signs = (scheme or "", *guesses[0].names_in_root())
    usual = {name for sign in signs for name in _USUAL.get(sign, ())}
    for guess in guesses:
        if guess.format.dialect.name == asked:
            guess.guess = f"the superblock is lost; the volume is taken for {asked}, as asked"
            return guess
    evidence = [guess.evidence() for guess in guesses]
    left = [guess for guess, found in zip(guesses, evidence, strict=True) if found == max(evidence)]
    # Where Xenix has its second sector of boot code, the others have their superblock.
    left.sort(key=lambda guess: (not guess.was_wiped, guess.format.dialect.name not in usual))
    best, *others = (guess.format.dialect.name for guess in left)
    verdict = f"what is left shows the volume to be {best}"
    if others:
        rivals = " or ".join(others)
        verdict = f"{best} is a guess, as {rivals} would fit too (choose with --dialect)"
    left[0].guess = f"the superblock is lost; {verdict}"
    return left[0]
