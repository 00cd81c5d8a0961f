"""Paths, links, permissions and limits."""

import os
import stat

import pytest

import s5fs
from s5fs.format.codec import all_formats
from tests.kernel.helpers import free
from tests.support.calls import CREATE, fails, get, put
from tests.support.checking import assert_clean, findings
from tests.support.volumes import empty_image


def test_a_failed_link_puts_the_count_back(system, sh):
    put(sh, "f")
    sh.mkdir("usr")
    sh.mount(empty_image(), "usr", writable=True)
    failures = {"f": "EEXIST", "usr/g": "EXDEV", "no/g": "ENOENT", "g" * 15: "ENAMETOOLONG"}
    for path, name in failures.items():
        with fails(name):
            sh.link("f", path)
    with fails("EACCES"):
        system.process(uid=9).link("f", "g")
    assert sh.stat("f").st_nlink == 1


def test_links_end_at_a_thousand():
    image = empty_image(blocks=1400, inodes=1100)
    with s5fs.System(image, writable=True) as system:
        sh = system.process()
        sh.mkdir("d")
        sh.mkdir("e")
        put(sh, "f")
        for number in range(998):
            sh.link("f", str(number))
            sh.mkdir(f"d/{number}")
        sh.link("f", "last")
        for call in (
            lambda: sh.link("f", "x"),
            lambda: sh.mkdir("d/x"),
            lambda: sh.rename("e", "d/x"),
        ):
            with fails("EMLINK"):
                call()
        sh.rename("f", "e/f")
        sh.rename("e/f", "f")
        sh.rename("e", "d/0")
        assert sh.stat("f").st_nlink == sh.stat("d").st_nlink == 1000
    assert_clean(image)


def test_only_the_superuser_links_and_unlinks_directories(system, sh):
    sh.chmod("/", 0o777)
    guest = system.process(uid=9)
    guest.mkdir("d")
    for call in (lambda: guest.link("d", "e"), lambda: guest.unlink("d")):
        with fails("EPERM"):
            call()
    sh.link("d", "e")
    assert sh.stat("e").st_nlink == 3
    with fails("ENOTEMPTY"):
        sh.rmdir("d")
    sh.unlink("d")
    assert sh.stat("e").st_nlink == 2


def test_a_directory_can_be_taken_apart_link_by_link(sh):
    before = free(sh)
    sh.mkdir("d")
    sh.unlink("d/.")
    assert sh.stat("d").st_nlink == 1
    sh.unlink("d/..")
    sh.unlink("d")
    assert free(sh) == before


def test_an_unlinked_directory_keeps_its_files_for_fsck(image):
    with s5fs.System(image, writable=True) as system:
        sh = system.process()
        sh.mkdir("d")
        put(sh, "d/f", b"x")
        before = free(sh)
        sh.unlink("d")
        assert free(sh) == before
    assert findings(image)


def test_a_removed_working_directory_has_no_names_and_takes_none(system, sh):
    sh.mkdir("d")
    inside = system.process()
    inside.chdir("d")
    sh.rmdir("d")
    put(sh, "f")
    for call in (
        lambda: inside.creat("g"),
        lambda: inside.stat(".."),
        lambda: inside.link("/f", "g"),
        lambda: inside.rename("/f", "g"),
    ):
        with fails("ENOENT"):
            call()
    assert (sh.stat("/").st_nlink, sh.stat("f").st_ino) == (3, 5)


def test_symlinks_are_followed_but_not_for_ever(sh):
    sh.mkdir("d")
    sh.symlink("/d", "absolute")
    sh.symlink("../absolute/new", "d/dangling")
    put(sh, "absolute/dangling", b"made")
    assert get(sh, "d/new") == b"made"
    assert (sh.readlink("absolute"), sh.readlink(b"absolute")) == ("/d", b"/d")
    sh.symlink("loop", "loop")
    for call in (lambda: sh.stat("loop"), lambda: sh.creat("loop"), lambda: sh.mkdir("loop/x")):
        with fails("ELOOP"):
            call()


def test_dot_dot_stays_at_a_process_root(system, sh):
    sh.mkdir("jail")
    sh.symlink("/../..", "jail/out")
    jailed = sh.fork()
    jailed.chroot("jail")
    jailed.chdir("/")
    assert jailed.listdir("..") == jailed.listdir("out") == ["out"]
    assert sh.listdir("/..") == ["lost+found", "jail"]
    with fails("EPERM"):
        system.process(uid=9).chroot("jail")


def test_permission_bits_are_taken_for_owner_then_group_then_others(system, sh):
    sh.mkdir("d", 0o750)
    put(sh, "d/f")
    sh.chown("d", 0, 7)
    sh.chown("d/f", 9, 7)
    sh.chmod("d/f", 0o064)
    owner, member = system.process(9, 7), system.process(8, 8, groups=[7])
    member.open("d/f", os.O_RDWR)
    for call in (
        lambda: system.process(8, 8).stat("d/f"),
        lambda: owner.open("d/f", os.O_RDONLY),
        lambda: owner.truncate("d/f", 0),
        lambda: member.unlink("d/f"),
        lambda: member.mkdir("d/e"),
    ):
        with fails("EACCES"):
            call()
    member.utime("d/f")
    for call in (
        lambda: member.chmod("d/f", 0o777),
        lambda: member.utime("d/f", (1, 1)),
        lambda: owner.chown("d/f", 8, -1),
        lambda: owner.chown("d/f", -1, 8),
    ):
        with fails("EPERM"):
            call()


