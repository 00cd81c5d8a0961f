"""`s5fs put`."""

import os
import signal
import stat

import pytest

import s5fs
from s5fs.cli.main import main
from s5fs.disk.hostfile import FileDevice
from s5fs.format.codec import all_formats
from s5fs.importing import placing
from tests.support.checking import assert_clean
from tests.support.contents import noise, sha256
from tests.support.in_process import call, mkfs, options_for
from tests.support.media import manifest, unpack_media
from tests.support.messages import assert_lines
from tests.support.reading import ask, read_file
from tests.support.trees import host_snapshot, image_snapshot, varied_tree, write_files


@pytest.fixture
def image(tmp_path, monkeypatch):
    """/etc/passwd has a second name, and a symlink that leads to it."""
    monkeypatch.chdir(write_files(tmp_path, {"file": b"new", "tree/sub/leaf": b"leaf"}))
    old = write_files(tmp_path / "old", {"etc/passwd": b"old" * 2000, "etc/keep": b"kept"})
    os.link(old / "etc/passwd", old / "second")
    os.symlink("etc/passwd", old / "to-file")
    os.symlink("/etc", old / "to-etc")
    os.symlink("nowhere", old / "dangling")
    os.mkfifo(old / "fifo")
    mkfs("-d", old, "-N", 32, tmp_path / "disk.img", "400K")
    return tmp_path / "disk.img"


def put(*arguments, status=0):
    return call(main, "put", *arguments, status=status)


def shrink(name):
    os.truncate(name, 1)


def fill_up(image, leaving):
    with s5fs.System(image, True, barriers=False) as system:
        process = system.process()
        fd = process.creat("/filler")
        while process.statvfs("/").f_bfree > leaving:
            process.write(fd, b"x" * 1024)
        assert process.statvfs("/").f_bfree == leaving


@pytest.mark.parametrize("fmt", all_formats()[::3], ids=repr)
def test_tree_arrives_unchanged_and_may_be_put_again(tmp_path, fmt):
    tree = varied_tree(tmp_path / "tree", fmt.dialect.has_symlinks, fmt.dialect.has_fifos)
    image = tmp_path / "disk.img"
    mkfs(*options_for(fmt), "-N", 200, image, "900K")
    put(image, tree, "/")
    free = ask(image, "statvfs", "/")
    put(image, tree, "/")
    assert ask(image, "statvfs", "/") == free
    assert image_snapshot(image, "/tree") == host_snapshot(tree)
    assert_clean(image)


@pytest.mark.parametrize(
    ("source", "path", "result"),
    [
        ("file", "/", "/file"),
        ("file", "etc/", "/etc/file"),
        ("file", "/to-etc", "/etc/file"),
        ("file", "/etc/other", "/etc/other"),
        ("file", "other", "/other"),
        ("tree", "/etc", "/etc/tree/sub/leaf"),
        ("tree/", "/etc", "/etc/tree/sub/leaf"),
        ("tree", "/copy", "/copy/sub/leaf"),
        ("tree", "/copy/", "/copy/sub/leaf"),
        ("tree/.", "/etc", "/etc/sub/leaf"),
        ("tree/.", "/copy", "/copy/sub/leaf"),
        ("tree/sub/..", "/", "/sub/leaf"),
    ],
)
def test_destination_is_that_of_cp(image, source, path, result):
    put(image, source, path)
    assert read_file(image, result) == (b"new" if source == "file" else b"leaf")
    assert read_file(image, "/etc/keep") == b"kept"
    assert_clean(image)


