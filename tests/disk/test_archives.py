"""zip, zstd and compress, and the containers that are only named."""

import errno
import gzip
import io
import random
import struct
import tracemalloc
import zipfile

import ncompress
import pytest

from s5fs.disk.containers import known, scratch, table, unix_compress
from s5fs.disk.containers.compressed import zstd_module
from s5fs.disk.hostfile import StreamDevice
from s5fs.probe.opening import describe_contents, open_disk
from s5fs.probe.selection import Selection
from tests.support.containers import ARCHIVES, damaged_container, zipped
from tests.support.opening import opened, refused
from tests.support.volumes import place, volume

ONE, TWO = (bytes(place(volume(blocks=200), 20 << 10, mark)) for mark in (b"one", b"two"))
every_archive = pytest.mark.parametrize("pack", ARCHIVES.values(), ids=ARCHIVES)


def inside(packed, member=None):
    disk = open_disk(io.BytesIO(packed), False, Selection(member=member)).raw
    return disk.read(0, disk.size)


def test_what_is_packed_beside_one_image_is_passed_over():
    members = {
        "docs/": b"",
        "docs/manual.pdf": b"%PDF-1.4\n\0",
        "label.jpg": b"\xff\xd8\xff\xe0\0",
        "READ.ME": b"A line.\r\n" * 999,
        "notes.txt": "In UTF-16.\n".encode("utf-16"),
        "MD5SUM": b"no newline",
        "__MACOSX/._disk.img": b"\0\5\x16\7\0",
        "disk.img": ONE,
    }
    assert inside(zipped(members)) == ONE
    assert open_disk(io.BytesIO(zipped(members))).raw.description == "member disk.img"
    del members["disk.img"]
    assert "no disk image, only docs/manual.pdf, label.jpg" in str(refused(zipped(members)))
    assert "holds nothing" in str(refused(zipped({})))


def test_several_images_are_listed_and_can_be_picked():
    archive = zipped({"set/disk 1": ONE, "README": b"Two.\n", "set/2.gz": gzip.compress(TWO)})
    message = str(refused(archive))
    assert "2 files that may be images: set/disk 1, set/2.gz;" in message
    assert "--member 'set/disk 1'" in message
    assert inside(archive, "set/disk 1") == ONE
    assert inside(archive, "2.gz") == TWO
    assert "no member 'c'; it holds set/disk 1, README, set/2.gz" in str(
        refused(archive, member="c")
    )


def test_an_image_that_begins_with_text_is_still_an_image():
    assert "2 files" in str(refused(zipped({"a": ONE, "b": b"boot\n" * 1024 + TWO})))


def test_a_member_of_an_archive_in_an_archive():
    archive = zipped({"inner.zip": zipped({"a": ONE, "b": TWO})})
    assert "inner.zip/a, inner.zip/b" in str(refused(archive))
    assert inside(archive, "inner.zip/b") == TWO


def test_only_a_zip_archive_has_members():
    assert "not a zip archive" in str(refused(ONE, member="a"))
    assert "'a' is not a zip archive" in str(refused(zipped({"a": ONE}), member="a/b"))


def test_names_are_listed_harmlessly_and_not_without_end():
    message = str(refused(zipped({f"\x1b[2J\n{n}": b"\0" for n in range(300)})))
    assert "\x1b" not in message
    assert "and 260 more" in message


def in_directory(archive, offset, value):
    return bytes(place(bytearray(archive), archive.rindex(b"PK\1\2") + offset, value))


@pytest.mark.parametrize(
    ("offset", "value", "words"),
    [
        (8, b"\1", "is encrypted"),
        (10, b"\6", "method 'implode'"),
        (16, b"oops", "checksum"),
        (24, struct.pack("<I", 1000), "checksum"),
        (24, struct.pack("<I", 3 << 30), "limit of 2048 MiB"),
        (42, b"\7", "not where its directory says"),
    ],
)
def test_a_member_that_cannot_be_had(offset, value, words):
    assert words in str(refused(in_directory(zipped({"a": ONE}), offset, value)))


@pytest.mark.parametrize("kind", [kind for kind in ARCHIVES if kind != "compress"])
def test_a_truncated_archive_is_refused(kind):
    assert "truncated" in str(refused(ARCHIVES[kind](ONE)[:-3]))


@pytest.mark.parametrize("head", [b"\x1f\x9d\x8c", b"\x1f\x9d\x1f", b"\x28\xb5\x2f\xfd"])
def test_a_damaged_stream_is_refused(head):
    assert "damaged" in str(refused(head + b"\xff" * 900))


def test_zstd_frames_may_follow_one_another_or_be_skipped():
    skipped, compress = struct.pack("<II", 0x184D2A50, 3) + b"abc", zstd_module().compress
    assert inside(skipped + compress(ONE[:999]) + skipped + compress(ONE[999:])) == ONE


@every_archive
def test_the_limits_hold(pack, monkeypatch):
    nested = ONE
    for _ in range(known.NESTING_LIMIT + 1):
        nested = pack(nested)
    assert "nested" in str(refused(nested))
    monkeypatch.setattr(scratch, "EXPANSION_LIMIT", len(ONE))
    assert opened(pack(ONE)).device.size == len(ONE)
    assert refused(pack(ONE + b"\0")).errno == errno.EFBIG


def test_a_member_that_understates_its_size_is_not_expanded():
    bomb = in_directory(zipped({"a": bytes(24 << 20)}, zipfile.ZIP_BZIP2), 24, b"\0\0\1\0")
    tracemalloc.start()
    try:
        assert "damaged" in str(refused(bomb))
        assert tracemalloc.get_traced_memory()[1] < 12 << 20
    finally:
        tracemalloc.stop()


def test_a_compress_file_is_measured_once_it_has_grown(monkeypatch):
    data = random.Random(1).randbytes(150_000) + ONE + bytes(4 << 20)
    packed = ncompress.compress(data)
    assert unix_compress.expanded_size(packed) == len(data)
    written = []
    monkeypatch.setattr(scratch, "write_sparsely", lambda fd, at, data: written.append(at))
    monkeypatch.setattr(unix_compress, "_SUSPECT_GROWTH", 1000)
    monkeypatch.setattr(scratch, "EXPANSION_LIMIT", 3 << 20)
    assert (refused(packed).errno, written) == (errno.EFBIG, [])


NAMED = [
    (row, mark)
    for row in table.CONTAINERS
    if row.advice.words and not callable(row.mark)
    if not row.is_encoded  # These hold no plain sectors; `test_advice` has them.
    for mark in row.mark
]


@pytest.mark.parametrize(("row", "mark"), NAMED, ids=[row.name for row, _ in NAMED])
def test_a_container_that_cannot_be_read_is_named_and_not_searched(row, mark):
    image = mark.ljust(4096, b"\0") + ONE
    for options in ({}, {"offset": 4096}, {"dialect": "svr4"}):
        assert f"{row.name} file, which s5fs cannot read; " in str(refused(image, **options))
    assert f"{row.name} file" in str(refused(gzip.compress(image, 1)))
    assert f"{row.name} file" in describe_contents(StreamDevice(io.BytesIO(image)))


def test_damaged_containers_open_or_are_refused_in_one_line():
    outcomes = set()
    for seed in range(30):
        try:
            disk = open_disk(io.BytesIO(damaged_container(random.Random(seed), ONE[:32768]))).raw
        except OSError as error:
            assert error.filename and "\n" not in str(error), seed
            outcomes.add("refused")
        else:
            disk.peek(0, 32768)
            disk.close()
            outcomes.add("opened")
    assert outcomes == {"opened", "refused"}
