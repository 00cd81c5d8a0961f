"""What is doubted of each file: one judgement for the commands, the mount and the library."""

from __future__ import annotations

import os
import posixpath
from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property
from stat import S_IFDIR

from s5fs.disk.device import SECTOR
from s5fs.format.codec import ENTRY_SIZE, LOST_AND_FOUND
from s5fs.format.long_names import Slot, join_long_names
from s5fs.kernel.calls.namei import DOTS
from s5fs.kernel.errors import damaged
from s5fs.kernel.storage.directory import Directory
from s5fs.kernel.storage.inode import Inode
from s5fs.kernel.storage.volume import Volume
from s5fs.probe.suspect_ranges import Doubt, SuspectRanges
from s5fs.reader.audit import NameCounts, count_names, has_leaked_blocks
from s5fs.reader.contents import Contents
from s5fs.reader.locator import SHARED
from s5fs.reader.tree import MOST_LISTED, Report, Tree, ignore, listed

_BLANK = bytes(SECTOR)


class CheckedTree(Tree):
    """A tree that looks for every sign of damage. What it does not doubt is believed right."""

    def __init__(self, volume: Volume, report: Report = ignore) -> None:
        super().__init__(volume, report)
        self.doubted: dict[int, OSError] = {}  # What was reported of each file, by inode.
        self.unreached_files = 0
        self._directories: dict[int, Contents] = {}
        self._deleted: dict[int, set[bytes]] = {}

    # Finding doubts

    def suspects(self, ip: Inode, contents: Contents | None) -> SuspectRanges:
        """What is doubted of a file that is no directory, as far as `contents` has been read."""
        if contents and contents.blanks and self._has_leaked_blocks:
            contents.doubt_blanks()
        doubts = contents.doubts if contents else SuspectRanges()
        return doubts.extend(self.volume.opened.losses.get(ip.number, ()))

    def directory_suspects(self, dp: Inode) -> SuspectRanges:
        """What is doubted of a directory's blocks."""
        self.index(dp)
        contents = self._directories.get(dp.number)
        if contents is None:  # Too many others own its blocks for it to be read.
            return self.contents(dp).doubts
        if contents.blanks and self._may_have_lost_names(dp):
            contents.doubt_blanks()
        return contents.doubts

    def surplus_names(self, number: int) -> str | None:
        """Why a name of this inode may lead to the wrong file, if one may."""
        names, links = self.names.counts[number], self.names.links.get(number)
        if links is None or names <= links:
            return None
        count = f"{names} names" if names > 1 else "a name"
        return f"may be the wrong file: inode {number} has {count} but a link count of {links}"

    def volume_doubts(self) -> Iterator[str]:
        """What the volume has lost that no path leads to."""
        _, counts, unreached, links = self.names
        opened = self.volume.opened
        if too_few := [number for number, count in links.items() if counts[number] < count]:
            yield f"names are missing, by the link count of {_inodes(too_few)}"
        if unreached:
            advice = "" if opened.unrepaired else "; --rescue puts such files in lost+found"
            yield f"no name leads to {_inodes([*unreached])}{advice}"
        for number in sorted(opened.losses.keys() - counts.keys()):
            if doubts := SuspectRanges().extend(opened.losses[number]):
                yield f"inode {number}: {doubts}" if number else str(doubts)

    def count_owners(self) -> None:
        """Follow the addresses of every named file, so that all owners of a block are known."""
        for number in self.names.counts:
            with suppress(OSError), self.iget(number) as ip:
                if ip.is_regular or ip.is_symlink:
                    self.contents(ip)

    @cached_property
    def names(self) -> NameCounts:
        return count_names(self)

    @cached_property
    def path_by_inode(self) -> dict[int, bytes]:
        """One path for each inode that the root leads to."""
        return {number: path for path, number in self._named_files()} | self.names.folders

    # Reporting them

    def judge(self, path: bytes, ip: Inode, contents: Contents | None = None) -> None:
        """Report what is doubted of a file, once its contents have been read."""
        if doubts := self.suspects(ip, contents):
            self._doubt(path, ip.number, str(doubts))

    def judge_first_owners(self, paths: dict[int, bytes]) -> None:
        """Report each of these files that shares a block with one that was read after it."""
        for number, path in paths.items() if self.locator.found_sharing else ():
            with self.iget(number) as ip:
                doubts = self.contents(ip).doubts if ip.is_regular else ()
            shared = SuspectRanges().extend(d for d in doubts if d.reason == SHARED)
            if shared and SHARED not in str(self.doubted.get(number)):
                self._doubt(path, number, str(shared))

    def judge_volume(self) -> None:
        """After a walk from the root, report what the walk cannot have met."""
        self.left_out += self.volume.opened.destroyed
        self.unreached_files = sum(kind != S_IFDIR for kind in self.names.unreached.values())
        for path, number in self._named_files() if self.names.links else ():
            if reason := self.surplus_names(number):
                self._doubt(path, number, reason)
        for reason in self.volume_doubts():
            self.report(os.fsencode(self.volume.device.name), damaged(reason))

    def _doubt(self, path: bytes, number: int, words: str) -> None:
        self.doubted[number] = damaged(words)
        self.report(path, self.doubted[number])

    # Reading directories

    def entries(self, dp: Inode, path: bytes) -> list[tuple[bytes, int]]:
        doubts = self.directory_suspects(dp)
        if doubts and dp.number in self._directories:
            is_explained = dp.number in self.volume.opened.losses
            effect = "" if is_explained else "names may be missing: "
            self.index(dp).damage = damaged(f"{effect}{doubts}")
        return super().entries(dp, path)

    def deleted(self, dp: Inode) -> list[bytes]:
        """The names that are left in a directory's empty slots."""
        self.index(dp)
        return sorted(self._deleted.get(dp.number, ()))

    def _named_files(self) -> Iterator[tuple[bytes, int]]:
        """The path and inode number of every name on the volume."""
        for number, folder in self.names.folders.items():
            for name, file in self._indexes.get(number, Directory()).numbers.items():
                if name not in DOTS:
                    yield posixpath.join(folder, name), file

    def _read_index(self, dp: Inode, contents: Contents) -> Directory:
        """Read a directory. Unlike the kernel, keep the sound half of a block, and skip filler."""
        index = Directory()
        self._directories[dp.number] = contents
        slots = self._slots(contents)
        for _, number, name in join_long_names(slots) if self.volume.format.long_names else slots:
            usable = name and b"/" not in name
            if not number:
                if usable and name not in DOTS:
                    self._deleted.setdefault(dp.number, set()).add(name)
            elif usable and name not in index.numbers:
                index.numbers[name] = number
            else:
                index.misnamed.append(name)
        if index.numbers.get(b".") != dp.number:
            contents.doubts.add("it has no '.' of its own")
        contents.doubts.extend(self.volume.opened.losses.get(dp.number, ()))
        return index

    def _slots(self, contents: Contents) -> Iterator[Slot]:
        """Yield a directory's slots, and note its holes and blank sectors in `contents`."""
        blanks, done = [], 0
        for offset, data in contents.chunks():
            blanks.append((done, offset))
            for at in range(0, len(data), SECTOR):
                if _BLANK.startswith(data[at : at + SECTOR]):
                    blanks.append((offset + at, offset + at + SECTOR))
            done = offset + len(data)
            entries = self.volume.format.unpack_entries(data[: len(data) - len(data) % ENTRY_SIZE])
            yield from ((slot, *entry) for slot, entry in enumerate(entries, offset // ENTRY_SIZE))
        blanks.append((done, contents.size))
        if not contents.doubts:  # What could not be read is blank too.
            contents.blanks += [Doubt(start, end, "wiped") for start, end in blanks if start < end]

    def _may_have_lost_names(self, dp: Inode) -> bool:
        """Whether a directory's blank sectors count as damage.

        Alone they prove nothing: lost+found is made with them, and repairs leave them. So they
        count only if the directory has no `.`, or the volume lacks names.
        """
        if self.index(dp).numbers.get(b".") != dp.number:
            return True
        if self.index(self.volume.root).numbers.get(LOST_AND_FOUND) == dp.number:
            return False
        return bool(self.volume.opened.nameless or self.names.unreached or self.names.links)

    @cached_property
    def _has_leaked_blocks(self) -> bool:
        return has_leaked_blocks(self.volume)


def _inodes(numbers: list[int]) -> str:
    noun = "inodes" if len(numbers) > 1 else "inode"
    return f"{noun} {listed([*map(str, numbers)], f' and {len(numbers) - MOST_LISTED} more')}"
