"""`s5fs.mkfs` and `s5fs.volumes`, as a program calls them."""

import dataclasses
import errno
import io
import json
import os
import pickle
import threading

import pytest

import s5fs
from s5fs.cli.main import main
from tests.check.helpers import assert_clean
from tests.cli.helpers import inside
from tests.mkfs.helpers import call, mkfs, noise, read_file, write_files
from tests.support import SOME_TIME


@pytest.fixture
def tree(tmp_path):
    return write_files(tmp_path / "tree", {"etc/motd": b"hello\n", "large": noise(30_000)})


def test_a_path_a_file_object_and_the_command_give_the_same_bytes(image, tree, tmp_path, capfd):
    (tmp_path / "boot").write_bytes(b"boot")
    flags = "-t", "svr2", "-b", 512, "--byte-order", "big", "-N", 40, "-L", "mine", "--owner", "3:4"
    mkfs(*flags, "--time", f"@{SOME_TIME}", "--boot", tmp_path / "boot", "-d", tree, image, "360K")
    options = {"dialect": "svr2", "block_size": 512, "byte_order": "big", "inodes": 40}
    options |= {"label": "mine", "owner": (3, 4), "time": SOME_TIME, "source": tree}
    memory = io.BytesIO(noise(500_000))
    made = s5fs.mkfs(memory, "360K", boot=b"boot", force=True, **options)
    s5fs.mkfs(tmp_path / "path", 360 << 10, boot=image, boot_offset=0, **options)
    with open(tmp_path / "object", "w+b") as file:
        s5fs.mkfs(file, 360 << 10, boot=tmp_path / "boot", **options)
    copies = memory.getvalue(), (tmp_path / "path").read_bytes(), (tmp_path / "object").read_bytes()
    assert copies == (image.read_bytes(),) * 3
    assert made == s5fs.NewVolume("svr2", "big", 512, 360 << 10, 720, 74, 40, 6, [])
    assert capfd.readouterr() == ("", "")


def test_volumes_has_the_keys_of_info(image, tree):
    s5fs.mkfs(image, source=tree, label="one", dialect="xenix")
    image.write_bytes(image.read_bytes() * 2)
    printed = json.loads(inside("info", "--json", image)[0])["volumes"]
    assert [dataclasses.asdict(each) for each in s5fs.volumes(image)] == printed
    (second,) = s5fs.volumes(io.BytesIO(image.read_bytes()), volume=2)
    assert (second.number, second.label, second.used_inodes) == (2, "one", 6)
    assert second.offset == second.size == image.stat().st_size // 2
    with pytest.raises(s5fs.ImageError, match="no System V filesystem"):
        s5fs.volumes(io.BytesIO(noise(100_000)))


def test_what_is_there_is_kept_unless_forced(image):
    image.write_bytes(b"my thesis")
    for place in image, io.BytesIO(b"my thesis"):
        with pytest.raises(FileExistsError, match="holds data; use force=True"):
            s5fs.mkfs(place, "1M")
    for mode in "rb", "ab+", "ab":
        with open(image, mode) as file, pytest.raises(PermissionError, match=r"mode 'r\+b'"):
            s5fs.mkfs(file, "1M", force=True)
    assert image.read_bytes() == b"my thesis"
    with open(image, "wb") as file, pytest.raises(s5fs.ImageError, match=r"mode 'w\+b'"):
        s5fs.mkfs(file, "1M")


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"size": None}, "give a size"),
        ({"size": -1}, "size cannot be -1"),
        ({"size": "big"}, "not a size"),
        ({"size": "99G"}, "a larger block_size="),
        ({"dialect": "ext2"}, "ext2"),
        ({"dialect": "bsd29", "label": "x"}, "leave out label="),
        ({"offset": -512}, "offset cannot be -512"),
        ({"volume": 1, "offset": 0}, "not both"),
        ({"inodes": 0}, "inodes cannot be 0"),
        ({"owner": (0, 1 << 16)}, "owner is two numbers"),
        ({"source": "a", "prototype": "b"}, "not both"),
        ({"boot": b"x", "boot_offset": 0}, "path of an image"),
        ({"time": "disk"}, "give a date with time="),
        ({"time": "now"}, "not 'now'"),
    ],
)
def test_a_bad_value_is_a_value_error(image, options, words):
    with pytest.raises(ValueError, match=words):
        s5fs.mkfs(image, **{"size": "1M", **options})
    assert not os.listdir(image.parent)


def test_every_problem_with_the_files_is_listed(image, tree):
    with pytest.raises(s5fs.SourceError, match="not enough space") as caught:
        s5fs.mkfs(image, "20K", source=tree)
    assert caught.value.errno == errno.ENOSPC
    (tree / ("x" * 15)).touch()
    with pytest.raises(s5fs.SourceError, match=r"the limit is 14 \(and 1 more\)") as caught:
        s5fs.mkfs(image, "20K", source=tree)
    assert len(pickle.loads(pickle.dumps(caught.value)).problems) == 2
    with pytest.raises(FileNotFoundError):
        s5fs.mkfs(image, source=tree / "missing")


def test_it_works_in_any_thread(image, tree):
    thread = threading.Thread(target=s5fs.mkfs, args=[image], kwargs={"source": tree})
    thread.start()
    thread.join()
    assert read_file(image, "/etc/motd") == b"hello\n"
    assert_clean(image)


@pytest.mark.parametrize("arguments", [[], ["2M"], ["--volume", 2]])
def test_it_can_be_taken_back(image, tree, arguments):
    s5fs.mkfs(image, source=tree)
    image.write_bytes(before := image.read_bytes() * 2)
    mkfs("-F", image, *arguments)
    assert image.read_bytes() != before
    call(main, "undo", image)
    assert image.read_bytes() == before
    s5fs.mkfs(image, force=True, undo=False)
    call(main, "undo", image, status=1)


def test_a_new_volume_can_follow_the_old_ones_clock(image):
    s5fs.mkfs(image, "100K", time=SOME_TIME)
    assert s5fs.mkfs(image, force=True, time="disk").warnings == []
    assert s5fs.volumes(image)[0].date == "1992-03-07T20:26:41Z"
    (warning,) = s5fs.mkfs(image, volume=1, force=True).warnings
    assert "from 1992-03-07 to today; time=" in warning
