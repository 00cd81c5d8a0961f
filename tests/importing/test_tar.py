"""`mkfs.s5fs -d TAR`."""

import gzip
import os
import random
import tarfile
from contextlib import suppress

import pytest

from s5fs.importing.archives.reader import read_archive
from tests.support.archives import write_tar
from tests.support.checking import assert_clean
from tests.support.commands import run, shell
from tests.support.contents import noise
from tests.support.in_process import mkfs
from tests.support.messages import assert_lines
from tests.support.reading import ask, read_file
from tests.support.trees import host_snapshot, image_snapshot, varied_tree, write_files
from tests.support.volumes import SOME_TIME

DIRECTORY = {"type": tarfile.DIRTYPE, "mode": 0o700}


def link_to(name, kind=tarfile.LNKTYPE):
    return {"type": kind, "linkname": name}


@pytest.mark.parametrize(
    "options",
    ["--format=gnu -V label", "--format=posix -z", "--sparse-version=0.1 -H pax -J", "-j"],
)
def test_archive_gives_the_same_image_as_its_tree(target, tmp_path, monkeypatch, options):
    monkeypatch.setenv("SOURCE_DATE_EPOCH", str(SOME_TIME))
    tree = varied_tree(tmp_path / "tree")
    run("tar", "-cS", *options.split(), "-f", tmp_path / "archive", "-C", tree, ".")
    mkfs("-d", tmp_path / "archive", target)
    assert image_snapshot(target) == host_snapshot(tree)
    assert_clean(target)
    mkfs("-d", tree, tmp_path / "from-tree")
    assert target.read_bytes() == (tmp_path / "from-tree").read_bytes()


@pytest.mark.parametrize("command", ["gzip <a.tar | mkfs.s5fs -d -", "mkfs.s5fs -d <(cat a.tar)"])
def test_archive_through_a_pipe(target, tmp_path, command):
    write_tar(tmp_path / "a.tar", ("file", noise(100_000)))
    shell(f"{command} {target}", tmp_path)
    assert read_file(target, "/file") == noise(100_000)


def test_untidy_archive(target, tmp_path):
    archive = write_tar(
        tmp_path / "a.tar",
        ("BZh", b"a name like a bzip2 signature"),
        ("no/parents/file", b"old"),
        ("first", b"", link_to("./no/parents/file")),
        ("/no//parents/./file", b"new", {"pax_headers": {"atime": "5.5"}}),
        ("./no", b"", DIRECTORY),
        ("first", b"", link_to("first")),
        ("changes", b"file"),
        ("changes", b"", DIRECTORY),
        ("early", b"", {"mtime": -5}),
        ("late", b"", {"mtime": 2**40}),
    )
    mkfs("-d", archive, target)
    assert (read_file(target, "no/parents/file"), read_file(target, "first")) == (b"new", b"old")
    assert ask(target, "stat", "no/parents/file").st_atime == 5
    modes = [ask(target, "stat", path).st_mode for path in ("no", "no/parents", "changes")]
    assert modes == [0o40700, 0o40755, 0o40700]
    assert [ask(target, "stat", path).st_mtime for path in ("early", "late")] == [0, 2**32 - 1]
    assert_clean(target)


def test_every_unusable_member_is_listed(target, tmp_path):
    archive = write_tar(
        tmp_path / "a.tar",
        ("../escape", b""),
        ("lib", b"", link_to("/usr/lib", tarfile.SYMTYPE)),
        ("lib/libc.a", b""),
        ("full/file", b""),
        ("full", b""),
        ("orphan", b"", link_to("missing")),
        ("twin", b"", link_to("full")),
        ("blank", b"", link_to("", tarfile.SYMTYPE)),
        ("stranger", b"", {"uid": 70000}),
        ("device", b"", {"type": tarfile.CHRTYPE, "devmajor": 20000}),
        ("part", b"", {"type": b"M"}),
        ("a\x1b[2J-long-long-name", b""),
        (".", b""),
    )
    assert_lines(
        mkfs("-d", archive, target, status=1),
        f"{archive}: ../escape: a path with ..",
        "lib/libc.a: lies under lib, which is a symlink",
        "full: a regular file cannot replace a directory with files",
        "orphan: is a hard link to missing, which no earlier member provides",
        "twin: is a hard link to the directory full",
        "blank: a symlink's target must have",
        "stranger: the owner 70000:0 does not fit",
        "device: the device number 20000,0 does not fit",
        "part: has the unknown tar type 'M'",
        "a\\x1b[2J-long-long-name: the name has 20 bytes",
        ".: a regular file cannot be the root",
    )
    assert not os.listdir(target.parent)


