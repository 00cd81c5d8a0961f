"""Status 0 means that every byte is believed right, with and without --rescue."""

import os
from pathlib import Path

import pytest

from s5fs.check.opening import open_volume
from s5fs.probe.suspect_ranges import SuspectRanges
from tests.support.calls import write
from tests.support.contents import text
from tests.support.in_process import archive, inside
from tests.support.messages import named
from tests.support.sample import Disk, saved
from tests.support.volumes import building

MARKER = b"-=[BAD SECTOR]=-" * 32
FILLS = {"wiped": bytes(512), "BAD SECTOR": MARKER, "E5": b"\xe5" * 512, "F6": b"\xf6" * 512}
WAYS = pytest.mark.parametrize("way", [(), ("--rescue",)], ids=["plain", "rescue"])


def spoil(disk, file, slot, fill, sector=0):
    disk.write(disk.inode(file).addr[slot] * 1024 + sector * 512, fill)
    return saved(disk)


def line_about(path, errors):
    (line,) = [line for line in errors.splitlines() if line.startswith(f"s5fs: {path}: ")]
    return line


def test_a_sound_volume_is_silent_and_a_rescue_of_it_only_counts():
    assert archive(saved())[1] == ""
    assert archive("--rescue", "disk.img")[1] == "s5fs: 11 files whole, 0 partial, 0 nameless\n"
    assert inside("cat", "--rescue", "disk.img", "/sparse")[1] == ""


@WAYS
@pytest.mark.parametrize("kind", ["BAD SECTOR", "E5", "F6"])
def test_filler_in_data_is_copied_and_named(kind, way):
    disk = Disk()
    data, errors = inside("cat", *way, spoil(disk, "/big", 3, FILLS[kind], 1), "/big", status=1)
    assert data == disk.expected["/big"][:3584] + FILLS[kind] + disk.expected["/big"][4096:]
    assert line_about("/big", errors).endswith(f"{kind} filler (bytes 3584-4095)")


def mapfile(disk, sector):
    """`sector` is an offset."""
    sector, size = sector // 512 * 512, len(disk.image.getvalue())
    rest = f"{sector + 512} {size - sector - 512} +"
    Path("map").write_text(f"0 +\n0 {sector} +\n{sector} 512 -\n{rest}\n")
    return "--mapfile", "map"


@WAYS
def test_an_unreadable_sector_of_inodes_is_counted(way):
    with building() as sh:
        write(sh, "/file", b"data")
        for number in range(24):
            sh.mkdir(f"/d{number}")
        sh.link("/file", "/d15/link")
        write(sh, "/last", b"data")
    disk = Disk()
    disk.write(0, Path("disk.img").read_bytes())
    options = mapfile(disk, at := disk.format.inode_offset(25))
    disk.write(at, bytes(512))
    assert "left out" in archive(*way, *options, saved(disk), status=1)[1]


def test_no_output_replaces_the_mapfile():
    options = mapfile(disk := Disk(), 50_000)
    assert "image itself" in inside("map", *options, saved(disk), "-o", "map", status=1)[1]
    assert Path("map").read_text().startswith("0 +")


@WAYS
def test_a_wiped_sector_that_named_only_empty_files(way):
    with building() as sh:
        sh.mkdir("/d")
        for number in range(40):
            sh.close(sh.creat(f"/d/f{number}"))
    raw = Path("disk.img").read_bytes()
    at = raw.index(b"f30\0") // 512 * 512
    Path("disk.img").write_bytes(raw[:at] + bytes(512) + raw[at + 512 :])
    assert "names may be missing" in line_about("/d", archive(*way, "disk.img", "/d", status=1)[1])


def test_a_short_file_of_filler_is_named_under_each_name_and_counted_once():
    errors = archive(spoil(Disk(), "/small", 0, MARKER), status=1)[1]
    assert named(errors) == ["/d/link", "/small"] and "(bytes 0-99)" in errors
    advice, counts = errors.splitlines()[-2:]
    assert advice.index("--rescue") < advice.index("fsck.s5fs")
    assert counts == "s5fs: 10 files whole, 1 partial, 0 nameless"
    assert "--rescue" not in archive("--rescue", "disk.img", status=1)[1]


@pytest.mark.parametrize(
    "data",
    [
        b"\xe5" * 4096,
        text(1, 70 << 10) + b"\xf6" * 512,
        b"header" + b"\xe5" * 3000 + b"trailer",
        b"grep for -=[BAD SECTOR]=- in it\n" * 100,
    ],
    ids=["blank disk", "disk image", "unaligned", "prose"],
)
def test_a_file_may_hold_such_bytes_of_its_own(data):
    with building() as sh:
        write(sh, "/file", data)
    assert inside("cat", "disk.img", "/file") == (data, "")


@WAYS
@pytest.mark.parametrize("kind", FILLS)
@pytest.mark.parametrize(("sector", "lost"), [(0, "10240-141311"), (1, "141312-204799")])
def test_either_half_of_an_indirect_block(kind, sector, lost, way):
    with building() as sh:
        write(sh, "/file", text(1, 200 << 10))
    disk = Disk()
    disk.write(0, Path("disk.img").read_bytes())
    disk.refresh()
    image = spoil(disk, "/file", 10, FILLS[kind], sector)
    data, errors = inside("cat", *way, image, "/file", status=1)
    assert f"(bytes {lost})" in line_about("/file", errors)
    assert way or kind in errors
    first, last = map(int, lost.split("-"))
    wanted = disk.expected["/file"]
    assert data == wanted[:first] + bytes(last + 1 - first) + wanted[last + 1 :]


