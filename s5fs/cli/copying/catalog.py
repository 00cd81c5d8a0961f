"""`s5fs catalog`."""

from __future__ import annotations

import argparse
import gc
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial

from s5fs.cli.access import add_reading_options, prepare_output
from s5fs.cli.common import Parser, add_volume_options, selection_of
from s5fs.cli.copying.each_volume import reported_within, with_options
from s5fs.cli.failures import Problems, checked_tree
from s5fs.disk.outputs import without_waiting
from s5fs.progress import progress

TYPE_CHECKING = False
if TYPE_CHECKING:
    from s5fs.probe.selection import Selection
    from s5fs.shell.path_tree import PathTree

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
    from s5fs.catalog.image import ImageLister
    from s5fs.probe.selection import Purpose

    for image in arguments.images:
        # An empty one is last time's catalogue, which a pattern has caught and the shell emptied.
        if _size_of(image):
            prepare_output(image)
    as_line = CatalogEntry.as_json if arguments.json else CatalogEntry.as_text
    purpose = Purpose.RESCUE if arguments.rescue else Purpose.READ
    problems = Problems()

    @contextmanager
    def open_tree(image: str, selection: Selection, subject: str) -> Iterator[PathTree]:
        options = with_options(arguments, image=image, **selection._asdict())
        with checked_tree(options) as (tree, failures):
            tree.report = reported_within(subject, image, tree.report)
            yield tree
            problems.count += failures.count

    # On a terminal, the lines themselves show the progress.
    total = 0 if sys.stdout.isatty() else len(arguments.images) * _WORK_PER_IMAGE
    with progress("cataloguing", total) as advance:
        step = advance if total else lambda amount: None
        for image in arguments.images:
            lister = ImageLister(image, purpose, partial(open_tree, image), problems.report, step)
            for place, entries in lister.listings(selection_of(arguments), _WORK_PER_IMAGE):
                for entry in entries:
                    sys.stdout.buffer.write(os.fsencode(as_line(entry, place)) + b"\n")
                sys.stdout.flush()
                gc.collect(1)  # A closed volume is a cycle of few objects and many bytes.
    return problems.status


def _size_of(path: str) -> int:
    """The size of a file or a device, or 0 if it cannot be opened."""
    with suppress(OSError), open(path, "rb", opener=without_waiting) as file:
        return file.seek(0, os.SEEK_END)
    return 0
