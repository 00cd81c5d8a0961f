"""Opening as a user meets it: refusals, images that cannot be written, and hostile ones."""

import errno
import gzip
import io
import os
import random
import struct
import sys
import tarfile

import pytest

from s5fs.check.opening import open_volume
from s5fs.disk.device import ReadOnlyImage
from s5fs.disk.hostfile import FileDevice, StreamDevice
from s5fs.format.codec import all_formats
from s5fs.format.superblock import State
from s5fs.probe.opening import describe_contents
from s5fs.probe.selection import Purpose
from tests.support.commands import run
from tests.support.media import media_folder
from tests.support.opening import opened, refused
from tests.support.tables import mbr, x86_vtoc
from tests.support.volumes import DEFAULT_FORMAT, disk, place, volume, without_free_list


def tar(old):
    archive = io.BytesIO()
    with tarfile.open(fileobj=archive, mode="w", format=tarfile.USTAR_FORMAT) as writer:
        writer.addfile(tarfile.TarInfo("name"))
    data = bytearray(archive.getvalue())
    if old:
        data[257:265], data[148:156] = bytes(8), b" " * 8
        data[148:156] = b"%6o\0 " % sum(data[:512])
    return {0: data}


LOOKALIKES = [
    ("tar", tar(old=False)),
    ("tar", tar(old=True)),
    ("cpio", {0: b"070707000001"}),
    ("cpio", {0: struct.pack("<H18xH4x2s", 0o070707, 2, b"a")}),
    ("cpio", {0: struct.pack(">H18xH4x2s", 0o070707, 2, b"a")}),
    ("Minix", {1024: struct.pack("<3H10xH", 32, 100, 1, 0x137F), 2048: b"\3"}),
    ("ext2", {1080: b"\x53\xef"}),
    ("BFS", {0: struct.pack("<3I", 0x1BADFACE, 1024, 99999)}),
    ("UFS", {9564: struct.pack("<I", 0x11954)}),
    ("UFS", {9564: struct.pack(">I", 0x11954)}),
    ("FAT", {11: struct.pack("<HBHBHHB", 512, 1, 1, 2, 224, 200, 0xF0), 512: b"\xf0\xff\xff"}),
    (
        "V6",
        {
            512: struct.pack("<HH", 4, 200),
            1024: struct.pack("<H6xH", 0o140755, 6),
            3072: struct.pack("<H14sH14s", 1, b"..", 1, b"."),
        },
    ),
]


def contents(image):
    return describe_contents(StreamDevice(io.BytesIO(image)))


@pytest.mark.parametrize(("name", "pieces"), LOOKALIKES, ids=[name for name, _ in LOOKALIKES])
def test_a_lookalike_is_named(name, pieces):
    image = disk(100 << 10, pieces)
    assert name in str(refused(image))
    assert name in str(refused(image, writable=True, damaged_ok=True, dialect="v7"))
    assert name in str(refused(gzip.compress(image), writable=True))
    assert name in contents(image)


@pytest.mark.parametrize(
    ("name", "looks_like"),
    [
        ("v6-pdp11-rk05", "V6"),
        ("tar-xenix-games", "tar"),
        ("cpio-svr42-package", "cpio"),
        ("minix", "Minix"),
        ("ext2", "ext2"),
        ("bfs", "BFS"),
    ],
)
def test_real_lookalikes_are_named(name, looks_like):
    image = (media_folder() / "not-s5" / f"{name}.img.xz").read_bytes()
    assert looks_like in str(refused(image, writable=True, damaged_ok=True))


def test_what_a_device_holds():
    assert contents(volume()) == contents(bytes(9216) + volume()) == "a System V filesystem"
    assert contents(gzip.compress(b"text")) == "a gzip file"
    assert contents(disk(1 << 20, {0: mbr((7, 64, 1000))})) == "a partition table (MBR)"
    for unknown in (b"", bytes(1 << 20), random.Random(1).randbytes(1 << 20)):
        assert contents(unknown) is None


