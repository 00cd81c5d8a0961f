"""Damage to directories, to link counts and to the free lists."""

import s5fs
from s5fs.format.codec import ENTRY_SIZE
from tests.support.contents import text
from tests.support.sample import case
from tests.support.volumes import SOME_TIME


def keeps_totals(fmt):
    return fmt.dialect.keeps_totals


def keeps_state(fmt):
    return fmt.dialect.clean_rule != "none"


@case("directory-hole")
def directory_ends_in_a_hole(disk):
    disk.change("/a", size=1 << 23)


@case("directory-hole")
def hole_inside_a_directory(disk):
    disk.point("/a", 2, disk.take(disk.format.pack_entry(disk.number("/a/one"), b"far")))
    disk.change("/a", size=2 * disk.block_size + ENTRY_SIZE)
    disk.add_links("/a/one", 1)
    disk.expected["/a/far"] = disk.expected["/a/one"]


@case("directory-hole", "bad-dot", "missing-dotdot", "orphan-file")
def directory_without_its_first_block(disk):
    disk.write(disk.inode("/a/b/c").addr[0] * disk.block_size, bytes(disk.block_size))
    disk.release(disk.inode("/a/b/c").addr[0])
    disk.point("/a/b/c", 0, 0)
    disk.expect_reconnected("/a/b/c/leaf")


@case("entry-bad-inode")
def entry_past_the_inode_list(disk):
    disk.append("/a", 60000, b"ghost")


@case("entry-bad-inode")
def entry_naming_the_bad_blocks(disk):
    disk.append("/a", 1, b"ghost")


@case("entry-free-inode")
def entry_naming_a_free_inode(disk):
    disk.append("/a", 60, b"ghost")


@case("stray-dot")
def third_dot(disk):
    disk.append("/a", "/d", b"..")


@case("empty-name")
def name_wiped(disk):
    disk.rename("/a/one", b"")
    disk.expect_reconnected("/a/one", home="/a")


@case("slash-in-name")
def name_with_a_slash(disk):
    disk.rename("/a/b", b"../x")
    disk.expect_moved("/a/b", "/a/.._x")


@case("duplicate-name")
def two_files_of_one_name(disk):
    disk.rename("/a/two", b"one\0junk")
    disk.expect_moved("/a/two", f"/a/one~{disk.number('/a/two')}")


@case("duplicate-name")
def one_entry_twice(disk):
    disk.append("/a", "/a/one", b"one")


@case("bad-dot")
def dot_names_another_inode(disk):
    disk.put_entry("/a", 0, "/d", b".")


@case("bad-dot")
def file_in_place_of_dot(disk):
    disk.unname("/a/one")
    disk.put_entry("/a", 0, "/a/one", b"one")


@case("missing-dotdot")
def dotdot_removed(disk):
    disk.put_entry("/a/b", 1, 0, b"")


@case("directory-loop")
def directory_names_its_ancestor(disk):
    disk.append("/a/b/c", "/a", b"up")


@case("directory-loop", "orphan-directory")
def loop_cut_off_from_the_root(disk):
    disk.unname("/a")
    disk.append("/a/b/c", "/a", b"up")
    disk.expect_reconnected("/a")


@case("directory-two-names")
def second_name_that_is_not_counted(disk):
    disk.append("/", "/a/b", b"again")


@case("wrong-dotdot")
def dotdot_names_a_stranger(disk):
    disk.put_entry("/a/b", 1, "/d", b"..")


@case("unnamed-inode")
def file_open_when_it_was_removed(disk):
    disk.unname("/big")
    disk.change("/big", nlink=0)
    disk.expect_moved("/big", None)


@case("unnamed-inode")
def empty_directory_without_a_name(disk):
    disk.unname("/empty")
    disk.expect_moved("/empty", None)


@case("unnamed-inode")
def directory_in_use_when_it_was_removed(disk):
    disk.unname("/empty")
    disk.release(disk.inode("/empty").addr[0])
    disk.change("/empty", nlink=0, size=0, addr=[0] * 13)
    disk.add_links("/", -1)
    disk.expect_moved("/empty", None)


