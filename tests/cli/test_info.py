"""`s5fs info`, on our own volumes and on the historical disks."""

import gzip
import json
from dataclasses import asdict
from unittest.mock import ANY

import pytest

from s5fs.check.opening import open_volume
from s5fs.library.inventory import describe_image
from s5fs.probe.selection import Purpose, Selection
from tests.support.commands import refusal, run
from tests.support.media import media_folder
from tests.support.tables import mbr
from tests.support.volumes import DEFAULT_FORMAT, disk, volume, with_root

# Offset, dialect, byte order, block size, blocks, state, free blocks and free inodes.
HISTORICAL = {
    "svr3-3b2-diags.img": [(9216, "svr4", "big", 1024, 702, "clean", 16, 132)],
    "svr42-consensys-boot1.img": [(15360, "svr4", "little", 512, 2370, "clean", 80, 20)],
    "svr42-consensys-boot1-modified.img": [(15360, "svr4", "little", 512, 2370, "unclean", 80, 20)],
    "svr42-consensys-espcp-1k.img": [(0, "svr4", "little", 1024, 1422, "clean", 523, 649)],
    "svr42-consensys-espcp-1k.imd": [(0, "svr4", "little", 1024, 1422, "clean", 523, 649)],
    "svr2-microport-at-boot.img": [(15360, "svr2", "little", 1024, 1060, "unclean", 46, 19)],
    "pcix-1.0-maint.img": [(0, "svr2", "little", 512, 630, "unknown", 237, 146)],
    "uniplus-lisa-zork-src.img": [(0, "svr2", "big", 512, 800, "unknown", 2, 195)],
    "uniplus-lisa-zork-src.dc42": [(0, "svr2", "big", 512, 800, "unknown", 2, 195)],
    "unixpc-3b1-diag.img": [(35840, "unixpc", "big", 1024, 365, "unknown", 198, 73)],
    "xenix-sco86-2.1.3-n2.img": [(0, "xenix", "little", 1024, 284, "clean", 11, 7)],
    "xenix-sco286-2.1.3-n1-damaged.img": [(0, "xenix", "little", 1024, 284, "clean", 0, 15)],
    "xenix-sco386-2.3.4-n1.img": [(0, "xenix", "little", 1024, 1440, "clean", 243, 8)],
    "coherent-4.2.10-d1.img": [(0, "coherent", "pdp", 512, 2880, "unknown", 136, 53)],
    "coherent-4.2.10-d2.img": [(0, "coherent", "pdp", 512, 2880, "unknown", 44, 16)],
    "zeus-s8000-tmp.img": [(0, "v7", "big", 512, 6000, "unknown", 5747, 1917)],
    "v7-pdp11-rp04.img": [
        (0, "v7", "pdp", 512, 5000, "unknown", 1274, 1376),
        (9416704, "v7", "pdp", 512, 153406, "unknown", 130595, 47024),
    ],
    # Two more than its free chain holds: they belong to no file.
    "bsd29-pdp11-rl02.img": [(0, "bsd29", "pdp", 1024, 10240, "unknown", 641, 4734)],
}
COLUMNS = ("offset", "dialect", "byte_order", "block_size", "blocks", "state")


@pytest.fixture
def info(tmp_path):
    def info(image, *options):
        (tmp_path / "disk.img").write_bytes(image)
        return run("s5fs", "info", *options, "disk.img", cwd=tmp_path).stdout

    return info


@pytest.mark.parametrize("name", HISTORICAL)
def test_historical_disks(name):
    volumes = asdict(describe_image(str(media_folder() / f"{name}.xz"), Selection())[0])["volumes"]
    keys = (*COLUMNS, "free_blocks", "free_inodes")
    assert [tuple(found[key] for key in keys) for found in volumes] == HISTORICAL[name]
    assert not any(found["problem"] for found in volumes)


