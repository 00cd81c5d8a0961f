"""Real mounts and loop devices."""

import os
from contextlib import contextmanager

from tests.support.commands import run
from tests.support.host import IS_ROOT, require, require_fuse

# For a new mount namespace. Its copies of other tests' mounts would keep their daemons alive.
DROP_OTHERS_MOUNTS = "umount -alcq -t fuse.s5fs || :; "


def run_in_own_namespace(script, **options):
    return run("unshare", "-m", "bash", "-euc", DROP_OTHERS_MOUNTS + script, **options)


@contextmanager
def mounted(image, directory, *arguments):
    """A real mount, unmounted whatever happens."""
    require_fuse()
    directory.mkdir(exist_ok=True)
    try:
        run("s5fs", "mount", *arguments, image, directory)
        yield directory
        run("s5fs", "umount", directory)
    finally:
        run("fusermount", "-uzq", directory, status=None)


@contextmanager
def loop_device(image, *options):
    require(IS_ROOT and os.path.exists("/dev/loop-control"), "loop devices")
    device = run("losetup", "-f", "--show", *options, image).stdout.strip()
    try:
        yield device
    finally:
        run("losetup", "-d", device)
