"""`s5fs.mkfs`, which checks all of a request before it writes anything."""

from __future__ import annotations

import errno
import os
from contextlib import closing
from dataclasses import dataclass
from typing import BinaryIO, Literal

from s5fs.advice import in_python_terms, reworded
from s5fs.clock import DISK, Clock, TimeSetting, source_date_epoch
from s5fs.disk.device import ImageError
from s5fs.format.codec import Format
from s5fs.importing.host import read_tree
from s5fs.importing.source import SourceTree, plain_directory
from s5fs.making.build import build, plan_volume
from s5fs.making.empty import VolumeShape
from s5fs.making.partition import PartitionTarget
from s5fs.making.prototype import Prototype
from s5fs.making.request import HostPath, Request, host_path, size_in_bytes
from s5fs.making.sizing import (
    Impossible,
    SpaceNeeded,
    check_label,
    choose_format,
    choose_shape,
    shortfalls,
    size_text,
)
from s5fs.making.target import Target, whole_target
from s5fs.messages import printable
from s5fs.probe.selection import Selection, fsck_arguments
from s5fs.undo.saving import UndoSaver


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


class ImpossibleVolume(ImageError, ValueError):
    """No volume can have the format or the size that was asked for."""


class SourceError(ImageError):
    """The files cannot go on the volume. `problems` has a line for each reason."""

    problems: list[str]
    warnings: list[str]


@in_python_terms
def mkfs(
    image: HostPath | BinaryIO,
    size: int | str | None = None,
    *,
    source: HostPath | None = None,
    skip_damaged: bool = False,
    prototype: HostPath | None = None,
    dialect: str | None = None,
    block_size: int | None = None,
    byte_order: Literal["little", "big", "pdp"] | None = None,
    inodes: int | None = None,
    label: str | bytes = "",
    boot: str | os.PathLike[str] | bytes | None = None,
    boot_offset: int | None = None,
    owner: tuple[int, int] | None = None,
    time: TimeSetting = None,
    volume: int | None = None,
    offset: int | None = None,
    as_is: bool = False,
    force: bool = False,
    undo: bool = True,
) -> NewVolume:
    """Make a volume in `image`: a path, or a binary file object open for reading and writing.

    `size` is in bytes, or text such as "1440K". `source` is a directory or an archive to fill the
    volume from. `boot` is the boot block's bytes, or a file that has them. The other keywords are
    the options of `mkfs.s5fs` with those names, and `undo=False` is `--no-undo`.

    Raises `FileExistsError` if the image holds anything and `force` is false, `ValueError` if no
    such volume can exist, and `SourceError` if the files do not fit. Nothing is written then.
    """
    request = Request(
        size=size_in_bytes(size),
        source=host_path(source),
        skip_damaged=skip_damaged,
        prototype=host_path(prototype),
        dialect=dialect,
        block_size=block_size,
        byte_order=byte_order,
        inodes=inodes,
        label=os.fsencode(label),
        boot=boot if isinstance(boot, bytes) else host_path(boot),
        boot_offset=boot_offset,
        owner=owner,
        time=time,
        selection=Selection(volume, offset, as_is=as_is),
        force=force,
    )
    epoch = source_date_epoch()
    if isinstance(image, (str, bytes, os.PathLike)):
        image = os.fsdecode(image)
    command = f"mkfs.s5fs {fsck_arguments(str(image), request.selection)}"
    with (
        UndoSaver(image if undo else None, command) as saver,
        closing(_open_target(image, request.selection)) as target,
    ):
        try:
            return _make(target, request, epoch, saver)
        except Impossible as cause:
            raise ImpossibleVolume(target.name, str(cause)) from None


def _open_target(image: str | BinaryIO, selection: Selection) -> Target:
    if selection.volume is None and selection.offset is None:
        return whole_target(image)
    return PartitionTarget(image, selection)


