"""The entries of a whole image: each of its volumes, or its archives, or each image in a zip."""

from __future__ import annotations

import errno
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, closing

from s5fs.catalog.entries import CatalogEntry, Location
from s5fs.catalog.volume import volume_entries
from s5fs.check.opening import volumes_on
from s5fs.disk.containers.container import SeveralMembers
from s5fs.disk.device import ImageError
from s5fs.exporting.exporter import total_work
from s5fs.messages import notify, printable
from s5fs.probe.opening import Disk, open_disk
from s5fs.probe.selection import Purpose, Selection
from s5fs.shell.owners import Owners, common_owners, disk_owners
from s5fs.shell.path_tree import PathTree

Listing = tuple[Location, list[CatalogEntry]]
# Opens the selected volume. The text is what the tree's reports are to start with.
OpenTree = Callable[[Selection, str], AbstractContextManager[PathTree]]


class ImageLister:
    """Lists one file of the host. Each failure goes to `report`, with its subject."""

    def __init__(
        self,
        image: str,
        purpose: Purpose,
        open_tree: OpenTree,
        report: Callable[[str, OSError], None],
        advance: Callable[[int], None],
    ) -> None:
        self._image = image
        self._purpose = purpose
        self._open_tree = open_tree
        self._report = report
        self._advance = advance

    def listings(self, selection: Selection, work: int) -> Iterator[Listing]:
        """Yield a listing for each volume or archive. The calls of `advance` add up to `work`."""
        place = Location(self._image, selection.member, None)
        try:
            disk = open_disk(self._image, selection=selection)
            with closing(disk.device):
                found = self._disk(disk, selection, place, work)
        except SeveralMembers as several:
            for member in several.members:
                share = work // len(several.members)
                yield from self.listings(selection._replace(member=member), share)
        except OSError as problem:
            self._report(str(place), problem)
            self._advance(work)
        else:
            yield from found

    def _disk(self, disk: Disk, selection: Selection, place: Location, work: int) -> list[Listing]:
        """List a disk's volumes, or its archives if it has no sound volume."""
        try:
            found = volumes_on(disk, self._purpose, selection).volumes
        except ImageError:
            if archive := self._archives(disk, place, work):
                return archive
            raise
        # An archive may have been written over a volume, and have left some of it.
        is_sound = any(volume.reading.sound for volume in found.values())
        if not is_sound and (archive := self._archives(disk, place, work)):
            return archive
        disk.device.close()
        return self._volumes(selection, place, [*found], work)

    def _volumes(
        self, selection: Selection, place: Location, numbers: list[int | None], work: int
    ) -> list[Listing]:
        """List these volumes. One with no names for its owners takes those of the others."""
        volumes: list[tuple[Listing, Owners]] = []
        for number in numbers:
            one = selection._replace(volume=number) if numbers[1:] else selection
            subject = f"{place}: volume {number}" if numbers[1:] else str(place)
            try:
                with self._open_tree(one, subject) as tree:
                    listing = (
                        place._replace(volume=number),
                        self._entries(tree, work // len(numbers)),
                    )
                    # Within the block, as a volume that seems misread raises at its end.
                    volumes.append((listing, disk_owners(self._image, selection, tree)))
            except OSError as problem:
                self._report(subject, problem)
        others = common_owners([owners for _, owners in volumes])
        for (_, entries), own in volumes:
            owners = own or others
            for entry in entries:
                entry.user = owners.users.names.get(entry.uid)
                entry.group = owners.groups.names.get(entry.gid)
        return [listing for listing, _ in volumes]

    def _entries(self, tree: PathTree, work: int) -> list[CatalogEntry]:
        total = total_work([tree.volume.root]) if sys.stderr.isatty() else work
        return volume_entries(tree, lambda done: self._advance(done * work // total))

    def _archives(self, disk: Disk, place: Location, work: int) -> list[Listing]:
        """One listing for all the archives on a disk, if it holds any."""
        from s5fs.catalog.archive import archive_entries
        from s5fs.importing.archives.image import ArchiveImage, NoArchive

        def report(path: bytes, cause: str) -> None:
            self._report(f"{place}: {os.fsdecode(path)}", OSError(errno.EIO, cause))

        try:
            archive = ArchiveImage(disk.raw, salvage=True)
        except NoArchive:
            return []
        with closing(archive):
            warnings = [m.warning and f"{printable(m.name)}: {m.warning}" for m in archive.members]
            for line in filter(None, archive.warnings + warnings):
                notify(str(place), line)
            for fault in archive.faults:
                self._report(str(place), ImageError(place.image, fault, errno.EIO))
            size = archive.data.size
            entries = archive_entries(archive, report, lambda n: self._advance(n * work // size))
        return [(place, entries)]
