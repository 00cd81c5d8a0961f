"""Warning of doubtful bytes as the kernel reads them, for the library and the mount.

Each read gets a quick look. Only a file that fails it is read whole, and judged by `CheckedTree`.
"""

from __future__ import annotations

import threading
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cached_property

from s5fs.disk.device import SECTOR
from s5fs.disk.filler import FILLERS, filler_in
from s5fs.format.codec import ENTRY_SIZE, ROOT_INODE
from s5fs.kernel.storage.bmap import bmap
from s5fs.kernel.storage.inode import Inode
from s5fs.kernel.storage.volume import Volume
from s5fs.probe.suspect_ranges import Doubt, SuspectRanges
from s5fs.reader.audit import count_used_inodes, has_shared_blocks
from s5fs.reader.checked_tree import CheckedTree
from s5fs.reader.locator import SHARED
from s5fs.reader.tree import left_out_names

# Takes a file's path, and what is doubted of it.
Alert = Callable[[bytes, SuspectRanges], None]

# A survey takes time for each file. It is made once the volume has no more files than the first
# figure, plus the second for each file read so far. So to read one file of a large volume stays
# quick.
SURVEYED_AT_ONCE = 1024
SURVEYED_PER_READ = 32
_FILLER_BYTES = frozenset(b"".join(filler.unit for filler in FILLERS))


class _FileState:
    """What has been found out about one file."""

    __slots__ = ("generation", "has_alerted", "is_read_whole", "suspects")

    def __init__(self, ip: Inode, suspects: SuspectRanges | None) -> None:
        self.generation = ip.gen  # It changes when the inode is freed for another file.
        self.suspects = suspects or None
        self.is_read_whole = False
        self.has_alerted = False


