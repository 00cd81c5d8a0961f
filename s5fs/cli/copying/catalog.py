"""`s5fs catalog`."""

from __future__ import annotations

import argparse
import errno
import gc
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import closing, suppress

from s5fs.cli.access import add_reading_options, prepare_output
from s5fs.cli.common import Parser, add_volume_options, selection_of
from s5fs.cli.copying.each_volume import reported_within, with_options
from s5fs.cli.failures import Problems, checked_tree
from s5fs.disk.device import ImageError
from s5fs.messages import printable, warn
from s5fs.progress import progress

TYPE_CHECKING = False
if TYPE_CHECKING:
    from s5fs.catalog.entries import CatalogEntry, Location
    from s5fs.probe.opening import Disk
    from s5fs.probe.selection import Selection
    from s5fs.shell.owners import Owners

    Listing = tuple[Location, list[CatalogEntry]]

_WORK_PER_IMAGE = 1 << 40


def register(commands: argparse._SubParsersAction[Parser]) -> None:
    parser = commands.add_parser(
        "catalog",
        description=(
            "Print a line for each file in every volume of every image, and in floppies that hold\n"
            "tar or cpio archives. Its fields are separated by tabs: image, volume, path, type,\n"
            "mode, owner, size, date, SHA-256, and 'whole' or 'partial'.\n\n"
            "An image that fails is named, the rest go on, and the status is 1."
        ),
        epilog=(
            "examples:\n  s5fs catalog box/*.imd > box.tsv\n"
            "  diff <(s5fs catalog a.img | cut -f 2-) <(s5fs catalog b.img | cut -f 2-)"
        ),
    )
    parser.add_argument("images", metavar="IMAGE", nargs="+", help="a disk image or an archive")
    parser.add_argument("--json", action="store_true", help="print a JSON object on each line")
    add_reading_options(parser)
    add_volume_options(parser)
    parser.set_defaults(run=catalog)


def catalog(arguments: argparse.Namespace) -> int:
    from s5fs.catalog.entries import CatalogEntry

    for image in arguments.images:
        # An empty one is last time's catalogue, which a pattern has caught and the shell emptied.
        if _size_of(image):
            prepare_output(image)
    as_line = CatalogEntry.as_json if arguments.json else CatalogEntry.as_text
    problems = Problems()
    # On a terminal, the lines themselves show the progress.
    total = 0 if sys.stdout.isatty() else len(arguments.images) * _WORK_PER_IMAGE
    with progress("cataloguing", total) as advance:
        for image in arguments.images:
            reader = _ImageReader(
                selection_of(arguments), problems, advance if total else lambda amount: None
            )
            for place, entries in reader.listings(with_options(arguments, image=image)):
                for entry in entries:
                    sys.stdout.buffer.write(os.fsencode(as_line(entry, place)) + b"\n")
                sys.stdout.flush()
                gc.collect(1)  # A closed volume is a cycle of few objects and many bytes.
    return problems.status


def _size_of(path: str) -> int:
    with suppress(OSError), open(path, "rb", opener=_without_waiting) as file:
        return file.seek(0, os.SEEK_END)
    return 0


def _without_waiting(path: str, flags: int) -> int:
    return os.open(path, flags | os.O_NONBLOCK)


