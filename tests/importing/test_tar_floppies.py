"""Archives as they really come: joined, split, compressed by SCO's tar, with junk after them."""

import gzip
import os
import struct
import subprocess

import ncompress
import pytest

from s5fs.importing.source import MAX_DEPTH, TOO_DEEP
from tests.support.archives import TAR_END as END
from tests.support.archives import tar_member as member
from tests.support.archives import write_tar
from tests.support.commands import run
from tests.support.containers import imagedisk
from tests.support.contents import noise
from tests.support.in_process import mkfs
from tests.support.reading import ask, read_file
from tests.support.trees import write_sparse
from tests.support.volumes import empty_image

PROGRAM = noise(3000)


def sco_piece(number, data, whole=PROGRAM, more=()):
    return member(
        b"prog", data, {257: b"%o" % number, 261: b"2", 265: b"%o" % len(whole), **dict(more)}
    )


def svr4_piece(number, data):
    return member(
        b"prog", data, {257: b"ustar\x0000", 500: bytes([number, 2]) + b"%o" % len(PROGRAM)}
    )


@pytest.mark.parametrize("gap", [b"", bytes(8192), b"\xf6" * 4096])
def test_joined_archives_are_read_to_the_end(build, target, gap):
    assert build(*(member(name, name) + END + gap for name in (b"a", b"b", b"c"))) == []
    assert [read_file(target, name) for name in "abc"] == [b"a", b"b", b"c"]


def test_other_data_after_the_end_gets_a_warning(build, target):
    (line,) = build(member(b"a", b"a"), END, noise(512), member(b"stale", b"old"), END)
    assert "left out, from byte 2048, with a member named stale" in line
    assert ask(target, "listdir", "/") == ["lost+found", "a"]


def padded(archive, blocks=20):
    return archive + END + bytes(-len(archive + END) % (blocks * 512))


@pytest.mark.parametrize("count", [2, 3, 7], ids=["two", "three", "the whole member"])
@pytest.mark.parametrize("lost", [1, 2])
def test_zeros_over_a_header_are_not_the_end(build, target, tmp_path, lost, count):
    members = [member(name, noise(2999) + name) for name in (b"a", b"b", b"c", b"d")]
    members[lost] = bytes(512 * count) + members[lost][512 * count :]
    (line,) = build(padded(b"".join(members)), status=1)
    assert f"damaged at byte {3584 * lost}; --skip-damaged" in line
    mkfs("--skip-damaged", "-d", tmp_path / "floppy", target)
    assert read_file(target, "d") == noise(2999) + b"d"


def test_zeros_over_the_last_header_are_not_the_end(build):
    assert "damaged" in build(padded(member(b"a", b"a") + bytes(1024) + PROGRAM), status=1)[0]


@pytest.mark.parametrize("blocks", [1, 2, 4, 10, 18, 20])
def test_joined_archives_of_any_blocking_are_not_damaged(build, target, blocks):
    first = padded(member(b"a", PROGRAM), blocks)
    seconds = (padded(member(b"b", b"b" * 500 * n), blocks) for n in range(1, 200))
    assert build(first, next(s for s in seconds if not len(first + s) % 10240)) == []


def test_what_the_buffer_held_after_the_end_is_no_damage(build):
    archive = member(b"a", noise(1024) + bytes(9000)) + END
    assert "left out" in build((archive + noise(1024)).ljust(20480, b"\0"))[0]


def test_a_floppy_that_ends_in_old_data_does_not_hide_the_next(build, target):
    pieces = sco_piece(1, PROGRAM[:1024]), sco_piece(2, PROGRAM[1024:])
    first, second = ((piece + END + noise(512)).ljust(360 << 10, b"\0") for piece in pieces)
    assert all("left out" in line for line in build(first, second))
    assert read_file(target, "prog") == PROGRAM


def test_an_old_member_on_a_single_floppy_stays_out(build, target):
    floppy = (member(b"a", b"new") + END + noise(512)).ljust(360 << 10, b"\0")
    (line,) = build((floppy + member(b"a", b"old") + END).ljust(720 << 10, b"\0"))
    assert "with a member named a" in line and read_file(target, "a") == b"new"
    target.unlink()
    build(floppy, member(b"b", b"joined"), END)
    assert read_file(target, "b") == b"joined"


