"""Opening the image that a subcommand names. `--help` loads this file, so the kernel comes late."""

from __future__ import annotations

import argparse
import errno
import io
import os
import sys
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial

from s5fs.cli.common import add_time_option, add_undo_option, add_volume_options, selection_of
from s5fs.clock import YEAR_1980, source_date_epoch
from s5fs.disk.device import ImageError
from s5fs.disk.outputs import refuse_image_as_output
from s5fs.messages import printable, warn

TYPE_CHECKING = False
if TYPE_CHECKING:
    from s5fs.library.process import Process
    from s5fs.undo.saving import UndoSaver

_STANDARD_OUTPUT = 1


def add_image_arguments(
    parser: argparse.ArgumentParser, editing: bool = False, every_volume: bool = False
) -> None:
    """Add IMAGE, and the options for editing or for reading it. Other operands come after."""
    parser.add_argument("image", metavar="IMAGE", help="the disk image or device")
    if editing:
        parser.add_argument(
            "--trace",
            metavar="FILE",
            help="append each call's disk writes to FILE, in words; - is standard error",
        )
        add_time_option(parser)
        add_undo_option(parser)
    else:
        add_reading_options(parser)
    add_volume_options(parser, every_volume)


def add_optional_paths(parser: argparse.ArgumentParser) -> None:
    """Add PATH operands that stand for the root if there are none."""
    parser.add_argument(
        "paths",
        metavar="PATH",
        nargs="*",
        default=["/"],
        help="a file, directory or pattern (default: /)",
    )


def add_reading_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--rescue", action="store_true", help="repair the volume in memory, and read that"
    )
    parser.add_argument(
        "--mapfile", metavar="FILE", help="GNU ddrescue's map of the areas it could not read"
    )


def prepare_output(image: str) -> None:
    """Refuse a standard output that is the image, and see that no write to it is cut short."""
    refuse_image_as_output(_STANDARD_OUTPUT, image)
    if isinstance(sys.stdout.buffer, io.RawIOBase):  # PYTHONUNBUFFERED, where a write may be short.
        sys.stdout = open(_STANDARD_OUTPUT, "w", closefd=False)  # noqa: SIM115


def print_lines(lines: Iterable[str]) -> None:
    """Print names as their own bytes, whatever the locale, and before any warning that follows."""
    sys.stdout.buffer.writelines(os.fsencode(line) + b"\n" for line in lines)
    sys.stdout.flush()


@contextmanager
def with_archive_advice(arguments: argparse.Namespace) -> Iterator[None]:
    """If the image has no volume to open because it holds an archive, say what to do."""
    try:
        yield
    except ImageError as refusal:
        from s5fs.importing.archives.advice import add_archive_advice

        raise add_archive_advice(refusal, arguments.image, selection_of(arguments)) from None


@contextmanager
def reading(arguments: argparse.Namespace) -> Iterator[Process]:
    """Open the volume read-only, and give a superuser's process on it."""
    from s5fs.library.system import System, kernel_of

    prepare_output(arguments.image)
    selection = selection_of(arguments)._asdict()
    with with_archive_advice(arguments):
        system = System(arguments.image, rescue=arguments.rescue, **selection)
    with system:
        (volume,) = kernel_of(system).mounts.volumes
        refuse_image_as_output(_STANDARD_OUTPUT, volume.device)  # Such as a backing file.
        misreading = volume.opened.misreading
        try:
            yield system.process()
        except OSError:
            if misreading:  # It may be the cause of the error that follows.
                warn("s5fs", printable(f"{arguments.image}: {misreading}"))
            raise
        if misreading:
            raise OSError(errno.EIO, f"{misreading}; what was read may be wrong", arguments.image)


def undo_saver(arguments: argparse.Namespace, image: str | None = None) -> UndoSaver:
    """Prepare to save the command's change for `s5fs undo`, unless it has `--no-undo`."""
    import shlex

    from s5fs.undo.saving import UndoSaver

    image = None if arguments.no_undo else image or arguments.image
    return UndoSaver(image, shlex.join(["s5fs", *arguments.words]))


@contextmanager
def editing(arguments: argparse.Namespace) -> Iterator[Process]:
    """Open the volume for writing, and give a superuser's process on it.

    The volume is left clean even after Ctrl-C, since a call that is under way returns first.
    """
    from s5fs.interrupts import defer_interrupts
    from s5fs.library.system import System, kernel_of
    from s5fs.shell.tracefile import open_trace

    epoch = source_date_epoch()
    time = arguments.time
    if time is None and epoch is not None:
        time = max(epoch, YEAR_1980)
    with ExitStack() as stack:
        trace = open_trace(arguments.trace, [arguments.image], stack)
        selection = selection_of(arguments)._asdict()
        saver = stack.enter_context(undo_saver(arguments))
        with with_archive_advice(arguments):
            system = System(arguments.image, True, time=time, trace=trace, **selection)
        defer_interrupts(stack)
        stack.enter_context(system)
        (volume,) = kernel_of(system).mounts.volumes
        volume.device = saver.recorded(volume.device)
        volume.on_free = partial(saver.note_freed, volume.block_size)
        try:
            yield system.process()
        finally:
            if volume.writes and (leap := volume.clock.leap_notice("--time disk")):
                warn("s5fs", printable(f"{arguments.image}: {leap}"))
