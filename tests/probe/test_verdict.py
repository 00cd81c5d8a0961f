"""A sound volume is never doubted, a guess is said aloud, and the owner can overrule it."""

import io
import os
import random
from unittest.mock import patch

import pytest

import s5fs
from s5fs.check.report import Mode
from s5fs.disk.device import Misread
from s5fs.format.codec import DiskInode
from s5fs.probe.verify import verdict
from tests.probe import error_rates, samples
from tests.support.checking import assert_clean, fsck
from tests.support.commands import run
from tests.support.in_process import inside
from tests.support.opening import opened
from tests.support.reading import files_of
from tests.support.scramblers import SECTOR, padded, reversed_within, sides_in_turn, swapped_bytes
from tests.support.volumes import DEFAULT_FORMAT as FORMAT
from tests.support.volumes import edited, filled, place, volume, with_root

K = 1024
DATA = random.Random(1).randbytes(14 * K)


def with_files(count):
    """Inodes from 3 on are files with an indirect block."""
    return bytearray(samples.in_layout(FORMAT, [DATA] * count, 0)[0])


def addresses(image, number):
    return FORMAT.unpack_inode(image, FORMAT.inode_offset(number)).addr


def is_misread(image):
    try:
        opened(image, writable=True, damaged_ok=True)
    except Misread:
        return True
    return False


@pytest.mark.parametrize(
    ("kind", "seeds", "wanted"),
    [
        ("sound", range(97, 97 + 24), {"accepted"}),
        ("damaged", [*range(24), *range(97, 97 + 24)], {"accepted", "not found"}),
        ("reordered", range(4), {"read rightly"}),
        ("scrambled", range(10, 20), {"refused", "read rightly"}),
    ],
)
def test_a_slice_of_the_campaign(kind, seeds, wanted):
    results = [result for result, _ in error_rates.measure(kind, seeds).values()]
    assert set(results) <= wanted and results.count("not found") <= 1


@pytest.mark.parametrize("seed", range(97, 97 + 12))
def test_whatever_else_is_found_a_volume_that_checks_is_cleared(seed, monkeypatch):
    kind, image, files = samples.sound(seed)
    monkeypatch.setattr(verdict, "passes_quick_check", lambda *_: False)
    monkeypatch.setattr(verdict, "_by_structure", lambda *_: verdict.Verdict("suspect", True))
    if kind == "old superblock" and opened(image).format.dialect.clean_rule == "none":
        return  # Nothing says that it crashed, so its broken free list counts.
    assert opened(image).misreading is None
    assert files_of(image) == files


def test_a_volume_that_does_not_check_is_not_cleared(monkeypatch):
    monkeypatch.setattr(verdict, "_by_structure", lambda *_: verdict.Verdict("suspect", True))
    image = with_files(3)
    assert opened(place(image, addresses(image, 3)[10] * K, b"\xff" * K)).misreading == "suspect"


