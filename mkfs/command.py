"""One run of mkfs: check everything, and only then build."""

from __future__ import annotations

import argparse
import errno
import os
import time as clock
from contextlib import ExitStack, closing

from mkfs.build import build, plan_volume
from mkfs.empty import Geometry
from mkfs.partition import PartitionTarget
from mkfs.prototype import Prototype
from mkfs.sizing import (
    Impossible,
    Use,
    check_label,
    choose_format,
    choose_geometry,
    shortfalls,
    size_text,
)
from mkfs.target import Target, whole_target
from s5fs.cli.epoch import source_date_epoch
from s5fs.cli.put import report
from s5fs.disk.device import ImageError
from s5fs.format.codec import Format, clamp_time
from s5fs.importing.host import read_tree
from s5fs.importing.source import SourceTree, plain_directory
from s5fs.messages import printable
from s5fs.probe.selection import Selection


def make_filesystem(program: str, arguments: argparse.Namespace) -> int:
    try:
        with ExitStack() as stack:
            return _make(program, arguments, stack)
    except Impossible as cause:
        raise ImageError(arguments.image, str(cause)) from None


def _make(program: str, arguments: argparse.Namespace, stack: ExitStack) -> int:
    epoch = source_date_epoch()
    time = next(
        date for date in (arguments.time, epoch, clamp_time(clock.time())) if date is not None
    )
    target = stack.enter_context(closing(_open_target(arguments)))
    fmt = choose_format(
        arguments.dialect, arguments.byte_order, arguments.block_size, target.format
    )
    label = os.fsencode(arguments.label)
    check_label(fmt, label)
    contents = target.contents()
    if contents and not arguments.force:
        holds = "that part of it holds" if isinstance(target, PartitionTarget) else "holds"
        raise ImageError(target.path, f"{holds} {contents}; use -F to overwrite it", errno.EEXIST)

    source = stack.enter_context(closing(_read_source(arguments, fmt, target, time)))
    source.override(arguments.owner, epoch, arguments.time)
    plan, use = plan_volume(fmt, source)

    size, inodes, boot = arguments.size, arguments.inodes, b""
    if isinstance(source, Prototype):
        size, inodes, boot = (
            source.size if size is None else size,
            inodes or source.inodes,
            source.boot,
        )
    boot_room = fmt.dialect.superblock_offset
    if arguments.boot is not None:
        boot = _read_boot_block(arguments.boot, boot_room)
    boot = boot or target.boot_area(boot_room)
    has_files = arguments.directory is not None or arguments.prototype is not None
    size = _size_for(target, size, fits_files=has_files, is_blank=not contents)
    geometry = choose_geometry(fmt, size, inodes, use)
    if report(program, target.path, source.warnings, source.problems, shortfalls(geometry, use)):
        return 1

    size = size or geometry.blocks * fmt.block_size
    with target.rewritten(geometry, size) as device:
        build(device, geometry, plan if has_files or arguments.owner else None, time, label, boot)
    if not arguments.quiet:
        print(f"{printable(target.path)}: {_summary(geometry, use)}")
    return 0


def _open_target(arguments: argparse.Namespace) -> Target | PartitionTarget:
    if arguments.image == "-":
        raise OSError(errno.EINVAL, "an image cannot be made on standard output; name a file", "-")
    selection = Selection(arguments.volume, arguments.offset)
    if selection == Selection():
        return whole_target(arguments.image)
    return PartitionTarget(arguments.image, selection)


def _read_boot_block(path: str, room: int) -> bytes:
    with open(0 if path == "-" else path, "rb", closefd=path != "-") as file:
        program = file.read(room + 1)
    if len(program) > room:
        raise OSError(errno.EFBIG, f"is larger than the boot area of {room} bytes", path)
    return program.ljust(room, b"\0")


def _read_source(
    arguments: argparse.Namespace, fmt: Format, target: Target | PartitionTarget, time: int
) -> SourceTree:
    if arguments.prototype is not None:
        return Prototype(arguments.prototype, target.status, time, fmt.dialect.superblock_offset)
    path = arguments.directory
    if path is None:
        return SourceTree(target.path, plain_directory(time))
    if path != "-" and os.path.isdir(path):
        return read_tree(os.path.join(path, "") if os.path.islink(path) else path, target.status)
    from s5fs.importing.archives.reader import read_archive

    return read_archive(path, target.status, time)


def _size_for(
    target: Target | PartitionTarget, size: int | None, fits_files: bool, is_blank: bool
) -> int | None:
    """None asks for a size that fits. An image that is being rebuilt does not hold it back."""
    if size is not None:
        if target.is_device and size > target.room:
            place = "partition" if isinstance(target, PartitionTarget) else "device"
            raise Impossible(f"the {place} has only {size_text(target.room)}; give a smaller SIZE")
        return size
    if target.is_device or (target.size and (is_blank or not fits_files)):
        return target.size
    if not fits_files:
        raise Impossible("give a SIZE, such as 1440K or 64M")
    return None


def _summary(geometry: Geometry, use: Use) -> str:
    fmt = geometry.format
    size = size_text(geometry.blocks * fmt.block_size)
    return (
        f"{fmt.dialect.name}, {fmt.order.name}-endian, {size} in {fmt.block_size}-byte blocks; "
        f"{use.inodes}/{geometry.inodes} inodes, "
        f"{geometry.first_data_block + use.blocks}/{geometry.blocks} blocks"
    )
