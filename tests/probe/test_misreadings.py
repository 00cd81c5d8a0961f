"""A disk in a form that s5fs does not know is told from a damaged one, and left alone."""

import io
import re
from contextlib import suppress

import pytest

import s5fs
from s5fs.check.report import Mode
from s5fs.format.codec import all_formats
from tests.support.checking import fsck
from tests.support.commands import refusal, run
from tests.support.opening import opened, refused
from tests.support.reading import files_of
from tests.support.scramblers import SECTOR, at_random, padded, pieces, reversed_within
from tests.support.volumes import DEFAULT_FORMAT, edited, filled, place

FORMATS = all_formats()


@pytest.mark.parametrize("seed", [*range(60), 86])
def test_fsck_changes_no_byte_of_a_rearranged_volume(seed):
    raw, files = filled(FORMATS[seed * 7 % len(FORMATS)])
    dump = at_random(raw, seed)
    image = io.BytesIO(dump)
    with suppress(OSError):
        fsck(image, Mode.YES)
    assert image.getvalue() == dump
    assert files_of(raw) == files
    try:
        assert opened(dump).misreading or files_of(dump) == files
    except OSError as error:
        assert re.search("misread|out of order|truncated|missing|no System V", str(error))
        assert "fsck" not in str(error)


@pytest.fixture
def misread(tmp_path, monkeypatch):
    """Its root is in place, but each later track is one more sector out."""
    monkeypatch.chdir(tmp_path)
    dump = padded(filled()[0], 40 * SECTOR, after=bytes(SECTOR))
    (tmp_path / "dump").write_bytes(dump)
    return lambda: (tmp_path / "dump").read_bytes() == dump


@pytest.mark.parametrize(
    ("command", "status"),
    [
        ("fsck.s5fs -y dump", 8),
        ("fsck.s5fs -p -f dump", 8),
        ("fsck.s5fs -n dump", 8),
        ("s5fs mkdir dump /new", 1),
        ("s5fs resize dump 2M", 1),
        ("mkfs.s5fs -F --volume 1 dump", 1),
        ("s5fs mount dump .", 1),
    ],
)
def test_every_writer_refuses(command, status, misread):
    message = run(*command.split(), status=status).stderr
    assert message.count("\n") == 1 and "seems to be misread" in message
    assert misread()


@pytest.mark.parametrize(
    "command", ["ls dump", "get dump / out", "get --rescue dump / out", "convert dump out"]
)
def test_a_reader_warns_and_advises_no_repair(command, misread):
    message = run("s5fs", *command.split(), status=1).stderr
    assert "seems to be misread" in message and "fsck" not in message


def test_a_wiped_inode_list_is_named_as_such():
    raw = place(filled()[0], 0, bytes(8 << 10))
    place(raw, 500_001, raw[8 << 10 :][:32])
    assert "no superblock or inodes" in str(refused(raw, damaged_ok=True))


def test_a_chance_superblock_that_explains_nothing_of_the_disk():
    raw = edited(place(filled()[0], 2048, bytes(6 << 10)), DEFAULT_FORMAT, fsize=20, nfree=0)
    assert "almost nothing lies" in str(refused(raw, writable=True, damaged_ok=True))


def test_the_library_warns(misread):
    with pytest.warns(RuntimeWarning, match="misread"):
        s5fs.System("dump").close()


def test_the_directories_of_an_earlier_volume_do_not_make_damage_a_misreading():
    raw, _ = filled(blocks=1200)
    place(raw, 700 << 10, raw[8 << 10 : 400 << 10])
    for name in (b"f13", b"f25", b"f37"):
        place(raw, raw.index(name.ljust(14, b"\0")) // SECTOR * SECTOR, bytes(SECTOR))
    assert opened(raw, writable=True, damaged_ok=True).misreading is None


def test_the_user_can_overrule_it(misread):
    assert "--as-is" in refusal("fsck.s5fs", "-y", "dump")
    run("fsck.s5fs", "-y", "--as-is", "dump", status=1)
    assert not misread()


@pytest.mark.parametrize(
    "scramble",
    [
        lambda raw: raw[len(raw) // 2 :] + raw[: len(raw) // 2],
        lambda raw: reversed_within(raw, SECTOR, SECTOR // 2),
        lambda raw: b"".join(t[SECTOR:] + t[:SECTOR] for t in pieces(raw, 28 * SECTOR)),
    ],
)
@pytest.mark.parametrize("boot", [0, 9216])
def test_a_shift_of_nearly_everything_is_not_taken_for_the_start(scramble, boot):
    raw = bytes(boot) + filled(blocks=720 - boot // 1024)[0]
    assert "fsck" not in str(refused(scramble(raw), writable=True, damaged_ok=True))


@pytest.mark.parametrize("fill", [b"\0", b"\xe5", b"-=[BAD SECTOR]=-"])
@pytest.mark.parametrize("track", range(1, 30, 4))
def test_a_lost_track_is_damage(track, fill):
    raw, size = bytearray(9216) + filled(blocks=711)[0], 9 * SECTOR
    place(raw, 9216 + track * size, (fill * size)[:size])
    assert opened(raw, writable=True, damaged_ok=True).misreading is None
