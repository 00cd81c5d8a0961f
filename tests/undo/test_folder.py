"""The folder of undo files: private, limited, and never in the way of a change."""

import errno
import lzma
import os
import random
import shutil
import stat
import sys
from pathlib import Path

import pytest

import s5fs
from s5fs.undo import folder as rules
from s5fs.undo.format2 import UndoWriter
from tests.support.checking import assert_clean
from tests.support.commands import run
from tests.support.host import BIN, ROOT
from tests.support.in_process import do
from tests.support.reading import files
from tests.support.sample import Disk
from tests.support.volumes import DEFAULT_FORMAT
from tests.undo.helpers import listed, refuses

IMAGE = Path("f")
FROZEN = ROOT / "images" / "frozen"


@pytest.fixture(autouse=True)
def start():
    IMAGE.write_bytes(image := Disk().image.getvalue())
    return image


def thawed(name):
    return lzma.decompress((FROZEN / f"{name}.img.xz").read_bytes())


def test_it_is_private_and_ends_empty(folder):
    folder.mkdir(0o755, parents=True)
    do("s5fs rm f /big")
    (saved,) = folder.iterdir()
    assert [stat.S_IMODE(path.stat().st_mode) for path in (folder, saved)] == [0o700, 0o600]
    do("s5fs undo f")
    assert not any(folder.iterdir())


@pytest.mark.parametrize(
    "line", ["s5fs mkdir --no-undo f /new", "s5fs mkdir -p f /a", "mkfs.s5fs -F --no-undo f"]
)
def test_nothing_is_saved_on_request_or_with_no_change(folder, line):
    do(line)
    assert not folder.exists()


def test_saving_takes_two_syncs(monkeypatch):
    syncs = []
    for name in "fsync", "fdatasync":
        monkeypatch.setattr(os, name, syncs.append)
    do("s5fs mkdir --no-undo f /one /two")
    without = len(syncs)
    do("s5fs mkdir f /three /four")
    assert len(syncs) == 2 * without + 2


def test_saving_loads_no_numpy():
    done = run(sys.executable, "-X", "importtime", BIN / "s5fs", "mkdir", "f", "/new")
    assert (listed(), "numpy" in done.stderr) == (["s5fs mkdir f /new"], False)


def test_the_oldest_files_make_way(folder, monkeypatch):
    monkeypatch.setattr(rules, "MOST_FILES", 3)
    for number in range(5):
        do(f"s5fs chown f {number} /big")
        for age, path in enumerate(rules.undo_files(), 1):  # They may all be of one clock tick.
            os.utime(path, (0, os.stat(path).st_mtime - age))
    assert listed() == [f"s5fs chown f {number} /big" for number in (4, 3, 2)]
    size = max(path.stat().st_size for path in folder.iterdir())
    monkeypatch.setattr(rules, "MOST_BYTES", size * 2 + 100)
    do("s5fs chown f 5 /big")
    assert listed() == ["s5fs chown f 5 /big", "s5fs chown f 4 /big"]


@pytest.mark.parametrize("obstacle", ["no folder", "too large", "disk full"])
def test_a_change_that_cannot_be_saved_says_so_and_goes_on(folder, monkeypatch, obstacle):
    def add(writer, event, with_checksums, real=UndoWriter.add):
        if writer.length:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        real(writer, event, with_checksums)

    if obstacle == "no folder":
        folder.parent.write_text("a file")
    elif obstacle == "too large":
        monkeypatch.setattr(rules, "MOST_BYTES", 2000)
    else:
        monkeypatch.setattr(UndoWriter, "add", add)
    _, errors = do("s5fs rm --time 1990-01-01 f /big")
    assert (errors.count("\n"), errors.endswith("; going on with no undo file\n")) == (1, True)
    assert ("/big" in files(IMAGE), rules.undo_files()) == (False, {})
    assert_clean(IMAGE)


def test_a_damaged_file_restores_all_or_nothing(start, folder):
    do("s5fs rm f /big")
    (saved,) = folder.iterdir()
    whole, after, chance = saved.read_bytes(), IMAGE.read_bytes(), random.Random(0)
    for place in [*range(12, 30), *chance.sample(range(len(whole)), 40)]:
        flipped = whole[:place] + bytes([whole[place] ^ 1 << place % 8]) + whole[place + 1 :]
        for damaged in flipped, whole[:place]:
            saved.write_bytes(damaged), IMAGE.write_bytes(after)
            output, _ = do("s5fs undo f", None)
            assert IMAGE.read_bytes() == (start if output else after)


@pytest.mark.parametrize(
    ("undo_file", "image"),
    [
        ("root-rebuilt.undo", "root-rebuilt"),
        ("root-rebuilt-with-place.undo", "root-rebuilt-with-place"),
    ],
)
@pytest.mark.parametrize("name", [None, "f-20260101-000000-00aa.undo", "kept.undo"])
def test_a_frozen_file_of_format_1_still_works(folder, undo_file, image, name):
    IMAGE.write_bytes(thawed(image))
    if name:
        folder.mkdir(parents=True), shutil.copy(FROZEN / undo_file, folder / name)
        do("s5fs mkdir f /later")
        assert listed()[1:] == (["fsck.s5fs"] if name.startswith("f-") else [])
        do("s5fs undo f"), do("s5fs undo f")
        assert "no saved change" in refuses("s5fs undo f")
    else:
        do(f"fsck.s5fs --undo {FROZEN / undo_file} f")
    before = bytearray(thawed(repr(DEFAULT_FORMAT)))
    before[DEFAULT_FORMAT.inode_offset(2) : DEFAULT_FORMAT.inode_offset(3)] = bytes(64)
    assert IMAGE.read_bytes() == before


def test_a_file_of_format_1_that_fsck_took_back_is_passed_over(folder):
    IMAGE.write_bytes(thawed("root-rebuilt"))
    folder.mkdir(parents=True)
    saved = shutil.copy(FROZEN / "root-rebuilt.undo", folder / "f-20260101-000000-00aa.undo")
    do(f"fsck.s5fs --undo {saved} f")
    assert "no saved change" in refuses("s5fs undo f")


def test_a_frozen_file_of_format_2_still_works():
    """Its repair rebuilt the root and extended an image that was cut short."""
    IMAGE.write_bytes(thawed("extended"))
    do(f"fsck.s5fs --undo {FROZEN / 'extended.undo'} f")
    before = bytearray(thawed(repr(DEFAULT_FORMAT))[:100_000])
    before[DEFAULT_FORMAT.inode_offset(2) : DEFAULT_FORMAT.inode_offset(3)] = bytes(64)
    assert IMAGE.read_bytes() == before


def test_the_library_warns_if_a_repair_cannot_be_saved(folder):
    folder.parent.write_text("a file")
    disk = Disk()
    disk.add_links("/small", 1)
    IMAGE.write_bytes(disk.image.getvalue())
    with pytest.warns(RuntimeWarning, match="no undo file"):
        assert s5fs.fsck("f", "yes").undo_file is None
