"""Telling of doubtful bytes as the kernel reads them out, for the library and the mount.

Each read gets a quick look. Only a file that fails it is read whole, and judged by `CheckedTree`.
"""

from __future__ import annotations

import threading
from collections import deque
from collections.abc import Callable
from contextlib import suppress

from s5fs.disk.device import SECTOR
from s5fs.disk.filler import FILLERS, filler_in
from s5fs.format.codec import ENTRY_SIZE, ROOT_INODE
from s5fs.kernel.storage.bmap import bmap
from s5fs.kernel.storage.inode import Inode
from s5fs.kernel.storage.volume import Volume
from s5fs.probe.suspect_ranges import Doubt, SuspectRanges
from s5fs.reader.checked_tree import CheckedTree
from s5fs.reader.locator import SHARED
from s5fs.reader.tree import left_out_names

# Takes a file's path, and what is doubted of it.
Alert = Callable[[bytes, SuspectRanges], None]

# A volume with no more inodes than a floppy has is surveyed at its first read.
SURVEYED_INODES = 1024
_FILLER_BYTES = frozenset(b"".join(filler.unit for filler in FILLERS))


class _Known:
    """What has been found out about one file."""

    __slots__ = ("generation", "is_read_whole", "is_told", "suspects")

    def __init__(self, ip: Inode, suspects: SuspectRanges | None) -> None:
        self.generation = ip.gen  # It changes when the inode is freed for another file.
        self.suspects = suspects or None
        self.is_read_whole = False
        self.is_told = False


