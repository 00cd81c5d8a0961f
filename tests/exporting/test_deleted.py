"""`ls --deleted` and `cat --free`."""

import pytest

from tests.support.calls import write
from tests.support.contents import text
from tests.support.in_process import inside
from tests.support.sample import Disk, saved
from tests.support.volumes import building


def test_names_and_data_outlive_their_files():
    with building() as sh:
        sh.mkdir("/dir")
        for path in ("/dir/.memo", "/kept", "/gone"):
            write(sh, path, text(path, 3000))
        sh.unlink("/dir/.memo")
        sh.unlink("/gone")
    assert inside("ls", "--deleted", "disk.img") == (b"/gone\n/dir/.memo\n", "")
    assert inside("ls", "--deleted", "disk.img", "dir")[0] == b"dir/.memo\n"
    assert "Not a directory" in inside("ls", "--deleted", "disk.img", "/kept", status=1)[1]
    free = inside("cat", "--free", "disk.img")[0]
    assert text("/gone", 3000) in free and text("/kept", 3000)[:16] not in free


@pytest.mark.parametrize("way", [(), ("--rescue",)])
def test_the_free_blocks_come_in_order_whatever_the_free_list_says(way):
    disk = Disk()
    blocks = disk.free_blocks()
    disk.set_free([])
    wanted = b"".join(disk.read(block * 1024, 1024) for block in blocks)
    assert inside("cat", "--free", *way, saved(disk)) == (wanted, "")


def test_free_blocks_that_the_image_lacks_are_named():
    disk = Disk()
    present = [block for block in disk.free_blocks() if block < 300]
    disk.image.truncate(300 * 1024)
    free, errors = inside("cat", "--free", saved(disk), status=1)
    assert len(free) == 1024 * len(present) and "the free blocks: the image ends" in errors


@pytest.mark.parametrize("words", ["cat i", "cat --free i /file", "ls --deleted -l i"])
def test_bad_usage(words):
    assert inside(*words.split(), status=2)[1].endswith(" --help'\n")