class _ImageReader:
    """Lists one file of the host. `advance` adds up to `_WORK_PER_IMAGE`."""

    def __init__(
        self, chosen: Selection, problems: Problems, advance: Callable[[int], None]
    ) -> None:
        self._chosen = chosen  # By the user. With a volume, the others are opened for their names.
        self._problems = problems
        self._advance = advance

    def listings(
        self, arguments: argparse.Namespace, work: int = _WORK_PER_IMAGE
    ) -> Iterator[Listing]:
        """Each volume of the image, or its archives, or those of each image in a zip archive."""
        from s5fs.catalog.entries import Location
        from s5fs.disk.containers.container import SeveralMembers
        from s5fs.probe.opening import open_disk

        place = Location(arguments.image, arguments.member, None)
        try:
            disk = open_disk(arguments.image, selection=selection_of(arguments))
            with closing(disk.device):
                found = self._disk(disk, arguments, place, work)
        except SeveralMembers as several:
            for member in several.members:
                options = with_options(arguments, member=member)
                yield from self.listings(options, work // len(several.members))
        except OSError as problem:
            self._problems.report(str(place), problem)
            self._advance(work)
        else:
            yield from found

    def _disk(
        self, disk: Disk, arguments: argparse.Namespace, place: Location, work: int
    ) -> list[Listing]:
        from s5fs.check.opening import volumes_on
        from s5fs.probe.selection import Purpose

        purpose = Purpose.RESCUE if arguments.rescue else Purpose.READ
        try:
            found = volumes_on(disk, purpose, selection_of(arguments)).volumes
        except ImageError:
            if archive := self._archive(disk, place, work):
                return archive
            raise
        # An archive may have been written over a volume, and have left some of it.
        is_sound = any(volume.reading.sound for volume in found.values())
        if not is_sound and (archive := self._archive(disk, place, work)):
            return archive
        disk.device.close()
        return self._volumes(arguments, place, [*found], work)

    def _volumes(
        self, arguments: argparse.Namespace, place: Location, numbers: list[int | None], work: int
    ) -> list[Listing]:
        from s5fs.shell.owners import common_owners

        volumes: list[tuple[Listing, Owners]] = []
        for number in numbers:
            options = with_options(arguments, volume=number) if numbers[1:] else arguments
            subject = f"{place}: volume {number}" if numbers[1:] else str(place)
            with self._problems.about(subject):
                where = place._replace(volume=number)
                self._volume(options, where, subject, work // len(numbers), volumes)
        others = common_owners([owners for _, owners in volumes])
        for (_, entries), own in volumes:
            owners = own or others
            for entry in entries:
                entry.user = owners.users.names.get(entry.uid)
                entry.group = owners.groups.names.get(entry.gid)
        return [listing for listing, _ in volumes]

    def _volume(
        self,
        arguments: argparse.Namespace,
        place: Location,
        subject: str,
        work: int,
        volumes: list[tuple[Listing, Owners]],
    ) -> None:
        """Add a volume to `volumes`, even if it then raises because it seems to be misread."""
        from s5fs.catalog.volume import volume_entries
        from s5fs.exporting.exporter import total_work
        from s5fs.shell.owners import disk_owners

        with checked_tree(arguments) as (tree, failures):
            tree.report = reported_within(subject, arguments.image, tree.report)
            total = total_work([tree.volume.root]) if sys.stderr.isatty() else work
            entries = volume_entries(tree, lambda done: self._advance(done * work // total))
            volumes.append(((place, entries), disk_owners(arguments.image, self._chosen, tree)))
            self._problems.count += failures.count

    def _archive(self, disk: Disk, place: Location, work: int) -> list[Listing]:
        """One listing for all the archives on a disk, if it holds any."""
        from s5fs.catalog.archive import archive_entries
        from s5fs.importing.archives.image import ArchiveImage, NoArchive

        def report(path: bytes, cause: str) -> None:
            self._problems.report(f"{place}: {os.fsdecode(path)}", OSError(errno.EIO, cause))

        try:
            archive = ArchiveImage(disk.raw, salvage=True)
        except NoArchive:
            return []
        with closing(archive):
            warnings = [m.warning and f"{printable(m.name)}: {m.warning}" for m in archive.members]
            for line in filter(None, archive.warnings + warnings):
                warn("s5fs", f"{printable(str(place))}: {line}")
            for fault in archive.faults:
                self._problems.report(str(place), ImageError(place.image, fault, errno.EIO))
            size = archive.data.size
            entries = archive_entries(archive, report, lambda n: self._advance(n * work // size))
        return [(place, entries)]
