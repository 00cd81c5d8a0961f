"""Which format a volume has, sound or damaged."""

import errno
import random
import re

import pytest

from s5fs.check.opening import open_volume
from s5fs.disk.device import ReadOnlyImage
from s5fs.format.byteorder import BIG, LITTLE, PDP
from s5fs.format.codec import DiskInode, Format, all_formats
from s5fs.format.dialects import BSD29, SVR2, SVR4, V7
from s5fs.probe.selection import Purpose
from tests.support.opening import opened, refused
from tests.support.volumes import (
    DEFAULT_FORMAT,
    edited,
    place,
    superblock_of,
    volume,
    with_root,
    without_free_list,
)

every_format = pytest.mark.parametrize("fmt", all_formats(), ids=repr)
MAGIC_FORMATS = [fmt for fmt in all_formats() if fmt.dialect.magic]


def is_taken_for(fmt, image, **options):
    found = opened(image, **options).format
    return (repr(found), found.count_width) == (repr(fmt), fmt.count_width)


@every_format
@pytest.mark.parametrize("blocks", [16, 50, 100, 256, 257, 1440])
@pytest.mark.parametrize("slack", [0, 5000])
def test_a_format_is_itself_when_empty_full_or_interrupted(fmt, blocks, slack):
    image = volume(fmt, blocks, inodes=16) + bytes(slack)
    assert is_taken_for(fmt, image, writable=True)
    assert is_taken_for(fmt, without_free_list(image, fmt, clean=True), writable=True)
    assert is_taken_for(fmt, without_free_list(image, fmt, clean=False), writable=True)


@every_format
def test_large_volumes_are_themselves(fmt, tmp_path):
    """A size whose halves are both small reads as a possible one in the other alignment too."""
    image = without_free_list(volume(fmt, 16, inodes=16), fmt, clean=False)
    for blocks in (1 << 16, (1 << 16) + 40, 40 << 16, (40 << 16) + 40, (1 << 24) - 1, 1 << 24):
        with open(tmp_path / "large.img", "w+b") as file:
            file.write(edited(image, fmt, fsize=blocks))
            file.truncate(blocks * fmt.block_size)
            assert repr(open_volume(file, Purpose.READ).format) == repr(fmt)


@pytest.mark.parametrize(
    "fmt",
    [Format(SVR2, LITTLE, 512, 4), Format(SVR2, BIG, 1024, 2), Format(V7, LITTLE, 512, 4)],
    ids=repr,
)
@pytest.mark.parametrize("blocks", [80, 3000, 70000])
def test_an_unusual_count_width_is_noticed(fmt, blocks):
    assert is_taken_for(fmt, volume(fmt, blocks, inodes=16))


@every_format
@pytest.mark.parametrize("interrupted", [False, True])
def test_one_wrong_field_does_not_change_the_format(fmt, interrupted):
    rng = random.Random(repr(fmt))
    sound = volume(fmt, 200)
    if interrupted:
        without_free_list(sound, fmt, clean=False)
    for name in ("isize", "fsize", "nfree", "ninode", "tfree", "tinode", "time"):
        bits = 8 * fmt.superblock_layout.fields[name].size
        for value in (0, 1, 40, 999, 2**bits - 2, rng.getrandbits(bits)):
            if (fmt.dialect.name, name, value, interrupted) == ("coherent900", "time", 0, True):
                continue  # Every field that sets it apart from V7 would be zero.
            image = edited(sound.copy(), fmt, **{name: value})
            assert is_taken_for(fmt, image, writable=True, damaged_ok=True), (name, value)


@every_format
def test_a_wiped_root_opens_only_for_fsck(fmt):
    image = with_root(volume(fmt), fmt)
    assert re.search("root directory is damaged; .* --rescue .* 'fsck.s5fs ", str(refused(image)))
    assert is_taken_for(fmt, image, writable=True, damaged_ok=True)


@every_format
def test_with_no_other_evidence_fsck_needs_a_magic_or_the_dialect(fmt):
    image = without_free_list(volume(fmt), fmt, clean=True)
    image[fmt.inode_offset(1) :] = bytes(len(image) - fmt.inode_offset(1))
    assert is_taken_for(fmt, image, damaged_ok=True, dialect=fmt.dialect.name)
    if fmt.dialect.magic:
        assert is_taken_for(fmt, image, damaged_ok=True)
    else:
        assert "no System V filesystem" in str(refused(image, damaged_ok=True))


@every_format
@pytest.mark.parametrize("fields", [{"nlink": 1}, {"size": 50}])
def test_an_untidy_root_opens_for_reading(fmt, fields):
    image = with_root(volume(fmt), fmt, **fields)
    assert is_taken_for(fmt, image)
    assert "fsck.s5fs" in str(refused(image, writable=True))


