import errno
import inspect
import os
import textwrap
import threading
from contextlib import contextmanager

import pytest

from s5fs.library.process import user_of

CREATE = os.O_RDWR | os.O_CREAT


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


def free(sh, path="/"):
    status = sh.statvfs(path)
    return status.f_bfree, status.f_ffree


def root_volume(sh):
    return user_of(sh).root.volume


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


def mutate(monkeypatch, function, old, new):
    """Change a function's code for one test, wherever it has been imported."""
    source = textwrap.dedent(inspect.getsource(function))
    assert source.count(old) == 1
    scope = {}
    exec(source.replace(old, new), function.__globals__, scope)
    monkeypatch.setattr(function, "__code__", scope[function.__name__].__code__)
