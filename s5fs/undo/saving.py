"""Saving a command's change in an undo file.

An edit is saved as it happens: each record reaches the host before its write does, so a command
that is killed can be undone. The file is synced once, at the end. A repair and a replaced file are
known in advance, so they are saved and synced before the first write.
"""

from __future__ import annotations

import errno
import os
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing, suppress
from functools import partial

from s5fs import messages
from s5fs.advice import warn_caller
from s5fs.disk.device import SECTOR, Device
from s5fs.disk.hostfile import FileDevice, Image
from s5fs.disk.known_bytes import INODES_END
from s5fs.disk.outputs import sync_directory
from s5fs.disk.recorder import Barrier, Event, Recorder, Resize, Write, planned_write
from s5fs.messages import describe
from s5fs.undo import folder
from s5fs.undo.checksums import RangeSums, checksums_of_start, digest
from s5fs.undo.format2 import MOST_COVERED, Stage, UndoHeader, UndoWriter
from s5fs.undo.place import booted_at, file_id, place_of

# So much of a volume can be summed in a fifth of the time of the shortest edit.
COVERED_BY_AN_EDIT = 16 << 20
_LARGEST_BLOCK = 2048
_LONGEST_COMMAND = 1000
_CHUNK = 1 << 18


class UndoSaver:
    """Saves one change to `image`, if that is a path. Enter it before the image is opened.

    `command` names the change in the history. If the change cannot be saved, a warning says so,
    and it goes on. `file` is where to save it instead of the folder; a failure then raises.
    `path` is the undo file, once there is one.
    """

    def __init__(self, image: Image | None, command: str, file: str | None = None) -> None:
        self.path: str | None = None
        self._image = os.fsdecode(image) if isinstance(image, (str, bytes, os.PathLike)) else ""
        self._is_saving = bool(self._image) or file is not None
        self._command, self._named_file = command[:_LONGEST_COMMAND], file
        self._writer: UndoWriter | None = None
        self._recorder: Recorder | None = None
        self._ranges = RangeSums()
        self._room = 0  # The most bytes that the file may take in the folder.
        self._new_file: int | None = None  # The descriptor of one that replaces the image.

    def recorded(self, device: Device, frees_all: bool = False) -> Device:
        """Give a view of a locked device that saves whatever is written through it. Close it.

        `frees_all` is for a change that gives up all that the device holds, as mkfs does.
        """
        if not self._is_saving:
            return device
        if frees_all:
            self._ranges.add([(0, min(device.size, MOST_COVERED))])
        save, finish = partial(self._save_edit, device), partial(self._save_ranges, device)
        self._recorder = _ClosingRecorder(device, save, finish)
        return self._recorder

    def note_freed(self, block_size: int, blocks: Iterable[int]) -> None:
        """Note blocks that an edit gives up. Its undo will need them to be as they are."""
        if self._is_saving:
            self._ranges.add((n * block_size, (n + 1) * block_size) for n in blocks)

    def save_ahead(self, device: Device, events: Iterable[Event]) -> None:
        """Save a whole change before any of it is made."""
        try:
            for event in events if self._is_saving else ():
                self._save(device, MOST_COVERED, event, with_checksums=True)
                if not self._is_saving:
                    break
            self._seal(Stage.UNFINISHED)
        except BaseException:
            self._discard()
            raise

    def save_replacement(self, old: Device, new: FileDevice) -> None:
        """Save what it takes to turn `new` into `old`, before `new` takes the image's name."""
        self._new_file = new.fd
        self.save_ahead(old, _differences(old, new))

    def __enter__(self) -> UndoSaver:
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        has_failed = error or (self._recorder and self._recorder.incomplete)
        self._seal(Stage.UNFINISHED if has_failed else Stage.FINISHED)
        if self._writer:
            self._writer.close()
            if self._named_file is None:
                folder.prune(self._writer.path)

    def _save_edit(self, device: Device, event: Event) -> None:
        """Save an event as it happens. A long write of file data has one checksum for all of it."""
        is_long_data = False
        if isinstance(event, Write) and self._is_saving:
            is_past_inodes = event.offset >= min(INODES_END, COVERED_BY_AN_EDIT)
            is_long_data = is_past_inodes and len(event.data) > _LARGEST_BLOCK
            self._ranges.note_write(event.offset, event.data, is_long_data)
        self._save(device, COVERED_BY_AN_EDIT, event, with_checksums=not is_long_data)

    def _save_ranges(self, device: Device) -> None:
        if self._writer and self._recorder:
            try:
                if ranges := self._ranges.take(device, bool(self._recorder.incomplete)):
                    self._writer.add_ranges(ranges)
            except OSError as error:
                self._give_up(error)

    def _save(self, device: Device, covered: int, event: Event, with_checksums: bool) -> None:
        if not self._is_saving or (isinstance(event, Write) and event.data == event.old):
            return
        try:
            if not self._writer:
                if isinstance(event, Barrier):
                    return
                self._writer = self._begin(device, covered)
            self._writer.add(event, with_checksums)
            if self._writer.length > self._room and self._named_file is None:
                cause = f"the change is over the folder's limit of {folder.MOST_BYTES >> 20}M"
                if self._room < folder.MOST_BYTES:
                    cause = "the change would take over half of the free space"
                raise OSError(errno.EFBIG, cause, os.path.dirname(self._writer.path))
        except OSError as error:
            self._give_up(error)

    def _begin(self, device: Device, covered: int) -> UndoWriter:
        """Create the undo file, while the device is still as the command found it."""
        now = rank = time.time_ns()
        path, mode = self._named_file, 0o666
        if path is None:
            path, mode = folder.new_undo_path(self._image), 0o600
            rank = max([now, *(file.st_mtime_ns + 1 for file in folder.undo_files().values())])
            host = os.statvfs(os.path.dirname(path))
            # The image may need the other half.
            free = host.f_bavail * host.f_frsize // 2 if host.f_blocks else folder.MOST_BYTES
            self._room = min(folder.MOST_BYTES, free)
        header = UndoHeader(
            command=self._command,
            date=now,
            rank=rank,
            booted_at=booted_at(),
            path=self._image and os.path.realpath(self._image),
            file_id=self._image and file_id(self._new_file or self._image),
            covered=covered,
            digest=digest(checksums_of_start(device, covered)),
            place=place_of(device),
        )
        writer = UndoWriter(path, header, mode)
        self.path = path
        return writer

    def _seal(self, stage: Stage) -> None:
        if self._writer:
            try:
                self._writer.seal(stage)
                sync_directory(os.path.dirname(self._writer.path) or ".")
            except OSError as error:
                self._give_up(error)

    def _give_up(self, error: OSError) -> None:
        error.filename = error.filename or self.path
        self._discard()
        if self._named_file is not None:
            raise error
        text = f"{describe(error)}; going on with no undo file"
        if messages.in_command:
            messages.warn(self._command.split()[0], text)
        else:
            warn_caller(RuntimeWarning(text))

    def _discard(self) -> None:
        writer, self._writer, self.path, self._is_saving = self._writer, None, None, False
        if writer:
            with suppress(OSError):
                os.unlink(writer.path)
            with suppress(OSError):
                writer.close()


class _ClosingRecorder(Recorder):
    """A recorder that calls `finish` while its disk is still open and locked."""

    def __init__(
        self, disk: Device, listener: Callable[[Event], None], finish: Callable[[], None]
    ) -> None:
        super().__init__(disk, listener)
        self._finish = finish

    def close(self) -> None:
        with closing(self.disk):
            self._finish()


def _differences(old: Device, new: Device) -> Iterator[Event]:
    """Give the events that would turn one device into another."""
    end = max(old.size, new.size)
    if new.size > old.size:
        yield Resize(new.size, old.size)
    offset = 0
    while (offset := min(_next_data(old, offset, end), _next_data(new, offset, end))) < end:
        offset -= offset % SECTOR
        yield planned_write(old, offset, new.peek(offset, min(_CHUNK, end - offset)))
        offset += _CHUNK
    if new.size < old.size:
        yield Resize(new.size, old.size)


def _next_data(device: Device, offset: int, end: int) -> int:
    found = device.next_data(offset)
    return found if found < device.size else end
