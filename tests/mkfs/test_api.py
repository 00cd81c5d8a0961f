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
from tests.support.checking import assert_clean
from tests.support.contents import noise
from tests.support.in_process import call, inside, mkfs
from tests.support.reading import read_file
from tests.support.trees import write_files
from tests.support.volumes import SOME_TIME


@pytest.fixture
def tree(tmp_path):
    return write_files(tmp_path / "tree", {"etc/motd": b"hello\n", "large": noise(30_000)})


def test_a_path_a_file_object_and_the_command_give_the_same_bytes(target, tree, tmp_path, capfd):
    (tmp_path / "boot").write_bytes(b"boot")
    flags = "-t", "svr2", "-b", 512, "--byte-order", "big", "-N", 40, "-L", "mine", "--owner", "3:4"
    mkfs(*flags, "--time", f"@{SOME_TIME}", "--boot", tmp_path / "boot", "-d", tree, target, "360K")
    options = {"dialect": "svr2", "block_size": 512, "byte_order": "big", "inodes": 40}
    options |= {"label": "mine", "owner": (3, 4), "time": SOME_TIME, "source": tree}
    memory = io.BytesIO(noise(500_000))
    made = s5fs.mkfs(memory, "360K", boot=b"boot", force=True, **options)
    s5fs.mkfs(tmp_path / "path", 360 << 10, boot=target, boot_offset=0, **options)
    with open(tmp_path / "object", "w+b") as file:
        s5fs.mkfs(file, 360 << 10, boot=tmp_path / "boot", **options)
    copies = memory.getvalue(), (tmp_path / "path").read_bytes(), (tmp_path / "object").read_bytes()
    assert copies == (target.read_bytes(),) * 3
    assert made == s5fs.NewVolume("svr2", "big", 512, 360 << 10, 720, 74, 40, 6, [])
    assert capfd.readouterr() == ("", "")


def test_volumes_has_the_keys_of_info(target, tree):
    s5fs.mkfs(target, source=tree, label="one", dialect="xenix")
    target.write_bytes(target.read_bytes() * 2)
    printed = json.loads(inside("info", "--json", target)[0])["volumes"]
    assert [dataclasses.asdict(each) for each in s5fs.volumes(target)] == printed
    (second,) = s5fs.volumes(io.BytesIO(target.read_bytes()), volume=2)
    assert (second.number, second.label, second.used_inodes) == (2, "one", 6)
    assert second.offset == second.size == target.stat().st_size // 2
    with pytest.raises(s5fs.ImageError, match="no System V filesystem"):
        s5fs.volumes(io.BytesIO(noise(100_000)))


def test_what_is_there_is_kept_unless_forced(target):
    target.write_bytes(b"my thesis")
    for place in target, io.BytesIO(b"my thesis"):
        with pytest.raises(FileExistsError, match="holds data; use force=True"):
            s5fs.mkfs(place, "1M")
    for mode in "rb", "ab+", "ab":
        with open(target, mode) as file, pytest.raises(PermissionError, match=r"mode 'r\+b'"):
            s5fs.mkfs(file, "1M", force=True)
    assert target.read_bytes() == b"my thesis"
    with open(target, "wb") as file, pytest.raises(s5fs.ImageError, match=r"mode 'w\+b'"):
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
def test_a_bad_value_is_a_value_error(target, options, words):
    with pytest.raises(ValueError, match=words):
        s5fs.mkfs(target, **{"size": "1M", **options})
    assert not os.listdir(target.parent)


def test_every_problem_with_the_files_is_listed(target, tree):
    with pytest.raises(s5fs.SourceError, match="not enough space") as caught:
        s5fs.mkfs(target, "20K", source=tree)
    assert caught.value.errno == errno.ENOSPC
    (tree / ("x" * 15)).touch()
    with pytest.raises(s5fs.SourceError, match=r"the limit is 14 \(and 1 more\)") as caught:
        s5fs.mkfs(target, "20K", source=tree)
    assert len(pickle.loads(pickle.dumps(caught.value)).problems) == 2
    with pytest.raises(FileNotFoundError):
        s5fs.mkfs(target, source=tree / "missing")


def test_it_works_in_any_thread(target, tree):
    thread = threading.Thread(target=s5fs.mkfs, args=[target], kwargs={"source": tree})
    thread.start()
    thread.join()
    assert read_file(target, "/etc/motd") == b"hello\n"
    assert_clean(target)


@pytest.mark.parametrize("arguments", [[], ["2M"], ["--volume", 2]])
def test_it_can_be_taken_back(target, tree, arguments):
    s5fs.mkfs(target, source=tree)
    target.write_bytes(before := target.read_bytes() * 2)
    mkfs("-F", target, *arguments)
    assert target.read_bytes() != before
    call(main, "undo", target)
    assert target.read_bytes() == before
    s5fs.mkfs(target, force=True, undo=False)
    call(main, "undo", target, status=1)


def test_a_new_volume_can_follow_the_old_ones_clock(target):
    s5fs.mkfs(target, "100K", time=SOME_TIME)
    assert s5fs.mkfs(target, force=True, time="disk").warnings == []
    assert s5fs.volumes(target)[0].date == "1992-03-07T20:26:41Z"
    (warning,) = s5fs.mkfs(target, volume=1, force=True).warnings
    assert "from 1992-03-07 to today; time=" in warning
