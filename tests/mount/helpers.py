"""A daemon in front, and the state of its image."""

import os
import subprocess
from contextlib import contextmanager

from s5fs.disk.hostfile import StreamDevice
from s5fs.format.superblock import Superblock
from tests.support.commands import run
from tests.support.host import ENV, require_fuse, wait_until
from tests.support.volumes import DEFAULT_FORMAT


def state_of(image):
    with open(image, "rb") as file:
        return Superblock.read(StreamDevice(file), DEFAULT_FORMAT).state


@contextmanager
def foreground(image, directory, *arguments, **options):
    require_fuse()
    directory.mkdir()
    daemon = subprocess.Popen(
        ["s5fs", "mount", "-f", *arguments, image, directory], env=ENV, **options
    )
    try:
        wait_until(lambda: os.path.ismount(directory))
        yield daemon
    finally:
        daemon.kill()
        daemon.communicate()
        run("fusermount", "-uzq", directory, status=None)


def read_calls(pid):
    """A daemon's count of reads, which rises with each request that it gets."""
    with open(f"/proc/{pid}/io") as counts:
        return int(dict(map(str.split, counts))["syscr:"])
