"""Damage to the superblock's sizes, to inodes and to block addresses."""

import stat

from s5fs.format.codec import ENTRY_SIZE
from s5fs.probe.selection import Selection
from tests.support.contents import text
from tests.support.sample import BLOCKS, case


def has_sizes(fmt):
    return len(fmt.dialect.block_sizes) > 1


@case("superblock-lost")
def superblock_wiped(disk):
    disk.write(0, bytes(disk.format.inode_offset(1)))
    disk.selection = Selection(dialect=disk.format.dialect.name)


@case("signature", needs=lambda fmt: fmt.dialect.magic or fmt.dialect.name == "coherent")
def signature_wiped(disk):
    disk.set(**{"magic" if disk.format.dialect.magic else "m": 0})
    disk.selection = Selection(dialect=disk.format.dialect.name)


@case("block-size", needs=has_sizes)
def wrong_size_code(disk):
    disk.set(type=1 if disk.block_size == 1024 else 2)


@case("block-size", needs=has_sizes)
def impossible_size_code(disk):
    disk.set(type=77)


@case("inode-list-size")
def inode_list_too_long(disk):
    disk.set(isize=disk.superblock.isize + 9)


@case("inode-list-size")
def inode_list_too_short(disk):
    disk.set(isize=3)


@case("inode-list-size")
def inode_list_impossible(disk):
    disk.set(isize=0)


@case("volume-size")
def volume_smaller_than_its_files(disk):
    disk.set(fsize=disk.superblock.isize + 20)


@case("volume-size")
def volume_smaller_than_its_free_list(disk):
    disk.set(fsize=BLOCKS - 30)


@case("volume-size")
def volume_one_block_short(disk):
    disk.set(fsize=BLOCKS - 1)


@case("volume-size")
def volume_larger_than_its_image(disk):
    disk.set(fsize=BLOCKS + 5000)


@case("volume-size")
def volume_reaching_into_what_follows(disk):
    disk.image.seek(0, 2)
    disk.image.write(text("neighbour", 100 * disk.block_size))
    disk.set(fsize=BLOCKS + 50)


@case("volume-size")
def volume_size_impossible(disk):
    disk.set(fsize=0xFFFFFFF0)


@case("image-short")
def image_ends_in_free_space(disk):
    disk.image.truncate(200 * disk.block_size)


@case("image-short", "file-cut-short")
def image_ends_in_a_file(disk):
    old = disk.inode("/a/two").addr[1]
    disk.set_free({*disk.free_blocks(), old} - {BLOCKS - 1})
    disk.point("/a/two", 1, BLOCKS - 1)
    disk.image.truncate(200 * disk.block_size)
    disk.expect_block("/a/two", 1)


@case("bad-block-inode")
def bad_block_inode_is_free(disk):
    disk.wipe(1)


@case(*["filler-inode"] * 8)
def inodes_that_a_dump_tool_could_not_read(disk):
    disk.write(disk.format.inode_offset(57), b"-=[BAD SECTOR]=-" * 32)


@case("bad-type")
def file_without_a_type(disk):
    disk.change("/big", mode=disk.inode("/big").mode & 0o7777)


@case("bad-type")
def directory_of_unknown_type(disk):
    disk.change("/a", mode=0o170755)


@case("bad-type")
def junk_in_a_free_inode(disk):
    disk.change(60, mode=0o170000, size=12345, addr=[0xABCDEF] * 13)


@case("wrong-type")
def directory_taken_for_a_file(disk):
    disk.change("/a", mode=stat.S_IFREG | 0o755)


@case("wrong-type")
def file_taken_for_a_directory(disk):
    disk.change("/a/two", mode=stat.S_IFDIR | disk.inode("/a/two").mode & 0o7777)


@case("wrong-type")
def file_taken_for_a_free_inode(disk):
    disk.change("/big", mode=0)


@case("wrong-type")
def directory_taken_for_a_free_inode(disk):
    disk.change("/a", mode=0)


@case("wrong-type")
def file_taken_for_a_device(disk):
    disk.change("/small", mode=stat.S_IFCHR | 0o644)


@case("wrong-type")
def file_taken_for_a_pipe(disk):
    disk.change("/big", mode=stat.S_IFIFO | 0o644)


@case("wrong-type")
def file_taken_for_a_symbolic_link(disk):
    disk.change("/big", mode=stat.S_IFLNK | 0o644, size=len(disk.expected["/big"]) + 3)
    disk.expected["/big"] += bytes(3)


@case("size-too-small")
def file_size_lost(disk):
    disk.change("/big2", size=0)


@case("size-too-small")
def directory_size_hides_names(disk):
    disk.change("/a", size=2 * ENTRY_SIZE)


