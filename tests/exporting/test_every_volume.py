"""`s5fs get --volume all`."""

import os
from pathlib import Path

import pytest

from tests.support.calls import write
from tests.support.in_process import inside
from tests.support.sample import Disk
from tests.support.volumes import building


@pytest.fixture(autouse=True)
def both():
    with building() as sh:
        write(sh, "/first", b"1")
        write(sh, "/small", b"2")
    Path("both").write_bytes(Path("disk.img").read_bytes() + Disk().image.getvalue())


def get(*arguments, status=0):
    return inside("get", "--volume", "all", *arguments, status=status)[1]


def copied():
    return sorted(str(path) for path in Path("out").rglob("*"))


def test_each_volume_has_its_directory():
    assert not get("both", "/small", "/a", "out")
    assert Path("out/1/small").read_bytes() == b"2"
    assert Path("out/2/a/b/c/leaf").is_file() and Path("out/2/small").read_bytes() != b"2"


def test_a_path_is_missed_only_if_no_volume_has_it():
    said = get("both", "/fir*", "/none", "out", status=1)
    assert said == "s5fs: /none: No such file in any volume that was read\n"
    assert copied() == ["out/1", "out/1/first"]


def test_a_lone_volume_is_number_one():
    get("disk.img", "/", "out")
    assert copied() == ["out/1", "out/1/first", "out/1/lost+found", "out/1/small"]


def test_a_symlink_leads_no_volume_out_and_stops_no_other():
    os.makedirs("out")
    os.makedirs("elsewhere")
    os.symlink("../elsewhere", "out/1")
    assert "out/1 is in the way" in get("both", "/small", "out", status=1)
    assert not os.listdir("elsewhere") and Path("out/2/small").exists()


def test_damage_is_named_with_its_volume():
    disk = Disk()
    disk.point("/small", 0, 1 << 20)
    Path("both").write_bytes(Path("disk.img").read_bytes() + disk.image.getvalue())
    assert get("both", "/small", "out", status=1).startswith("s5fs: volume 2: /small: ")
