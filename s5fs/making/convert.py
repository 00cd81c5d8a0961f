"""Copying a disk or one volume into a plain raw image, from any form that s5fs opens."""

from __future__ import annotations

import errno
import os
from collections.abc import Iterator
from contextlib import ExitStack, closing
from typing import BinaryIO

from s5fs.check.opening import volumes_on
from s5fs.disk.device import ImageError, Misread
from s5fs.disk.outputs import refuse_image_as_output, write_sparsely
from s5fs.making.output import PRIVATE, OutputFile
from s5fs.messages import notify
from s5fs.probe.opening import Disk, open_disk
from s5fs.probe.selection import Purpose, Selection
from s5fs.probe.verify.sector_orders import Tie
from s5fs.progress import progress
from s5fs.undo.saving import UndoSaver

_CHUNK = 1 << 20


class RawImage:
    """The sectors of `image` in the plain order, locked against writers until `close`.

    It is one volume if `selection` names one, and otherwise the whole disk, whatever that holds.
    """

    def __init__(self, image: str, selection: Selection) -> None:
        self.misreading: str | None = None  # Why the copy may read no better than the image.
        self.unreadable: list[int] = []  # The offset of each bad sector that a copy has met.
        disk = open_disk(image, selection=selection)
        self.device = disk.raw
        with ExitStack() as on_failure:
            on_failure.callback(disk.raw.close)
            self._select(disk, selection)
            if not self.device.size:
                raise ImageError(image, "the image is empty")
            self.device.lock(0, self.device.size, exclusive=False)
            readers = os.stat(image).st_mode & 0o044  # Only they may use the copy.
            self._mode = PRIVATE | readers | readers >> 1
            on_failure.pop_all()

    def close(self) -> None:
        self.device.close()

    def send(self, stream: BinaryIO) -> None:
        """Write every byte to a stream."""
        for _, data in self._chunks(with_holes=True):
            stream.write(data)

    def save(self, path: str, force: bool, saver: UndoSaver) -> None:
        """Write a sparse file, which appears whole or not at all."""
        refuse_image_as_output(path, self.device)
        if os.path.lexists(path) and not os.path.isfile(path):
            raise OSError(errno.EINVAL, "not a regular file; choose another name", path)
        if os.path.lexists(path) and not force:
            raise OSError(errno.EEXIST, "already exists; choose another name, or use --force", path)
        with (
            closing(OutputFile(path, may_replace=force)) as output,
            output.draft(self.device.size, self._mode) as draft,
        ):
            for offset, data in self._chunks(with_holes=False):
                write_sparsely(draft.fd, offset, data)
            draft.barrier()
            if output.old:
                saver.save_replacement(output.old, draft)

    def _select(self, disk: Disk, selection: Selection) -> None:
        """Set `device` to the disk in its true order, or to the chosen volume."""
        is_whole = selection.volume is None and selection.offset is None
        try:
            found = volumes_on(disk, Purpose.READ, selection)
        except ImageError as refusal:
            if not is_whole or isinstance(refusal, Tie):
                raise
            self.misreading = refusal.strerror if isinstance(refusal, Misread) else None
            return
        self.device = found.disk.raw
        if found.disk.notice:
            notify(self.device.name, found.disk.notice)
        self.misreading = next(iter(found.misreadings.values()), None)
        if not is_whole:
            (volume,) = found.volumes.values()
            # To the end of its room: a damaged volume may have files beyond its stated size.
            self.device = volume.window(found.survey.disk)

    def _chunks(self, with_holes: bool) -> Iterator[tuple[int, bytes]]:
        """Yield the image in pieces, each with its offset."""
        device = self.device
        with progress("converting", device.size) as advance:
            for offset in range(0, device.size, _CHUNK):
                length = min(_CHUNK, device.size - offset)
                if device.next_data(offset) < offset + length:
                    data, unreadable = device.salvage(offset, length)
                    self.unreadable += [start for start in unreadable if start >= offset]
                    yield offset, data
                elif with_holes:
                    yield offset, bytes(length)
                advance(length)
