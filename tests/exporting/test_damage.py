"""`get`, `tar` and their kin on damaged and hostile volumes."""

import errno
import io
import os
import stat
import tarfile
from pathlib import Path

import pytest

import s5fs
from s5fs.disk.device import ImageError
from s5fs.disk.hostfile import StreamDevice
from s5fs.exporting.exporter import ExportRoot, total_work
from s5fs.exporting.tar_writer import TarWriter
from s5fs.format.codec import OBSOLETE_TYPES
from s5fs.reader.locator import MOST_OWNERS
from s5fs.reader.tree import LONGEST_PATH
from s5fs.shell.path_tree import PathTree
from tests.exporting.helpers import snapshot
from tests.support.calls import write
from tests.support.checking import assert_clean
from tests.support.commands import run
from tests.support.in_process import archive, inside
from tests.support.messages import named
from tests.support.sample import BLOCKS, Disk, saved
from tests.support.volumes import building


def regular_files(expected):
    return {path: data for path, data in expected.items() if isinstance(data, bytes)}


def check_rescue(disk, *damaged):
    """Both commands name just these paths, and give every file that is still expected."""
    disk.unname("/d/tty")  # Only root could make it.
    disk.wipe("/d/tty")
    tar, errors = archive(saved(disk), status=1)
    assert named(errors) == list(damaged)
    files = [member for member in tar if member.isreg() or member.islnk()]
    assert {m.name[1:]: tar.extractfile(m).read() for m in files} == regular_files(disk.expected)
    assert not run("tar", "-tf", "-", input=tar.fileobj.getvalue(), text=False).stderr

    assert inside("get", "disk.img", "/", "copy", status=1)[1] == errors
    paths = [path for path in Path("copy").rglob("*") if stat.S_ISREG(path.lstat().st_mode)]
    assert {str(path)[4:]: path.read_bytes() for path in paths} == regular_files(disk.expected)
    assert sorted(os.listdir()) == ["copy", "disk.img"]


def test_a_bad_address_costs_one_block():
    disk = Disk()
    disk.point("/big", 3, 0xFFFFFF)
    disk.expect_block("/big", 3)
    disk.set_word(disk.inode("/big2").addr[10], 1, 2)
    disk.expect_block("/big2", 11)
    check_rescue(disk, "/big", "/big2")
    done = run("s5fs", "cat", "disk.img", "/big", "/small", text=False, status=1)
    assert done.stdout == disk.expected["/big"] + disk.expected["/small"]


def test_a_lost_indirect_block_costs_only_what_is_beneath_it():
    disk = Disk()
    disk.point("/sparse", 10, 0xFFFFFF)
    disk.expect_block("/sparse", 11)
    check_rescue(disk, "/sparse")


def test_damage_past_the_end_of_a_file_is_no_loss():
    disk = Disk()
    disk.point("/small", 1, 0xFFFFFF)
    disk.point("/small", 12, 0xFFFFFF)
    assert run("s5fs", "cat", saved(disk), "/small", text=False).stdout == disk.expected["/small"]


def test_an_impossible_size_ends_at_the_last_block():
    disk = Disk()
    disk.change("/a/two", size=0xFFFFFFF0)
    check_rescue(disk, "/a/two")


def test_cross_linked_files_both_get_the_block():
    disk = Disk()
    disk.point("/a/two", 0, disk.inode("/a/one").addr[0])
    disk.expect_block("/a/two", 0, disk.expected["/a/one"][:1024])
    check_rescue(disk, "/a/two", "/a/one")


def test_a_file_that_repeats_a_block_does_not_starve_its_owner():
    disk = Disk()
    disk.change("/a/one", size=10240, addr=[disk.inode("/big").addr[0]] * 10 + [0] * 3)
    disk.expected["/a/one"] = disk.expected["/big"][:1024].ljust(10240, b"\0")
    check_rescue(disk, "/a/one", "/big", "/a/one")


def test_inodes_that_cannot_be_copied_are_named():
    disk = Disk()
    disk.wipe("/a/one")
    disk.rename("/a/two", b"two", file=60000)
    disk.change("/d/symlink", size=0)
    disk.change("/a/b", size=0)
    for path in ("/a/one", "/a/two", "/a/b"):
        disk.expect_moved(path, None)
    check_rescue(disk, "/a/b", "/a/one", "/a/two", "/d/symlink", "disk.img")


@pytest.mark.parametrize("kind", sorted(OBSOLETE_TYPES))
def test_obsolete_types_are_listed_but_not_copied(kind):
    disk = Disk()
    disk.change("/zero", mode=kind | 0o644)
    disk.expect_moved("/zero", None)
    check_rescue(disk, "/zero")
    assert run("s5fs", "ls", "-l", "disk.img", "/zero").stdout.startswith("?rw-r--r-- 1")


def test_the_readable_part_of_a_directory_is_copied():
    disk = Disk()
    disk.change("/a", size=2048, addr=[0xFFFFFF, disk.inode("/a").addr[0]] + [0] * 11)
    check_rescue(disk, "/a")


@pytest.mark.parametrize("name", [b"..", b".", b"", b"../../evil", b"/evil", b"b/evil", b"one"])
def test_a_hostile_name_is_left_out(name):
    disk = Disk()
    disk.append("/a", "/big", name)
    check_rescue(disk, "/a")


def test_a_symlink_cannot_stand_in_for_a_directory_of_its_name():
    disk = Disk()
    disk.write(disk.inode("/d/symlink").addr[0] * 1024, b"../../..")
    disk.append("/d", "/a/b", b"symlink")
    check_rescue(disk, "/d")