class DamageAlerts:
    """Calls `alert` once for each file of a volume whose doubtful bytes are read.

    Some damage shows only in a survey of all the files: two that share a block, and a file with
    too many names. A large volume is surveyed only when `doubts` is called or sharing is met.
    The methods take their inode unlocked.
    """

    def __init__(self, volume: Volume, alert: Alert) -> None:
        self._volume = volume
        self._alert = alert
        self._lock = threading.RLock()
        self._tree = CheckedTree(volume)
        self._writes = volume.writes  # When `_tree` was made.
        self._is_surveyed = False
        self._known: dict[int, _Known] = {}  # By inode, for each file that has been read from.

    def check(self, ip: Inode, offset: int, data: bytes, path: bytes | None = None) -> None:
        """Call this after reading `data` from a regular file or a symlink."""
        known, end = self._look_up(ip), offset + len(data)
        if known.is_told:
            return
        if (known.suspects and known.suspects.overlap(offset, end)) or (
            not known.is_read_whole and _has_filler(ip, offset, data)
        ):
            self._tell(ip, known, path, offset, end)

    def check_directory(self, dp: Inode, path: bytes | None = None) -> None:
        """Call this after listing a directory."""
        known = self._look_up(dp)
        if known.suspects and not known.is_told:
            self._tell(dp, known, path, 0, dp.size)

    def doubts(self, ip: Inode) -> list[Doubt]:
        """All that is doubted of a file, in order. The root has the volume's doubts as well."""
        with self._lock, self._tree.iget(ip.number):  # That refuses an inode that is filler.
            self._survey()
            suspects = self._examine(ip, read_data=True)
            if ip.number == ROOT_INODE:
                self._add_volume_doubts(suspects)
        return sorted(doubt if doubt.end else doubt._replace(end=ip.size) for doubt in suspects)

    def _look_up(self, ip: Inode) -> _Known:
        """What is known of a file. At its first read, its addresses are examined."""
        known = self._known.get(ip.number)
        if known and known.generation == ip.gen:
            return known
        if self._volume.writable and _is_plainly_sound(ip):
            known = self._known[ip.number] = _Known(ip, None)
            return known
        with self._lock:
            known = self._known.get(ip.number)
            if known and known.generation == ip.gen:  # Another thread came first.
                return known
            if self._volume.inode_count <= SURVEYED_INODES:
                self._survey()
            known = _Known(ip, self._examine(ip, read_data=False))
            is_first_sharing = self._tree.locator.found_sharing and self._survey()
            read_before = [*self._known] if is_first_sharing else []
            self._known[ip.number] = known
        self._tell_first_owners(read_before)
        return known

    def _tell_first_owners(self, numbers: list[int]) -> None:
        """Give the alert for files that were read before their blocks were known to be shared."""
        for number in numbers:
            known = self._known[number]
            if known.suspects and SHARED in known.suspects.ranges:
                with self._tree.iget(number) as ip:
                    self._tell(ip, known, None, 0, ip.size)

    def _tell(self, ip: Inode, known: _Known, path: bytes | None, start: int, end: int) -> None:
        """Judge a whole file, and give the alert if the bytes from `start` to `end` are doubted."""
        with self._lock:
            if known.is_told:
                return
            suspects = self._examine(ip, read_data=True)
            known.suspects, known.is_read_whole = suspects or None, True
            if not (suspects and (ip.is_directory or suspects.overlap(start, end))):
                return
            path = path or self._tree.path_by_inode.get(ip.number, b"inode %d" % ip.number)
            known.is_told = True
        try:
            self._alert(path, suspects)
        except BaseException:  # The caller does not get the bytes, so a new try must fail too.
            known.is_told = False
            raise

    def _examine(self, ip: Inode, read_data: bool) -> SuspectRanges:
        """What the tree doubts of a file. Filler and bad sectors show only with `read_data`."""
        tree = self._current_tree()
        if ip.is_directory:
            suspects = SuspectRanges().extend(tree.directory_suspects(ip))
            if tree.locator.found_sharing and SHARED not in suspects.ranges:
                suspects.extend(d for d in tree.contents(ip).doubts if d.reason == SHARED)
            if misnamed := tree.index(ip).misnamed:
                suspects.add(left_out_names(misnamed))
            if ip.number == ROOT_INODE and self._volume.opened.unrepaired:
                self._add_volume_doubts(suspects)
            return suspects
        contents = None
        if ip.is_regular or ip.is_symlink:
            with ip.lock:
                contents = tree.contents(ip)
                if read_data:
                    deque(contents.chunks(), 0)
        suspects = tree.suspects(ip, contents)
        if self._is_surveyed and (reason := tree.surplus_names(ip.number)):
            suspects.add(reason)
        return suspects

    def _add_volume_doubts(self, suspects: SuspectRanges) -> None:
        for reason in self._tree.volume_doubts():
            suspects.add(reason)

    def _survey(self) -> bool:
        """Count the owners of every block, and look again at the files known. False if no need."""
        if self._is_surveyed or self._volume.writable:
            return False
        for number in self._tree.names.counts:
            with suppress(OSError), self._tree.iget(number) as ip:
                if ip.is_regular or ip.is_symlink:
                    self._tree.contents(ip)
        self._is_surveyed = True
        for number, known in self._known.items():
            with self._tree.iget(number) as ip:
                known.suspects = self._examine(ip, known.is_read_whole) or None
        return True

    def _current_tree(self) -> CheckedTree:
        """The tree, without the directories that it read before the volume last changed."""
        if self._writes != self._volume.writes:
            self._writes, locator = self._volume.writes, self._tree.locator
            self._tree = CheckedTree(self._volume)
            self._tree.locator = locator
        return self._tree


def _has_filler(ip: Inode, offset: int, data: bytes) -> bool:
    """Whether there is filler in a sector that `data` came from."""
    if not data:
        return False
    skip, end = -offset % SECTOR, offset + len(data)
    return bool(
        (len(data) >= SECTOR and filler_in(data[skip:]))
        # A sector that was read only in part is fetched whole, if that part could be filler.
        or (skip and data[0] in _FILLER_BYTES and _sector_has_filler(ip, offset))
        or (end % SECTOR and data[-1] in _FILLER_BYTES and _sector_has_filler(ip, end - 1))
    )


def _sector_has_filler(ip: Inode, offset: int) -> bool:
    logical, within = divmod(offset - offset % SECTOR, ip.volume.block_size)
    with ip.lock:
        block = bmap(ip, logical)[0]
    position = block * ip.volume.block_size + within
    return bool(block and filler_in(ip.volume.device.peek(position, SECTOR)))


def _is_plainly_sound(ip: Inode) -> bool:
    """Whether a small file or directory on a writable volume needs no closer look."""
    blocks = -(-ip.size // ip.volume.block_size)
    if blocks > ip.volume.format.direct or ip.addr[blocks]:
        return False
    if not ip.is_directory:
        return True
    names = ip.directory.numbers if ip.directory else {}
    return names.get(b".") == ip.number and len(names) * ENTRY_SIZE == ip.size
