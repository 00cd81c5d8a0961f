"""The same bytes mean one thing on an interrupted volume and another on a clean one."""

import pytest

import s5fs
from s5fs.check.checker import Mode
from s5fs.format.codec import ENTRY_SIZE
from tests.support.checking import assert_clean, codes, findings, fsck
from tests.support.reading import files
from tests.support.sample import FORMATS, Disk

pytestmark = pytest.mark.parametrize("fmt", FORMATS, ids=repr)


def preen(disk):
    disk.interrupt()
    report = fsck(disk.image, Mode.PREEN, force=False)
    assert report.status == 1
    assert_clean(disk.image)
    assert files(disk.image) == disk.expected
    return codes(report)


def test_the_superusers_links_to_directories_are_no_damage(fmt):
    disk = Disk(fmt)
    with s5fs.System(disk.image, writable=True) as system:
        system.process().link("/a/b", "/d/again")
        system.process().link("/a", "/a/b/c/up")
    assert_clean(disk.image)
    assert preen(disk).count("directory-two-names") == 2


@pytest.mark.parametrize("dotdot_moved", [False, True])
def test_a_directory_caught_moving_keeps_the_name_its_dotdot_agrees_with(fmt, dotdot_moved):
    disk = Disk(fmt)
    disk.append("/d", "/a/b", b"new")
    disk.add_links("/a/b", 1)
    disk.add_links("/d", 1)
    if dotdot_moved:
        disk.put_entry("/a/b", 1, "/d", b"..")
        disk.expect_moved("/a/b", "/d/new")
    assert "directory-two-names" in preen(disk)


def test_of_two_names_in_one_parent_the_first_stays(fmt):
    disk = Disk(fmt)
    disk.append("/a", "/a/b", b"new")
    disk.add_links("/a/b", 1)
    assert "directory-two-names" in preen(disk)


def test_blocks_past_a_size_are_freed_and_never_shown(fmt):
    disk = Disk(fmt)
    size = 11 * disk.block_size + 7
    disk.change("/big", size=size)
    disk.expected["/big"] = disk.expected["/big"][:size]
    assert "blocks-past-size" in preen(disk)


def test_an_entry_past_a_directorys_size_stays_out_of_sight(fmt):
    disk = Disk(fmt)
    disk.put_entry("/a", disk.inode("/a").size // ENTRY_SIZE, "/small", b"unseen")
    preen(disk)


def test_an_empty_indirect_block_and_a_final_hole_are_no_damage(fmt):
    disk = Disk(fmt)
    disk.point("/small", fmt.direct, disk.take())
    disk.change("/small", size=1 << 20)
    assert findings(disk.image) == []


def test_preen_skips_only_a_volume_that_says_it_is_clean(fmt):
    disk = Disk(fmt)
    disk.add_links("/small", 1)
    keeps_state = fmt.dialect.clean_rule != "none"
    assert fsck(disk.image, Mode.PREEN, force=False).status == (0 if keeps_state else 1)
    # An emptied free list outweighs the mark: Xenix keeps the two in different sectors.
    disk.set(nfree=0, tfree=0, tinode=0)
    assert fsck(disk.image, Mode.PREEN, force=False).status == 1
    assert_clean(disk.image)