def test_loops_end_and_a_directory_keeps_its_true_name():
    disk = Disk()
    disk.append("/a/b", "/", b"root")
    disk.append("/a/b", "/a/b", b"self")
    disk.append("/a", "/d", b"early")
    check_rescue(disk, "/a/b/root", "/a/b/self", "/a/early")
    assert not [
        name for name in archive("disk.img", "/a/b", status=1)[0].getnames() if "big" in name
    ]
    assert len(named(run("s5fs", "ls", "-R", "disk.img", status=1).stderr)) == 3


def test_a_directory_with_a_wrong_parent_is_still_copied():
    disk = Disk()
    disk.put_entry("/a/b", 1, "/d", b"..")
    assert "./a/b/c/leaf" in archive(saved(disk))[0].getnames()


def test_links_in_the_destination_are_never_written_through(tmp_path):
    outside = tmp_path / "outside"
    outside.mkdir()
    (outside / "victim").write_text("precious")
    before = snapshot(outside), outside.stat()[0]
    os.makedirs("copy/a")
    os.symlink(outside, "copy/d")
    os.symlink(outside, "copy/a/b")
    os.symlink(outside / "victim", "copy/big")
    os.symlink(outside / "new", "copy/big2")
    os.link(outside / "victim", "copy/a/one")
    disk = Disk()
    done = run("s5fs", "get", saved(disk), "/", "copy", status=1)
    assert named(done.stderr) == ["copy/a/b", "copy/d"]
    assert (snapshot(outside), outside.stat()[0]) == before
    for path in ("/big", "/big2", "/a/one", "/small"):
        assert Path(f"copy{path}").read_bytes() == disk.expected[path]


def test_a_lattice_of_directories_is_copied_once():
    with building() as sh:
        for _ in range(50):
            sh.mkdir("a")
            sh.link("a", "b")
            sh.chdir("a")
    assert len(archive("disk.img", "/a", status=1)[0].getnames()) == 50
    assert len(named(run("s5fs", "get", "disk.img", "/", "copy", status=1).stderr)) == 50


def build_deep(depth, name):
    with building(blocks=depth + 400, inodes=depth + 16) as sh:
        for _ in range(depth):
            sh.mkdir(name)
            sh.chdir(name)
        write(sh, "leaf", b"deep")
        sh.link("leaf", "/top")


def test_a_tree_deeper_than_any_path_or_stack():
    build_deep(2500, "d")
    assert "./" + "d/" * 2500 + "leaf" in archive("disk.img")[0].getnames()
    try:
        run("bash", "-c", "ulimit -n 32; s5fs get disk.img / copy")
        assert os.stat("copy/top").st_nlink == 2
    finally:
        run("rm", "-rf", "copy")
    run("s5fs", "rm", "-r", "disk.img", "/d")
    assert run("s5fs", "ls", "disk.img").stdout == "lost+found\ntop\n"
    assert_clean("disk.img")


def test_depth_has_a_limit():
    build_deep(LONGEST_PATH // 15 + 5, "fourteen-bytes")
    tar, errors = archive("disk.img", status=1)
    assert errors.count("\n") == 1 and "further down" in errors and "./top" in tar.getnames()


def test_a_small_image_cannot_fill_a_disk():
    disk = Disk()
    table = disk.take()
    for place in range(256):
        disk.set_word(table, place, disk.inode("/big").addr[10])
    disk.point("/big", 11, table)
    for place in range(5, 256):
        disk.set_word(disk.inode("/big").addr[10], place, disk.inode("/big").addr[0])
    disk.change("/big", size=60 << 20)
    for number in range(25, 60):
        disk.change(number, **disk.inode("/big")._asdict())
        disk.append("/empty", number, b"%d" % number)
    tar, _ = archive(saved(disk), "/empty", status=1)
    stored = sum(length for member in tar for _, length in member.sparse or ())
    assert stored == MOST_OWNERS * 15 * 1024
    total = run("s5fs", "ls", "-l", "disk.img", "/empty").stdout.split()[1]
    assert int(total) < 3 * BLOCKS


def test_a_truncated_image_gives_what_it_has():
    disk = Disk()
    disk.image.truncate(disk.inode("/big").addr[2] * 1024 + 512)
    done = run("s5fs", "cat", saved(disk), "/big", text=False, status=1)
    assert done.stdout == disk.expected["/big"][:2560].ljust(len(disk.expected["/big"]), b"\0")
    assert named(done.stderr.decode()) == ["disk.img", "/big"]
    assert run("s5fs", "ls", "disk.img", "/a").stderr.count("truncated") == 1


def test_an_unreadable_sector_leaves_the_archive_well_formed():
    disk = Disk()
    bad = disk.inode("/big").addr[1] * 1024

    class Scratched(StreamDevice):
        def read(self, offset, length):
            if offset <= bad < offset + length:
                raise ImageError(self.name, "unreadable", errno.EIO)
            return super().read(offset, length)

    output, reported, work = io.BytesIO(), [], []
    with s5fs.System(Scratched(disk.image)) as system:
        tree = PathTree(system.process(), lambda path, problem: reported.append(path))
        TarWriter(tree, work.append, output).export([ExportRoot(tree.volume.root, b"/", b".")])
        assert sum(work) == total_work([tree.volume.root])
    disk.expect_block("/big", 1, bytes(512) + disk.expected["/big"][1536:2048])
    with tarfile.open(fileobj=io.BytesIO(output.getvalue())) as tar:
        for path, data in regular_files(disk.expected).items():
            assert tar.extractfile(f".{path}").read() == data
    assert reported == [b"/big"]
