"""The files of one virtual disk. An image may name only plain files in its own directory."""

from __future__ import annotations

import errno
import fcntl
import os
import stat
import tempfile

from s5fs.disk.device import ImageError
from s5fs.disk.hostfile import FileDevice, open_host_file
from s5fs.messages import printable


class DiskFiles:
    """An image and the files that it names, all kept open. `close` leaves `image` itself open."""

    def __init__(self, image: FileDevice) -> None:
        self.image = image
        self.opened = [image]
        self.read_only = image.read_only  # Why the disk cannot be written.
        self._written = not image.read_only and is_open_for_writing(image)
        self._copies: list[FileDevice] = []
        self._path: str | None = None
        if image.has_its_name and stat.S_ISREG(os.fstat(image.fd).st_mode):
            self._path = os.path.dirname(os.path.realpath(image.name))

    @property
    def is_writable(self) -> bool:
        return self._written and not self.read_only

    def open(self, name: bytes, role: str, written: bool) -> FileDevice:
        """Open a file that the image names. `json:...` and `nbd://...` are only paths here."""
        subject = f"its {role} '{printable(name)}'"
        if self._path is None:
            raise self.refusal(f"{subject} is a file of its own; unpack both into one directory")
        path = os.path.realpath(os.path.join(self._path, os.fsdecode(name.partition(b"\0")[0])))
        rule = "s5fs opens only plain files in the image's own directory"
        if os.path.dirname(path) != self._path:
            raise self.refusal(f"{subject} lies elsewhere; {rule}", errno.EPERM)
        try:
            status = os.lstat(path)
            if not stat.S_ISREG(status.st_mode):
                raise OSError(errno.EPERM, "not a plain file")
            for known in self.opened:
                if known.identity == (status.st_dev, status.st_ino):
                    return known
            file, unwritable = open_host_file(path, written and self._written)
        except OSError as error:
            reason = f"{subject} cannot be opened: {error.strerror}; {rule}"
            raise self.refusal(reason, error.errno or errno.EIO) from None
        assert isinstance(file, FileDevice)
        self.opened.append(file)
        if file.identity != (status.st_dev, status.st_ino):
            raise self.refusal(f"{subject} was replaced while it was being opened; try again")
        if unwritable:
            self.read_only = self.read_only or f"{subject} {unwritable.strerror}"
        return file

    def private_file(self, contents: bytes) -> FileDevice:
        """A nameless file with these contents, which is closed with the others."""
        with tempfile.TemporaryFile() as file:
            file.write(contents)
            file.flush()
            self._copies.append(FileDevice(os.dup(file.fileno()), self.image.name))
        return self._copies[-1]

    def refusal(self, reason: str, code: int = errno.EINVAL) -> ImageError:
        return ImageError(self.image.name, reason, code)

    def close(self) -> None:
        for file in self.opened[1:] + self._copies:
            file.close()


def is_open_for_writing(file: FileDevice) -> bool:
    return bool(fcntl.fcntl(file.fd, fcntl.F_GETFL) & os.O_RDWR)