@pytest.mark.parametrize(
    ("source", "path", "words"),
    [
        ("missing", "/", "missing: No such file or directory"),
        ("file", "/no/file", "/no: No such file or directory"),
        ("file", "", "No such file or directory"),
        ("file", "/new/", "/new/: Not a directory"),
        ("file", "/second/x", "Not a directory"),
        ("file", "/fifteen-bytes-x", "the name fifteen-bytes-x has 15 bytes"),
        ("file", "/fifo", "/fifo in the image is a FIFO; remove it first"),
        ("file", "/dangling", "is a symlink that leads nowhere"),
        ("tree", "/second", "/second in the image is a regular file"),
        ("disk.img", "/", "is the image itself"),
        ("/dev/stdin", "/etc", "/etc: is a directory"),
        ("-", "/etc", "/etc: is a directory"),
        ("", "/", "s5fs: '': No such file or directory"),
    ],
)
def test_refusals_change_nothing(image, source, path, words):
    before = image.read_bytes()
    (line,) = put(image, source, path, status=1)
    assert words in line and image.read_bytes() == before


@pytest.mark.parametrize("path", ["/etc/passwd", "/to-file"])
def test_other_names_keep_the_old_file(image, path):
    put(image, "file", path)
    assert read_file(image, "/etc/passwd") == b"new"
    assert read_file(image, "/second") == b"old" * 2000
    assert ask(image, "readlink", "/to-file") == "etc/passwd"
    assert_clean(image)


def test_file_with_one_name_keeps_its_inode(image):
    os.chmod("file", 0o4711)
    number = ask(image, "stat", "/etc/keep").st_ino
    put("--owner", "5:6", image, "file", "/etc/keep")
    status = ask(image, "stat", "/etc/keep")
    assert (status.st_ino, status.st_uid, status.st_gid) == (number, 5, 6)
    assert status.st_mode == stat.S_IFREG | 0o4711
    assert read_file(image, "/etc/keep") == b"new"
    assert_clean(image)


def test_merging_follows_the_links_of_the_source(image, tmp_path):
    files = {"etc/passwd": b"one", "second": b"two", "to-file": b"three"}
    new = write_files(tmp_path / "new", files)
    os.link(new / "second", new / "etc/keep")
    os.symlink("second", new / "fifo")
    put(image, "new/.", "/")
    found = image_snapshot(image)
    assert {name: found[name] for name in host_snapshot(new)} == host_snapshot(new)
    assert_clean(image)


def test_every_problem_is_listed_first(image, tmp_path):
    files = {"etc": b"", "second/x": b"", "fifteen-bytes-x": noise(500_000), "fine": b""}
    write_files(tmp_path / "new", files | {f"many/{number}": b"" for number in range(40)})
    before = image.read_bytes()
    assert_lines(
        put(image, "new/.", "/", status=1),
        "new/./etc: /etc in the image is a directory",
        "/second in the image is a regular file",
        "fifteen-bytes-x: the name has 15 bytes",
        "disk.img: not enough space",
        "disk.img: not enough inodes",
    )
    assert image.read_bytes() == before


def test_overwriting_may_use_the_old_blocks_but_never_runs_out(image, tmp_path):
    call(main, "rm", image, "/etc/passwd")
    fill_up(image, leaving=6)
    before = image.read_bytes()
    write_files(tmp_path, {"fits": noise(11 * 1024), "too-big": noise(11 * 1024 + 1)})
    (line,) = put(image, "too-big", "/second", status=1)
    assert "needs 7 more blocks of 1024 bytes and 6 are free" in line
    assert image.read_bytes() == before
    put(image, "fits", "/second")
    assert read_file(image, "/second") == noise(11 * 1024)
    assert ask(image, "statvfs", "/").f_bfree == 0
    assert_clean(image)


def test_a_growing_directory_is_counted(image, tmp_path):
    fill_up(image, leaving=0)
    new = write_files(tmp_path / "new", {"0": b""})
    for number in range(1, 61):
        os.link(new / "0", new / str(number))
    assert "needs 1 more" in put(image, "new/.", "/etc", status=1)[0]
    (new / "60").unlink()
    put(image, "new/.", "/etc")
    assert ask(image, "stat", "/etc").st_size == 1024