@pytest.mark.parametrize(
    ("old", "words", "names"),
    [
        (member(b"a", b"old") + END, "left out", ["a"]),
        (member(b"b", bytes(1 << 20)), "left out", ["a"]),
        (member(b"b", b"b") + END, "may be left from the floppy's earlier use", ["a", "b"]),
    ],
    ids=["same name", "cut off", "harmless"],
)
def test_an_old_archive_right_after_the_end(build, target, old, words, names):
    (line,) = build((member(b"a", b"new") + END + old).ljust(400 << 10, b"\xe5")[: 400 << 10])
    assert words in line and read_file(target, "a") == b"new"
    assert ask(target, "listdir", "/") == ["lost+found", *names]


def test_an_archive_with_no_end_mark_on_a_fresh_floppy(build, target):
    archive = member(b"a", PROGRAM)
    assert "damaged" in build(archive[:-512].ljust(9216, b"\xe5"), status=1)[0]
    (line,) = build(archive.ljust(9216, b"\xe5"))
    assert "no end mark" in line and read_file(target, "a") == PROGRAM


@pytest.mark.parametrize("start", [27904, 28928])
def test_an_archive_behind_the_boot_tracks_of_an_eight_inch_floppy(build, target, start):
    floppy = (noise(start) + member(b"a", PROGRAM) + END).ljust(36864, b"\xe5")
    assert f"starts at byte {start}" in build(imagedisk(floppy, records={1: 0}))[0]
    assert read_file(target, "a") == PROGRAM


def test_a_lost_first_header_of_a_long_file_over_an_old_volume(build, target, tmp_path):
    archive = member(b"long", noise(90000)) + member(b"b", PROGRAM) + END
    floppy = (empty_image(blocks=360).getvalue()[:1024] + archive).ljust(360 << 10, b"\0")
    (line,) = build(imagedisk(floppy, records={2: 0}), status=1)
    assert line.endswith("damaged at byte 1024; --skip-damaged takes the good files")
    mkfs("--skip-damaged", "-d", tmp_path / "floppy", target)
    assert read_file(target, "b") == PROGRAM


def test_an_older_copy_after_damage_does_not_replace_its_file(target, tmp_path):
    floppy = member(b"a", b"new", {136: b"7"}) + noise(512) + member(b"a", b"old") + END
    (tmp_path / "floppy").write_bytes(floppy)
    assert "older copy" in mkfs("--skip-damaged", "-d", tmp_path / "floppy", target)[-1]
    assert read_file(target, "a") == b"new"


def test_packed_archives_that_are_joined(build, target):
    a, b = (member(name, name) + END for name in (b"a", b"b"))
    assert build(gzip.compress(a), bytes(100_000), gzip.compress(b), b"\x1a" * 99) == []
    assert read_file(target, "b") == b"b"
    target.unlink()
    (line,) = build(gzip.compress(a), b)
    assert "what follows the gzip data is left out" in line


def test_an_archive_on_a_dumped_floppy(build, target):
    assert build(imagedisk((member(b"a", PROGRAM) + END).ljust(9216, b"\0"))) == []
    assert read_file(target, "a") == PROGRAM


def test_a_member_that_another_packer_packed_is_named(build):
    (line,) = build(member(b"prog", b"\x1f\xa0 and more", {277: b"1"}), END)
    assert "floppy: prog: tar packed it" in line


def test_an_echo_in_the_last_record_does_not_replace_its_file(build, target):
    (line,) = build(member(b"a", PROGRAM), END, member(b"a", PROGRAM)[:1024], bytes(4096))
    assert "left out" in line and read_file(target, "a") == PROGRAM


@pytest.mark.parametrize("piece", [sco_piece, svr4_piece])
def test_a_split_file_needs_all_its_pieces(build, target, piece):
    first, second = piece(1, PROGRAM[:1024]) + END, piece(2, PROGRAM[1024:]) + END
    for number, floppy in enumerate((first, second), 1):
        (line,) = build(floppy, status=1)
        assert f"prog: is split over several floppies, and this has only piece {number}" in line
    assert "do not add up" in build(first, piece(2, PROGRAM[2048:]), END, status=1)[0]
    assert not target.exists()
    assert build(second, first) == [] and read_file(target, "prog") == PROGRAM