def test_sticky_and_set_id_bits(system, sh):
    sh.mkdir("tmp")
    sh.chown("tmp", 0, 5)
    sh.chmod("tmp", 0o3777)
    one, other = system.process(8, 5), system.process(9, 9, umask=0)
    fd = one.open("tmp/f", CREATE, 0o6755)
    assert one.fstat(fd).st_mode == stat.S_IFREG | 0o6755
    one.write(fd, b"x")
    assert one.fstat(fd).st_mode == stat.S_IFREG | 0o755
    other.mkdir("tmp/d")
    assert (sh.stat("tmp/d").st_gid, sh.stat("tmp/d").st_mode) == (5, stat.S_IFDIR | 0o2777)
    for call in (lambda: other.unlink("tmp/f"), lambda: other.rename("tmp/f", "tmp/g")):
        with fails("EPERM"):
            call()
    one.unlink("tmp/f")


def test_limits_change_nothing(system, sh):
    sh.chmod("/", 0o777)
    put(sh, "f")
    before = free(sh), sh.listdir("/"), sh.stat("f")
    for name, call in [
        ("ENAMETOOLONG", lambda: sh.creat("x" * 15)),
        ("ENAMETOOLONG", lambda: sh.rename("f", "é" * 8)),
        ("EINVAL", lambda: sh.chown("f", 65536, 1)),
        ("EOVERFLOW", lambda: system.process(uid=65536).creat("g")),
        ("EINVAL", lambda: sh.mknod("g", stat.S_IFCHR, os.makedev(1 << 14, 0))),
        ("EPERM", lambda: system.process(uid=9).mknod("g", stat.S_IFCHR, 0)),
        ("EPERM", lambda: sh.mknod("g", stat.S_IFSOCK)),
    ]:
        with fails(name):
            call()
    assert (free(sh), sh.listdir("/"), sh.stat("f")) == before
    sh.utime("f", (-1, 2**40))
    assert (sh.stat("f").st_atime, sh.stat("f").st_mtime_ns) == (0, (2**32 - 1) * 10**9)


def test_no_room_for_a_name_changes_nothing(sh):
    sh.mkdir("full")
    sh.mkdir("d")
    put(sh, "f")
    put(sh, "spare", b"x")
    for number in range(62):
        sh.link("f", f"full/{number}")
    sh.write(sh.creat("filler"), bytes(3 << 20))

    def state():
        return free(sh), [sh.stat(path).st_nlink for path in ("/", "full", "d", "f")]

    before = state()
    for call in (
        lambda: sh.creat("full/x"),
        lambda: sh.link("f", "full/x"),
        lambda: sh.rename("d", "full/x"),
        lambda: sh.mkdir("x"),
        lambda: sh.symlink("f", "x"),
    ):
        with fails("ENOSPC"):
            call()
    assert state() == before
    sh.unlink("spare")  # Now each gets half way.
    before = state()
    for call in (
        lambda: sh.mkdir("full/x"),
        lambda: sh.symlink("f", "full/x"),
        lambda: sh.symlink("f" * 2000, "x"),
    ):
        with fails("ENOSPC"):
            call()
    assert state() == before


@pytest.mark.parametrize("fmt", all_formats(), ids=repr)
def test_each_dialect_makes_only_the_types_that_its_system_knows(fmt):
    image = empty_image(fmt)
    with s5fs.System(image, writable=True) as system:
        sh = system.process()
        sh.mknod("disk", stat.S_IFBLK | 0o600, os.makedev(200, 14))
        for known, call in [
            (fmt.dialect.has_symlinks, lambda: sh.symlink("disk", "s")),
            (fmt.dialect.has_fifos, lambda: sh.mknod("p", stat.S_IFIFO)),
        ]:
            if known:
                call()
            else:
                with fails("EPERM"):
                    call()
    assert_clean(image)
    with s5fs.System(image) as system:
        assert system.process().stat("disk").st_rdev == os.makedev(200, 14)


def test_walk_is_like_the_hosts_but_ends_on_a_loop(sh):
    for folder in ("a", "a/b", "a/skipped"):
        sh.mkdir(folder)
    put(sh, "a/b/f")
    sh.symlink("..", "a/b/up")
    expected = [("a", ["b", "skipped"], []), ("a/b", ["up"], ["f"]), ("a/skipped", [], [])]
    assert list(sh.walk("a")) == list(sh.walk("a", followlinks=True)) == expected
    assert [top for top, _, _ in sh.walk(b"a", topdown=False)] == [b"a/b", b"a/skipped", b"a"]
    errors = []
    assert list(sh.walk("none", onerror=errors.append)) == []
    assert [(type(error), error.filename) for error in errors] == [(FileNotFoundError, "none")]
