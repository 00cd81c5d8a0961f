"""The fusepy adapter on a recorded disk, called as libfuse calls it."""

import errno
import itertools
import os
from stat import S_ISDIR
from unittest import mock

from s5fs.mount.fusepy.operations import Operations
from s5fs.mount.options import MountOptions
from s5fs.mount.status import STAT_FIELDS
from tests.crash.machine import Machine
from tests.crash.script import parse_calls

# Enough to remove and to replace open files, and to do anything else just afterwards.
MOUNT_CALLS = parse_calls("""
    unlink_open /a/f; append /a/f 1.25; append /b/g 1; creat /a/f; fsync /a/f; close; wait; idle
    rename /a/f /b/g; rename /b/g /a/f; rename /a/d /a/f; link /a/f /b/n; unlink /b/g
""")


class Libfuse:
    """The calls of `os`. libfuse hides an open name that is about to be removed or replaced."""

    def __init__(self, operations):
        self.just_hid = False  # The latest call removed a name by hiding it.
        self._operations = operations
        self._paths = {}  # By handle.
        self._serials = itertools.count(1)

    def open(self, path, flags, mode):
        if flags & os.O_CREAT and not self._exists(path):
            handle = self._call("create", path, flags, mode)
        else:
            handle, _ = self._call("open", path, flags & os.O_ACCMODE)
            if flags & os.O_TRUNC:
                self._call("truncate", path, 0)
        self._paths[handle] = path
        return handle

    def pwrite(self, handle, data, offset):
        return self._call("write", self._paths[handle], handle, data, offset)

    def fsync(self, handle):
        self._call("fsync", self._paths[handle], handle)

    def close(self, handle):
        path = self._paths.pop(handle)
        self._call("release", path, handle)
        if "/.fuse_hidden" in path and path not in self._paths.values():
            self._call("unlink", path)

    def link(self, source, path):
        if S_ISDIR(self._call("getattr", source)[STAT_FIELDS.index("mode")]):
            raise PermissionError(source)  # The host refuses this itself.
        self._call("link", source, path)

    def unlink(self, path):
        if path in self._paths.values():
            self._hide(path)
            self.just_hid = True
        else:
            self._call("unlink", path)

    def rename(self, old, new):
        if new in self._paths.values():
            self._hide(new)
        self._move(old, new)

    def _hide(self, path):
        hidden = f"{os.path.dirname(path)}/.fuse_hidden{next(self._serials):016x}"
        assert not self._exists(hidden)
        self._move(path, hidden)

    def _move(self, old, new):
        self._call("rename", old, new)
        self._paths = {handle: new if path == old else path for handle, path in self._paths.items()}

    def _exists(self, path):
        try:
            self._call("getattr", path)
        except OSError as problem:
            if problem.errno != errno.ENOENT:
                raise
            return False
        return True

    def _call(self, name, *arguments):
        self.just_hid = False
        encoded = (a.encode() if isinstance(a, str) else a for a in arguments)
        return self._operations.dispatcher.call(getattr(self._operations, name), *encoded)


class FusepyMachine(Machine):
    """A hidden name may outlast its `unlink` on disk, but not the next call or a wait."""

    def __init__(self, start):
        super().__init__(start)
        self._operations = Operations(self.system, MountOptions())
        self.process = Libfuse(self._operations)

    def do(self, call):
        before = self.model.naming()
        failure = super().do(call)
        if not self.process.just_hid:
            self.unsettled = ()
        elif self.model.naming() != before:
            self.unsettled = (before,)
        return failure

    def unmount(self):
        self.process.just_hid = False
        self._operations.close()
        super().unmount()

    def _pass(self, seconds):
        self.process.just_hid = False
        with mock.patch("s5fs.mount.fusepy.hidden.WAIT_SECONDS", 0):
            super()._pass(seconds)
