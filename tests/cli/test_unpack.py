"""`s5fs put --unpack`, and `s5fs put` from standard input."""

import os
import tarfile
from pathlib import Path
from stat import S_IFCHR

import pytest

from tests.support.archives import TAR_END, cpio_archive, tar_member, write_tar
from tests.support.calls import write
from tests.support.checking import assert_clean
from tests.support.commands import run, shell, unprivileged
from tests.support.contents import noise
from tests.support.in_process import inside, mkfs
from tests.support.reading import ask, read_file
from tests.support.trees import image_snapshot, varied_tree
from tests.support.volumes import SOME_TIME, building

DIRECTORY = {"type": tarfile.DIRTYPE, "mode": 0o700, "uid": 9}


@pytest.fixture(autouse=True)
def disk():
    """As on SVR4, /bin is a symlink. /etc/passwd has a second name."""
    with building(blocks=3000) as sh:
        for path in "/etc", "/usr", "/usr/bin":
            sh.mkdir(path, 0o775)
            sh.chown(path, 2, 2)
        sh.symlink("usr/bin", "/bin")
        write(sh, "/etc/passwd", b"root:secret:0:1::/:\n", 0o444)
        sh.chown("/etc/passwd", 0, 3)
        sh.link("/etc/passwd", "/etc/second")


def attributes(path):
    status = ask("disk.img", "lstat", path)
    return status.st_mode, status.st_uid, status.st_gid


def unpack(*arguments, status=0):
    return inside("put", "--unpack", "--time", "disk", "disk.img", *arguments, status=status)[1]


def test_an_ordinary_user_installs_owners_and_devices():
    members = (b"dev/tty", b"", S_IFCHR | 0o620, 1, 1, (5, 3)), (b"/etc/su", b"x", 0o104755)
    Path("a.cpio").write_bytes(cpio_archive("<", *members))
    os.chmod("disk.img", 0o666)
    unprivileged("put", "--no-undo", "--unpack", "disk.img", "a.cpio", "/")
    assert (attributes("dev/tty"), attributes("etc/su")) == ((0o20620, 3, 4), (0o104755, 3, 4))
    assert ask("disk.img", "stat", "dev/tty").st_rdev == os.makedev(5, 3)


def test_only_the_directories_that_an_archive_describes_change():
    said = unpack(write_tar("a.tar", ("etc/new/f", b"f"), ("usr", b"", DIRECTORY)), "/")
    assert "replaced the owner or mode of /usr (was 2:2 775);" in said
    wanted = (0o40775, 2, 2), (0o40700, 9, 0), (0o40755, 0, 0)
    assert tuple(map(attributes, ("etc", "usr", "etc/new"))) == wanted
    assert 0 <= ask("disk.img", "stat", "etc/new").st_mtime - SOME_TIME < 600


def test_keep_gives_new_files_their_directorys_owner():
    assert not unpack("--keep", write_tar("a.tar", ("usr", b"", DIRECTORY), ("etc/f", b"")), "/")
    assert (attributes("usr"), attributes("etc/f")) == ((0o40775, 2, 2), (0o100644, 2, 2))


def test_members_follow_the_disks_symlinks_to_directories():
    members = ("bin", b"", DIRECTORY), ("bin/new/a", b"a"), ("usr/bin/new/b", b"b")
    assert not unpack(write_tar("a.tar", *members), "/")
    assert ask("disk.img", "listdir", "/usr/bin/new") == ["a", "b"]
    assert (ask("disk.img", "readlink", "/bin"), attributes("usr/bin")[1]) == ("usr/bin", 2)
    assert_clean("disk.img")


def test_a_later_archive_wins_and_the_directory_may_be_new():
    one, two = write_tar("1", ("d/f", b"1"), ("d/g", b"1")), write_tar("2", ("d/f", b"2"))
    unpack(one, two, "/bin/new")
    assert [read_file("disk.img", f"/usr/bin/new/d/{name}") for name in "fg"] == [b"2", b"1"]


@pytest.mark.parametrize("boot_tracks", [(0, 0), (4096, 4096), (4096, 0)])
def test_a_file_runs_on_behind_the_next_floppys_boot_track(boot_tracks):
    data, size = noise(200 << 10), 160 << 10
    rest = cpio_archive("070707", (b"f", data), (b"g", b"g"))
    for name, track in zip("12", boot_tracks, strict=True):
        Path(name).write_bytes((bytes(track) + rest)[:size].ljust(size, b"\xf6"))
        rest = rest[size - track :]
    unpack("1", "2", "/")
    assert read_file("disk.img", "f") == data