def test_what_follows_the_end_of_a_file_is_no_evidence(monkeypatch):
    image = io.BytesIO(filled()[0])
    with s5fs.System(image, writable=True) as system:
        for path, data in filled()[1].items():
            system.process().truncate(path, len(data) // 2 if len(data) % 2 else 3 * len(data))
    monkeypatch.delattr(verdict, "_by_structure")
    assert opened(image.getvalue(), writable=True).misreading is None


def test_a_crash_does_not_hide_a_volume_behind_its_deleted_image():
    kind, image, files = samples.sound(129)
    assert kind == "old superblock" and files_of(image) == files


@pytest.mark.parametrize(("moved", "wanted"), [(1, False), (2, True)])
def test_one_moved_block_is_damage_and_two_are_a_misreading(moved, wanted):
    image = with_files(8)
    for number in range(3, 3 + moved):
        data, table = (addresses(image, number)[slot] * K for slot in (5, 10))
        image[data : data + K], image[table : table + K] = image[table : table + K], DATA[:K]
    assert is_misread(image) == wanted


@pytest.mark.parametrize(
    ("spoilt", "count", "wanted"), [(2, 2, False), (3, 3, True), (7, 10, False), (8, 10, True)]
)
def test_a_fault_is_everywhere_if_several_files_have_it_and_nearly_all(spoilt, count, wanted):
    image = with_files(count)
    for number in range(3, 3 + spoilt):
        place(image, FORMAT.inode_offset(number) + 12, DATA[number:][:39])
    assert is_misread(image) == wanted


@pytest.mark.parametrize("fields", [{"isize": 60}, {"isize": 0}, {"fsize": 1 << 25}])
def test_data_that_is_taken_for_inodes_is_no_layout(fields):
    junk = FORMAT.pack_inode(DiskInode(0o100644, 1, size=5000, addr=[7] * 13)) * 160
    image = bytearray(samples.in_layout(FORMAT, [junk] * 6, 0)[0])
    root = FORMAT.unpack_inode(image, FORMAT.inode_offset(2))
    place(image, 300 * K, image[root.addr[0] * K :][:K])  # Or it would show where the data begins.
    place(image, root.addr[0] * K, bytes(K))
    assert not is_misread(edited(with_root(image, FORMAT, addr=[300] + [0] * 12), FORMAT, **fields))


def test_noise_over_every_directory_is_damage_if_they_lie_side_by_side():
    image = bytearray(samples.in_layout(FORMAT, [DATA] * 6, 5)[0])
    image = io.BytesIO(place(image, addresses(image, 2)[0] * K, DATA[: 6 * K]))
    fsck(image, Mode.YES)
    assert_clean(image)
    assert list(files_of(image.getvalue()).values()) == [DATA] * 6


@pytest.mark.parametrize(
    ("kib", "size", "words"),
    [
        (720, 720 * K - SECTOR, "512 bytes short of its volume"),
        (720, 720 * K - 36 * SECTOR, "short of its volume"),
        (720, 720 * K - 37 * SECTOR, None),  # Emulators leave out what was never written.
        (650, 720 * K - SECTOR, "512 bytes short of a 720K floppy"),
        (650, 720 * K, None),
        (650, 710 * K, None),
        (719, 719 * K, None),
        (724, 720 * K, None),  # The floppy is whole, and its volume claims too much.
        (612, 26 * 128 + 76 * 8 * K, None),
        (612, 26 * 128 + 76 * 8 * K - SECTOR, "short of its volume"),
        (719, 719 * K + SECTOR, None),
    ],
)
def test_a_dump_that_is_a_few_sectors_short_is_in_doubt(kib, size, words, tmp_path):
    (path := tmp_path / "dump").write_bytes(filled(blocks=kib)[0].ljust(size, b"\0")[:size])
    said = inside("ls", path, status=1 if words else 0)[1]
    assert words in said and "left out" in said if words else "left out" not in said
    assert "left out" not in inside("ls", "--as-is", path)[1]


@pytest.mark.parametrize(("zeros", "wanted"), [(15, False), (16, True)])
def test_noise_has_hardly_any_zeros(zeros, wanted):
    image = bytearray(samples.in_layout(FORMAT, [], 5)[0])
    noise = DATA.replace(b"\0", b"x")[: SECTOR - zeros].ljust(SECTOR, b"\0")
    for number in range(3, 8):
        place(image, addresses(image, number)[0] * K, noise)
    assert is_misread(image) == wanted


@pytest.mark.parametrize(("cylinders", "wanted"), [(160, True), (240, False)])
def test_tracks_are_put_in_order_only_on_a_floppy(cylinders, wanted):
    dump = reversed_within(filled(blocks=18 * cylinders)[0], 36 * SECTOR, 18 * SECTOR)
    try:
        is_read = opened(dump).misreading is None
    except OSError:
        is_read = False
    assert is_read == wanted


@pytest.mark.parametrize(
    ("kib", "writable", "sectors"), [(720, False, 48), (720, True, 256), (5000, False, 12)]
)
def test_the_quick_check_reads_a_short_list_whole_and_samples_a_long_one(kib, writable, sectors):
    def is_seen(sectors):
        image = volume(blocks=kib, inodes=8 * sectors, tinode=0)
        place(image, FORMAT.inode_offset(9), b"\xff\xff")
        with patch.object(verdict, "_by_structure", return_value=verdict.Verdict()) as step:
            opened(image, writable)
        return step.called

    assert is_seen(sectors) and not is_seen(2 * sectors)


def test_a_short_dump_is_repaired_only_if_nothing_is_out_of_place(tmp_path):
    image, files = filled(blocks=720)
    cut = io.BytesIO(image[:-SECTOR])
    with pytest.warns(RuntimeWarning, match="left out"):
        assert files_of(cut.getvalue()) == files
    (tmp_path / "cut").write_bytes(cut.getvalue())
    assert "left out" in run("fsck.s5fs", "-y", tmp_path / "cut", status=1).stderr
    assert (tmp_path / "cut").stat().st_size == len(image)
    last = max(addresses(image, number)[10] for number in range(3, 70)) * K
    assert is_misread(image[: last - SECTOR] + image[last:])


def test_a_short_dump_may_be_out_of_order_too():
    image, files = filled(blocks=720)
    with pytest.warns(RuntimeWarning, match="left out"):
        assert files_of(swapped_bytes(image)[:-SECTOR]) == files


def test_a_mapfile_keeps_the_place_of_every_sector(tmp_path):
    (tmp_path / "map").write_text("0 +\n0 0xb3e00 +\n0xb3e00 0x200 -\n")
    image = filled(blocks=650)[0].ljust(720 * K - SECTOR, b"\0")
    assert opened(image, mapfile=str(tmp_path / "map")).misreading is None


@pytest.fixture
def dump(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "dump").write_bytes(sides_in_turn(filled(blocks=360, inodes=60)[0], 9))


@pytest.mark.parametrize("line", ["ls dump", "get --rescue dump / out", "convert dump out"])
def test_a_guessed_order_gets_one_line(line, dump):
    (said,) = [text for text in inside(*line.split())[1].splitlines() if "whole" not in text]
    assert "sides-in-turn:9" in said and "--as-is" in said


def test_fsck_and_the_library_say_so_too(dump, caplog):
    assert run("fsck.s5fs", "-n", "dump").stderr.startswith("fsck.s5fs: dump: its sectors")
    s5fs.System("dump").close()
    assert "sides-in-turn:9 (as_is=True" in caplog.text
    assert not inside("ls", "--order", "sides-in-turn:9", "dump")[1]


def test_as_is_takes_the_sectors_as_they_lie(tmp_path):
    raw, files = filled(blocks=360, inodes=60)
    assert files_of(sides_in_turn(raw, 9)) == files
    dump = sides_in_turn(raw, 9)
    assert opened(dump, damaged_ok=True, as_is=True).device.read(0, len(dump)) == dump
    (path := tmp_path / "dump").write_bytes(padded(raw, 40 * SECTOR, after=bytes(SECTOR)))
    assert "--as-is" in inside("chmod", path, "700", "/", status=1)[1]
    inside("chmod", "--as-is", path, "700", "/")
    assert not inside("ls", "-d", "--as-is", path, "/")[1]
    with s5fs.System(io.BytesIO(raw), writable=True) as system:
        sh = system.process()
        sh.mkdir("/mnt")
        with pytest.raises(OSError, match="as_is=True"):
            sh.mount(os.fspath(path), "/mnt", True)
        sh.mount(os.fspath(path), "/mnt", True, as_is=True)
        assert sh.stat("/mnt").st_mode & 0o777 == 0o700


@pytest.mark.parametrize("count", [0, 1, 40, 700])
@pytest.mark.parametrize("refill", [False, True])
def test_a_directory_that_has_lost_its_dots_keeps_its_names(count, refill):
    image = io.BytesIO(filled(blocks=400, inodes=32)[0])
    with s5fs.System(image, writable=True) as system:
        sh = system.process()
        sh.mkdir("/d")
        sh.write(sh.creat("/file"), b"kept")
        for number in range(count):
            sh.link("/file", f"/d/f{number}")
        sh.unlink("/d/..")
        sh.unlink("/d/.")
        for name in ("/d/first", "/d/second") if refill else ():
            sh.write(sh.creat(name), b"kept")
    wanted = {f"/d/f{n}" for n in range(count)} | ({"/d/first", "/d/second"} if refill else set())
    with pytest.warns(s5fs.DamageWarning):
        assert wanted <= files_of(image.getvalue(), rescue=True).keys()
    fsck(image, Mode.YES)
    assert_clean(image)
    after = files_of(image.getvalue())
    assert {path for path in after if path.startswith("/d/")} == wanted and "/d" not in after
