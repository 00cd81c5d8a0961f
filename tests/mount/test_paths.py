"""fusepy's path cache. The host's own caches would hide its faults, so no mount is used."""

import os

import pytest

import s5fs
from s5fs.kernel.storage.inode_table import InodeTable
from s5fs.library.system import kernel_of
from s5fs.mount.fusepy.operations import Operations
from s5fs.mount.options import MountOptions
from s5fs.mount.status import STAT_FIELDS
from tests.support.calls import fails
from tests.support.checking import assert_clean
from tests.support.volumes import empty_image


@pytest.fixture(params=[2, 1000], ids=["tiny inode table", "roomy inode table"])
def calls(request, monkeypatch):
    monkeypatch.setattr(InodeTable.__init__, "__defaults__", (request.param,))
    image = empty_image()
    with s5fs.System(image, writable=True) as system:
        kernel_of(system).updater.stop()
        operations = Operations(system, MountOptions())
        for folder in (b"/a", b"/a/b", b"/empty"):
            operations.mkdir(folder, 0o755)
        yield operations
        operations.close()
    assert_clean(image)


def put(calls, path, data=b""):
    handle = calls.create(path, os.O_WRONLY, 0o644)
    calls.write(path, handle, data, 0)
    calls.release(path, handle)


def size(calls, path):
    return calls.getattr(path)[STAT_FIELDS.index("size")]


@pytest.mark.parametrize("moved", [b"/a/b", b"/a"])
def test_a_renamed_directory_is_no_longer_under_its_old_path(calls, moved):
    place = b"/a/b/f"
    put(calls, place, b"abc")
    calls.rename(moved, b"/new")
    with fails("ENOENT"):
        calls.getattr(place)
    assert size(calls, place.replace(moved, b"/new", 1)) == 3


def test_a_directory_that_is_replaced_or_removed_is_let_go(calls):
    put(calls, b"/a/f", b"abc")
    with fails("ENOENT"):
        calls.getattr(b"/empty/f")
    calls.rename(b"/a", b"/empty")
    assert size(calls, b"/empty/f") == 3
    free = calls.statfs(b"/").f_ffree
    with fails("ENOENT"):
        calls.getattr(b"/empty/b/f")
    calls.rmdir(b"/empty/b")
    assert calls.statfs(b"/").f_ffree == free + 1


def test_files_that_leave_the_inode_table_come_back_whole(calls):
    for number in range(40):
        put(calls, b"/a/%d" % number, bytes(number * 300))
    for number in [*range(40), *reversed(range(40))]:
        path = b"/a/%d" % number
        handle, _ = calls.open(path, os.O_RDONLY)
        assert size(calls, path) == len(calls.tree.read(handle, 0, 20_000)) == number * 300
        calls.release(path, handle)