def test_owner_rescues_ids_that_do_not_fit(target, tmp_path):
    archive = write_tar(tmp_path / "a.tar", ("file", b"", {"uid": 70000, "gid": 70000}))
    mkfs("--owner", "0:1", "-d", archive, target)
    assert ask(target, "stat", "file")[4:6] == (0, 1)


def test_tree_deeper_than_the_stack(target, tmp_path):
    mkfs("-d", write_tar(tmp_path / "a.tar", ("d/" * 1500 + "file", b"deep")), target)
    assert read_file(target, "d/" * 1500 + "file") == b"deep"


def test_archive_without_members(target, tmp_path):
    mkfs("-d", write_tar(tmp_path / "a.tar"), target)
    assert ask(target, "listdir", "/") == ["lost+found"]


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda data: data[:1000], "the tar archive is truncated"),
        (lambda data: data[:2600], "the tar archive is truncated"),
        (lambda data: data[:2560] + b"?" + data[2561:], "the tar archive is damaged at byte 2560"),
        (lambda data: data[:2560] + bytes(512) + data[3072:], "damaged at byte 2560"),
        (lambda data: gzip.compress(data)[:-30], "the gzip file is truncated"),
        (lambda data: b"", "not a tar or cpio archive: it is empty"),
        (lambda data: b"words\n" * 500, "not a tar or cpio archive"),
        (lambda data: bytes(65536) + data, "not a tar or cpio archive"),
        (lambda data: b"?" + data[1:], "the archive is damaged at byte 0"),
        (lambda data: b"\x28\xb5\x2f\xfd" + data, "the zstd file is damaged"),
    ],
)
def test_damaged_archive_is_never_half_read(target, tmp_path, spoil, words):
    archive = write_tar(tmp_path / "a.tar", ("a", noise(2000)), ("b", noise(2000)))
    archive.write_bytes(spoil(archive.read_bytes()))
    (line,) = mkfs("-d", archive, target, status=1)
    assert line.startswith(f"mkfs.s5fs: {archive}: ") and words in line


def test_damaged_extended_headers_raise_nothing_unforeseen(tmp_path):
    headers = {"GNU.sparse.map": "0,1,9,1", "GNU.sparse.size": "20", "atime": "1e5", "uid": "12"}
    archive = write_tar(tmp_path / "a.tar", ("a", b"xy", {"pax_headers": headers}), ("b", b"b"))
    sound, chance, read = archive.read_bytes(), random.Random(1), 0
    for _ in range(400):
        data = bytearray(sound)
        data[512 + chance.randrange(90)] = chance.choice(b"-9,=e \0\xff")
        archive.write_bytes(data)
        with suppress(OSError):
            read_archive(str(archive), None, 0).close()
            read += 1
    assert 0 < read < 400


def test_archive_cannot_be_its_own_image(target):
    before = write_tar(target, ("a", b"a")).read_bytes()
    assert "is the image itself" in mkfs("-F", "-d", target, target, status=1)[0]
    assert target.read_bytes() == before


@pytest.mark.parametrize("options", ["-G", "-G -H oldgnu", "-G -H pax", "-H ustar", "-H v7"])
def test_every_format_keeps_its_paths(target, tmp_path, options):
    deep = "fourteen-bytes/" * (1 if "v7" in options else 8)
    tree = write_files(tmp_path / "tree", {"file": b"top", f"{deep}leaf": b"leaf"})
    os.link(tree / "file", tree / "second")
    os.symlink("file", tree / "symlink")
    run("tar", "-c", *options.split(), "-f", tmp_path / "archive", "-C", tree, ".")
    mkfs("-d", tmp_path / "archive", target)
    assert image_snapshot(target) == host_snapshot(tree)


def test_plain_member_that_ends_in_a_slash_is_a_directory(target, tmp_path):
    members = ("etc/", b"", {"mode": 0o750}), ("etc/motd", b"hello")
    with tarfile.open(write_tar(tmp_path / "a.tar", *members)) as archive:
        assert archive.next().isreg()
    mkfs("-d", tmp_path / "a.tar", target)
    assert ask(target, "stat", "/etc").st_mode == 0o40750
    assert read_file(target, "/etc/motd") == b"hello"