@pytest.mark.parametrize(
    ("path", "spoil"),
    [(path, spoil) for path in ("/etc/keep", "/second", "/new") for spoil in (os.unlink, shrink)],
)
def test_source_that_changes_after_the_check(image, monkeypatch, path, spoil):
    before = image_snapshot(image)
    monkeypatch.setattr(placing, "shortfalls", lambda *_: spoil("file") or [])
    (line,) = put(image, "file", path, status=1)
    assert line.startswith("s5fs: file: ")
    assert image_snapshot(image) | {".": None} == before | {".": None}
    assert_clean(image)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_signal_at_any_write_leaves_whole_files_on_a_clean_volume(image, monkeypatch, number):
    files = {"etc/passwd": noise(30_000), "d/file": noise(20_000), "to-file": b"plain"}
    write_files(image.parent / "new", files)
    before, real_write, left = image.read_bytes(), FileDevice.write, [-1]

    def write(device, offset, data):
        left[0] -= 1
        if left[0] == 0:
            signal.raise_signal(number)
        real_write(device, offset, data)

    monkeypatch.setattr(FileDevice, "write", write)
    old = image_snapshot(image)
    put(image, "new/.", "/")
    new = image_snapshot(image)
    writes = -1 - left[0]
    for left[0] in range(1, writes + 1):
        image.write_bytes(before)
        assert put(image, "new/.", "/", status=130) == ["s5fs: interrupted"]
        assert_clean(image)
        found = image_snapshot(image)
        for name in files:
            assert found.get(name) in (old.get(name), new[name])


def test_image_inside_the_source_is_left_out(image):
    (line,) = put("--keep", image, ".", "/etc")
    assert "disk.img: is the image itself; leaving it out" in line
    assert "disk.img" not in ask(image, "listdir", "/etc")


def test_trace_has_a_line_for_each_file(image):
    lines = put("--trace", "-", image, "tree", "/")
    calls = [line.partition(":")[0] for line in lines]
    assert calls == [f"put /tree{rest}" for rest in ("", "/sub", "", "/sub/leaf", "/sub")] + [
        "unmount"
    ]
    assert "as leaf" in lines[3] and "data of inode" in lines[3]


def owners(image, *paths):
    return [
        (found.st_uid, found.st_gid, stat.S_IMODE(found.st_mode))
        for found in (ask(image, "lstat", path) for path in paths)
    ]


@pytest.fixture
def guest(image, tmp_path):
    """The paths that `new` lies over, each with an owner and a mode of the guest's."""
    new = write_files(tmp_path / "new", dict.fromkeys(["etc/keep", "second", "etc/d/f"], b"new"))
    os.chmod(new / "etc/d/f", 0o640)
    os.link(new / "etc/keep", new / "a-new-name")
    paths = {"/": 0o751, "/etc": 0o775, "/etc/keep": 0o4711, "/second": 0o400}
    with s5fs.System(image, True, barriers=False) as system:
        for number, (path, mode) in enumerate(paths.items(), 1):
            system.process().chown(path, number, 10 + number)
            system.process().chmod(path, mode)
    return paths


def test_keep_leaves_the_guests_owners_and_modes(image, guest):
    before = owners(image, *guest)
    if not os.getuid():
        os.chown("new/etc/d/f", 100_000, 100_000)  # Too large, but never used.
    assert not put("--keep", image, "new/.", "/")
    assert owners(image, *guest) == before
    assert owners(image, "/etc/d/f", "/a-new-name") == [(2, 12, 0o640), (3, 13, 0o4711)]
    assert read_file(image, "/etc/keep") == read_file(image, "/second") == b"new"
    put("--keep", "--owner", "7:8", image, "file", "new/second", "/")
    assert [owner[:2] for owner in owners(image, "/file", "/second")] == [(7, 8), (4, 14)]
    assert_clean(image)


def test_keep_will_not_link_two_files_that_differ(image, guest):
    os.link("new/second", "new/etc/other")
    put(image, "file", "/etc/other")
    (line,) = put("--keep", image, "new/.", "/", status=1)
    assert "/etc/other in the image and /second differ in owner or mode" in line


