"""Real mounts."""

from contextlib import contextmanager

from tests.support.commands import run
from tests.support.host import require_fuse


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