def test_a_floppy_of_another_set_does_not_complete_a_file():
    size = 160 << 10
    Path("1").write_bytes(cpio_archive(">", (b"a", b"a"), (b"f", noise(200 << 10)))[:size])
    Path("2").write_bytes(cpio_archive(">", (b"g", noise(150 << 10)), (b"z", b"z")))
    assert "f: left out" in unpack("--skip-damaged", "1", "2", "/new")
    assert ask("disk.img", "listdir", "/new") == ["a", "z"]


@pytest.mark.parametrize("kind", ["tar", "cpio"])
def test_the_floppies_of_a_set_are_read_as_one(kind):
    data, size = noise(200 << 10), 160 << 10
    if kind == "tar":
        pieces = enumerate((data[:100000], data[100000:]), 1)
        fields = {261: b"2", 265: b"%o" % len(data)}
        floppies = [tar_member(b"f", d, {257: b"%o" % n, **fields}) + TAR_END for n, d in pieces]
    else:
        whole = cpio_archive("070707", (b"f", data))
        floppies = [whole[:size], whole[size:]]
    for name, floppy in zip("12", floppies, strict=True):
        Path(name).write_bytes(floppy.ljust(size, b"\xf6"))
    assert "floppies" in unpack("1", "/", status=1)
    unpack("1", "2", "/")
    assert read_file("disk.img", "f") == data


@pytest.mark.parametrize(
    ("members", "path", "words"),
    [
        ([("f", b""), ("etc", b"")], "/", "a.tar: etc: /etc in the image is a directory"),
        ([("f", b""), ("../f", b"")], "/usr", "a.tar: ../f: a path with .."),
        ([("f", b""), ("large", bytes(4 << 20))], "/", "not enough space"),
        ([("f", b"")], "/etc/passwd", "/etc/passwd: is not a directory to unpack in"),
        ([("f", b"")], "/no/where", "/no/: No such file"),
    ],
)
def test_a_refusal_changes_nothing(members, path, words):
    before = Path("disk.img").read_bytes()
    assert words in unpack(write_tar("a.tar", *members), path, status=1)
    assert Path("disk.img").read_bytes() == before


def test_tar_and_unpack_copy_between_images(tmp_path):
    mkfs("-d", varied_tree(tmp_path / "tree"), "from.img")
    mkfs("to.img", "2M")
    shell("s5fs tar from.img | s5fs put --unpack to.img - /", tmp_path)
    assert image_snapshot("to.img") == image_snapshot("from.img")


def test_a_pipe_edits_a_file_that_is_larger_than_it_holds(tmp_path):
    lines = b"".join(b"old %d\n" % number for number in range(60000))
    run("s5fs", "put", "disk.img", "-", "/etc/passwd", input=lines, text=False)
    shell("s5fs cat disk.img /etc/passwd | sed s/old/new/ | s5fs put disk.img - /etc/passwd", ".")
    assert read_file("disk.img", "/etc/second") == lines.replace(b"old", b"new")
    assert attributes("/etc/passwd") == (0o100444, 0, 3)
    assert_clean("disk.img")


def put_from_pipe(data, *arguments, status=0):
    reading, writing = os.pipe()
    os.write(writing, data)
    os.close(writing)
    with open(reading):
        *options, path = arguments
        return inside("put", *options, "disk.img", f"/dev/fd/{reading}", path, status=status)[1]


def test_an_endless_pipe_does_not_fill_the_host(monkeypatch):
    monkeypatch.setattr("s5fs.importing.streams._LARGEST_FILE", 5000)
    put_from_pipe(b"y" * 5000, "/fits")
    assert "no file can hold" in put_from_pipe(b"y" * 5001, "/fits", status=1)
    assert read_file("disk.img", "/fits") == b"y" * 5000


def test_an_empty_pipe_empties_no_file():
    assert "the input gave nothing" in put_from_pipe(b"", "/etc/passwd", status=1)
    shell("s5fs put disk.img - /etc/passwd <&-", ".", status=1)
    assert read_file("disk.img", "/etc/passwd").startswith(b"root")
    run("s5fs", "put", "disk.img", "-", "/etc/passwd")  # From /dev/null, as the message advises.
    assert read_file("disk.img", "/etc/passwd") == b""
    put_from_pipe(b"", "/empty")
    assert read_file("disk.img", "/empty") == b""


def test_a_new_file_from_a_pipe():
    put_from_pipe(b"a", "--time", "@800000000", "/etc/a")
    put_from_pipe(b"b", "--keep", "/etc/b")
    put_from_pipe(b"c", "--owner", "5:6", "/etc/passwd")
    wanted = (0o100644, 0, 0), (0o100644, 2, 2), (0o100444, 5, 6)
    assert tuple(map(attributes, ("etc/a", "etc/b", "etc/passwd"))) == wanted
    assert ask("disk.img", "stat", "etc/a").st_mtime == 800000000


def test_a_stream_is_the_only_source():
    assert "must be the only source" in inside("put", "disk.img", "-", "a", "/", status=1)[1]
