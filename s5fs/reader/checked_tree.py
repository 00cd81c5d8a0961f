"""The tree as the commands that read see it: they vouch for whatever they do not name."""

from __future__ import annotations

import os
import posixpath
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property
from stat import S_IFDIR
from typing import NamedTuple

from s5fs.disk.device import SECTOR
from s5fs.disk.filler import filler_in
from s5fs.format.codec import ENTRY_SIZE, ROOT_INODE
from s5fs.format.long_names import Slot, join_long_names
from s5fs.kernel.calls.namei import DOTS
from s5fs.kernel.errors import damaged
from s5fs.kernel.storage.directory import Directory
from s5fs.kernel.storage.inode import Inode
from s5fs.kernel.storage.volume import Volume
from s5fs.probe.losses import Loss
from s5fs.reader.audit import has_stray_blocks, live_inodes
from s5fs.reader.contents import SHARED, Contents
from s5fs.reader.suspect_ranges import SuspectRanges
from s5fs.reader.tree import Report, Tree

_BLANK = bytes(SECTOR)


class Names(NamedTuple):
    """What the root leads to, against what the inode list says."""

    folders: dict[int, bytes]  # The path of each directory.
    counts: Counter[int]  # Of each inode's names.
    unreached: dict[int, int]  # The type of each live inode that has none.
    links: dict[int, int]  # The link count of each named file for which it is wrong.