@case("root-inode")
def root_wiped(disk):
    disk.wipe("/")


@case("root-inode")
def root_taken_for_a_file(disk):
    disk.change("/", mode=stat.S_IFREG | 0o755)


@case("root-inode")
def root_begins_with_a_childs_block(disk):
    disk.point("/", 0, disk.inode("/a").addr[0])


@case("inode-list-size", "root-inode", needs=lambda fmt: fmt.block_size < 2048)
def root_wiped_and_inode_list_too_short(disk):
    root_wiped(disk)
    inode_list_too_short(disk)


@case("inode-list-size", "root-inode")
def root_wiped_and_inode_list_too_long(disk):
    root_wiped(disk)
    inode_list_too_long(disk)


@case("directory-inode")
def directory_wiped(disk):
    disk.wipe("/a/b")


@case("root-inode", "directory-inode", "directory-inode")
def directories_wiped_within_one_another(disk):
    for path in ("/", "/a", "/a/b"):
        disk.wipe(path)


@case("directory-inode")
def directory_begins_with_a_files_block(disk):
    disk.point("/a", 0, disk.inode("/big").addr[0])


@case("directory-inode")
def directory_begins_with_anothers_block(disk):
    disk.point("/a", 0, disk.inode("/d").addr[0])


@case("indirect-wiped", "blocks-missing")
def indirect_block_wiped(disk):
    direct = disk.format.direct
    disk.write(disk.inode("/big").addr[direct] * disk.block_size, bytes(512))
    for index in range(direct, 15):
        disk.expect_block("/big", index)


@case("directory-wiped", "orphan-file")
def end_of_a_directory_wiped(disk):
    disk.unname("/a/one")
    disk.point("/a", 1, disk.take())
    disk.change("/a", size=disk.block_size + ENTRY_SIZE)
    disk.expect_reconnected("/a/one")


@case("garbage-indirect")
def indirect_block_overwritten(disk):
    block, direct = disk.inode("/big").addr[disk.format.direct], disk.format.direct
    children = disk.format.order.words(disk.read(block * disk.block_size, 4 * (15 - direct)))
    disk.release(*children[1:])
    disk.write(block * disk.block_size + 4, text("junk", disk.block_size - 4))
    for index in range(direct + 1, 15):
        disk.expect_block("/big", index)


@case("garbage-indirect")
def indirect_address_names_another_file(disk):
    size = (disk.format.direct + 1) * disk.block_size
    disk.point("/a/one", disk.format.direct, disk.inode("/a/two").addr[0])
    disk.change("/a/one", size=size)
    disk.expected["/a/one"] = disk.expected["/a/one"].ljust(size, b"\0")


@case("bad-address")
def address_past_the_volume(disk):
    disk.release(disk.inode("/a/two").addr[1])
    disk.point("/a/two", 1, 0xABCDEF)
    disk.expect_block("/a/two", 1)


@case("bad-address")
def bad_address_in_an_indirect_block(disk):
    disk.set_word(disk.inode("/sparse").addr[disk.format.direct], 0, BLOCKS)


@case("address-in-inode-list")
def address_inside_the_inode_list(disk):
    disk.point("/sparse", 1, disk.superblock.isize - 1)


@case("duplicate-block")
def data_block_in_two_files(disk):
    disk.point("/sparse", 1, disk.inode("/a/one").addr[0])
    disk.expect_block("/sparse", 1, disk.expected["/a/one"][: disk.block_size])


@case("duplicate-block")
def data_block_twice_in_one_file(disk):
    disk.point("/sparse", 1, disk.inode("/sparse").addr[0])
    disk.expect_block("/sparse", 1, disk.expected["/sparse"][: disk.block_size])


@case("duplicate-block")
def whole_inode_copied(disk):
    disk.change("/zero", **disk.inode("/sparse")._asdict())
    disk.expected["/zero"] = disk.expected["/sparse"]


@case("duplicate-block")
def indirect_block_names_itself(disk):
    block = disk.inode("/sparse").addr[disk.format.direct + 1]
    disk.change("/sparse", size=len(disk.expected["/sparse"]) + (1 << 20))
    disk.set_word(block, 1, block)
    disk.expected["/sparse"] += bytes(1 << 20)


@case("blocks-past-size")
def empty_indirect_block_past_the_size(disk):
    disk.point("/small", disk.format.direct, disk.take())


@case("bad-size")
def negative_size(disk):
    disk.change("/big2", size=0xFFFFFF00)


@case("bad-size")
def ragged_directory_size(disk):
    disk.change("/a", size=disk.inode("/a").size - 3)


@case("bad-size", needs=lambda fmt: fmt.dialect.has_symlinks)
def huge_symbolic_link(disk):
    disk.change("/d/symlink", size=1 << 24)
