"""Damage that takes several structures at once, and leftovers that must not be taken for files."""

import random

import pytest

import s5fs
from s5fs.check.checker import Mode
from s5fs.format.codec import ENTRY_SIZE
from s5fs.probe.selection import Selection
from tests.support.checking import assert_clean, codes, fsck
from tests.support.contents import text
from tests.support.reading import files
from tests.support.sample import BLOCKS, FORMATS, Disk
from tests.support.volumes import SOME_TIME

pytestmark = pytest.mark.parametrize("fmt", FORMATS, ids=repr)


def repair(disk, selection=None):
    found = codes(fsck(disk.image, Mode.YES, selection))
    assert_clean(disk.image)
    assert files(disk.image) == disk.expected
    return found


def lengthen(disk, directory):
    """Push its last name, a new file's, into a second block."""
    with s5fs.System(disk.image, writable=True) as system:
        sh = system.process()
        names = [f"{directory}/{n}" for n in range(disk.block_size // ENTRY_SIZE)]
        for name in names:
            sh.link("/zero", name)
        with sh.file(f"{directory}/last", "wb") as file:
            file.write(text(directory, 50))
        for name in names:
            sh.unlink(name)
    disk.refresh()


@pytest.mark.parametrize("directory", ["", "/a"])
def test_a_wiped_directory_gets_its_later_blocks_back(fmt, directory):
    disk = Disk(fmt)
    lengthen(disk, directory)
    disk.wipe(directory or "/")
    assert repair(disk) == ["directory-inode" if directory else "root-inode"]


def test_a_block_that_two_directories_could_own_goes_to_neither(fmt):
    disk = Disk(fmt)
    for directory in ("/a", "/d"):
        lengthen(disk, directory)
    for directory in ("/a", "/d"):
        disk.wipe(directory)
        disk.expect_reconnected(f"{directory}/last")
    assert repair(disk).count("orphan-file") == 2


@pytest.mark.parametrize("entries", [b"", b"one"])
def test_an_earlier_directory_of_the_same_number_stays_deleted(fmt, entries):
    disk = Disk(fmt)
    names = [("/a", b"."), ("/", b".."), ("/big" if entries else 0, entries)]
    disk.take(b"".join(fmt.pack_entry(disk.number(file), name) for file, name in names))
    disk.put_entry("/a", 0, 0, b"")
    assert repair(disk) == ["bad-dot", "blocks-missing"]


def test_a_deleted_file_whose_inode_keeps_its_addresses_stays_deleted(fmt):
    disk = Disk(fmt)
    disk.change(60, nlink=1, size=10, addr=[disk.free_blocks()[5], *[0] * 12])
    assert_clean(disk.image)
    disk.interrupt()
    assert "wrong-type" not in repair(disk)


@pytest.mark.parametrize("change", [-1, 1])
def test_the_inode_list_is_measured_when_the_root_is_not_the_first_block(fmt, change):
    disk = Disk(fmt)
    root, file = disk.inode("/").addr[0], disk.inode("/big2").addr[0]
    blocks = [disk.read(block * disk.block_size, disk.block_size) for block in (root, file)]
    disk.write(file * disk.block_size, blocks[0])
    disk.write(root * disk.block_size, blocks[1])
    disk.point("/", 0, file)
    disk.point("/big2", 0, root)
    disk.set(isize=3 if change < 0 else root + 1)
    assert repair(disk) == ["inode-list-size"]
    assert disk.superblock.isize == root


def test_a_volume_is_not_cut_at_the_gap_that_lost_inodes_leave(fmt):
    disk = Disk(fmt)
    with s5fs.System(disk.image, writable=True) as system:
        sh = system.process()
        for name, blocks in ("/gap", 250), ("/x", 2), ("/y", 2), ("/z", 2):
            with sh.file(name, "wb") as file:
                file.write(text(name, blocks * disk.block_size))
    disk.refresh()
    disk.wipe("/gap")
    disk.expect_moved("/gap", None)
    disk.set(fsize=100, nfree=0)
    assert repair(disk)[0] == "volume-size"


@pytest.mark.parametrize("root_too", [False, True])
def test_a_wiped_superblock_is_rebuilt(fmt, root_too):
    disk = Disk(fmt)
    isize = disk.superblock.isize
    disk.write(0, bytes(fmt.inode_offset(3 if root_too else 1)))
    repair(disk, Selection(dialect=fmt.dialect.name))
    assert (disk.superblock.isize, disk.superblock.fsize) == (isize, BLOCKS)


def test_a_size_is_raised_on_a_volume_that_its_own_system_left_unclean(fmt):
    disk = Disk(fmt)
    superblock = disk.superblock
    superblock.stamp(SOME_TIME, clean=False)
    disk.store(superblock)
    disk.change("/big2", size=0)
    assert repair(disk)[0] == "size-too-small"


def test_a_stray_address_does_not_shorten_the_inode_list_to_hide_other_damage(fmt):
    disk = Disk(fmt)
    isize = disk.superblock.isize
    disk.change(64, **disk.inode("/big")._asdict())
    disk.wipe("/big")
    disk.rename("/big", b"big", file=64)
    disk.point("/sparse", 1, 3)
    for number in range(50, 60):
        disk.change(number, mode=0o170000)
    disk.wipe("/")
    assert "inode-list-size" not in repair(disk)
    assert disk.superblock.isize == isize


def test_an_image_in_a_file_does_not_lengthen_the_inode_list(fmt):
    disk = Disk(fmt)
    inode = disk.inode("/small")._replace(nlink=1, addr=[BLOCKS - 9, *[0] * 12])
    with s5fs.System(disk.image, writable=True) as system, system.process().file("/i", "wb") as f:
        f.write(fmt.pack_inode(inode) * 2000)
    disk.refresh()
    disk.wipe("/")
    assert repair(disk) == ["root-inode"]


@pytest.mark.parametrize("blocks", [2, 3])
def test_a_stump_with_no_sizes_is_refused(fmt, blocks):
    disk = Disk(fmt)
    disk.set(isize=0, fsize=0)
    disk.image.truncate(blocks * disk.block_size)
    with pytest.raises(OSError, match=r"sizes are impossible|no System V|almost nothing"):
        fsck(disk.image, Mode.YES, Selection(dialect=fmt.dialect.name))


def test_noise_across_the_end_of_the_inode_list_does_not_move_it(fmt):
    disk = Disk(fmt)
    isize = disk.superblock.isize
    disk.write((isize - 1) * disk.block_size, random.Random(1).randbytes(2 * disk.block_size))
    assert "inode-list-size" not in codes(fsck(disk.image, Mode.YES))
    assert_clean(disk.image)
