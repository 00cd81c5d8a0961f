"""Compressed images and floppy dumps, and `s5fs convert`."""

import bz2
import errno
import gzip
import io
import lzma
import os
import random

import pytest

from s5fs.check.opening import open_volume
from s5fs.disk.containers import known, scratch
from s5fs.disk.device import ReadOnlyImage
from s5fs.probe.opening import open_disk
from s5fs.probe.selection import Purpose
from tests.support.commands import refusal, run
from tests.support.containers import ARCHIVES, DUMPS, diskcopy, imagedisk, tracks_of
from tests.support.opening import opened, refused
from tests.support.volumes import disk, place, volume

RAW = bytes(place(volume(blocks=360), 20 << 10, random.Random(1).randbytes(9000)))
PACKERS = {
    "gzip": gzip.compress,
    "xz": lzma.compress,
    "bzip2": bz2.compress,
    "imd": imagedisk,
    "imd from 0": lambda raw: imagedisk(raw, sectors=8, heads=1, first=0),
    "dc42": diskcopy,
    "dc42 untagged": lambda raw: diskcopy(raw, tags=False),
    "imd.xz": lambda raw: lzma.compress(imagedisk(raw)),
    "dc42.bz2.gz": lambda raw: gzip.compress(bz2.compress(diskcopy(raw))),
    "two xz streams, padded": lambda raw: b"".join(
        lzma.compress(part) + bytes(512) for part in (raw[:5000], raw[5000:])
    ),
    "gzip, padded": lambda raw: gzip.compress(raw) + b"\x1a" * 77,
    "imd, padded": lambda raw: imagedisk(raw) + b"\x1a" * 77,
    "two gzip members": lambda raw: gzip.compress(raw[:5000]) + gzip.compress(raw[5000:]),
    **ARCHIVES,
    **{
        f"{name} of tracks": lambda raw, dump=dump: dump(tracks_of(raw))
        for name, dump in DUMPS.items()
    },
}
every_container = pytest.mark.parametrize("pack", PACKERS.values(), ids=PACKERS)


@every_container
def test_a_container_is_read_and_never_written(pack):
    device = opened(pack(RAW)).device
    assert device.read(0, device.size) == RAW
    assert device.read(20_777, 3000) == RAW[20_777:23_777]
    error = refused(pack(RAW), writable=True)
    assert isinstance(error, ReadOnlyImage)
    assert error.errno == errno.EROFS
    assert "s5fs convert" in str(error)


@every_container
def test_a_container_with_no_volume_says_that(pack):
    error = refused(pack(bytes(len(RAW))), writable=True)
    assert "no System V filesystem" in str(error)
    assert not isinstance(error, ReadOnlyImage)


@pytest.mark.parametrize("kind", ["gzip", "xz", "bzip2", "imd"])
def test_a_broken_container_is_refused(kind):
    packed = PACKERS[kind](RAW)
    assert "truncated" in str(refused(packed[:-1]))
    assert "damaged" in str(refused(packed[:30] + b"\xf7" * 500 + packed[530:]))


def test_expansion_and_nesting_have_limits(monkeypatch):
    packed = RAW
    for _ in range(known.NESTING_LIMIT + 1):
        packed = gzip.compress(packed)
    assert "nested" in str(refused(packed))
    monkeypatch.setattr(scratch, "EXPANSION_LIMIT", 1 << 20)
    assert opened(gzip.compress(RAW.ljust(1 << 20, b"\0"))).device.size == 1 << 20
    assert "limit of 1 MiB" in str(refused(gzip.compress(RAW.ljust(1 + (1 << 20), b"\0"))))


def test_a_boot_block_that_resembles_a_container_is_not_one():
    assert opened(place(volume(), 0, b"BZh91AY"), writable=True).offset == 0


@pytest.mark.parametrize(
    "records",
    [{0: 0}, {45: 0}, {45: None}, {53: None}, {47: 5}, {47: 8}, dict.fromkeys(range(45, 54))],
    ids=["boot", "unread", "first absent", "last absent", "error", "filled error", "track"],
)
def test_a_lost_sector_gives_eio_and_moves_no_other(records):
    device = opened(imagedisk(RAW, records=records)).device
    assert device.size == len(RAW)
    for sector in range(100):
        if sector in records:
            with pytest.raises(OSError) as caught:
                device.read(sector * 512 + 100, 10)
            assert caught.value.errno == errno.EIO
        else:
            assert device.read(sector * 512, 512) == RAW[sector * 512 :][:512]