class DamageAlerts:
    """Calls `alert` once for each file of a volume whose doubtful bytes are read.

    Some damage shows only in a survey of all the files: blocks that two share, and names that
    are too many or too few. Files that were read before the survey get their alerts after it.
    The methods take their inode unlocked.
    """

    def __init__(self, volume: Volume, alert: Alert) -> None:
        self._volume = volume
        self._alert = alert
        self._lock = threading.RLock()
        self._tree = CheckedTree(volume)
        self._writes = volume.writes  # When `_tree` was made.
        self._is_surveyed = False
        self._is_unshared = volume.writable  # Shared blocks keep a volume from being written.
        self._flagged: set[int] = set()  # The inodes that the survey found fault with.
        self._overdue: list[int] = []  # Those that were read before the survey doubted them.
        self._known: dict[int, _FileState] = {}  # By inode, for each file that has been read from.

    def check(self, ip: Inode, offset: int, data: bytes, path: bytes | None = None) -> None:
        """Alert if `data`, just read from a regular file or a symlink, is doubtful."""
        known, end = self._look_up(ip), offset + len(data)
        if known.has_alerted:
            return
        if (known.suspects and known.suspects.overlap(offset, end)) or (
            not known.is_read_whole and _has_filler(ip, offset, data)
        ):
            self._judge_and_alert(ip, known, path, offset, end)

    def check_directory(self, dp: Inode, path: bytes | None = None) -> None:
        """Alert if a directory that has just been listed is doubtful."""
        known = self._look_up(dp)
        if known.suspects and not known.has_alerted:
            self._judge_and_alert(dp, known, path, 0, dp.size)

    def doubts(self, ip: Inode) -> list[Doubt]:
        """All that is doubted of a file, in order. The root has the volume's doubts as well."""
        with self._using_tree():
            self._survey()
            suspects = self._examine(ip, read_data=True)
            if ip.number == ROOT_INODE:
                self._add_volume_doubts(suspects)
        return sorted(doubt if doubt.end else doubt._replace(end=ip.size) for doubt in suspects)

    def _look_up(self, ip: Inode) -> _FileState:
        """What is known of a file. At its first read, its addresses are examined."""
        known = self._known.get(ip.number)
        if known and known.generation == ip.gen:
            return known
        with self._using_tree():
            known = self._known.get(ip.number)
            if known and known.generation == ip.gen:  # Another thread came first.
                return known
            if not self._is_surveyed and self._is_survey_due():
                self._survey()
            is_plain = self._is_unshared and ip.number not in self._flagged and _looks_sound(ip)
            known = _FileState(ip, None if is_plain else self._examine(ip, read_data=False))
            self._known[ip.number] = known
            if not self._is_unshared and self._tree.locator.found_sharing:
                self._survey()
        self._alert_overdue(ip.number)
        return known

    def _alert_overdue(self, being_read: int) -> None:
        """Give the alerts for files that were read before the survey."""
        while self._overdue:
            with suppress(IndexError, OSError), self._tree.iget(self._overdue.pop(0)) as ip:
                if ip.number != being_read:
                    self._judge_and_alert(ip, self._known[ip.number], None, 0, ip.size)

    def _judge_and_alert(
        self, ip: Inode, known: _FileState, path: bytes | None, start: int, end: int
    ) -> None:
        """Judge a whole file, and give the alert if the bytes from `start` to `end` are doubted."""
        with self._using_tree():
            if known.has_alerted:
                return
            suspects = self._examine(ip, read_data=True)
            known.suspects, known.is_read_whole = suspects or None, True
            if not (suspects and (ip.is_directory or suspects.overlap(start, end))):
                return
            path = path or self._tree.path_by_inode.get(ip.number, b"inode %d" % ip.number)
            known.has_alerted = True
        try:
            self._alert(path, suspects)
        except BaseException:  # The caller does not get the bytes, so a new try must fail too.
            known.has_alerted = False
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
            if ip.number == ROOT_INODE and ROOT_INODE in self._flagged:
                self._add_volume_doubts(suspects)
            return suspects
        contents = None
        if ip.is_regular or ip.is_symlink:
            with ip.lock:
                contents = tree.contents(ip)
                if read_data:
                    deque(contents.chunks(), 0)
        suspects = tree.suspects(ip, contents)
        if ip.number in self._flagged and (reason := tree.surplus_names(ip.number)):
            suspects.add(reason)
        return suspects

    def _add_volume_doubts(self, suspects: SuspectRanges) -> None:
        for reason in self._tree.volume_doubts():
            suspects.add(reason)

    def _is_survey_due(self) -> bool:
        """Whether to survey now: see `SURVEYED_AT_ONCE`."""
        volume, allowance = self._volume, SURVEYED_AT_ONCE + SURVEYED_PER_READ * len(self._known)
        if volume.writes or volume.opened.unrepaired or volume.inode_count <= allowance:
            return True
        return self._used_inodes <= allowance

    @cached_property
    def _used_inodes(self) -> int:
        return count_used_inodes(self._volume)

    def _survey(self) -> None:
        """Compare all the files, once, and look again at those that have been read."""
        if self._is_surveyed:
            return
        volume, tree = self._volume, self._tree
        if not volume.writes:  # The counts of a volume that is changing need not add up.
            flagged = {*tree.names.links, *volume.opened.losses}
            if any(tree.volume_doubts()):
                flagged.add(ROOT_INODE)
            self._flagged = set() if volume.writes else flagged
        self._is_unshared = volume.writable or not has_shared_blocks(volume)
        if not self._is_unshared:
            tree.count_owners()
        for number, known in self._known.items():
            if number in self._flagged or not self._is_unshared:
                with suppress(OSError), tree.iget(number) as ip:
                    suspects = self._examine(ip, known.is_read_whole) or None
                    if str(suspects) != str(known.suspects):
                        self._overdue.append(number)
                    known.suspects = suspects
        self._is_surveyed = True

    @contextmanager
    def _using_tree(self) -> Iterator[None]:
        """Hold the lock. Ctrl-C drops the tree, as a half-made count would doubt sound files."""
        with self._lock:
            try:
                yield
            except KeyboardInterrupt:
                self._tree, self._is_surveyed = CheckedTree(self._volume), False
                raise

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


def _looks_sound(ip: Inode) -> bool:
    """Whether a file or directory is so small and plain that the kernel itself sees any damage."""
    blocks = -(-ip.size // ip.volume.block_size)
    if blocks > ip.volume.format.direct:
        return ip.is_regular and _has_one_full_table(ip, blocks - ip.volume.format.direct)
    if ip.addr[blocks]:
        return False
    if not ip.is_directory:
        return True
    names = ip.directory.numbers if ip.directory else {}
    return names.get(b".") == ip.number and len(names) * ENTRY_SIZE == ip.size


def _has_one_full_table(ip: Inode, needed: int) -> bool:
    """Whether a file's single indirect block has `needed` addresses in range, and then a zero."""
    volume = ip.volume
    if needed >= volume.format.per_indirect:
        return False
    try:
        with ip.lock:
            *used, following = bmap(ip, volume.format.direct, needed + 1)
    except OSError:
        return False
    return not following and volume.first_data_block <= min(used) <= max(used) < volume.block_limit
