"""Empty volumes: formats, sizes and limits."""

import os
from contextlib import closing

import pytest

import s5fs
from s5fs.check.opening import open_volume
from s5fs.format.codec import all_formats
from s5fs.making import empty
from s5fs.probe.selection import Purpose
from tests.support.checking import assert_clean
from tests.support.commands import run
from tests.support.contents import noise
from tests.support.in_process import mkfs, options_for
from tests.support.reading import ask, read_file
from tests.support.volumes import empty_image


@pytest.mark.parametrize("fmt", all_formats(), ids=repr)
def test_every_format_is_detected_as_what_it_is(target, fmt):
    mkfs(*options_for(fmt), target, "720K")
    volume = open_volume(target, Purpose.READ)
    with closing(volume.device):
        assert repr(volume.format) == repr(fmt)
        assert volume.superblock.fsize * fmt.block_size == 720 << 10
    assert_clean(target)


def test_defaults_label_and_summary(target):
    said = run("mkfs.s5fs", target, "-L", "sixsix", "64M").stdout
    shape = "svr4, little-endian, 64M in 1024-byte blocks"
    assert said == f"{target}: {shape}; 3/16384 inodes, 1029/65536 blocks\n"
    volume = open_volume(target, Purpose.READ)
    with closing(volume.device):
        assert volume.superblock.label == b"sixsix"
    assert ask(target, "listdir", "/") == ["lost+found"]
    assert ask(target, "stat", "/lost+found").st_size == 2048
    assert target.stat().st_size == 64 << 20
    assert target.stat().st_blocks * 512 < 8 << 20
    assert run("mkfs.s5fs", "-qF", target).stdout == ""


@pytest.mark.parametrize(("asked", "given"), [(1, 16), (16, 16), (17, 32), (65520, 65520)])
def test_inode_count_is_rounded_up(target, asked, given):
    mkfs("-N", asked, target, "5M")
    assert ask(target, "statvfs", "/").f_files == given
    assert_clean(target)


def test_owner_of_an_empty_volume(target):
    mkfs("--owner", "7:8", target, "100K")
    root = ask(target, "stat", "/")
    assert (root.st_uid, root.st_gid, root.st_mode) == (7, 8, 0o40755)


@pytest.mark.parametrize("fmt", all_formats(), ids=repr)
def test_smallest_size_is_the_one_it_names(target, fmt):
    (line,) = mkfs(*options_for(fmt), target, "1K", status=1)
    least = line.split("at least ")[1].removesuffix(" bytes")
    size = int(least[:-1]) << 10 if least.endswith("K") else int(least)
    mkfs(*options_for(fmt), target, size - 1, status=1)
    mkfs(*options_for(fmt), target, size)
    assert_clean(target)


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


def test_a_huge_volume_stays_sparse(target):
    mkfs(target, "2G")
    assert target.stat().st_blocks * 512 < 100 << 20
    assert_clean(target)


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
def test_limits(target, arguments, words):
    (line,) = mkfs(target, *arguments.split(), status=1)
    assert line.startswith(f"mkfs.s5fs: {target}: ") and words in line
    assert not os.listdir(target.parent)


@pytest.mark.parametrize(
    "arguments",
    ["big", "-N 0 1M", "-t ext2 1M", "--owner me 1M", "--owner 0:65536 1M", "-d a -p b", "1M 2M"],
)
def test_bad_usage(target, arguments):
    (line,) = mkfs(target, *arguments.split(), status=2)
    assert "mkfs.s5fs --help" in line
