"""`mkfs.s5fs -d CPIO`, against GNU cpio and on floppies."""

import gzip
import shutil
from stat import S_IFCHR, S_IFDIR, S_IFIFO, S_IFLNK, S_IFREG

import pytest

from s5fs.importing.source import MAX_DEPTH, TOO_DEEP
from tests.support.archives import (
    CPIO_FORMS,
    TAR_END,
    cpio_archive,
    cpio_member,
    package_part,
    package_stream,
    tar_member,
)
from tests.support.commands import run, shell
from tests.support.containers import imagedisk
from tests.support.contents import noise
from tests.support.host import require
from tests.support.in_process import mkfs
from tests.support.media import unpack_media
from tests.support.messages import assert_lines
from tests.support.reading import ask, read_file
from tests.support.trees import host_snapshot, image_snapshot, varied_tree
from tests.support.volumes import SOME_TIME

FILE = S_IFREG | 0o644
PROGRAM = noise(3001)


@pytest.fixture
def gnu_cpio():
    require(shutil.which("cpio"), "GNU cpio")


@pytest.mark.parametrize("form", ["bin", "odc", "newc", "crc"])
def test_what_gnu_cpio_writes_gives_its_tree(gnu_cpio, target, tmp_path, form):
    tree = varied_tree(tmp_path / "tree")
    for sparse in "holes", "all-hole":
        (tree / sparse).unlink()
    shell(f"find . -depth | cpio --quiet -o -H {form} > ../archive", tree)
    assert mkfs("-d", tmp_path / "archive", target) == []
    assert image_snapshot(target) == host_snapshot(tree)


@pytest.mark.parametrize("form", CPIO_FORMS)
def test_each_form_reads_as_gnu_cpio_reads_it(gnu_cpio, build, target, tmp_path, form):
    archive = cpio_archive(
        form,
        (b"bin/odd", PROGRAM, S_IFREG | 0o4711),
        (b"bin/large", noise(70001)),
        (b"link", b"bin/odd", S_IFLNK | 0o777),
        (b"fifo", b"", S_IFIFO | 0o600),
    )
    assert build(gzip.compress(archive)) == []
    (tmp_path / "theirs").mkdir()
    run("cpio", "-idm", input=archive, text=False, cwd=tmp_path / "theirs")
    ours, theirs = image_snapshot(target), host_snapshot(tmp_path / "theirs")
    assert ours.keys() == theirs.keys()
    for name in "bin/odd", "bin/large", "link", "fifo":
        assert (ours[name][0], ours[name][3]) == (theirs[name][0], theirs[name][3])
        assert ours[name][1:3] == ((3, 4), SOME_TIME)


@pytest.mark.parametrize("form", CPIO_FORMS)
def test_devices_and_links(build, target, form):
    shared = b"" if form in ("070701", "070702") else b"data"
    build(
        cpio_archive(
            form,
            (b"/dev/tty", b"", S_IFCHR | 0o620, 1, 1, (5, 130)),
            (b"one", shared, FILE, 7, 2),
            (b"two", b"data", FILE, 7, 2),
            (b"same-number", b"else", FILE, 7, 2),
        )
    )
    assert ask(target, "stat", "dev/tty").st_rdev == 5 << 8 | 130
    names = "one", "two", "same-number"
    assert [read_file(target, name) for name in names] == [b"data", b"data", b"else"]
    assert [ask(target, "stat", name).st_nlink for name in names] == [2, 2, 1]


def test_the_limits_are_those_of_tar(build, target):
    archive = cpio_archive(
        "070701",
        (b"../escape",),
        (b"lib", b"/usr/lib", S_IFLNK),
        (b"lib/libc.a",),
        (b"far", b"x" * 5000, S_IFLNK),
        (b"d/" * MAX_DEPTH + b"f",),
        (b"semaphore", b"", 0o50644),
        (b"a-name-that-is-too-long", b"", S_IFDIR),
    )
    assert_lines(
        build(archive, status=1),
        "../escape: a path with ..",
        "lib/libc.a: lies under lib, which is a symlink",
        "far: a symlink's target must have",
        TOO_DEEP,
        "semaphore: is a file of an unknown type (mode 050644)",
        "the name has 23 bytes",
    )
    assert not target.exists()


