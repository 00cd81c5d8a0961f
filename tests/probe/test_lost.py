"""Volumes with no superblock: their start, shape and dialect, from what is left."""

import io
import random

import pytest

import s5fs
from s5fs.check.checker import Mode, check
from s5fs.check.opening import open_volume
from s5fs.format.byteorder import BIG, LITTLE, PDP
from s5fs.format.codec import Format, all_formats
from s5fs.format.dialects import BSD29, COHERENT, SVR2, SVR4, V7, XENIX
from s5fs.probe.find.lost_start import shape
from s5fs.probe.selection import Purpose
from tests.support.checking import fsck
from tests.support.containers import imagedisk
from tests.support.opening import offsets, opened, refused
from tests.support.reading import files_of, warned
from tests.support.tables import mbr, x86_vtoc
from tests.support.volumes import DEFAULT_FORMAT, disk, filled, place, volume, with_stored_file

K = 1024
FORMATS = {repr(fmt): fmt for fmt in all_formats()}
SHAPES = [
    DEFAULT_FORMAT,
    *(FORMATS[name] for name in ("svr2-little-512", "svr4-little-2048", "svr4-big-512")),
    *(FORMATS[name] for name in ("xenix-big-1024", "svr2-big-2048", "coherent-pdp-512")),
    FORMATS["bsd29-pdp-1024"],
]
FILLERS = [b"\0", b"\xe5", b"-=[BAD SECTOR]=-", random.Random(1).randbytes(16 * K)]


def front(fmt):
    """Up to the end of the first 32 inodes."""
    return fmt.inode_offset(33)


def wiped(image, length, filler=b"\0"):
    return place(image, 0, (filler * length)[:length])


def survivors(files):
    """Those whose inodes come after the 32nd."""
    return {data for path, data in files.items() if int(path.rpartition("f")[2]) > 30}


def test_every_shape_is_tried():
    assert {shape(fmt) for fmt in SHAPES} == {shape(fmt) for fmt in all_formats()}


@pytest.mark.parametrize("fmt", SHAPES, ids=repr)
def test_the_front_may_be_zeros_filler_noise_or_cut_off(fmt):
    for start, filler in zip((0, 9216, 27904, 0), FILLERS, strict=True):
        found = opened(bytes(start) + wiped(filled(fmt)[0], front(fmt), filler), damaged_ok=True)
        assert (found.offset, shape(found.format)) == (start, shape(fmt))
        assert fmt.dialect.name in found.guess
    image, files = filled(fmt)
    assert opened(image[front(fmt) :], damaged_ok=True).offset == -front(fmt)
    with warned("the superblock is lost"):
        assert survivors(files) <= set(files_of(image[front(fmt) :], rescue=True).values())


@pytest.mark.parametrize("lost", [2048, front(DEFAULT_FORMAT)])
def test_plain_commands_point_to_rescue_first(lost):
    message = str(refused(wiped(filled()[0], lost)))
    assert message.index("superblock is lost") < message.index("--rescue") < message.index("fsck")


def test_a_volume_that_lacks_its_front_is_never_written():
    image, files = filled()
    for cut in (512, front(DEFAULT_FORMAT)):
        for options in ({}, {"damaged_ok": True}, {"damaged_ok": True, "dialect": "svr4"}):
            message = str(refused(image[cut:], writable=True, **options))
            assert f"first {cut} bytes are missing" in message and "fsck" not in message
    assert files_of(image[512:]) == files


def test_files_alone_place_a_volume():
    fmt = DEFAULT_FORMAT
    image = wiped(filled()[0], front(fmt))
    for at in range(front(fmt), fmt.inode_offset(97), 64):
        if fmt.unpack_inode(image, at).mode >> 12 == 4 or fmt.unpack_inode(image, at).addr[10]:
            place(image, at, bytes(64))
    assert offsets(bytes(3 * K) + image) == [3 * K]


def test_files_that_are_all_alike_give_no_start_but_the_expected_one():
    image = io.BytesIO(volume())
    with s5fs.System(image, writable=True) as system:
        sh = system.process()
        for number in range(50):
            sh.write(descriptor := sh.creat(f"/{number}"), b"x" * 1500)
            sh.close(descriptor)
    lost = wiped(bytearray(image.getvalue()), front(DEFAULT_FORMAT))
    assert offsets(lost) == [0]
    assert offsets(bytes(9216) + lost) == []
    assert opened(bytes(9216) + lost, damaged_ok=True, offset=9216).guess