@pytest.mark.parametrize("flag", [277, 285])
def test_compressed_members_are_expanded(build, target, flag):
    packed = ncompress.compress(PROGRAM)
    halves = [sco_piece(1, packed[:512], packed, {flag: b"1"}), sco_piece(2, packed[512:], packed)]
    assert (
        build(member(b"one", packed, {flag: b"1"}), member(b"kept.Z", packed), *halves, END) == []
    )
    assert [read_file(target, name) for name in ("one", "prog", "kept.Z")] == [
        PROGRAM,
        PROGRAM,
        packed,
    ]


def test_a_compressed_member_that_is_damaged_is_named(build):
    (line,) = build(member(b"prog", b"\x1f\x9d\x90" + b"\xff" * 99, {277: b"1"}), END, status=1)
    assert "floppy: prog: " in line


@pytest.mark.parametrize("version", ["0.0", "0.1", "1.0"])
def test_pax_sparse_members_keep_their_names(build, target, tmp_path, version):
    name = os.fsdecode("é".encode())
    write_sparse(tmp_path / name, 1 << 20, {70000: b"x"})
    options = "--format=pax", f"--sparse-version={version}", "-Sc"
    build(run("tar", *options, name, cwd=tmp_path, text=False).stdout)
    assert read_file(target, name) == (tmp_path / name).read_bytes()


def test_a_fifo_is_given_time_for_its_writer(target, tmp_path):
    write_tar(tmp_path / "a.tar", ("a", b"late"))
    os.mkfifo(tmp_path / "fifo")
    with subprocess.Popen(["sh", "-c", "sleep 0.3; timeout 20 cp a.tar fifo"], cwd=tmp_path):
        mkfs("-d", tmp_path / "fifo", target)
    assert read_file(target, "a") == b"late"


def test_a_member_past_the_limit_of_depth_is_refused(target, tmp_path):
    (line,) = mkfs(
        "-d", write_tar(tmp_path / "a.tar", ("d/" * MAX_DEPTH + "f", b"")), target, status=1
    )
    assert TOO_DEEP in line and len(line) < 600


@pytest.mark.parametrize("before", [bytes(1024), b"\xe5" * 9216, bytes(15360)])
def test_an_archive_behind_a_blank_boot_track(build, target, before):
    assert build(before, member(b"a", PROGRAM), END) == []
    assert read_file(target, "a") == PROGRAM


def test_an_archive_that_was_written_over_a_volume(build, target):
    volume, archive = empty_image(blocks=360).getvalue(), member(b"a", noise(30000)) + END
    floppy = volume[:1024] + archive + volume[1024 + len(archive) :]
    assert "the archive starts at byte 1024" in build(imagedisk(floppy))[0]
    assert read_file(target, "a") == noise(30000)


def test_an_archive_that_is_a_file_of_a_volume_is_not_the_floppys_own(build, tmp_path):
    inner = write_tar(tmp_path / "outer.tar", ("inner.tar", member(b"a", b"a") + END))
    mkfs("-d", inner, tmp_path / "volume")
    (line,) = build((tmp_path / "volume").read_bytes(), status=1)
    assert "not a tar or cpio archive: it holds a volume" in line


@pytest.mark.parametrize(
    ("sector", "words"),
    [(2, "a: the sector at byte 1024 of the archive is unreadable"), (7, "damaged at byte 3584")],
)
def test_an_unreadable_sector_matters_only_within_the_archive(build, target, sector, words):
    floppy = (member(b"a", PROGRAM) + member(b"b", b"") + END).ljust(9216, b"\0")
    (line,) = build(imagedisk(floppy, records={sector: 0}), status=1)
    assert words in line
    assert build(imagedisk(floppy, records={15: 0})) == []


@pytest.mark.parametrize("start", [3328, 9216])
def test_the_boot_track_may_be_left_from_a_dos_floppy(build, target, start):
    boot = b"\xeb\x3c\x90MSDOS5.0" + struct.pack("<HBHBHHB", 512, 1, 1, 2, 224, 2880, 0xF0)
    track = (boot.ljust(512, b"\0") + b"\xf0\xff\xff").ljust(start, b"\0")
    archive = member(b"a", PROGRAM) + END
    assert "looks like a FAT filesystem" in build(track.ljust(16896, b"\0"), archive, status=1)[0]
    assert f"starts at byte {start}" in build(track, archive)[0]
    assert read_file(target, "a") == PROGRAM
