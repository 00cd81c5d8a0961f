"""Where a new volume goes: a file that is replaced whole, or a disk that is written in place."""

from __future__ import annotations

import errno
import os
import stat
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, suppress

from s5fs.disk.containers.known import container_of
from s5fs.disk.device import Device, ImageError
from s5fs.disk.hostfile import FileDevice
from s5fs.disk.outputs import draft_name, sync_directory
from s5fs.format.codec import Format
from s5fs.making.empty import VolumeShape
from s5fs.messages import errors_about
from s5fs.probe.opening import describe_contents, is_sound_volume, open_disk

_CHUNK = 1 << 20
_SIGNATURES_END = 68 << 10  # Other filesystems keep their superblocks below this.


class Target:
    """Holds the lock on whatever `path` names now, until `close`."""

    def __init__(self, path: str) -> None:
        self.path = path
        old = _open_locked(path)
        self._old: Device | None = old
        self.status = os.fstat(old.fd) if old else None
        self.format: Format | None = None  # That the new volume has by default.
        self.room = self.size = self._old.size if self._old else 0
        self.is_device = self.status is not None and stat.S_ISBLK(self.status.st_mode)

    def close(self) -> None:
        if self._old:
            self._old.close()

    def contents(self) -> str | None:
        return contents_of(self._old) if self._old else None

    def boot_area(self, room: int) -> bytes:
        return b""

    @contextmanager
    def rewritten(self, shape: VolumeShape, size: int) -> Iterator[Device]:
        """A device that reads as zeros up to the first data block. The caller syncs it."""
        with errors_about(self.path):
            if self._old and self.is_device:
                wipe(self._old, shape)
                yield self._old
            else:
                with self._draft(size) as draft:
                    yield draft

    @contextmanager
    def _draft(self, size: int) -> Iterator[Device]:
        """A sparse file that takes the image's name if all goes well, and otherwise vanishes."""
        real = os.path.realpath(self.path)
        folder = os.path.dirname(real)
        draft = os.path.join(folder, draft_name())
        try:
            fd = os.open(draft, os.O_RDWR | os.O_CREAT | os.O_EXCL, 0o600 if self._old else 0o666)
            with closing(FileDevice(fd, self.path)) as device:
                os.ftruncate(fd, size)
                device.size = size
                if self.status:
                    _inherit(fd, self.status)
                yield device
            self._publish(draft, real)
        except OSError as error:
            if error.filename == draft:
                error.filename, error.filename2 = self.path, None
                if self._old and error.errno in (errno.EACCES, errno.EPERM, errno.EBUSY):
                    error.strerror = (
                        f"cannot be replaced by a new file in {folder}: {error.strerror}"
                    )
            raise
        finally:
            with suppress(OSError):
                os.unlink(draft)
        sync_directory(folder)

    def _publish(self, draft: str, real: str) -> None:
        if not self._old:
            with suppress(OSError):  # FAT has no links.
                os.link(draft, real)  # Unlike a rename, it fails if the name was taken meanwhile.
                return
            if os.path.lexists(real):
                raise ImageError(self.path, "another program has just made it; try again")
        os.replace(draft, real)


class VirtualTarget(Target):
    """The disk in an emulator's file, which is written in place as a device is."""

    def __init__(self, path: str, disk: Device) -> None:
        self.path, self._old, self.status = path, disk, os.stat(path)
        self.format, self.is_device = None, True
        self.room = self.size = disk.size


def whole_target(path: str) -> Target:
    with ExitStack() as on_failure:
        if os.path.isfile(path) and _is_virtual(path):
            disk = open_disk(path, writable=True)
            on_failure.callback(disk.device.close)
            if disk.unwritable:
                raise disk.unwritable
            disk.raw.lock(0, 0, exclusive=True)
            on_failure.pop_all()
            return VirtualTarget(path, disk.raw)
    return Target(path)


def _is_virtual(path: str) -> bool:
    with closing(FileDevice.open(path, writable=False)) as file:
        container = container_of(file, is_sound_volume)
    return bool(container and container.writable)


def _open_locked(path: str) -> FileDevice | None:
    while True:
        with ExitStack() as on_failure:
            try:
                device = FileDevice.open(path, writable=True)
            except FileNotFoundError:
                _check_new_name(path)
                return None
            on_failure.callback(device.close)
            device.lock(0, 0, exclusive=True)
            status = os.stat(path)
            if device.identity == (status.st_dev, status.st_ino):  # Not replaced while we waited.
                on_failure.pop_all()
                return device


def _check_new_name(path: str) -> None:
    folder = os.path.dirname(os.path.realpath(path))
    if not os.path.basename(path) or not os.path.isdir(folder):
        raise OSError(errno.ENOENT, os.strerror(errno.ENOENT), path)
    if folder == "/dev":  # A mistyped device would become a file in memory.
        raise ImageError(path, "no such device", errno.ENOENT)


def contents_of(device: Device) -> str | None:
    """What a new volume would destroy, or None if there is nothing but zeros."""
    return None if _is_blank(device) else describe_contents(device) or "data"


def _is_blank(device: Device) -> bool:
    offset = device.next_data(0)
    while offset < device.size:
        length = min(_CHUNK, device.size - offset)
        if device.peek(offset, length) != bytes(length):
            return False
        offset = device.next_data(offset + length)
    return True


def wipe(device: Device, shape: VolumeShape, keep: int = 0) -> None:
    """Old superblocks go first, so that a half-made volume never passes for the old one."""
    end = max(shape.first_data_block * shape.format.block_size, _SIGNATURES_END)
    device.write(keep, bytes(min(end, device.size) - keep))
    device.barrier()


def _inherit(fd: int, old: os.stat_result) -> None:
    """As much of the replaced file's owner and mode as the host lets us keep."""
    for ids in ((-1, old.st_gid), (old.st_uid, -1)):
        with suppress(OSError):
            os.fchown(fd, *ids)
    with suppress(OSError):
        os.fchmod(fd, stat.S_IMODE(old.st_mode))
