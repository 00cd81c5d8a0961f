"""Undo files: saved unasked, kept private, pruned, and good for every byte."""

import json
import lzma
import os
import shlex
import stat
import time

import pytest

import s5fs
from s5fs.format.codec import INODE_SIZE, ROOT_INODE
from s5fs.undo.folder import KEPT_DAYS, KEPT_FILES
from tests.support.checking import assert_clean
from tests.support.commands import refusal
from tests.support.contents import text
from tests.support.damage import CASES
from tests.support.host import ROOT
from tests.support.sample import FORMATS, Disk
from tests.support.volumes import DEFAULT_FORMAT


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path / "state"))
    return tmp_path / "state" / "s5fs"


def printed_command(output):
    (line,) = (line for line in output.splitlines() if "--undo" in line)
    return shlex.split(line.partition("run: fsck.s5fs ")[2])


def test_the_printed_command_takes_a_repair_back(damaged, tmp_path, folder, fsck):
    image = damaged("root_wiped", path=tmp_path / "my disk's.img")
    before = image.read_bytes()
    status, output, errors = fsck("-y", image)
    assert (status, errors, image.read_bytes() == before) == (1, "", False)
    (saved,) = folder.iterdir()
    assert [stat.S_IMODE(path.stat().st_mode) for path in (folder, saved)] == [0o700, 0o600]
    assert fsck(*printed_command(output))[0] == 0
    assert image.read_bytes() == before


@pytest.mark.parametrize("flags", ["-n", "-pf", "-y --no-undo"])
def test_nothing_is_saved_with_no_repair_or_on_request(damaged, folder, fsck, flags):
    output = fsck(*flags.split(), "--json", damaged("count_too_low"))[1]
    assert (json.loads(output)["undo_file"], folder.exists()) == (None, False)


def test_a_repair_goes_on_if_its_undo_file_cannot_be_saved(damaged, folder, fsck):
    folder.parent.write_text("not a folder")
    image = damaged("count_too_low")
    status, output, errors = fsck("-y", "--json", image)
    assert (status, json.loads(output)["undo_file"], errors.count("\n")) == (1, None, 1)
    assert "no undo file" in errors
    assert_clean(image)


def test_only_our_files_that_are_both_old_and_surplus_are_pruned(damaged, folder, fsck):
    folder.mkdir(parents=True)
    ages = {f"a-19990101-000000-{n:04x}.undo": KEPT_DAYS + 1 + n for n in range(KEPT_FILES + 2)}
    for name, days in {**ages, "mine.undo": 1000}.items():
        (folder / name).touch()
        os.utime(folder / name, (0, time.time() - days * 86400))
    saved = json.loads(fsck("-y", "--json", damaged("count_too_low"))[1])["undo_file"]
    kept = {*list(ages)[: KEPT_FILES - 1], "mine.undo", os.path.basename(saved)}
    assert set(os.listdir(folder)) == kept
    for name in kept:
        (folder / name).touch()
    fsck("-y", damaged("count_too_low"))
    assert kept < set(os.listdir(folder))


@pytest.mark.parametrize("fmt", FORMATS, ids=repr)
def test_a_superblock_that_was_worked_out_can_be_taken_back(tmp_path, folder, fsck, fmt):
    disk, image = Disk(fmt), tmp_path / "disk.img"
    disk.write(0, b"\xe5" * fmt.inode_offset(1))
    image.write_bytes(before := bytes(9216) + disk.image.getvalue())
    status, output, _ = fsck("-y", image)
    assert (status, "[superblock-lost]" in output) == (1, True)
    assert_clean(image)
    assert fsck(*printed_command(output))[0] == 0
    assert image.read_bytes() == before


def test_an_undo_file_of_the_first_release_still_works(tmp_path, fsck):
    frozen, image = ROOT / "images" / "frozen", tmp_path / "disk.img"
    image.write_bytes(lzma.decompress((frozen / "root-rebuilt.img.xz").read_bytes()))
    assert fsck("--undo", frozen / "root-rebuilt.undo", image)[0] == 0
    before = bytearray(lzma.decompress((frozen / f"{DEFAULT_FORMAT!r}.img.xz").read_bytes()))
    root = DEFAULT_FORMAT.inode_offset(ROOT_INODE)
    before[root : root + INODE_SIZE] = bytes(INODE_SIZE)
    assert image.read_bytes() == before


@pytest.mark.parametrize("name", CASES)
def test_undo_restores_every_byte(damaged, tmp_path, fsck, name):
    image, undo = damaged(name), tmp_path / "undo"
    before = image.read_bytes()
    assert fsck("-y", "--dialect", "svr4", "--undo-file", undo, image)[0] == 1
    assert image.read_bytes() != before
    for _ in range(2):
        assert fsck("--undo", undo, image)[0] == 0
        assert image.read_bytes() == before


@pytest.mark.parametrize("change", ["file data", "an inode", "another image", "the undo file"])
def test_undo_refuses_after_a_change(damaged, tmp_path, fsck, change):
    image, undo = damaged("count_too_low"), tmp_path / "undo"
    fsck("-y", "--undo-file", undo, image)
    if change == "file data":
        image.write_bytes(image.read_bytes().replace(text("/small", 100), bytes(100)))
    elif change == "an inode":
        with s5fs.System(image, writable=True) as system:
            system.process().chmod("/small", 0o400)
    elif change == "another image":
        damaged("name_wiped")
    else:
        undo.write_bytes(undo.read_bytes()[:-9])
    before = image.read_bytes()
    status, _, error = fsck("--undo", undo, image)
    assert (status, error.count("\n"), image.read_bytes()) == (8, 1, before)


def test_an_undo_file_is_never_overwritten_nor_left_empty(damaged, tmp_path, fsck):
    image, undo = damaged("count_too_low"), tmp_path / "undo"
    before = image.read_bytes()
    assert "exists" in refusal("fsck.s5fs", "-y", "--undo-file", image, image)
    assert fsck("-y", "--undo-file", tmp_path / "no" / "folder", image)[0] == 8
    assert fsck("-pf", "--undo-file", undo, image)[0] == 4
    assert (image.read_bytes(), undo.exists()) == (before, False)
