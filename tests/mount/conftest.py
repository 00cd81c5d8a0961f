import functools
from ctypes.util import find_library

import pytest

from s5fs.mount.options import ADAPTERS
from s5fs.mount.unmount import unmount
from tests.support.checking import assert_clean
from tests.support.commands import run
from tests.support.host import ENV, require, require_fuse


@functools.cache
def has_libfuse_2():
    return find_library("fuse")


@pytest.fixture(params=ADAPTERS)
def adapter(request, monkeypatch):
    """Runs a test once on each adapter, and gives its name."""
    require(request.param == "inode" or has_libfuse_2(), "libfuse 2")
    monkeypatch.setitem(ENV, "S5FS_LIBFUSE", {"fusepy": "2", "inode": "3"}[request.param])
    return request.param


@pytest.fixture(scope="session")
def new_volume(tmp_path_factory):
    path = tmp_path_factory.mktemp("mount") / "new.img"
    run("mkfs.s5fs", "-N", "4000", path, "16M")
    return path


@pytest.fixture
def image(new_volume, tmp_path):
    run("cp", "--sparse=always", new_volume, tmp_path / "disk.img")
    return tmp_path / "disk.img"


@pytest.fixture
def mnt(image, tmp_path):
    """A mount with default options, which must end on a clean volume."""
    require_fuse()
    directory = tmp_path / "mnt"
    directory.mkdir()
    try:
        run("s5fs", "mount", image, directory)
        yield directory
        unmount(str(directory))
    finally:
        run("fusermount", "-uzq", directory, status=None)
    assert_clean(image)