@pytest.mark.parametrize(
    ("fmt", "rivals"),
    [
        (DEFAULT_FORMAT, ""),
        (Format(SVR2, LITTLE, 1024), ""),
        (Format(XENIX, LITTLE, 1024), ""),
        (Format(COHERENT, PDP, 512), "coherent900"),
        (Format(BSD29, PDP, 1024), ""),
        (Format(V7, PDP, 512), "sys3"),
        (Format(SVR4, BIG, 1024), "svr2 or unixpc"),
    ],
    ids=repr,
)
def test_fsck_writes_a_superblock_and_says_what_it_guessed(fmt, rivals):
    data, files = filled(fmt)
    image = io.BytesIO(wiped(data, fmt.inode_offset(1), b"\xf6"))
    found = open_volume(image, Purpose.REPAIR)
    assert ("--dialect" in found.guess) == bool(rivals) and rivals in found.guess
    assert any(found.guess in finding.message for finding in check(found, Mode.YES).findings)
    assert repr(opened(image.getvalue(), writable=True).format) == repr(fmt)
    assert files_of(image.getvalue()) == files


def test_the_dialect_that_is_asked_for_is_taken_if_the_files_allow():
    image = wiped(filled()[0], front(DEFAULT_FORMAT))
    assert opened(image, True, damaged_ok=True, dialect="xenix").format.dialect is XENIX
    assert "not a v7 volume" in str(refused(image, True, damaged_ok=True, dialect="v7"))


def test_a_superblock_of_an_unknown_kind_is_not_replaced_unasked():
    image, files = filled()
    place(image, 512, b"\xff" * 12 + bytes(200) + b"\xff" * 12 + bytes(288))
    assert "--dialect svr4" in str(refused(image, writable=True, damaged_ok=True))
    assert opened(image, writable=True, damaged_ok=True, dialect="svr4").guess
    with warned("the superblock is lost"):
        assert files_of(image, rescue=True) == files


def test_a_superblock_that_a_dump_could_not_read():
    image, files = filled()
    with warned("the superblock is lost"):
        assert files_of(imagedisk(image, sectors=10, records={1: 0}), rescue=True) == files


def test_a_lost_volume_keeps_its_number():
    lost, size = wiped(filled()[0], front(DEFAULT_FORMAT)), 600 * K
    assert offsets(lost + bytes(50 * K) + volume()) == [0, size + 50 * K]
    assert offsets(volume() + bytes(50 * K) + lost) == [0, 450 * K]
    table = {0: mbr((0x63, 63, 4000)), 92 * 512: x86_vtoc([(2, 200, 1200), (4, 1400, 800)])}
    image = disk(0, table | {100 * K: lost, 700 * K: volume()})
    assert offsets(image) == [100 * K, 700 * K]
    assert opened(image, damaged_ok=True, offset=100 * K).device.size == size


@pytest.mark.parametrize("lost", [2048, front(DEFAULT_FORMAT)])
def test_an_image_in_a_file_does_not_stand_in_for_the_lost_volume(lost):
    fmt = DEFAULT_FORMAT
    stored = with_stored_file(volume(), fmt, 590, volume(Format(V7, PDP, 512), 20, 16))
    image = place(filled()[0], 590 * K, stored[590 * K :])
    place(image, fmt.inode_offset(90), stored[fmt.inode_offset(4) : fmt.inode_offset(5)])
    assert offsets(wiped(image, lost)) == [0]


def test_inodes_whose_blocks_are_gone_are_no_volume():
    head = wiped(filled()[0], 2048)[: 8 * K]
    assert offsets(head + random.Random(3).randbytes(592 * K)) == []
    assert offsets(head + bytes(7 * K) + filled(seed=2)[0]) == [15 * K]
    boot_code = random.Random(4).randbytes(K)
    assert offsets(boot_code + filled()[0][K : 15 * K] + volume()) == [15 * K]


@pytest.mark.parametrize("start", [128, 3328, 27904])
def test_a_sound_volume_may_start_between_sectors_and_claim_too_much(start):
    image, files = filled()
    assert opened(bytes(start) + volume(), writable=True).offset == start
    assert files_of(b"\xe5" * start + image[: -20 * K]) == files


def test_a_new_superblock_does_not_take_in_the_swap_space_after_its_volume():
    image = io.BytesIO(wiped(filled()[0], 2048) + bytes(300 * K))
    assert fsck(image, Mode.YES).usage.blocks == 600
