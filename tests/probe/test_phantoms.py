"""What is left of a volume, or is stored in something else, is not a volume."""

import io
import random
import struct
import tarfile
import zipfile

import pytest

import s5fs
from s5fs.format.byteorder import BIG, PDP
from s5fs.format.codec import DiskInode, Format
from s5fs.format.dialects import BSD29, SVR4
from tests.support.opening import offsets, opened, refused
from tests.support.volumes import (
    DEFAULT_FORMAT,
    SOME_TIME,
    edited,
    empty_image,
    place,
    volume,
    with_root,
)

K = 1024


def tar(contents):
    archive, member = io.BytesIO(), tarfile.TarInfo("member")
    member.size = len(contents)
    with tarfile.open(fileobj=archive, mode="w", format=tarfile.USTAR_FORMAT) as writer:
        writer.addfile(member, io.BytesIO(contents))
    return archive.getvalue()


@pytest.mark.parametrize("start", [0, 1024, 2048, 4608])
@pytest.mark.parametrize(
    ("name", "archive"), [("tar", tar(b"text" * 4000)), ("cpio", b"070707" * 3000)], ids=["", ""]
)
def test_a_superblock_that_survives_under_an_archive(start, name, archive):
    image = place(volume(), start, archive)
    for options in ({}, {"writable": True, "damaged_ok": True}):
        assert f"{name} archive" in str(refused(image, **options))


def test_an_image_in_an_archive_that_extracts_itself_is_never_written_in_place():
    archive = io.BytesIO(b"MZ".ljust(1024 - 30 - len("é.img".encode()), b"\0"))
    with zipfile.ZipFile(archive, "a") as writer:
        writer.writestr("é.img", volume())
    assert "zip files are read-only" in str(refused(archive.getvalue(), True, member="é.img"))
    assert "RAR" in str(refused(b"Rar!\x1a\x07".ljust(1024, b"\0") + volume()))


def test_an_archive_in_a_file_does_not_hide_a_damaged_volume():
    assert offsets(place(with_root(volume(), DEFAULT_FORMAT), 20 * K, tar(b"text"))) == [0]


def test_an_archive_behind_a_reserved_track_hides_only_its_members():
    for reserved in (9216, 1 << 20):
        assert "tar archive" in str(refused(bytes(reserved) + tar(volume())))
    assert offsets(bytes(512) + tar(b"boot") + volume()) == [512 + 10 * K]


@pytest.mark.parametrize(
    ("outer", "name"),
    [
        (volume(blocks=600, magic=0xFD187E22), "HTFS"),
        (volume(blocks=600, magic=0xFD187E21)[:2048].ljust(600 * K, b"\0"), "HTFS"),
        (volume(blocks=600, type=0x20), "Interactive"),
        (bytearray(b"\xebR\x90NTFS    "), "NTFS"),
        (volume(Format(SVR4, BIG, 4096), 150), "4096-byte"),
        (place(volume(blocks=600), 1008, struct.pack("<4I", 0x2B5544, 2, 0, 0))[:K], "Xenix 3"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_an_image_in_a_filesystem_that_is_refused(outer, name):
    image = place(outer.copy(), 100 * K, volume())
    assert name in str(refused(image, writable=True, damaged_ok=True))
    if len(outer) > K:  # The others have no size that we can use, and may cover everything.
        assert offsets(image + volume()) == [600 * K]


@pytest.mark.parametrize("fields", [{"nfree": 77}, {"isize": 0}, {"fsize": 24}, {"fsize": 0}])
@pytest.mark.parametrize("stored", ["whole", "deleted", "in part"])
def test_one_wrong_field_does_not_bring_out_a_stored_image(stored, fields):
    image = empty_image(DEFAULT_FORMAT, 400, 64)
    inner = volume(blocks=400 if stored == "in part" else 60)[: 60 * K]
    with s5fs.System(image, writable=True, time=SOME_TIME) as system:
        (system.root / "first").write_bytes(b"text" * 8 * K)
        (system.root / "image").write_bytes(inner)
        if stored == "deleted":
            system.process().sync()
            (system.root / "image").unlink()
    damaged = edited(bytearray(image.getvalue()), DEFAULT_FORMAT, **fields)
    assert offsets(damaged) == [0]
    assert opened(damaged, writable=True, damaged_ok=True).misreading is None


@pytest.mark.parametrize("bit", [2, 3])
def test_a_flipped_bit_in_the_magic_number_does_not_make_a_later_variant(bit):
    assert offsets(volume(magic=SVR4.magic ^ 1 << bit)) == [0]


@pytest.mark.parametrize("start", [0, 18432])
def test_noise_with_a_possible_superblock_and_root_is_not_a_truncated_volume(start):
    fmt = Format(BSD29, PDP, 1024)
    image = edited(bytearray(random.Random(1).randbytes(300 * K)), fmt, isize=98, fsize=3_000_000)
    edited(image, fmt, nfree=0, ninode=0)
    root = DiskInode(0o40755, 2, size=32, addr=[5000] + [0] * 12)
    assert offsets(bytes(start) + place(image, fmt.inode_offset(2), fmt.pack_inode(root))) == []
