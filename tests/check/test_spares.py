"""A repair writes over data last, and -p leaves alone what no crash explains."""

import pytest

from s5fs.check.checker import Mode
from s5fs.format.dialects import BSD29
from tests.support.checking import assert_clean, codes, findings, fsck
from tests.support.contents import text
from tests.support.damage import CASES
from tests.support.sample import BLOCKS, FORMATS, Disk

each_format = pytest.mark.parametrize("fmt", FORMATS, ids=repr)


def leak(disk, blocks):
    """Data that is in no file and on no list. Returns a function that says whether it is whole."""
    disk.set_free(set(disk.free_blocks()) - set(blocks))
    size = disk.block_size
    for block in blocks:
        disk.write(block * size, text(block, size))
    return lambda: all(disk.read(block * size, size) == text(block, size) for block in blocks)


@each_format
@pytest.mark.parametrize("list_is_gone", [False, True])
def test_links_and_new_directories_keep_off_lost_data(fmt, list_is_gone):
    disk = Disk(fmt)
    free = disk.free_blocks()
    is_whole = leak(disk, free[:150] + free[162:])
    disk.unname("/big")
    if list_is_gone:
        disk.interrupt()
    assert fsck(disk.image, Mode.PREEN if list_is_gone else Mode.YES).status == 1
    assert_clean(disk.image)
    assert is_whole()


@each_format
def test_with_the_superblock_lost_the_old_chain_tells_what_was_free(fmt):
    disk = Disk(fmt)
    size, free = disk.block_size, disk.free_blocks()
    leak(disk, free)  # Deleted files.
    disk.set_free(free[: 2 * fmt.dialect.batch_length + 10])
    lost = free[2 * fmt.dialect.batch_length + 10 :]
    disk.write(lost[-3] * size, bytes(size))
    before = [disk.read(block * size, size) for block in lost]
    CASES["superblock_wiped"](disk)
    assert fsck(disk.image, Mode.YES, disk.selection).status == 1
    assert [disk.read(block * size, size) for block in lost] == before


@each_format
def test_with_nothing_else_to_write_on_a_crash_is_still_repaired(fmt):
    disk = Disk(fmt)
    free = disk.free_blocks()
    leak(disk, free)
    disk.interrupt()
    assert fsck(disk.image, Mode.PREEN).status == 1
    assert disk.free_blocks() == free


@each_format
def test_preen_stops_at_lost_data_only_if_the_volume_was_closed(fmt):
    disk = Disk(fmt)
    leak(disk, [BLOCKS - 5])
    damaged = disk.image.getvalue()
    report = fsck(disk.image, Mode.PREEN)
    keeps_state = fmt.dialect.clean_rule != "none"
    assert (codes(report), report.status) == (["blocks-missing"], 4 if keeps_state else 1)
    assert (disk.image.getvalue() == damaged) == keeps_state


def test_a_broken_list_over_deleted_data_is_no_loss():
    disk = Disk()
    disk.write((BLOCKS - 5) * disk.block_size, text("deleted", 100))
    disk.set(nfree=999)
    assert fsck(disk.image, Mode.PREEN).status == 1


def test_the_spare_indirect_block_of_a_29bsd_directory_is_no_finding():
    disk = Disk(next(fmt for fmt in FORMATS if fmt.dialect is BSD29))
    for slot in range(1, disk.format.direct + 1):
        disk.point("/empty", slot, disk.take())
    disk.change("/empty", size=disk.format.direct * disk.block_size)
    assert_clean(disk.image)
    disk.set_word(disk.inode("/empty").addr[disk.format.direct], 0, disk.free_blocks()[3])
    assert "blocks-past-size" in findings(disk.image)
