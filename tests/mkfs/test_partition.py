"""`--volume`, `--offset`, `--boot` and `--time`."""

from itertools import pairwise

import pytest

from s5fs.format.byteorder import BIG
from s5fs.format.codec import Format
from s5fs.format.dialects import SVR2
from s5fs.probe.selection import Selection
from tests.support.checking import assert_clean
from tests.support.contents import noise
from tests.support.in_process import mkfs
from tests.support.opening import opened
from tests.support.reading import ask
from tests.support.tables import mbr
from tests.support.trees import write_files
from tests.support.volumes import disk, volume

K = 1024
OLD = Format(SVR2, BIG, 512)
FIRST, SECOND, EMPTY, END = 32 * K, 432 * K, 732 * K, 1032 * K


@pytest.fixture
def hard(target):
    """Two volumes, of which the second does not fill its partition, and an empty partition."""
    edges = FIRST, SECOND, EMPTY, END
    table = mbr(*((0x63, a // 512, (b - a) // 512) for a, b in pairwise(edges)))
    second = b"boot code" + volume(OLD)[9:]
    target.write_bytes(
        disk(END + 8 * K, {0: table, FIRST: volume(), SECOND: second, END: noise(8 * K)})
    )
    return target


def changed_only(image, before, start, end):
    after = image.read_bytes()
    return (after[:start], after[end:]) == (before[:start], before[end:]) and after != before


def test_a_volume_is_replaced_in_its_own_format_and_nothing_else_changes(hard, tmp_path):
    before = hard.read_bytes()
    assert "use -F" in mkfs("--volume", 2, hard, status=1)[0]
    mkfs("-F", "--volume", 2, "-d", write_files(tmp_path / "t", {"a": noise(250 * K)}), hard)
    assert changed_only(hard, before, SECOND + 512, EMPTY)
    found = opened(hard.read_bytes(), volume=2)
    assert (repr(found.format), found.superblock.fsize) == (repr(OLD), (EMPTY - SECOND) // 512)
    assert_clean(hard, Selection(2))


def test_an_empty_partition_is_reached_by_its_offset(hard):
    before = hard.read_bytes()
    assert str(EMPTY) in mkfs("--volume", 3, hard, status=1)[0]
    mkfs("-t", "coherent", "--offset", EMPTY, hard)
    assert changed_only(hard, before, EMPTY, END)
    assert opened(hard.read_bytes(), volume=3).format.dialect.name == "coherent"


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["--volume", 2, "301K"], "the partition has only 300K"),
        (["--volume", 2, "-b", 4096], "svr2 has no 4096-byte blocks"),
        (["--offset", 0], "no partition starts at offset 0"),
        (["--offset", FIRST + 512], "no partition starts"),
        (["--offset", "9M"], "outside the image"),
    ],
)
def test_a_refusal_changes_nothing(hard, arguments, words):
    before = hard.read_bytes()
    (line,) = mkfs("-F", hard, *arguments, status=1)
    assert words in line and hard.read_bytes() == before


def test_with_no_table_a_volume_keeps_its_size_and_its_neighbours(target):
    before = volume() + noise(100 * K) + volume(OLD)
    target.write_bytes(before)
    assert "inside what starts at offset 0" in mkfs("-F", "--offset", "8K", target, status=1)[0]
    assert "has only 500K" in mkfs("-F", "--volume", 1, target, "501K", status=1)[0]
    mkfs("-F", "--volume", 1, target)
    assert changed_only(target, before, 0, 400 * K)


def test_a_boot_block_and_a_date(target, tmp_path):
    tree = write_files(tmp_path / "t", {"boot": noise(1024), "large": noise(1025)})
    options = "-t", "xenix", "--time", "@700000000", "-d", tree, target
    assert "boot area of 1024" in mkfs("--boot", tree / "large", *options, status=1)[0]
    mkfs("--boot", tree / "boot", *options)
    assert target.read_bytes()[:1024] == noise(1024)
    assert ask(target, "stat", "/boot").st_mtime == 700_000_000
    assert opened(target.read_bytes()).superblock["time"] == 700_000_000


def test_a_dash_is_never_a_file(tmp_path):
    assert "standard output" in mkfs("-", "1M", status=1)[0]
    assert not list(tmp_path.iterdir())