@pytest.mark.parametrize("fmt", [f for f in MAGIC_FORMATS if f.block_size > 512], ids=repr)
@pytest.mark.parametrize("fields", [{"magic": 0}, {"type": 77}])
def test_a_wrong_signature_needs_the_dialect(fmt, fields):
    image, name = volume(fmt, **fields), fmt.dialect.name
    assert "fsck.s5fs --dialect " in str(refused(image))
    if "type" in fields:  # The magic and the place of the root tell fsck enough.
        assert is_taken_for(fmt, image, damaged_ok=True)
    else:
        assert "fsck.s5fs --dialect " in str(refused(image, writable=True, damaged_ok=True))
        assert opened(image, damaged_ok=True).format.block_size == fmt.block_size
    assert is_taken_for(fmt, image, writable=True, damaged_ok=True, dialect=name)
    assert is_taken_for(fmt, image, dialect=name)
    assert "fsck.s5fs" in str(refused(image, writable=True, dialect=name))


def test_packed_system_v_without_its_magic_is_system_iii():
    fmt = Format(SVR2, LITTLE, 512)
    image = volume(fmt, magic=0)
    assert repr(opened(image).format) == "sys3-little-512"
    assert is_taken_for(fmt, image, damaged_ok=True, dialect="svr2")


@pytest.mark.parametrize("dialect", ["svr2", "xenix", "v7", "bsd29"])
@pytest.mark.parametrize("blocks", [200, 400])
def test_a_wrong_dialect_does_not_make_a_sound_volume_a_damaged_one(dialect, blocks):
    image = volume(blocks=blocks)
    error = refused(image, writable=True, damaged_ok=True, dialect=dialect)
    assert f"not a {dialect} volume: it reads as svr4" in str(error)


def test_a_dialect_that_fits_is_obeyed():
    assert repr(opened(volume(Format(V7, BIG, 512)), dialect="system3").format) == "sys3-big-512"


def test_a_tie_that_changes_the_files_asks_for_the_dialect():
    small, large = Format(V7, PDP, 512), Format(BSD29, PDP, 1024)
    image = without_free_list(volume(large, 100, inodes=256), large, clean=True)
    other = without_free_list(volume(small, 200, inodes=64), small, clean=True)
    # V7's inode 2 and root block fall on bytes that 2.9BSD does not use.
    for start, length in ((512, 512), (1088, 64), (superblock_of(other, small).isize * 512, 512)):
        place(image, start, other[start : start + length])
    assert "--dialect" in str(refused(image))
    assert is_taken_for(small, image, dialect="v7")
    assert is_taken_for(large, image, dialect="bsd29")


@every_format
def test_a_truncated_volume_opens_for_reading_and_for_fsck(fmt):
    image = volume(fmt)[: 100 * fmt.block_size]
    error = refused(image, writable=True)
    assert f"truncated: {300 * fmt.block_size} of" in str(error)
    assert "read-only" in str(error)
    assert is_taken_for(fmt, image, writable=True, damaged_ok=True)
    with pytest.raises(OSError) as caught:
        opened(image).device.read(len(image), 512)
    assert caught.value.errno == errno.EIO


@every_format
def test_an_image_that_ends_before_the_root_is_called_truncated(fmt):
    for length in (100, 1021, 2 * fmt.block_size - 1, 3 * fmt.block_size):
        assert "truncated" in str(refused(volume(fmt)[:length]))


def test_afs_is_named_and_only_read():
    image = volume(nfree=0xFFFF)
    assert is_taken_for(DEFAULT_FORMAT, image)
    assert isinstance(refused(image, writable=True), ReadOnlyImage)
    for writable in (False, True):
        assert "SCO AFS" in str(refused(image, writable, damaged_ok=True))


@pytest.mark.parametrize("block_size", [512, 1024])
@pytest.mark.parametrize("start", [0, 50 * 512])
@pytest.mark.parametrize(
    ("fields", "name"),
    [
        ({"magic": 0xFD187E22}, "HTFS"),
        ({"type": 32}, "Interactive"),
    ],
)
def test_later_variants_are_named_and_never_opened(block_size, start, fields, name):
    image = bytes(start) + volume(Format(SVR4, LITTLE, block_size), **fields)
    for options in ({}, {"writable": True, "damaged_ok": True, "dialect": "svr4"}):
        error = refused(image, **options)
        assert name in str(error)
        assert not isinstance(error, ReadOnlyImage)


def test_a_larger_block_size_is_named():
    assert "4096-byte blocks" in str(refused(volume(Format(SVR4, BIG, 4096)), damaged_ok=True))


def test_ten_direct_addresses_are_not_taken_for_bsd29():
    fmt = Format(BSD29, PDP, 1024)
    image = volume(fmt)
    for number in (4, 5):
        addr = [*range(number * 60, number * 60 + 9), 0, 0, 0, 0]
        inode = DiskInode(0o100644, 1, size=9000, addr=addr)
        place(image, fmt.inode_offset(number), fmt.pack_inode(inode))
    assert "V7 filesystem with 1024-byte blocks" in str(refused(image))