def test_missing_and_empty_images(tmp_path):
    with pytest.raises(FileNotFoundError):
        open_volume(tmp_path / "missing", Purpose.WRITE)
    assert "empty" in str(refused(b""))


@pytest.mark.parametrize("mode", ["rb", "a+b"])
def test_a_file_object_that_cannot_be_written_in_place(mode, tmp_path):
    (tmp_path / "image").write_bytes(volume())
    with open(tmp_path / "image", mode) as file:
        with pytest.raises(ReadOnlyImage):
            open_volume(file, Purpose.WRITE)
        assert open_volume(file, Purpose.READ).offset == 0


@pytest.mark.parametrize("code", [errno.EACCES, errno.EROFS])
def test_only_a_volume_is_reported_as_read_only(code, tmp_path, monkeypatch):
    """The host's refusal is simulated, as no file is closed to the superuser."""
    open_file = FileDevice.open

    def protected(path, writable):
        if writable:
            raise OSError(code, os.strerror(code), path)
        return open_file(path, writable)

    monkeypatch.setattr(FileDevice, "open", protected)
    for image, expected in ((volume(), (True, code)), (bytes(9000), (False, errno.EINVAL))):
        (tmp_path / "image").write_bytes(image)
        with pytest.raises(OSError) as caught:
            open_volume(tmp_path / "image", Purpose.WRITE)
        assert (isinstance(caught.value, ReadOnlyImage), caught.value.errno) == expected


def test_a_refusal_leaves_no_descriptor_open(tmp_path):
    packed = gzip.compress(volume())
    before = len(os.listdir("/dev/fd"))
    for image in (b"", volume()[:50_000], volume() * 2, packed, packed[:99], b"IMD 1"):
        (tmp_path / "image").write_bytes(image)
        with pytest.raises(OSError):
            open_volume(tmp_path / "image", Purpose.WRITE)
    assert len(os.listdir("/dev/fd")) == before


def test_the_superblock_is_the_one_found_under_the_lock():
    class ClosedMeanwhile(StreamDevice):
        def lock(self, offset, length, exclusive):
            self.write(0, volume())

    image = io.BytesIO(without_free_list(volume(), DEFAULT_FORMAT, clean=False))
    assert open_volume(ClosedMeanwhile(image), Purpose.WRITE).superblock.state is State.CLEAN


def test_opening_does_without_numpy(tmp_path):
    (tmp_path / "image").write_bytes(bytes(7 * 512) + volume())
    script = (
        "import sys; from s5fs.check.opening import Purpose, open_volume;"
        "print(open_volume(sys.argv[1], Purpose.READ).offset, 'numpy' in sys.modules)"
    )
    assert run(sys.executable, "-c", script, tmp_path / "image").stdout == "3584 False\n"


@pytest.mark.parametrize("fmt", all_formats(), ids=repr)
def test_mutated_disks_open_or_are_refused(fmt):
    rng, start = random.Random(repr(fmt)), 40 * 512
    table = {0: mbr((0x63, 1, 500)), 30 * 512: x86_vtoc([(2, 40, 400)])}
    sound = disk(0, table | {start: volume(fmt, 80, 16)})
    assert opened(sound).offset == start
    for _ in range(25):
        image = sound[: rng.choice((len(sound), rng.randrange(len(sound))))]
        for _ in range(rng.choice((1, 5, 50))):
            at = rng.choice((446, 30 * 512 + 80, start + 512, start + 2 * fmt.block_size))
            place(image, at + rng.randrange(128), rng.randbytes(1))
        try:
            found = opened(image, rng.random() < 0.5, damaged_ok=rng.random() < 0.5)
            assert found.offset + found.device.size <= len(image)
        except OSError as error:
            assert error.filename and "\n" not in str(error)


def test_a_dialect_does_not_make_a_volume_of_data_behind_a_boot_track():
    image = place(bytearray(100_000), 9216 + 512, struct.pack("<HI", 5, 100))
    assert "no System V filesystem" in str(refused(image, dialect="v7", damaged_ok=True))
