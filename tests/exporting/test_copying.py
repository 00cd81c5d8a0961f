"""`get` and `tar` on sound volumes."""

import os
import stat
import subprocess
from pathlib import Path

import pytest

from s5fs.format.codec import all_formats
from tests.exporting.helpers import make_tree, snapshot
from tests.support.calls import write
from tests.support.checking import assert_clean
from tests.support.commands import on_terminal, refusal, run, shell, unprivileged
from tests.support.contents import sha256, text
from tests.support.host import ENV
from tests.support.in_process import archive
from tests.support.media import manifest, media_folder, unpack_media
from tests.support.messages import named
from tests.support.sample import Disk, saved
from tests.support.volumes import SOME_TIME, building

MEDIA = Path(os.environ.get("S5FS_MEDIA", "/nonexistent"))


def test_a_tree_comes_back_from_an_image_unchanged(tmp_path):
    make_tree(tmp_path / "tree")
    run("mkfs.s5fs", "-d", "tree", "disk.img")
    run("s5fs", "get", "disk.img", "/", "copy")
    assert snapshot(tmp_path / "copy") == snapshot(tmp_path / "tree")
    run("s5fs", "get", "disk.img", "/", "copy")
    assert snapshot(tmp_path / "copy") == snapshot(tmp_path / "tree")


def test_a_tar_comes_back_from_an_image_unchanged(tmp_path):
    make_tree(tmp_path / "tree")
    shell(
        """
        tar -C tree -cSf in.tar .
        mkfs.s5fs -d in.tar one.img
        s5fs tar one.img > one.tar
        mkfs.s5fs -d one.tar two.img
        s5fs tar two.img | cmp - one.tar
        mkdir copy
        tar -C copy --numeric-owner -xpf one.tar 2>&1 | cmp - /dev/null
        """,
        tmp_path,
    )
    assert snapshot(tmp_path / "copy") == snapshot(tmp_path / "tree")


@pytest.mark.parametrize("disk", sorted(path.stem for path in MEDIA.glob("*.tsv")))
def test_tar_of_a_historical_disk_matches_its_manifest(disk, tmp_path):
    image = unpack_media(f"{disk}.img", tmp_path)
    for offset, rows in manifest(disk).items():
        tar, _ = archive("--offset", offset, image)
        members = {member.name[1:]: member for member in tar if member.name != "."}
        assert members.keys() == rows.keys()
        for path, (inode, mode, _, _, digest) in rows.items():
            member = members[path]
            if member.islnk():
                assert rows[member.linkname[1:]][0] == inode
                member = members[member.linkname[1:]]
            kinds = member.isreg(), member.isdir(), member.issym(), member.ischr(), member.isblk()
            tests = stat.S_ISREG, stat.S_ISDIR, stat.S_ISLNK, stat.S_ISCHR, stat.S_ISBLK
            assert kinds == tuple(test(mode) for test in tests)
            assert member.mode == stat.S_IMODE(mode)
            assert (sha256(tar.extractfile(member).read()) if member.isreg() else "-") == digest
        assert sum(not m.islnk() for m in members.values()) == len({r[0] for r in rows.values()})


@pytest.mark.parametrize("name", ["svr42-consensys-espcp-1k.imd", "uniplus-lisa-zork-src.dc42"])
def test_a_container_gives_the_same_tar_as_its_raw_image(name, tmp_path):
    raw = unpack_media(str(Path(name).with_suffix(".img")), tmp_path)
    packed = media_folder() / f"{name}.xz"
    tars = [run("s5fs", "tar", image, text=False).stdout for image in (raw, packed)]
    assert tars[0] == tars[1]


@pytest.mark.parametrize("fmt", {f.dialect: f for f in all_formats()}.values(), ids=repr)
def test_tar_reads_every_dialect(fmt):
    disk = Disk(fmt)
    tar, _ = archive(saved(disk))
    for path, contents in disk.expected.items():
        if isinstance(contents, bytes):
            assert tar.extractfile(f".{path}").read() == contents
    assert (tar.getmember("./d/tty").devmajor, tar.getmember("./d/tty").devminor) == (4, 1)


def test_the_largest_sparse_file_stays_small(tmp_path):
    size = 2**31 - 1
    with building() as sh:
        write(sh, "/huge", b"middle", at=1 << 30)
        sh.truncate("/huge", size)
    shell(
        "s5fs get disk.img /huge got; s5fs tar disk.img huge | tee huge.tar | tar -xf -", tmp_path
    )
    assert os.path.getsize("huge.tar") == 10240
    for copy in (tmp_path / "got", tmp_path / "huge"):
        assert copy.stat().st_size == size and copy.stat().st_blocks < 1024
        with copy.open("rb") as file:
            assert os.pread(file.fileno(), 8, (1 << 30) - 1) == b"\0middle\0"


@pytest.mark.parametrize("regions", [0, 1, 3, 4, 24, 25, 46])
def test_both_readers_agree_on_sparse_members(regions, tmp_path):
    expected = bytearray(regions * 2048 + 1)
    with building() as sh:
        write(sh, "/holes", b"")
        for place in range(regions):
            expected[place * 2048 : place * 2048 + 1024] = text(place, 1024)
            write(sh, "/holes", text(place, 1024), at=place * 2048)
        sh.truncate("/holes", len(expected))
    member = archive("disk.img")[0].extractfile("./holes")
    assert member.read() == expected
    member.seek(0)
    assert member.read() == expected
    assert (
        run("bash", "-c", "s5fs tar disk.img | tar -xOf - ./holes", text=False).stdout == expected
    )