def test_a_lost_superblock_is_reported_as_that():
    assert refused(imagedisk(RAW, records={1: 0, 4: 0})).errno == errno.EIO


def test_a_first_track_may_have_its_own_density():
    header, _, tracks = imagedisk(bytes(4608) + RAW, heads=1).partition(b"\x1a")
    single_density = bytes([2, 0, 0, 16, 0, *range(1, 17)]) + b"\2\0" * 16
    found = opened(header + b"\x1a" + single_density + tracks[5 + 18 + 18 :])
    assert (found.offset, found.device.read(0, len(RAW))) == (2048, RAW)


@pytest.mark.parametrize("kind", ["gzip", "xz", "bzip2", "imd", "dc42"])
def test_mutated_containers_open_or_are_refused(kind):
    rng, packed = random.Random(3), PACKERS[kind](RAW[: 72 << 10])
    outcomes = set()
    for _ in range(40):
        image = bytearray(packed)
        for _ in range(rng.choice((0, 1, 1, 8))):
            image[rng.randrange(min(len(image), rng.choice((100, 5000))))] = rng.randrange(256)
        try:
            open_volume(io.BytesIO(image), Purpose.READ).device.close()
            outcomes.add("opened")
        except OSError as error:
            assert error.filename and "\n" not in str(error)
            outcomes.add("refused")
    assert outcomes == {"opened", "refused"}


def test_the_containers_are_named_outermost_first():
    assert open_disk(io.BytesIO(PACKERS["imd.xz"](RAW))).containers == ["xz", "ImageDisk"]


@pytest.mark.parametrize("kind", ["gzip", "imd.xz", "dc42"])
def test_convert_makes_a_sparse_raw_image(kind, tmp_path):
    raw = RAW + bytes(len(RAW))
    (tmp_path / "in").write_bytes(PACKERS[kind](raw))
    assert run("s5fs", "convert", "in", "out", cwd=tmp_path).stderr == ""
    assert (tmp_path / "out").read_bytes() == raw
    assert (tmp_path / "out").stat().st_blocks * 512 < len(raw)
    assert sorted(os.listdir(tmp_path)) == ["in", "out"]


def test_convert_replaces_a_file_only_when_asked(tmp_path):
    (tmp_path / "in").write_bytes(gzip.compress(RAW))
    (tmp_path / "cut").write_bytes(gzip.compress(RAW)[:-100])
    (tmp_path / "out").write_bytes(b"precious")
    assert "--force" in refusal("s5fs", "convert", "in", "out", cwd=tmp_path)
    assert "truncated" in refusal("s5fs", "convert", "-f", "cut", "out", cwd=tmp_path)
    assert "itself" in refusal("s5fs", "convert", "-f", "in", "./in", cwd=tmp_path)
    assert "regular file" in refusal("s5fs", "convert", "-f", "in", ".", cwd=tmp_path)
    assert "no/out: No such file" in refusal("s5fs", "convert", "in", "no/out", cwd=tmp_path)
    assert (tmp_path / "out").read_bytes() == b"precious"
    run("s5fs", "convert", "--force", "in", "out", cwd=tmp_path)
    assert (tmp_path / "out").read_bytes() == RAW
    assert sorted(os.listdir(tmp_path)) == ["cut", "in", "out"]


@pytest.mark.parametrize("options", [(), ("--volume", "1")])
def test_convert_reports_lost_sectors_and_keeps_what_was_read(options, tmp_path):
    (tmp_path / "in").write_bytes(imagedisk(RAW, records={45: 0, 47: 5}))
    message = refusal("s5fs", "convert", *options, "in", "out", cwd=tmp_path)
    assert "2 unreadable sectors, at byte 23040, 24064" in message
    assert (tmp_path / "out").read_bytes() == place(bytearray(RAW), 45 * 512, bytes(512))


def test_convert_copies_out_one_volume(tmp_path):
    (tmp_path / "in").write_bytes(disk(0, {9216: volume(), 500 << 10: RAW}))
    run("s5fs", "convert", "--volume", "2", "in", "out", cwd=tmp_path)
    assert (tmp_path / "out").read_bytes() == RAW


def test_fsck_says_how_to_get_past_a_lost_sector_of_inodes(tmp_path):
    image = tmp_path / "disk.imd"
    image.write_bytes(imagedisk(RAW, records={6: 0}))
    message = refusal("fsck.s5fs", image)
    assert "byte 3072; " in message
    assert f"that can be checked, run: s5fs convert {image} OUT" in message
