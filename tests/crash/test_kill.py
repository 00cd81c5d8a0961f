"""`kill -9` of a real daemon under load."""

import errno
import itertools
import os
import random
import signal
import subprocess
import threading
from contextlib import contextmanager, suppress

import pytest

import s5fs
from s5fs.mount.options import ADAPTERS
from tests.crash.judge import Judge
from tests.crash.script import Script, parse_calls
from tests.crash.starts import DATA_CALLS, NAME_CALLS, start_state
from tests.crash.tree import read_tree
from tests.support.commands import run
from tests.support.host import ENV, require_fuse, wait_until
from tests.support.volumes import DEFAULT_FORMAT

# With calls that put back what the others use up.
LOAD = (
    DATA_CALLS
    + NAME_CALLS
    + parse_calls("creat /b/g; mkdir /a/d; mkdir /b/c; rmdir /b/n; unlink /a/r; append /a/f 12")
)
_DAEMON_GONE = (errno.ENOTCONN, errno.ECONNABORTED)


class Host:
    """The calls of `os`, with paths inside the mount."""

    def __init__(self, directory):
        self._directory = directory

    def __getattr__(self, name):
        return lambda *arguments: getattr(os, name)(
            *(f"{self._directory}{a}" if isinstance(a, str) else a for a in arguments)
        )


class FusepyScript(Script):
    """Any removed file may have been open. Only some calls are sure to reach the daemon."""

    def do(self, call):
        before = self.model.naming()
        failure = super().do(call)
        if not failure and call.name != "close":
            self.unsettled = (before,) if call.name.startswith("unlink") else ()
        return failure


@contextmanager
def daemon(image, directory, options):
    require_fuse()
    directory.mkdir()
    process = subprocess.Popen(["s5fs", "mount", "-f", "-o", options, image, directory], env=ENV)
    umask = os.umask(0)
    try:
        wait_until(lambda: os.path.ismount(directory) or process.poll() is not None)
        assert process.poll() is None
        yield process
    finally:
        os.umask(umask)
        process.kill()
        process.wait()
        run("fusermount", "-uzq", directory, status=None)


def load_until_killed(script, process, chance):
    """Returns the promise of the call that met the dead daemon."""
    calls_before = chance.randrange(50, 300)
    killer = threading.Timer(chance.uniform(0, 0.005), process.kill)
    for count in itertools.count():
        if count == calls_before:
            killer.start()
        failure = script.do(chance.choice(LOAD))
        if failure and failure.errno in _DAEMON_GONE:
            assert count >= calls_before, "the daemon died by itself"
            return script.during
        assert not failure or failure.errno not in (errno.EIO, errno.EROFS), failure


@pytest.mark.parametrize("seed", range(int(os.environ.get("S5FS_KILLS", 1))))
@pytest.mark.parametrize("options", ["barrier", "nobarrier"])
@pytest.mark.parametrize("adapter", ADAPTERS)
def test_a_killed_daemon_keeps_the_promise(adapter, options, seed, tmp_path):
    options += f",adapter={adapter}"
    start = start_state("chain-link", DEFAULT_FORMAT)
    image, directory = tmp_path / "disk.img", tmp_path / "mnt"
    image.write_bytes(start.image)
    script_type = FusepyScript if adapter == "fusepy" else Script
    script = script_type(Host(directory), start.model, DEFAULT_FORMAT.block_size)
    with daemon(image, directory, options) as process:
        try:
            promise = load_until_killed(script, process, random.Random(f"{options} {seed}"))
        finally:
            with suppress(OSError):
                script.close()
        assert process.wait() == -signal.SIGKILL

    Judge(DEFAULT_FORMAT).check(image.read_bytes(), promise)
    with pytest.raises(OSError, match=r"s5fs\.fsck\(.*mode=.preen"):
        s5fs.System(image, writable=True)
    run("fsck.s5fs", "-p", image, status=1)
    run("fsck.s5fs", "-n", image)
    promise.check(read_tree(DEFAULT_FORMAT, image.read_bytes()))
