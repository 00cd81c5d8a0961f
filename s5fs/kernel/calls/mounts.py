"""The mount table (chapter 5): `mount` and `umount`."""

from __future__ import annotations

import errno
import itertools
import os
import threading

from s5fs.clock import TimeSetting
from s5fs.disk.device import ImageError
from s5fs.disk.hostfile import Image
from s5fs.kernel.errors import advice_on_damage, error
from s5fs.kernel.storage.inode import Inode
from s5fs.kernel.storage.inode_table import InodeTable
from s5fs.kernel.storage.volume import Volume
from s5fs.kernel.trace import Tracer
from s5fs.probe.opening import OpenVolume


class MountTable:
    """The mounted volumes, the root first.

    The list is replaced and never changed, so reading it needs no lock.
    """

    def __init__(self, barriers: bool, time: TimeSetting, trace: Tracer | None) -> None:
        self.volumes: list[Volume] = []
        self.inodes = InodeTable()
        self._barriers = barriers
        self._time = time
        self._trace = trace
        self._numbers = itertools.count(1)
        self._lock = threading.Lock()

    def mount(self, opened: OpenVolume, on: Inode | None, writable: bool) -> None:
        """Mount on a referenced directory, which nobody else may be using, or as the root."""
        with self._lock:
            volume = self._open(opened, writable)
            try:
                if on is not None:
                    self._cover(on, volume)
            except BaseException:
                self._release(volume)
                raise
            self.volumes = [*self.volumes, volume]
            if self._trace:
                self._trace.volumes.add(volume.number)

    def umount(self, volume: Volume) -> None:
        """Unmount, or raise EBUSY if any inode of the volume is in use. The caller holds none."""
        with self._lock:
            covered = volume.covered
            with self.inodes.lock:
                in_use = sum(ip.count for ip in self.inodes.referenced(volume))
                if covered is None or in_use > 1:  # The table itself holds the root.
                    raise error(errno.EBUSY)
                covered.mounted = volume.covered = None
            with covered:
                self._close(volume)

    def close(self) -> None:
        """Unmount everything, the last mounted first. One failure does not stop the rest."""
        with self._lock:
            failures = []
            for volume in self.volumes[::-1]:
                try:
                    self._close(volume)
                except OSError as failure:
                    failures.append(failure)
            if failures:
                raise failures[0]

    def volumes_of(self, image: Image) -> list[Volume]:
        """The mounted volumes that live in a host file or file object."""
        identity: object = id(image)
        if isinstance(image, (str, bytes, os.PathLike)):
            try:
                status = os.stat(image)
            except OSError:
                return []
            identity = (status.st_dev, status.st_ino)
        return [volume for volume in self.volumes if volume.device.identity == identity]

    def sync(self) -> None:
        """Write every delayed inode, and make all writes durable."""
        for volume in self.volumes:
            if volume.failure:
                raise volume.failure
            self.inodes.flush(volume)
            volume.barrier()

    def _open(self, opened: OpenVolume, writable: bool) -> Volume:
        """Make the `Volume`, unless it is mounted or has no root. A failure closes the image."""
        try:
            identity = opened.device.identity
            for other in self.volumes:
                same_image = identity is not None and other.device.identity == identity
                if same_image and other.opened.offset == opened.offset:
                    raise error(errno.EBUSY, "it is mounted already")
            number = next(self._numbers)
            volume = Volume(
                opened,
                self.inodes,
                number,
                writable=writable,
                barriers=self._barriers,
                time=self._time,
                trace=self._trace.for_volume(number) if self._trace else None,
            )
            if not volume.root.is_directory:
                repair = f"run: fsck.s5fs -y {opened.fsck_arguments}"
                advice = advice_on_damage(opened, repair)
                raise ImageError(opened.device.name, f"its root is no directory; {advice}")
            return volume
        except BaseException:
            opened.device.close()
            raise

    def _cover(self, on: Inode, volume: Volume) -> None:
        """Make a directory lead to the volume's root. The table keeps a reference to it."""
        with on.lock, self.inodes.lock:
            if on.removed:
                raise error(errno.ENOENT)
            if on.count > 1:
                raise error(errno.EBUSY)
            on.count += 1
            on.mounted, volume.covered = volume, on

    def _close(self, volume: Volume) -> None:
        """Write the volume's delayed state, mark it clean, and release it."""
        self.volumes = [other for other in self.volumes if other is not volume]
        try:
            volume.end_phases()
            self.inodes.flush(volume)
            volume.mark_clean()
        finally:
            self._release(volume)
        if volume.failure and not volume.failure_reported:
            raise volume.failure

    def _release(self, volume: Volume) -> None:
        """Forget the volume's inodes and buffers, and close its image."""
        volume.writable = False
        self.inodes.forget(volume)
        volume.buffers.binval()
        volume.device.close()
