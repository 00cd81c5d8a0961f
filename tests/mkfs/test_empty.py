"""Empty volumes: formats, sizes and limits."""

import os
import sys
from contextlib import closing

import pytest

import s5fs
from s5fs.check.opening import open_volume
from s5fs.format.codec import all_formats
from s5fs.making import empty
from s5fs.probe.selection import Purpose
from tests.check.helpers import assert_clean
from tests.mkfs.helpers import ask, mkfs, noise, options_for, read_file
from tests.support import empty_image, run


@pytest.mark.parametrize("fmt", all_formats(), ids=repr)
def test_every_format_is_detected_as_what_it_is(image, fmt):
    mkfs(*options_for(fmt), image, "720K")
    volume = open_volume(image, Purpose.READ)
    with closing(volume.device):
        assert repr(volume.format) == repr(fmt)
        assert volume.superblock.fsize * fmt.block_size == 720 << 10
    assert_clean(image)


def test_defaults_label_and_summary(image):
    said = run("mkfs.s5fs", image, "-L", "sixsix", "64M").stdout
    shape = "svr4, little-endian, 64M in 1024-byte blocks"
    assert said == f"{image}: {shape}; 3/16384 inodes, 1029/65536 blocks\n"
    volume = open_volume(image, Purpose.READ)
    with closing(volume.device):
        assert volume.superblock.label == b"sixsix"
    assert ask(image, "listdir", "/") == ["lost+found"]
    assert ask(image, "stat", "/lost+found").st_size == 2048
    assert image.stat().st_size == 64 << 20
    assert image.stat().st_blocks * 512 < 8 << 20
    assert run("mkfs.s5fs", "-qF", image).stdout == ""


@pytest.mark.parametrize(("asked", "given"), [(1, 16), (16, 16), (17, 32), (65520, 65520)])
def test_inode_count_is_rounded_up(image, asked, given):
    mkfs("-N", asked, image, "5M")
    assert ask(image, "statvfs", "/").f_files == given
    assert_clean(image)


def test_owner_of_an_empty_volume(image):
    mkfs("--owner", "7:8", image, "100K")
    root = ask(image, "stat", "/")
    assert (root.st_uid, root.st_gid, root.st_mode) == (7, 8, 0o40755)


@pytest.mark.parametrize("fmt", all_formats(), ids=repr)
def test_smallest_size_is_the_one_it_names(image, fmt):
    (line,) = mkfs(*options_for(fmt), image, "1K", status=1)
    least = line.split("at least ")[1].removesuffix(" bytes")
    size = int(least[:-1]) << 10 if least.endswith("K") else int(least)
    mkfs(*options_for(fmt), image, size - 1, status=1)
    mkfs(*options_for(fmt), image, size)
    assert_clean(image)


@pytest.mark.parametrize("fmt", all_formats()[::4], ids=repr)
def test_gathered_chain_blocks_hand_out_every_block(fmt, monkeypatch):
    monkeypatch.setattr(empty, "PLAIN_BLOCKS", 120)
    volume = empty_image(fmt, blocks=1000)
    assert_clean(volume)
    data = noise(2 << 20)
    with s5fs.System(volume, True) as system:
        process = system.process()
        written = process.write(process.creat("/all"), data)
        assert process.statvfs("/").f_bfree <= 2
    assert read_file(volume, "/all") == data[:written]
    assert_clean(volume)


def test_a_huge_volume_stays_sparse(image):
    mkfs(image, "2G")
    assert image.stat().st_blocks * 512 < 100 << 20
    assert_clean(image)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("", "give a SIZE"),
        ("0", "too small"),
        ("2880", "2880 bytes is too small"),
        ("-N 9000 100K", "100K is too small for a volume with 9008 inodes"),
        ("16777217K", "the limit is 16G with 1024-byte blocks; give a smaller SIZE or a larger -b"),
        ("-b 512 9G", "the limit is 8G"),
        ("-N 65521 1G", "the limit is 65520"),
        ("-b 2048 -N 65505 1G", "the limit is 65504"),
        ("-L seventh 1M", "the label has 7 bytes; the limit is 6"),
        ("-t bsd29 -L a 1M", "bsd29 volumes have no label"),
        ("-b 4096 1M", "svr4 has no 4096-byte blocks; choose from 512, 1024, 2048"),
        ("-b 0 1M", "no 0-byte blocks"),
        ("-t xenix -b 512 1M", "xenix has no 512-byte blocks"),
        ("-t coherent --byte-order big 1M", "coherent has no big byte order; choose from pdp"),
    ],
)
def test_limits(image, arguments, words):
    (line,) = mkfs(image, *arguments.split(), status=1)
    assert line.startswith(f"mkfs.s5fs: {image}: ") and words in line
    assert not os.listdir(image.parent)


@pytest.mark.parametrize(
    "arguments",
    ["big", "-N 0 1M", "-t ext2 1M", "--owner me 1M", "--owner 0:65536 1M", "-d a -p b", "1M 2M"],
)
def test_bad_usage(image, arguments):
    (line,) = mkfs(image, *arguments.split(), status=2)
    assert "mkfs.s5fs --help" in line


def test_help_imports_nothing_slow():
    done = run(sys.executable, "-X", "importtime", "-c", "import mkfs.cli as c; c.main(['-h'])")
    assert "examples:" in done.stdout
    assert not [slow for slow in ("numpy", "construct", "s5fs.kernel") if slow in done.stderr]