def test_without_keep_one_line_says_what_was_replaced(image, guest):
    (line,) = put(image, "new/.", "/")
    assert "of /etc/keep (was 3:13 4711), / (was 1:11 751), /etc (was 2:12 775) and 1 more" in line
    assert "--keep" in line
    assert not put(image, "new/.", "/")


def test_several_sources_merge_and_keep_their_links(image, tmp_path):
    write_files(tmp_path, {"b/tree/sub/more": b"more", "b/to-file": b"through", "c/top": b"top"})
    os.link("file", "c/twin")
    before = owners(image, "/etc")
    put(image, "file", "tree", "b/tree", "b/to-file", "c/.", "file", "/")
    wanted = {"/tree/sub/leaf": b"leaf", "/tree/sub/more": b"more", "/etc/passwd": b"through"}
    assert {path: read_file(image, path) for path in wanted} == wanted
    assert ask(image, "stat", "/twin").st_ino == ask(image, "stat", "/file").st_ino
    assert owners(image, "/etc") == before
    put(image, "file", "c/top", "/tr*/s?b")
    assert read_file(image, "/tree/sub/top") == b"top"
    assert_clean(image)


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("file absent /", "absent: No such file"),
        ("file tree /second", "not a directory to put several in"),
        ("file tree /absent", "not a directory to put several in"),
        ("file b/file /", "b/file: an earlier source goes to the same name"),
        ("tree b/. /", "b/./tree/sub/leaf: an earlier source"),
        ("b/to-file b/etc /", "/etc/passwd in the image is where another source goes too"),
        ("half other-half /", "not enough space"),
    ],
)
def test_all_sources_are_checked_first(image, tmp_path, words, cause):
    write_files(
        tmp_path / "b", dict.fromkeys(["file", "tree/sub/leaf", "to-file", "etc/passwd"], b"")
    )
    write_files(tmp_path, dict.fromkeys(["half", "other-half"], b"x" * 250_000))
    before = image.read_bytes()
    assert cause in put(image, *words.split(), status=1)[0]
    assert image.read_bytes() == before


def test_time_holds_back_only_later_dates(image):
    os.utime("file", (900_000_000, 500_000_000))
    put("--time", "@800000000", image, "file", "tree", "/etc")
    times = [ask(image, "stat", f"/etc/{name}")[7:] for name in ("file", "tree/sub/leaf", "tree")]
    assert times == [(800_000_000, 500_000_000, 800_000_000), *[(800_000_000,) * 3] * 2]
    assert ask(image, "stat", "/etc").st_mtime == 800_000_000


def test_holes_are_kept_on_a_host_that_cannot_find_them(image, monkeypatch):
    os.truncate("file", 1 << 20)
    monkeypatch.delattr(os, "SEEK_DATA")
    put(image, "file", "/")
    assert read_file(image, "/file") == b"new".ljust(1 << 20, b"\0")


def test_volume_at_an_offset(image):
    image.write_bytes(b"\1" * 9216 + image.read_bytes())
    put("--offset", 9216, image, "file", "/")
    assert read_file(image, "/file") == b"new" and image.read_bytes()[:9216] == b"\1" * 9216


@pytest.mark.parametrize("disk", ["xenix-sco386-2.3.4-n1", "coherent-4.2.10-d1", "zeus-s8000-tmp"])
def test_historical_disk_keeps_its_files(tmp_path, disk):
    image = unpack_media(f"{disk}.img", tmp_path)
    tree = write_files(tmp_path / "tree", {"sub/file": noise(20_000)})
    put(image, tree, "/")
    assert image_snapshot(image, "/tree") == host_snapshot(tree)
    assert_clean(image)
    for path, (*_, digest) in manifest(disk)[0].items():
        if stat.S_ISREG(ask(image, "lstat", path).st_mode):
            assert sha256(read_file(image, path)) == digest
