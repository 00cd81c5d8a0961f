"""A volume in a layout that is not ours is never repaired, and no message advises it."""

import io
import random
import struct
from itertools import product

import pytest

from s5fs.check.report import Mode
from s5fs.format.byteorder import LITTLE, PDP
from s5fs.format.codec import Format
from s5fs.format.dialects import BSD29, SVR4
from s5fs.probe.verify import thresholds
from tests.probe import samples
from tests.support.checking import assert_clean, fsck
from tests.support.commands import run
from tests.support.in_process import inside
from tests.support.opening import opened, refused
from tests.support.reading import files_of
from tests.support.volumes import DEFAULT_FORMAT, disk, edited, place, volume

DATA = random.Random(1).randbytes(20_000)


@pytest.fixture(autouse=True)
def no_search_for_orders(monkeypatch):
    """It finds nothing here, and takes most of the time."""
    monkeypatch.setattr(thresholds, "ORDER_SEARCH_STEPS", 0)


@pytest.mark.parametrize("fmt", samples.FORMATS, ids=str)
def test_the_builder_makes_a_sound_volume_in_our_own_layout(fmt):
    image, files = samples.in_layout(fmt, [DATA, b"short"], 2)
    assert_clean(io.BytesIO(image))
    assert files_of(image) == files


@pytest.mark.parametrize("seed", range(3 * len(samples.LAYOUTS)))
def test_fsck_leaves_a_relative_alone(seed):
    _, data, _ = samples.relative(seed)
    image = io.BytesIO(data)
    with pytest.raises(OSError) as refusal:
        fsck(image, Mode.YES)
    assert image.getvalue() == data and "fsck" not in str(refusal.value)
    assert "fsck" not in str(refused(data, writable=True))


@pytest.mark.parametrize(
    ("layout", "words"),
    [
        ({"entry": 32}, "directory entries have another form"),
        ({"inode": 128}, "inodes have 128 bytes"),
        ({"swapped": "number"}, "directory entries have another form"),
        ({"swapped": "size"}, "size field of its inodes has another byte order"),
        ({"swapped": "mode"}, "mode field of its inodes has another byte order"),
        ({"swapped": "address"}, "big-endian addresses of 3"),
        ({"swapped": "indirect"}, "addresses of 4, in big-endian order"),
        ({"direct": 8}, "8 direct addresses of 3 bytes"),
        ({"indirect": 2}, "indirect blocks have addresses of 2"),
    ],
)
def test_a_reader_says_what_differs_and_advises_no_repair(layout, words, tmp_path):
    (path := tmp_path / "f").write_bytes(samples.in_layout(DEFAULT_FORMAT, [DATA], 1, **layout)[0])
    for line in (
        ["get", path, "/", tmp_path / "out"],
        ["ls", "--rescue", path],
        ["cat", path, "/x"],
    ):
        said = inside(*line, status=1)[1]
        assert words in said and "fsck" not in said and "misread" not in said
    assert "fsck" not in inside("info", path)[0].decode()


def test_addresses_of_four_bytes_show_in_files_of_two_blocks():
    image, _ = samples.in_layout(DEFAULT_FORMAT, [DATA[:2000]] * 3, 0, address=4, direct=7)
    assert "layout" in str(refused(image, writable=True, damaged_ok=True))


@pytest.mark.parametrize("blocks", [2, 3, 11, 12, 13])
def test_one_wrong_byte_in_the_only_file_makes_no_relative(blocks):
    sound = samples.in_layout(DEFAULT_FORMAT, [DATA[: blocks * 1024]], 0)[0].ljust(4 << 20, b"\0")
    inode = DEFAULT_FORMAT.inode_offset(3)
    table = DEFAULT_FORMAT.unpack_inode(sound, inode).addr[10] * 1024
    for at, byte in product([*range(inode + 8, inode + 21), *range(table, table + 12)], (0, 2, 9)):
        assert opened(place(bytearray(sound), at, bytes([byte]))).misreading is None, (at, byte)


def test_blocks_of_another_size_than_the_superblock_says():
    fmt = Format(SVR4, LITTLE, 4096)
    image = edited(volume(fmt, 100), fmt, type=2)
    assert "blocks have 4096" in str(refused(image, writable=True, damaged_ok=True))


def test_fsck_looks_at_every_inode_before_it_repairs(monkeypatch, tmp_path):
    data, _ = samples.in_layout(DEFAULT_FORMAT, [b"x"] * 20 + [DATA] + [b"x"] * 90, 0, direct=8)
    monkeypatch.setattr(thresholds, "SAMPLE_FOR_WRITING", 4)
    assert opened(data, writable=True, damaged_ok=True).misreading is None
    with pytest.raises(OSError, match="8 direct addresses"):
        fsck(image := io.BytesIO(data), Mode.YES)
    assert image.getvalue() == data
    (tmp_path / "f").write_bytes(data)
    assert "-y" not in run("fsck.s5fs", "-n", "--as-is", tmp_path / "f", status=4).stdout.split()
    run("fsck.s5fs", "-y", "--as-is", tmp_path / "f", status=1)


def bsd211():
    fmt = Format(BSD29, PDP, 1024)
    image, at = volume(fmt), fmt.inode_offset(2)
    root = fmt.unpack_inode(image, at).addr[0]
    place(image, at + 12, PDP.pack_words([root]))
    return place(image, root * 1024, struct.pack("<3H2s3H4s", 2, 8, 1, b".", 2, 12, 2, b".."))


def holding_a_volume(pieces):
    return disk(360 << 10, {**pieces, 100 << 10: volume(blocks=100)})


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (bsd211, "2.11BSD filesystem, which retro-fuse reads"),
        (lambda: holding_a_volume({512: struct.pack(">Ii", 2048, ~2048), 2048: b"fh00"}), "DNIX"),
        (lambda: holding_a_volume({512: struct.pack("<3H", 0x31C6, 20, 720)}), "FUZIX"),
        (lambda: holding_a_volume({512: struct.pack(">3H", 0x31C6, 20, 720)}), "FUZIX"),
        (lambda: holding_a_volume({0: bytes.fromhex("09006bea")}), "PC/IX or AIX backup"),
    ],
)
@pytest.mark.parametrize("options", [{}, {"as_is": True}, {"dialect": "bsd29"}])
def test_known_relatives_are_named(make, words, options):
    said = str(refused(make(), writable=True, damaged_ok=True, **options))
    assert words in said and "misread" not in said and "fsck" not in said


def test_their_signs_in_a_boot_block_do_not_hide_a_volume():
    assert opened(place(volume(), 0, bytes.fromhex("09006bea")), writable=True).offset == 0