@WAYS
def test_real_holes_are_silent_even_in_the_shape_of_damage(way):
    with building() as sh:
        write(sh, "/aligned", b"x", at=(10 + 128) << 10)
        write(sh, "/emptied", b"x", at=50 << 10)
        sh.truncate("/emptied", 40 << 10)
    assert inside("cat", *way, "disk.img", "/aligned", "/emptied")[1] == ""


@pytest.mark.parametrize("kind", FILLS)
def test_a_lost_directory_is_named_and_a_rescue_finds_its_files(kind):
    disk = Disk()
    image = spoil(disk, "/a/b", 0, FILLS[kind])
    tar, errors = archive(image, status=1)
    assert named(errors) == ["/a/b", "disk.img"] and not any("BAD" in m.name for m in tar)
    assert all(words in line_about("/a/b", errors) for words in (kind, "no '.'", "bytes 0-63"))
    assert errors.endswith("9 files whole, 0 partial, 2 nameless and not copied\n")
    for command in (["ls", "/a/b"], ["cat", "/a/b/deep"], ["stat", "/a/*/d*"]):
        assert "/a/b" in named(inside(command[0], image, command[1], status=1)[1])
    tar, errors = archive("--rescue", image, status=1)
    assert errors.endswith("10 files whole, 0 partial, 1 nameless\n")
    assert disk.expected["/a/b/deep"] in [tar.extractfile(m).read() for m in tar if m.isreg()]


@WAYS
def test_a_blank_sector_of_a_directory_is_damage_only_if_names_are_missing(way):
    with building() as sh:
        sh.mkdir("/dir")
        for number in range(40):
            write(sh, f"/dir/{number}", b"data" * (number >= 30))
    disk = Disk()
    disk.write(0, Path("disk.img").read_bytes())
    disk.refresh()
    image = spoil(disk, "/dir", 0, bytes(512), 1)
    assert "wiped (bytes 512-671)" in inside("ls", *way, image, "/dir", status=1)[1]
    assert "/dir" in named(archive(*way, image, "/dir/*", status=1)[1])
    for number in range(30, 40):
        disk.wipe(f"/dir/{number}")
    assert inside("ls", *way, saved(disk), "/dir")[1] == ""


def test_filler_is_not_taken_for_the_inodes_of_devices():
    disk = Disk()
    disk.write(disk.format.inode_offset(9), MARKER)
    tar, errors = archive(saved(disk), status=1)
    assert "its inode, 13, is a dump tool's BAD SECTOR filler" in line_about("/big", errors)
    assert [member.name for member in tar if member.isdev()] == ["./d/tty"]
    assert "filler" in inside("cat", "disk.img", "/big", status=1)[1]


@pytest.mark.parametrize(
    ("damage", "said"),
    [
        (lambda disk: disk.unname("/big"), "no name leads to inode 13; --rescue"),
        (lambda disk: disk.unname("/d/link"), "names are missing, by the link count of inode 9"),
        (lambda disk: disk.rename("/big", b"big", "/big2"), "/big: may be the wrong file"),
        (lambda disk: disk.change("/a/b/c", size=32), "no name leads to inode 15"),
        (lambda disk: disk.change("/a/b/c", mode=0o60755), "no name leads to inode 15"),
        (lambda disk: disk.change("/big", size=2048), "/big: its blocks go on past its size"),
    ],
)
def test_one_wrong_field_is_noticed(damage, said):
    disk = Disk()
    damage(disk)
    assert said in archive(saved(disk), status=1)[1]
    assert archive("disk.img", "/a/one")[1] == ""


@WAYS
def test_a_mapfile_names_what_was_not_read(way):
    disk = Disk()
    start = disk.inode("/big").addr[1] * 1024 + 512
    Path("map").write_text(
        f"0 + 1\n0 {start} +\n{start} 1024 -\n{start + 1024} {399 * 1024 - start} +\n"
    )
    errors = inside("get", *way, "--mapfile", "map", saved(disk), "/big*", ".", status=1)[1]
    assert line_about("/big", errors).endswith("could not be read (bytes 1536-2559)")
    assert errors.endswith("1 file whole, 1 partial, 0 nameless\n")
    assert os.path.getsize("big") == len(disk.expected["/big"])


def test_a_rescue_owns_up_to_a_loss_that_has_no_file_left():
    disk = Disk()
    disk.wipe("/a/one")
    assert "one is lost" in line_about("/a", archive("--rescue", saved(disk), status=1)[1])
    disk = Disk()
    disk.unname("/zero")
    assert named(archive("--rescue", saved(disk), status=1)[1]) == ["disk.img"]


def test_many_ranges_make_a_line_of_bounded_length():
    doubts = SuspectRanges()
    for start in range(0, 10_000, 10):
        doubts.add("lost", start, start + 5)
    assert str(doubts).startswith("lost (bytes 0-4, 10-14, ")
    assert str(doubts).endswith(", 150-154, and parts of 160-9994)")


@pytest.mark.filterwarnings("ignore:.*shuffled")
def test_a_misread_disk_gets_no_advice_to_repair_and_no_count(monkeypatch):
    def misread(*arguments, **options):
        return open_volume(*arguments, **options)._replace(misreading="its tracks are shuffled")

    monkeypatch.setattr("s5fs.library.attach.open_volume", misread)
    errors = archive(spoil(Disk(), "/a", 0, bytes(512)), status=1)[1]
    assert "shuffled" in errors.splitlines()[-1] and "/a" in named(errors)
    assert "fsck" not in errors and "whole" not in errors
