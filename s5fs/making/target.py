"""Where a new volume goes: a file that is replaced, a file object, or a disk written in place."""

from __future__ import annotations

import errno
import io
import os
import stat
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, closing, contextmanager, suppress
from typing import BinaryIO

from s5fs.check.opening import volumes_on
from s5fs.disk.containers.known import container_of
from s5fs.disk.device import SECTOR, Device, ImageError, Window
from s5fs.disk.hostfile import FileDevice, open_host_file
from s5fs.format.codec import Format
from s5fs.making.empty import VolumeShape
from s5fs.making.output import OutputFile
from s5fs.messages import errors_about
from s5fs.probe.opening import describe_contents, is_raw_image, open_disk
from s5fs.probe.selection import Purpose
from s5fs.probe.unfinished import PLACES, Mark, find_mark
from s5fs.undo.saving import UndoSaver

_CHUNK = 1 << 20
_SIGNATURES_END = 68 << 10  # Other filesystems keep their superblocks below this.


class Target(ABC):
    """The place of a new volume. `old` is what is there now, and stays locked until `close`."""

    kind = "image"  # What messages call it.
    can_grow = True
    format: Format | None = None  # The one that the new volume has by default.
    boot_length = 0  # How much of the old boot area is kept.

    def __init__(self, name: str, old: Device | None, status: os.stat_result | None) -> None:
        self.name = name
        self.old = old
        self.status = status  # Of the host file, so that it is never copied into itself.
        self.room = old.size if old else 0
        self.default_size = self.room

    def close(self) -> None:
        if self.old:
            self.old.close()

    def contents(self) -> str | None:
        """What a new volume would destroy, or None if that is only zeros or an unfinished one."""
        if not self.old:
            return None
        mark = find_mark(self.old.peek(0, PLACES[-1] + SECTOR))
        if _is_blank(self.old, mark.blocks * mark.format.block_size if mark else 0):
            return None
        return describe_contents(self.old) or "data"

    def old_date(self) -> int | None:
        """The date of the first volume that is there, if there is one."""
        if self.old:
            with suppress(ImageError):
                found = volumes_on(open_disk(Window(self.old, 0, self.room)), Purpose.READ)
                return int(next(iter(found.volumes.values())).reading.superblock["time"])
        return None

    def boot_area(self, length: int) -> bytes:
        """What is kept of the old boot area, which may hold the disk's partition table."""
        return self.old.peek(0, min(length, self.boot_length)) if self.old else b""

    @abstractmethod
    def rewritten(
        self, shape: VolumeShape, size: int, date: int, saver: UndoSaver
    ) -> AbstractContextManager[Device]:
        """Give a device of `size` bytes whose inode list reads as zeros. The caller syncs it."""


class FileTarget(Target):
    """A regular file, which a new one replaces once that is whole."""

    def __init__(self, output: OutputFile) -> None:
        super().__init__(output.path, output.old, os.fstat(output.old.fd) if output.old else None)
        self._output = output

    @contextmanager
    def rewritten(
        self, shape: VolumeShape, size: int, date: int, saver: UndoSaver
    ) -> Iterator[Device]:
        with self._output.draft(size) as draft:
            yield draft
            if self.old:
                saver.save_replacement(self.old, draft)


class StreamTarget(Target):
    """A caller's file object, which is emptied and then given its new size."""

    def __init__(self, stream: BinaryIO, old: Device, status: os.stat_result | None) -> None:
        super().__init__(old.name, old, status)
        self._stream = stream

    @contextmanager
    def rewritten(
        self, shape: VolumeShape, size: int, date: int, saver: UndoSaver
    ) -> Iterator[Device]:
        self.close()  # Else its watch would take our truncation for another writer's work.
        with errors_about(self.name):
            self._stream.truncate(0)
            self._stream.seek(size - 1)
            self._stream.write(b"\0")
            self._stream.flush()
            with closing(_locked(self._stream)) as device:
                yield device


class DeviceTarget(Target):
    """A block device or the disk in an emulator's file, which is written in place."""

    kind = "device"
    can_grow = False

    @contextmanager
    def rewritten(
        self, shape: VolumeShape, size: int, date: int, saver: UndoSaver
    ) -> Iterator[Device]:
        assert self.old
        device, fmt = Window(saver.recorded(self.old, frees_all=True), 0, size), shape.format
        place = fmt.dialect.superblock_offset
        kept = min(place, self.boot_length)
        end = min(max(shape.first_data_block * fmt.block_size, _SIGNATURES_END), device.size)
        with errors_about(self.name), closing(device):
            # From here on, the volume keeps its number and never passes for the old one.
            device.write(place, Mark(fmt, shape.blocks, date, kept).sector())
            device.barrier()
            device.write(kept, bytes(place - kept))
            device.write(place + SECTOR, bytes(end - place - SECTOR))
            yield device


def whole_target(image: str | BinaryIO) -> Target:
    """Open and lock all of an image, whatever it holds."""
    if not isinstance(image, str):
        device, status = _locked(image), host_status(image)
        if status and stat.S_ISBLK(status.st_mode):
            return DeviceTarget(device.name, device, status)
        return StreamTarget(image, device, status)
    if os.path.isfile(image) and _is_virtual(image):
        return DeviceTarget(image, _locked_virtual_disk(image), os.stat(image))
    target = FileTarget(OutputFile(image))
    if target.status and stat.S_ISBLK(target.status.st_mode):
        return DeviceTarget(image, target.old, target.status)
    return target


def host_status(image: str | BinaryIO) -> os.stat_result | None:
    """The status of the host file behind an image. One in memory has none."""
    if isinstance(image, str):
        return os.stat(image)
    is_file = isinstance(getattr(image, "raw", image), io.FileIO)
    return os.fstat(image.fileno()) if is_file else None


def _locked(stream: BinaryIO) -> Device:
    """A file object as a locked device. Raises unless it can be both read and written."""
    device, unwritable = open_host_file(stream, writable=True)
    if unwritable:
        raise unwritable
    if not getattr(stream, "readable", lambda: True)():
        reason = "the file object is not open for reading too; open it with mode 'w+b'"
        raise ImageError(device.name, reason, errno.EBADF)
    device.lock(0, 0, exclusive=True)
    return device


def _is_virtual(path: str) -> bool:
    """Whether the file is an emulator's, with a disk inside it that can be written."""
    with closing(FileDevice.open(path, writable=False)) as file:
        container = container_of(file, is_raw_image)
    return bool(container and container.writable)


def _locked_virtual_disk(path: str) -> Device:
    disk = open_disk(path, writable=True)
    with ExitStack() as on_failure:
        on_failure.callback(disk.device.close)
        if disk.unwritable:
            raise disk.unwritable
        disk.raw.lock(0, 0, exclusive=True)
        on_failure.pop_all()
    return disk.raw


def _is_blank(device: Device, start: int) -> bool:
    """Whether there are only zeros from `start` on."""
    offset = device.next_data(start)
    while offset < device.size:
        length = min(_CHUNK, device.size - offset)
        if device.peek(offset, length) != bytes(length):
            return False
        offset = device.next_data(offset + length)
    return True
