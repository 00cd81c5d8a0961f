"""Files that lose their name while they are open."""

import errno
import mmap
import os

import pytest

from tests.support.commands import shell
from tests.support.host import wait_until

pytestmark = pytest.mark.usefixtures("adapter")


@pytest.mark.parametrize(
    "removal", ["rm d/f", "echo new >d/g; mv d/g d/f; grep -q new d/f; rm d/f"]
)
def test_an_open_file_outlives_its_name_and_its_directory(mnt, removal):
    free = os.statvfs(mnt).f_bfree
    (mnt / "d").mkdir()
    with open(mnt / "d/f", "w+b", buffering=0) as file:
        fd = file.fileno()
        file.write(b"a" * 5000)
        shell(removal, mnt)
        assert os.listdir(mnt / "d") == []
        assert not (mnt / "d/f").exists()
        os.fchmod(fd, 0o600)
        status = os.fstat(fd)
        assert (status.st_nlink, status.st_size, status.st_mode) == (0, 5000, 0o100600)
        (mnt / "d").rmdir()
        file.write(b"b" * 5000)
        os.fsync(fd)
        os.posix_fadvise(fd, 0, 0, os.POSIX_FADV_DONTNEED)
        assert os.pread(fd, 20000, 0) == b"a" * 5000 + b"b" * 5000
        assert os.statvfs(mnt).f_bfree == free - 10
    wait_until(lambda: os.statvfs(mnt).f_bfree == free)  # `close` does not wait for the daemon.


def test_a_removed_file_follows_its_renamed_directory(mnt):
    (mnt / "d").mkdir()
    with open(mnt / "d/f", "w") as file:
        shell("rm d/f; mv d e; echo other >e/f", mnt)
        os.ftruncate(file.fileno(), 7)
        assert os.fstat(file.fileno()).st_size == 7
    assert (mnt / "e/f").read_text() == "other\n"


def test_removing_one_name_of_an_open_file_keeps_the_other(mnt):
    assert (
        shell("echo a >x; ln x y; exec 3>>x; rm x; echo b >&3; exec 3>&-; cat y", mnt) == "a\nb\n"
    )
    assert os.listdir(mnt) == ["lost+found", "y"]


def test_hidden_names_cannot_be_made_or_found(mnt):
    hidden = mnt / ".fuse_hidden0000000200000001"
    (mnt / "f").touch()
    assert not os.path.exists(hidden)
    for make in (hidden.touch, hidden.mkdir, lambda: (mnt / "f").rename(hidden)):
        with pytest.raises(OSError) as caught:
            make()
        assert caught.value.errno == errno.ENAMETOOLONG
    assert os.listdir(mnt) == ["lost+found", "f"]


def test_a_mapped_page_lands_in_place_even_through_an_appending_descriptor(mnt):
    (mnt / "f").write_bytes(b"x" * 8192)
    with open(mnt / "f", "a+b") as file, mmap.mmap(file.fileno(), 0) as pages:
        pages[:2] = b"hi"
        pages.flush()
    assert (mnt / "f").read_bytes() == b"hi" + b"x" * 8190