def _make(target: Target, request: Request, epoch: int | None, saver: UndoSaver) -> NewVolume:
    """Settle what the request leaves open, and build. `epoch` is `SOURCE_DATE_EPOCH`."""
    fmt = choose_format(request.dialect, request.byte_order, request.block_size, target.format)
    check_label(fmt, request.label)
    contents = target.contents()
    if contents and not request.force:
        holds = "that part of it holds" if isinstance(target, PartitionTarget) else "holds"
        raise ImageError(target.name, f"{holds} {contents}; use -F to overwrite it", errno.EEXIST)
    clock = _clock_for(target, epoch if request.time is None else request.time)
    date = clock.now()

    with closing(_read_source(request, fmt, target, date)) as tree:
        tree.override(request.owner, epoch, None if request.time is None else date)
        plan, needs = plan_volume(fmt, tree)
        size, inodes, boot = request.size, request.inodes, request.boot_block(fmt)
        if isinstance(tree, Prototype):
            size = tree.size if size is None else size
            inodes, boot = inodes or tree.inodes, boot or tree.boot
        boot = boot or target.boot_area(fmt.dialect.superblock_offset)
        size = _size_for(target, size, request.has_files, is_blank=not contents)
        shape = choose_shape(fmt, size, inodes, needs)
        _check_fit(target.name, tree, shortfalls(shape, needs))
        with target.rewritten(shape, size or shape.size, date, saver) as device:
            has_work = request.has_files or request.owner  # An owner applies to the root too.
            build(device, shape, plan if has_work else None, date, request.label, boot)

    if target.format and (leap := clock.leap_notice("--time disk")):
        tree.warnings.append(printable(f"{target.name}: {reworded(leap)}"))
    return _result(shape, needs, tree.warnings)


def _clock_for(target: Target, setting: TimeSetting) -> Clock:
    """The new volume's clock, which follows on from that of the one that it replaces."""
    old_date = target.old_date() if setting == DISK or target.format else 0
    if old_date is None:
        raise Impossible("it has no volume whose clock could run on; give a date with --time")
    return Clock(setting, old_date)


def _read_source(request: Request, fmt: Format, target: Target, date: int) -> SourceTree:
    """Read all of the files but their data. `date` is for directories that have none."""
    if request.prototype is not None:
        return Prototype(request.prototype, target.status, date, fmt.dialect.superblock_offset)
    path = request.source
    if path is None:
        return SourceTree(target.name, plain_directory(date))
    if path != "-" and os.path.isdir(path):
        return read_tree(os.path.join(path, "") if os.path.islink(path) else path, target.status)
    from s5fs.importing.archives.reader import read_archive

    return read_archive(path, target.status, date, request.skip_damaged)


def _size_for(target: Target, size: int | None, has_files: bool, is_blank: bool) -> int | None:
    """Settle the size in bytes. None stands for one that fits the files."""
    if size is not None:
        if size > target.room and not target.can_grow:
            room = size_text(target.room)
            raise Impossible(f"the {target.kind} has only {room}; give a smaller SIZE")
        return size
    # The length of an image that is being rebuilt says nothing of what the new files need.
    if not target.can_grow or (target.default_size and (is_blank or not has_files)):
        return target.default_size
    if not has_files:
        raise Impossible("give a SIZE, such as 1440K or 64M")
    return None


def _check_fit(image: str, tree: SourceTree, lacking: list[str]) -> None:
    """Raise `SourceError` if a file cannot be stored, or the volume is too small for them all."""
    causes = [*tree.problems, *lacking]
    if not causes:
        return
    reason = causes[0] if len(causes) == 1 else f"{causes[0]} (and {len(causes) - 1} more)"
    refusal = SourceError(image, reason, errno.EINVAL if tree.problems else errno.ENOSPC)
    refusal.problems = tree.problems + [f"{printable(image)}: {reworded(c)}" for c in lacking]
    refusal.warnings = tree.warnings
    raise refusal


def _result(shape: VolumeShape, needs: SpaceNeeded, warnings: list[str]) -> NewVolume:
    return NewVolume(
        dialect=shape.format.dialect.name,
        byte_order=shape.format.order.name,
        block_size=shape.format.block_size,
        size=shape.size,
        blocks=shape.blocks,
        used_blocks=shape.first_data_block + needs.blocks,
        inodes=shape.inodes,
        used_inodes=needs.inodes,
        warnings=warnings,
    )