@pytest.mark.parametrize("form", CPIO_FORMS)
def test_a_damaged_archive_is_never_half_read(build, target, form):
    first = cpio_member(form, b"a", PROGRAM)
    whole = cpio_archive(form, (b"a", PROGRAM), (b"b", PROGRAM), (b"c", PROGRAM))
    for data, words in (
        (whole[:2000], "the cpio archive is truncated"),
        (first, "the cpio archive is truncated"),
        (first + b"?" + whole[len(first) + 1 :], f"damaged at byte {len(first)}"),
        (whole[1024:], "the cpio archive has no beginning"),
    ):
        (line,) = build(data, status=1)
        assert words in line and not target.exists()


def test_a_wrong_checksum_is_named(build):
    archive = cpio_archive("070702", (b"a", b"right"), (b"b", PROGRAM))
    (line,) = build(archive.replace(b"right", b"wrong"), status=1)
    assert "floppy: a: its bytes do not match its checksum; --skip-damaged" in line


def test_the_archive_behind_a_boot_track_with_one_of_its_own(build, target):
    label = cpio_member("<", b"diskdata", b"1 1\n") + cpio_member("<", b"TRAILER!!!")
    track = (label * 9)[:512] + noise(15360 - 512)
    assert build(track, cpio_archive("<", (b"prog", PROGRAM)), b"\xf6" * 5120) == []
    assert ask(target, "listdir", "/") == ["lost+found", "diskdata", "prog"]


def test_the_tail_of_an_older_archive_stays_out(build, target):
    old = cpio_archive("070707", (b"stale", b"old"))
    (line,) = build(cpio_archive("070707", (b"a", b"new")), noise(1024), old)
    assert "left out, from byte 512, with a member named stale" in line
    assert ask(target, "listdir", "/") == ["lost+found", "a"]


def test_packages_do_not_replace_each_others_files(build, target):
    one, two, old = (package_part(n, (b"install/request", n)) for n in (b"one", b"two", b"old"))
    (line,) = build(package_stream(b"one", b"two"), one, noise(2048), two, noise(512), old)
    assert "the package old is not in the stream's header" in line
    paths = "install/request", "two/install/request", "old/install/request"
    assert [read_file(target, path) for path in paths] == [b"one", b"two", b"old"]


def test_a_later_floppy_of_a_package(build, target):
    parts = (package_part(b"one", (b"root.%d/f" % n, b"%d" % n)) for n in (2, 3))
    assert build(imagedisk(noise(512).join(parts).ljust(9216, b"\0"))) == []
    assert read_file(target, "root.3/f") == b"3"


@pytest.mark.parametrize(
    ("disk", "start", "path"),
    [
        ("more/not-s5/cpio-microport.img", 15360, "etc/mksxt"),
        ("not-s5/cpio-svr42-package.img", 3584, "root/etc/fs/cdfs/fstyp"),
    ],
)
def test_real_floppies(gnu_cpio, target, tmp_path, disk, start, path):
    floppy = unpack_media(disk, tmp_path)
    mkfs("-d", floppy, target)
    theirs = run("cpio", "-i", "--to-stdout", path, input=floppy.read_bytes()[start:], text=False)
    assert theirs.stdout and read_file(target, path) == theirs.stdout


@pytest.mark.parametrize("form", CPIO_FORMS)
def test_behind_two_reserved_sectors(build, target, form):
    assert build(bytes(1024), cpio_archive(form, (b"a", PROGRAM), (b"b", b"b"))) == []
    assert read_file(target, "a") == PROGRAM


def test_a_header_in_a_sector_that_was_read_with_errors_is_not_believed(build):
    floppy = cpio_archive("070707", (b"directory", b"", S_IFDIR)).ljust(9216, b"\0")
    assert "damaged at byte 0" in build(imagedisk(floppy, records={0: 5}), status=1)[0]


@pytest.mark.parametrize("start", [0, 9216])
@pytest.mark.parametrize("name", ["odd", "even"])
@pytest.mark.parametrize("form", [*CPIO_FORMS, "tar"])
def test_an_archive_reads_the_same_with_its_bytes_swapped(build, target, form, name, start):
    if form == "tar":
        archive = tar_member(name.encode(), PROGRAM) + TAR_END
    else:
        archive = cpio_archive(form, (name.encode(), PROGRAM))
    archive = bytes(start) + archive
    for flip in 0, 1:
        lines = build(bytes(archive[at ^ flip] for at in range(len(archive))))
        assert ["swapped" in line for line in lines] == [True] * flip
        assert read_file(target, name) == PROGRAM
        target.unlink()