class CheckedTree(Tree):
    """The volume is read-only. `rescued` says that it is seen through the checker's draft."""

    def __init__(self, volume: Volume, report: Report, rescued: bool = False) -> None:
        super().__init__(volume, report)
        self.doubted: dict[int, OSError] = {}  # What was said of each file, by inode.
        self.unreached_files = 0
        self._rescued = rescued
        self._directories: dict[int, Contents] = {}
        self._deleted: dict[int, set[bytes]] = {}

    def iget(self, number: int) -> Inode:
        """Text can pass for the inode of a device."""
        with suppress(OSError), super().iget(number) as ip:
            if ip.is_regular or ip.is_directory:
                return self.volume.table.idup(ip)
        if ROOT_INODE <= number <= self.volume.inode_count:
            sector, within = divmod(self.volume.format.inode_offset(number), SECTOR)
            for start, end, filler in filler_in(self.volume.device.peek(sector * SECTOR, SECTOR)):
                if start <= within < end:
                    raise damaged(f"its inode, {number}, is {filler.name}")
        return super().iget(number)

    def judge(self, path: bytes, ip: Inode, contents: Contents | None = None) -> None:
        """Report what is doubted of a file, once its contents have been read."""
        doubts = contents.doubts if contents else SuspectRanges()
        if contents and contents.blanks and self._has_stray_blocks:
            for blank in contents.blanks:
                contents.doubt(*blank)
        if self._with_losses(doubts, ip.number):
            self._doubt(path, ip.number, str(doubts))

    def entries(self, dp: Inode, path: bytes) -> list[tuple[bytes, int]]:
        index = self.index(dp)
        if contents := self._directories.get(dp.number):
            if contents.blanks and self._may_have_lost_names(dp):
                while contents.blanks:
                    contents.doubt(*contents.blanks.pop(0))
            if contents.doubts:
                is_explained = dp.number in self.volume.opened.losses
                effect = "" if is_explained else "names may be missing: "
                index.damage = damaged(f"{effect}{contents.doubts}")
        return super().entries(dp, path)

    def deleted(self, dp: Inode) -> list[bytes]:
        """The names that are left in a directory's empty slots."""
        self.index(dp)
        return sorted(self._deleted.get(dp.number, ()))

    def judge_first_owners(self, paths: dict[int, bytes]) -> None:
        """Of two files that share a block, the one that was read first seemed sound at the time."""
        if not self.claims.contested:
            return
        claims = self.claims.with_hindsight()
        for number, path in paths.items():
            with self.iget(number) as ip:
                doubts = claims.contents(ip).doubts if ip.is_regular else SuspectRanges()
            if SHARED in doubts.ranges and SHARED not in str(self.doubted.get(number)):
                doubts.ranges = {SHARED: doubts.ranges[SHARED]}
                self._doubt(path, number, str(doubts))

    def judge_volume(self) -> None:
        """After a walk from the root: report what that cannot have met."""
        folders, counts, unreached, links = self._names
        self.left_out += self.volume.opened.destroyed
        for number, folder in folders.items() if links else ():
            for name, file in self._indexes.get(number, Directory()).numbers.items():
                if counts[file] > links.get(file, counts[file]):
                    cause = (
                        f"inode {file} has {counts[file]} names but a link count of {links[file]}"
                    )
                    path = posixpath.join(folder, name)
                    self._doubt(path, file, f"may be the wrong file: {cause}")
        if few := [number for number, count in links.items() if counts[number] < count]:
            self._say(f"names are missing, by the link count of {_inodes(few)}")
        if unreached:
            self.unreached_files = sum(kind != S_IFDIR for kind in unreached.values())
            advice = "" if self._rescued else "; --rescue puts such files in lost+found"
            self._say(f"no name leads to {_inodes([*unreached])}{advice}")
        for number in sorted(self.volume.opened.losses.keys() - counts.keys()):
            if doubts := self._with_losses(SuspectRanges(), number):
                self._say(f"inode {number}: {doubts}" if number else str(doubts))

    def _read_index(self, dp: Inode, contents: Contents) -> Directory:
        """Unlike the kernel's, it has the sound half of a block, and no filler for names."""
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
        self._with_losses(contents.doubts, dp.number)
        return index

    def _slots(self, contents: Contents) -> Iterator[Slot]:
        blanks, done = [], 0
        for offset, data in contents.chunks():
            blanks += [(done, offset)] * (done < offset)
            for at in range(0, len(data), SECTOR):
                if _BLANK.startswith(data[at : at + SECTOR]):
                    blanks.append((offset + at, offset + at + SECTOR))
            done = offset + len(data)
            entries = self.volume.format.unpack_entries(data[: len(data) - len(data) % ENTRY_SIZE])
            yield from ((slot, *entry) for slot, entry in enumerate(entries, offset // ENTRY_SIZE))
        blanks += [(done, contents.size)] * (done < contents.size)
        if not contents.doubts:  # What could not be read is blank too.
            contents.blanks += [Loss("wiped", *blank) for blank in blanks]

    def _may_have_lost_names(self, dp: Inode) -> bool:
        """A blank sector is no proof: lost+found is made with them, and repairs leave them."""
        if self.index(dp).numbers.get(b".") != dp.number:
            return True
        if self.index(self.volume.root).numbers.get(b"lost+found") == dp.number:
            return False
        return bool(self.volume.opened.nameless or self._names.unreached or self._names.links)

    @cached_property
    def _has_stray_blocks(self) -> bool:
        return has_stray_blocks(self.volume, self._rescued)

    @cached_property
    def _names(self) -> Names:
        live = {number: rest for number, *rest in live_inodes(self.volume)}
        folders, counts, pending = {ROOT_INODE: b"/"}, Counter([ROOT_INODE]), [ROOT_INODE]
        while pending:
            with suppress(OSError), self.iget(pending.pop()) as dp:
                for name, number in self.index(dp).numbers.items():
                    if name in DOTS:
                        continue
                    counts[number] += 1
                    if number not in folders and live.get(number, [0])[0] == S_IFDIR:
                        folders[number] = posixpath.join(folders[dp.number], name)
                        pending.append(number)
        unreached = {n: kind for n, (kind, links) in live.items() if links and n not in counts}
        files = {n: links for n, (kind, links) in live.items() if n in counts and kind != S_IFDIR}
        return Names(folders, counts, unreached, {n: c for n, c in files.items() if c != counts[n]})

    def _with_losses(self, doubts: SuspectRanges, number: int) -> SuspectRanges:
        for loss in self.volume.opened.losses.get(number, ()):
            doubts.add(*loss)
        return doubts

    def _doubt(self, path: bytes, number: int, words: str) -> None:
        self.doubted[number] = damaged(words)
        self.report(path, self.doubted[number])

    def _say(self, words: str) -> None:
        self.report(os.fsencode(self.volume.device.name), damaged(words))


def _inodes(numbers: list[int]) -> str:
    shown = ", ".join(map(str, numbers[:8])) + f" and {len(numbers) - 8} more" * (len(numbers) > 8)
    return f"inode{'s' * (len(numbers) > 1)} {shown}"