def test_json_counts_use_and_ignores_the_stored_totals(info):
    stale = volume(tfree=1, tinode=1, fname=b"usr\0\0\0", fpack=b"pack1\0")
    image = disk(1 << 20, {0: mbr((0x63, 64, 800), (6, 1000, 9)), 32768: stale, 512000: b"07070"})
    assert json.loads(info(gzip.compress(image), "--json")) == {
        "image": "disk.img",
        "size": 1 << 20,
        "containers": ["gzip"],
        "comment": None,
        "dump_date": None,
        "sector_order": None,
        "remapped_sectors": 0,
        "unreadable_sectors": 0,
        "details": [],
        "read_only": ANY,
        "partition_table": "MBR",
        "volumes": [
            {
                "number": 1,
                "offset": 32768,
                "dialect": "svr4",
                "system": DEFAULT_FORMAT.dialect.title,
                "byte_order": "little",
                "block_size": 1024,
                "label": "usr",
                "pack_name": "pack1",
                "date": "1992-03-07T20:26:40Z",
                "state": "clean",
                "size": 409600,
                "blocks": 400,
                "data_blocks": 394,
                "used_blocks": 3,
                "free_blocks": 391,
                "inodes": 64,
                "used_inodes": 3,
                "free_inodes": 61,
                "guess": None,
                "misreading": None,
                "problem": None,
            }
        ],
        "empty_partitions": [],
        "other_contents": [{"offset": 512000, "description": "a cpio archive"}],
    }


def test_text_lists_every_volume_or_the_chosen_one(info):
    image = volume(fname=b"\x1b[2J\xff\0") + volume()
    text = info(image)
    for part in ("volume 1", "volume 2", "409600", r"\x1b[2J\xff", "3 of 394 used", "1992-03-07"):
        assert part in text
    assert "volume 1" not in info(image, "--volume", "2")
    assert "409600" in info(image, "--offset", "400K")


def test_damaged_volumes_are_listed_with_their_problem(info):
    image = with_root(volume(), DEFAULT_FORMAT) + volume(isize=0) + volume()[:100_000]
    problems = [found["problem"] for found in json.loads(info(image, "--json"))["volumes"]]
    assert problems[0].startswith("the root directory is damaged; read it with --rescue")
    assert problems[0].endswith("run 'fsck.s5fs --volume 1 disk.img'")
    assert "sizes in the superblock" in problems[1]
    assert "truncated" in problems[2]
    assert "cannot be counted" in info(image)


def test_a_volume_that_is_in_use_is_described(tmp_path):
    (tmp_path / "disk.img").write_bytes(volume())
    held = open_volume(tmp_path / "disk.img", Purpose.WRITE)
    assert "svr4" in run("s5fs", "info", tmp_path / "disk.img").stdout
    held.device.close()


def test_an_image_with_no_volume_is_refused(tmp_path):
    (tmp_path / "disk.img").write_bytes(bytes(9000))
    done = run("s5fs", "info", "--json", tmp_path / "disk.img", status=1)
    facts = json.loads(done.stdout)
    assert facts["volumes"] == []
    assert "no System V filesystem" in facts["problem"] and facts["problem"] in done.stderr
    assert "No such file" in refusal("s5fs", "info", tmp_path / "missing")


def test_a_dump_with_no_volume_still_tells_of_itself(tmp_path):
    header = b"IMD 1.18:  5/03/2011 14:02:09\r\nbackup 2\r\n\x1b[2Jof 3\r\n\x1a"
    track = bytes([5, 0, 0, 9, 2, *range(1, 10)]) + b"\2\xf6" * 9
    (tmp_path / "d.imd").write_bytes(header + track)
    done = run("s5fs", "info", "d.imd", cwd=tmp_path, status=1)
    assert done.stdout.splitlines()[-3:] == [
        "  dumped on 2011-03-05 14:02:09",
        "  comment: backup 2",
        "  comment: \\x1b[2Jof 3",
    ]
    facts = json.loads(run("s5fs", "info", "--json", "d.imd", cwd=tmp_path, status=1).stdout)
    assert (facts["containers"], facts["dump_date"]) == (["ImageDisk"], "2011-03-05T14:02:09")
    assert facts["comment"].startswith("backup 2\n") and facts["problem"] in done.stderr
