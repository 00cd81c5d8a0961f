"""Each finding: seen alone, repaired in one run, and with the files that should be left."""

import re

import pytest

from s5fs.check.checker import Mode
from s5fs.check.findings import PROBLEMS
from s5fs.format.codec import DiskInode, all_formats
from tests.support.checking import assert_clean, codes, fsck
from tests.support.damage import CASES
from tests.support.host import ROOT
from tests.support.reading import files
from tests.support.sample import FORMATS, Disk
from tests.support.volumes import DEFAULT_FORMAT, empty_image


@pytest.mark.parametrize(
    ("name", "fmt"),
    [(name, fmt) for name in CASES for fmt in FORMATS if CASES[name].needs(fmt)],
    ids=str,
)
def test_damage_is_found_and_repaired(name, fmt):
    disk = Disk(fmt)
    CASES[name](disk)
    damaged = disk.image.getvalue()

    seen = fsck(disk.image, Mode.NO, disk.selection)
    assert (codes(seen), seen.status) == (CASES[name].codes, 4)
    assert disk.image.getvalue() == damaged

    repaired = fsck(disk.image, Mode.YES, disk.selection)
    assert (codes(repaired), repaired.status) == (CASES[name].codes, 1)
    assert_clean(disk.image)
    assert files(disk.image) == disk.expected
    end = disk.superblock.fsize * fmt.block_size
    assert disk.image.getvalue()[end:] == damaged[end:]


@pytest.mark.parametrize("name", CASES)
def test_preen_repairs_all_or_writes_nothing(name):
    disk = Disk()
    CASES[name](disk)
    damaged = disk.image.getvalue()
    status = fsck(disk.image, Mode.PREEN, disk.selection).status
    if all(PROBLEMS[code].preen for code in CASES[name].codes):
        assert status == 1
        assert_clean(disk.image)
    else:
        assert (status, disk.image.getvalue()) == (4, damaged)


@pytest.mark.parametrize("fmt", all_formats(), ids=repr)
def test_a_sound_volume_is_never_written(fmt):
    disk = Disk(fmt)
    sound = disk.image.getvalue()
    for mode in Mode:
        report = fsck(disk.image, mode)
        assert (report.findings, report.status, report.changed) == ([], 0, False)
    assert disk.image.getvalue() == sound


def test_every_row_of_the_table_has_a_case():
    assert {code for damage in CASES.values() for code in damage.codes} == set(PROBLEMS)


def test_the_manual_lists_the_table():
    manual = (ROOT / "docs" / "fsck.md").read_text()
    tables = manual.partition("## Findings")[2].split("The rest need `-y`")
    assert [re.findall(r"(?m)^\| `([a-z-]+)` \|", table) for table in tables] == [
        [row.code for row in PROBLEMS.values() if row.preen == preen] for preen in (True, False)
    ]


def test_findings_name_files_by_path():
    disk = Disk()
    CASES["data_block_in_two_files"](disk)
    CASES["tree_without_a_name"](disk)
    shared, orphan = fsck(disk.image, Mode.YES).findings
    assert shared.path == b"/sparse"
    assert "/a/one" in shared.message
    assert orphan.path == b"/lost+found/%06d" % disk.number("/a/b")


def test_a_root_destroyed_with_its_block_leaves_everything_in_lost_and_found():
    disk = Disk()
    disk.write(disk.inode("/").addr[0] * disk.block_size, bytes(disk.block_size))
    disk.wipe("/")
    assert "root-inode" in codes(fsck(disk.image, Mode.YES))
    assert_clean(disk.image)
    found = files(disk.image)
    assert found[f"/lost+found/{disk.number('/a'):06d}/b/c/leaf"] == disk.expected["/a/b/c/leaf"]
    assert found[f"/lost+found/{disk.number('/big'):06d}"] == disk.expected["/big"]


def test_with_no_room_for_a_copy_the_sounder_file_keeps_the_block():
    disk = Disk()
    disk.fill()
    disk.point("/a/one", 2, disk.inode("/sparse").addr[0])
    disk.point("/a/one", 3, 0xABCDEF)
    disk.change("/a/one", size=4 * disk.block_size)
    disk.expected["/a/one"] += bytes(2 * disk.block_size)
    assert codes(fsck(disk.image, Mode.YES)) == ["duplicate-block", "bad-address"]
    assert_clean(disk.image)
    assert files(disk.image) == disk.expected


def test_bad_blocks_stay_off_the_free_list_and_coherent_skips_their_inodes():
    disk = Disk(next(fmt for fmt in FORMATS if fmt.dialect.name == "coherent"))
    in_list, in_data = disk.superblock.isize - 1, disk.take()
    disk.write(in_list * disk.block_size, b"\xe5" * disk.block_size)
    disk.change(1, size=2 * disk.block_size, addr=[in_list, in_data, *[0] * 11])
    disk.set(tinode=disk.superblock["tinode"] - disk.format.inodes_per_block)
    assert_clean(disk.image)
    disk.interrupt()
    assert fsck(disk.image, Mode.PREEN).status == 1
    assert in_data not in disk.free_blocks()
    assert disk.inode(1).addr[:2] == [in_list, in_data]


def test_copies_leave_room_to_reconnect_orphans():
    image = empty_image(blocks=120, inodes=400)
    fmt = DEFAULT_FORMAT
    clone = DiskInode(0o100644, 1, size=10 * fmt.block_size, addr=[*range(100, 110), 0, 0, 0])
    image.seek(fmt.inode_offset(4))
    image.write(fmt.pack_inode(clone) * 390)
    found = codes(fsck(image, Mode.YES))
    assert (found.count("orphan-file"), found.count("no-room")) == (390, 0)
    assert_clean(image)


def test_an_indirect_block_left_past_a_lowered_size_goes_in_the_same_run():
    disk = Disk()
    disk.point("/zero", disk.format.direct, disk.take())
    disk.change("/zero", size=0xFFFFFFFF)
    assert codes(fsck(disk.image, Mode.YES)) == ["bad-size", "blocks-past-size"]
    assert_clean(disk.image)


def test_a_removed_directory_is_not_revived_by_a_name_in_place_of_dot():
    disk = Disk()
    CASES["directory_in_use_when_it_was_removed"](disk)
    disk.put_entry("/a", 0, "/empty", b"back")
    assert codes(fsck(disk.image, Mode.YES))[:2] == ["bad-dot", "unnamed-inode"]
    assert_clean(disk.image)