@pytest.mark.parametrize(
    ("path", "first"),
    [("/", "."), ("a/b/", "a/b"), ("//a/./b", "a/b"), ("/../a/../d", "d"), ("/a/..", ".")],
)
def test_members_are_named_as_tar_names_them(path, first):
    assert archive(saved(), "--volume", 1, path)[0].getnames()[0] == first


@pytest.mark.parametrize(
    ("path", "destination", "made"),
    [
        ("/a/b", "new", "new/deep"),
        ("/a/b", "new/", "new/deep"),
        ("/a/b/", "old", "old/b/deep"),
        ("/a/b/.", "old", "old/deep"),
        ("/a/b/c/..", "old", "old/deep"),
        ("/a/b/deep", "old", "old/deep"),
        ("/a/b/deep", "new", "new"),
    ],
)
def test_get_places_its_copy_as_cp_does(path, destination, made):
    os.mkdir("old", 0o700)
    run("s5fs", "get", saved(), path, destination)
    assert Path(made).read_bytes() == text("/a/b/deep", 700)
    assert stat.S_IMODE(os.stat("old").st_mode) == 0o700


@pytest.mark.parametrize(
    ("path", "destination", "cause"),
    [
        ("/none", "new", "/none: No such file"),
        ("/small", "none/new", "none: No such file"),
        ("/small", "new/", "new/: Not a directory"),
        ("/small", "disk.img", "is the image itself"),
        ("/small", "alias", "is the image itself"),
        ("/small", "fifo", "not a regular file"),
        ("/small", "symlink", "not a regular file"),
        ("/a", "disk.img", "in the way of a directory"),
    ],
)
def test_get_refuses_and_changes_nothing(path, destination, cause, tmp_path):
    os.link(saved(), "alias")
    os.symlink("disk.img", "symlink")
    os.mkfifo("fifo")
    before = snapshot(tmp_path)
    assert cause in refusal("s5fs", "get", "disk.img", path, destination)
    assert snapshot(tmp_path) == before


def test_get_spares_the_image_among_other_files():
    before = Path(saved(name="small")).read_bytes()
    done = run("s5fs", "get", "small", "/", ".", status=1)
    assert "./small: is the image itself" in done.stderr
    assert Path("small").read_bytes() == before and Path("big").exists()


def test_tar_refuses_a_terminal_and_its_own_image(tmp_path):
    before = Path(saved()).read_bytes()
    status, shown = on_terminal("s5fs", "tar", "disk.img")
    assert status == 1 and "is a terminal" in shown and len(shown) < 100
    assert "image itself" in refusal("bash", "-c", "s5fs tar disk.img >> disk.img")
    assert Path("disk.img").read_bytes() == before


@pytest.mark.parametrize(
    "command", [["tar"], ["cat", "/big"], ["ls", "-R"], ["stat", "/"], ["map"]]
)
def test_a_closed_pipe_is_quiet_and_a_full_disk_is_not(command):
    command = ["s5fs", command[0], saved(), *command[1:]]
    reader, writer = os.pipe()
    os.close(reader)
    done = subprocess.run(command, stdout=writer, stderr=subprocess.PIPE, env=ENV, timeout=60)
    os.close(writer)
    assert (done.returncode, done.stderr) == (141, b"")
    assert "No space left" in refusal("bash", "-c", '"$@" > /dev/full', "-", *command)


def test_an_unprivileged_user_keeps_what_they_can(tmp_path):
    with building() as sh:
        sh.mkdir("/locked", 0)
        sh.mkdir("/locked/readonly", 0o555)
        write(sh, "/locked/readonly/su", b"program", 0o6555)
        sh.link("/locked/readonly/su", "/twin")
        sh.mknod("/tty", stat.S_IFCHR | 0o600, os.makedev(4, 1))
        sh.mknod("/fifo", stat.S_IFIFO | 0o640)
    for _ in range(2):
        done = unprivileged("get", "disk.img", "/", "copy", status=1)
        assert named(done.stderr) == ["copy/tty"]
    twin = os.stat("copy/twin")
    assert (twin.st_mode, twin.st_nlink, twin.st_mtime) == (0o100555, 2, SOME_TIME)
    assert twin.st_uid != 0
    assert [os.stat(f"copy/{name}").st_mode for name in ("locked", "fifo")] == [0o40000, 0o10640]
    os.chmod("copy/locked", 0o700)
    assert os.stat("copy/locked/readonly").st_mode == 0o40555


def test_every_command_works_unprivileged_and_without_fuse():
    os.chmod(saved(), 0o666)
    Path("note").write_text("a note")
    for name, *rest in (
        ("put", "note", "/"),
        ("mkdir", "-p", "/x/y"),
        ("mv", "/note", "/x/y"),
        ("ln", "/x/y/note", "/hard"),
        ("rm", "-r", "/x"),
        ("ls", "-lR"),
        ("stat", "/big"),
        ("map", "-o", "map.svg"),
        ("tar",),
    ):
        assert not unprivileged(name, "disk.img", *rest).stderr
    assert unprivileged("cat", "disk.img", "/hard").stdout == "a note"
    assert_clean("disk.img")