@case("orphan-file")
def file_without_a_name(disk):
    disk.unname("/big")
    disk.expect_reconnected("/big")


@case("orphan-directory")
def tree_without_a_name(disk):
    disk.unname("/a/b")
    disk.expect_reconnected("/a/b")


def _remove_lost_and_found(disk):
    with s5fs.System(disk.image, writable=True) as system:
        system.process().rmdir("/lost+found")


@case("orphan-directory")
def orphan_and_no_lost_and_found(disk):
    _remove_lost_and_found(disk)
    tree_without_a_name(disk)


@case("orphan-file")
def orphan_and_a_full_lost_and_found(disk):
    with s5fs.System(disk.image, writable=True) as system:
        sh = system.process()
        for count in range(disk.format.direct * disk.block_size // ENTRY_SIZE - 2):
            sh.link("/zero" if count % 2 else "/small", f"/lost+found/{count}")
    disk.refresh()
    file_without_a_name(disk)


@case("orphan-file")
def orphan_on_a_full_disk(disk):
    _remove_lost_and_found(disk)
    disk.fill()
    disk.unname("/a/one")
    disk.expect_reconnected("/a/one", home="")


@case("orphan-file", "no-room")
def orphan_and_no_slot_anywhere(disk):
    disk.fill()
    disk.unname("/a/b/c/leaf")
    disk.expect_moved("/a/b/c/leaf", None)
    directories = [p for p, mode in disk.expected.items() if mode in (0o40755, 0o40700)]
    for directory in ("/", *directories):
        size = disk.inode(directory).size
        disk.change(directory, size=size + -size % disk.block_size)
        for slot in disk.empty_slots(directory):
            disk.put_entry(directory, slot, "/small", b"x%d" % slot)
            disk.add_links("/small", 1)
            disk.expected[f"{directory.rstrip('/')}/x{slot}"] = disk.expected["/small"]


@case("link-count-high")
def count_too_high(disk):
    disk.add_links("/a", 3)


@case("link-count-low")
def count_too_low(disk):
    disk.add_links("/small", -1)


@case("link-count-low")
def named_file_with_no_links(disk):
    disk.change("/big", nlink=0)


@case("free-list-broken")
def free_count_impossible(disk):
    disk.set(nfree=5000)


@case("free-list-broken")
def chain_block_overwritten(disk):
    disk.write(disk.superblock.batch[0] * disk.block_size, text("junk", disk.block_size))


@case("free-list-broken")
def chain_comes_back_on_itself(disk):
    link = disk.superblock.batch[0]
    disk.write(link * disk.block_size, disk.format.pack_batch([link]))


@case("free-list-broken")
def free_block_listed_twice(disk):
    link = disk.superblock.batch[0]
    batch = disk.format.unpack_batch(disk.read(link * disk.block_size, disk.block_size))
    disk.write(link * disk.block_size, disk.format.pack_batch([*batch[:-1], batch[1]]))


@case("free-block-in-use")
def used_block_on_the_free_list(disk):
    link = disk.superblock.batch[0]
    batch = disk.format.unpack_batch(disk.read(link * disk.block_size, disk.block_size))
    disk.write(batch[1] * disk.block_size, text("late", disk.block_size))
    disk.point("/sparse", 1, batch[1])
    disk.expect_block("/sparse", 1, text("late", disk.block_size))


@case("blocks-missing")
def block_leaked(disk):
    disk.take()


@case("inode-cache")
def inode_cache_overfull(disk):
    disk.set(ninode=101)


@case("inode-cache")
def inode_cache_names_no_inode(disk):
    disk.set(ninode=1, inode=[9999] * 100)


@case("free-block-total", needs=keeps_totals)
def wrong_block_total(disk):
    disk.set(tfree=7)


@case("free-inode-total", needs=keeps_totals)
def wrong_inode_total(disk):
    disk.set(tinode=7)


@case("not-clean", needs=keeps_state)
def left_active(disk):
    superblock = disk.superblock
    superblock.stamp(SOME_TIME, clean=False)
    disk.store(superblock)
