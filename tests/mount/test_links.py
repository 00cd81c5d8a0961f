"""Two names are one file, though with fusepy the host takes each for a file of its own."""

import os

import pytest

from tests.mount.helpers import foreground, read_calls
from tests.support.commands import shell

pytestmark = pytest.mark.usefixtures("adapter")


def facts(file):
    status = os.stat(file)
    return status.st_ino, status.st_nlink, status.st_size, status.st_mode, status.st_mtime


def test_two_names_are_one_file(mnt):
    script = "echo a >x; ln x y; stat x y >/dev/null; echo b >>x; echo c >>y; cat x y"
    assert shell(script, mnt).split() == list("abcabc")
    first, second = shell("stat -c '%i %h %s' x y", mnt).splitlines()
    assert first == second and first.endswith(" 2 6")


def test_appends_hold_through_a_descriptor_opened_before_the_link(mnt):
    script = "exec 3>>x; echo a >&3; ln x y; echo b >>y; echo c >&3; echo d >>y; cat x y"
    assert shell(script, mnt).split() == list("abcdabcd")


def test_what_was_cached_of_one_name_never_outlives_a_second(mnt):
    here = os.open(mnt, os.O_RDONLY)
    for first, second, by_descriptor in (
        (mnt / "a", mnt / "b", False),
        (mnt / "c", mnt / "d", True),
    ):
        with open(first, "wb") as file:
            fd = file.fileno()
            assert facts(fd)[1] == facts(first)[1] == 1
            os.link(f"/proc/self/fd/{fd}" if by_descriptor else first, second, src_dir_fd=here)
            assert facts(fd)[1] == facts(first)[1] == 2
            second.write_bytes(b"abc")
            second.chmod(0o600)
            assert facts(fd) == facts(first) == facts(second)
            second.unlink()
            assert facts(fd)[1:4] == (1, 3, 0o100600)
            os.link(first, second)
            assert facts(fd)[1] == 2
            first.unlink()  # One name again, but the host still has two inodes.
            assert facts(second)[2] == 3
            os.write(fd, b"longer")
            assert facts(second)[2] == 6
    os.close(here)


def test_the_host_answers_for_a_file_with_one_name(image, tmp_path, adapter):
    with foreground(image, tmp_path / "mnt") as daemon:
        file = tmp_path / "mnt/f"

        def requests_for_stats():
            before = read_calls(daemon.pid)
            for _ in range(500):
                file.stat()
            return read_calls(daemon.pid) - before

        file.touch()
        assert requests_for_stats() < 100
        os.link(file, tmp_path / "mnt/g")
        assert requests_for_stats() >= 499 if adapter == "fusepy" else requests_for_stats() < 100
