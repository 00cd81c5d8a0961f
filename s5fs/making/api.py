"""`s5fs.mkfs`: check everything, and only then build."""

from __future__ import annotations

import errno
import os
import time as clock
from contextlib import ExitStack, closing
from dataclasses import dataclass

from s5fs.clock import source_date_epoch
from s5fs.disk.device import ImageError
from s5fs.format.codec import Format, clamp_time
from s5fs.importing.host import read_tree
from s5fs.importing.source import SourceTree, plain_directory
from s5fs.making.build import build, plan_volume
from s5fs.making.partition import PartitionTarget
from s5fs.making.prototype import Prototype
from s5fs.making.sizing import (
    Impossible,
    check_label,
    choose_format,
    choose_shape,
    shortfalls,
    size_text,
)
from s5fs.making.target import Target, whole_target
from s5fs.messages import printable
from s5fs.probe.selection import Selection


@dataclass(frozen=True)
class NewVolume:
    """What `mkfs` made. `used_blocks` includes the superblock and the inode list."""

    dialect: str
    byte_order: str
    block_size: int
    size: int
    blocks: int
    used_blocks: int
    inodes: int
    used_inodes: int
    warnings: list[str]


class SourceError(ImageError):
    """The files cannot go on the volume. `problems` has a line for each reason."""

    problems: list[str]
    warnings: list[str]


def mkfs(
    image: str,
    size: int | None = None,
    *,
    source: str | None = None,
    prototype: str | None = None,
    dialect: str | None = None,
    block_size: int | None = None,
    byte_order: str | None = None,
    inodes: int | None = None,
    label: str = "",
    boot: str | None = None,
    owner: tuple[int, int] | None = None,
    time: int | None = None,
    volume: int | None = None,
    offset: int | None = None,
    force: bool = False,
) -> NewVolume:
    """Make a volume, empty or with the files of `source`."""
    epoch = source_date_epoch()
    date = next(date for date in (time, epoch, clamp_time(clock.time())) if date is not None)
    try:
        with ExitStack() as stack:
            target = stack.enter_context(closing(_open_target(image, Selection(volume, offset))))
            fmt = choose_format(dialect, byte_order, block_size, target.format)
            check_label(fmt, os.fsencode(label))
            contents = target.contents()
            if contents and not force:
                holds = "that part of it holds" if isinstance(target, PartitionTarget) else "holds"
                reason = f"{holds} {contents}; use -F to overwrite it"
                raise ImageError(target.path, reason, errno.EEXIST)

            tree = stack.enter_context(closing(_read_source(source, prototype, fmt, target, date)))
            tree.override(owner, epoch, time)
            plan, needs = plan_volume(fmt, tree)

            program = b""
            if isinstance(tree, Prototype):
                size = tree.size if size is None else size
                inodes, program = inodes or tree.inodes, tree.boot
            boot_room = fmt.dialect.superblock_offset
            if boot is not None:
                program = _read_boot_block(boot, boot_room)
            program = program or target.boot_area(boot_room)
            has_files = source is not None or prototype is not None
            size = _size_for(target, size, fits_files=has_files, is_blank=not contents)
            shape = choose_shape(fmt, size, inodes, needs)
            lacking = [f"{printable(target.path)}: {line}" for line in shortfalls(shape, needs)]
            if problems := tree.problems + lacking:
                refusal = SourceError(target.path, problems[0])
                refusal.problems, refusal.warnings = problems, tree.warnings
                raise refusal

            with target.rewritten(shape, size or shape.blocks * fmt.block_size) as device:
                wanted = plan if has_files or owner else None
                build(device, shape, wanted, date, os.fsencode(label), program)
    except Impossible as cause:
        raise ImageError(image, str(cause)) from None
    return NewVolume(
        fmt.dialect.name,
        fmt.order.name,
        fmt.block_size,
        shape.blocks * fmt.block_size,
        shape.blocks,
        shape.first_data_block + needs.blocks,
        shape.inodes,
        needs.inodes,
        tree.warnings,
    )


def _open_target(image: str, selection: Selection) -> Target | PartitionTarget:
    return whole_target(image) if selection == Selection() else PartitionTarget(image, selection)


def _read_boot_block(path: str, room: int) -> bytes:
    with open(0 if path == "-" else path, "rb", closefd=path != "-") as file:
        program = file.read(room + 1)
    if len(program) > room:
        raise OSError(errno.EFBIG, f"is larger than the boot area of {room} bytes", path)
    return program.ljust(room, b"\0")


def _read_source(
    path: str | None,
    prototype: str | None,
    fmt: Format,
    target: Target | PartitionTarget,
    time: int,
) -> SourceTree:
    if prototype is not None:
        return Prototype(prototype, target.status, time, fmt.dialect.superblock_offset)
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
