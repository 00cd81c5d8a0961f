"""A virtual disk as a device. Those that one process opens for writing share a session."""

from __future__ import annotations

import errno
import os

from s5fs.disk.containers.scratch import as_host_file
from s5fs.disk.containers.table import row_for
from s5fs.disk.containers.virtual import nbd
from s5fs.disk.containers.virtual.files import DiskFiles
from s5fs.disk.containers.virtual.session import QemuSession, writer_of
from s5fs.disk.device import Bytes, Device, ImageError
from s5fs.messages import printable

_LONGEST_QUERY = 1 << 31
_NOTHING = (range(0), False)


def open_virtual_disk(device: Device) -> Device:
    """Open the disk in an emulator's file, through this process's writing session if it has one."""
    if session := writer_of(device.identity):  # As for a second volume of the disk.
        with session.mutex:
            if session.users:
                disk = VirtualDisk(session)
                device.close()
                return disk
    container = row_for(device)
    files = DiskFiles(as_host_file(device))
    try:
        return VirtualDisk(QemuSession(files, container.name if container else "virtual disk"))
    except BaseException:
        files.close()
        files.image.close()
        raise


class VirtualDisk(Device):
    """One user's view of a session's disk. It checks users' locks, as the host sees only one."""

    def __init__(self, session: QemuSession) -> None:
        self._session = session
        self._stored = range(0)  # What is known to be no hole.
        self.name = session.files.image.name
        self.identity = session.files.image.identity
        self.companions = [file.identity for file in session.files.opened]
        self.size = session.size
        self.read_only = session.files.read_only
        self.doubt = session.doubt
        self.note = session.chain[0].note
        if below := [printable(os.path.basename(layer.file.name)) for layer in session.chain[1:]]:
            self.description = f"backed by {', '.join(below)}"
        session.users[self] = _NOTHING

    def read(self, offset: int, length: int) -> bytes:
        return b"".join(self._session.request(nbd.READ, *run) for run in self._runs(offset, length))

    def write(self, offset: int, data: Bytes) -> None:
        for start, length in self._runs(offset, len(data)):
            self._session.request(nbd.WRITE, start, length, data[start - offset :][:length])

    def barrier(self) -> None:
        self._session.request(nbd.FLUSH)

    def next_data(self, offset: int) -> int:
        while 0 <= offset < self.size and offset not in self._stored:
            span = min(self.size - offset, _LONGEST_QUERY)
            try:
                reply = self._session.request(nbd.BLOCK_STATUS, offset, span)
            except ImageError:  # The read will say what is wrong.
                break
            length, flags = nbd.EXTENT.unpack_from(reply)
            if flags & nbd.READS_AS_ZEROS:
                offset += length
            else:
                self._stored = range(offset, offset + length)
        return offset

    def lock(self, offset: int, length: int, exclusive: bool) -> None:
        wanted = range(offset, offset + length if length else self.size)
        with self._session.mutex:
            for user, (held, writes) in self._session.users.items():
                overlaps = wanted.start < held.stop and held.start < wanted.stop
                if user is not self and overlaps and (exclusive or writes):
                    raise ImageError(self.name, "in use: this program has it open", errno.EBUSY)
            self._session.lock(exclusive)
            self._session.users[self] = wanted, exclusive
            if exclusive:
                self._session.watch(range(offset, min(wanted.stop, self.size)))

    def close(self) -> None:
        with self._session.mutex:
            if self._session.users.pop(self, None) and not self._session.users:
                self._session.close()

    def _runs(self, offset: int, length: int) -> list[tuple[int, int]]:
        end, step = offset + length, nbd.LONGEST_TRANSFER
        if self not in self._session.users:
            raise ImageError(self.name, "the image is closed", errno.EBADF)
        if end > self.size:
            raise self.past_end()
        return [(start, min(step, end - start)) for start in range(offset, end, step)]
