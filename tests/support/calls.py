"""Short forms of the library's calls."""

import errno
import os
import threading
from contextlib import contextmanager

import pytest

CREATE = os.O_RDWR | os.O_CREAT


def write(sh, path, data, mode=0o644, at=0):
    fd = sh.open(path, os.O_WRONLY | os.O_CREAT, mode)
    sh.pwrite(fd, data, at)
    sh.close(fd)


@contextmanager
def fails(name):
    with pytest.raises(OSError) as caught:
        yield
    assert caught.value.errno == getattr(errno, name), caught.value


def put(sh, path, data=b""):
    with sh.file(path, "wb") as file:
        file.write(data)


def get(sh, path):
    with sh.file(path, "rb") as file:
        return file.read()


class Background(threading.Thread):
    """A call in another thread. A daemon, so that one that deadlocks cannot hold up the tests."""

    def __init__(self, call, *arguments):
        super().__init__(daemon=True)
        self.call = lambda: call(*arguments)
        self.result = "hung"
        self.start()

    def run(self):
        try:
            self.result = self.call()
        except OSError as error:
            self.result = errno.errorcode[error.errno]

    def outcome(self, patience=30):
        """The call's result, the name of its errno, or "hung"."""
        self.join(patience)
        return self.result
