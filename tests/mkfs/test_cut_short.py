"""A volume that mkfs was writing in place keeps its number, so the same command finishes it."""

import io
import lzma
from itertools import pairwise

import pytest

import s5fs
from s5fs.disk.device import SECTOR
from s5fs.disk.recorder import Barrier
from s5fs.format.byteorder import LITTLE, PDP
from s5fs.format.codec import Format
from s5fs.format.dialects import COHERENT, V7, XENIX
from tests.support.contents import noise
from tests.support.host import ROOT
from tests.support.in_process import inside, mkfs
from tests.support.power_cuts import RecordedDisk
from tests.support.tables import mbr
from tests.support.trees import write_files
from tests.support.volumes import DEFAULT_FORMAT, SOME_TIME, disk, volume

K = 1024
XENIX_FORMAT, V7_FORMAT = Format(XENIX, LITTLE, 1024), Format(V7, PDP, 512)


def with_boot(fmt):
    room = fmt.dialect.superblock_offset
    return b"B" * room + volume(fmt)[room:]


def partitioned(fmt):
    edges = 32 * K, 432 * K, 832 * K
    table = mbr(*((0x63, a // SECTOR, (b - a) // SECTOR) for a, b in pairwise(edges)))
    return disk(832 * K, {0: table, 32 * K: with_boot(fmt), 432 * K: volume()}), 1


def between_two_others(fmt):
    return volume() + noise(20 * K) + with_boot(fmt) + noise(20 * K) + volume(), 2


def with_the_table_in_its_boot_block(fmt):
    table = mbr((0x09, 800, 800))
    return disk(800 * K, {0: table + volume(fmt)[SECTOR:], 400 * K: volume()}), 1


def cuts(before, events):
    """The disk after each write, and with just one sector landed since the last barrier."""
    image, durable = bytearray(before), before
    for event in events:
        if isinstance(event, Barrier):
            durable = bytes(image)
            continue
        yield durable[: event.offset] + event.data[:SECTOR] + durable[event.offset + SECTOR :]
        image[event.offset : event.offset + len(event.data)] = event.data
        yield bytes(image)


class Recorded(io.BytesIO):
    """An image whose writes and barriers go to `events`."""

    def __init__(self, image):
        super().__init__(image)
        self.disk = RecordedDisk(image)

    def write(self, data):
        self.disk.write(self.tell(), data)
        return super().write(data)

    def flush(self):
        self.disk.barrier()


@pytest.mark.parametrize(
    ("layout", "old", "dialect"),
    [
        (partitioned, XENIX_FORMAT, None),
        (partitioned, DEFAULT_FORMAT, "xenix"),
        (between_two_others, V7_FORMAT, None),
        (between_two_others, XENIX_FORMAT, "coherent"),
        (with_the_table_in_its_boot_block, Format(COHERENT, PDP, 512), None),
    ],
)
def test_the_same_command_finishes_the_job_after_any_cut(layout, old, dialect, tmp_path):
    before, number = layout(old)
    before = bytes(before)
    tree = write_files(tmp_path / "tree", {"file": b"new"})
    options = {"volume": number, "dialect": dialect, "source": tree, "force": True}
    offsets = [each.offset for each in s5fs.volumes(io.BytesIO(before))]
    whole = Recorded(before)
    s5fs.mkfs(whole, time=SOME_TIME, **options)
    states = set(cuts(before, whole.disk.events))
    assert len(offsets) > number and len(states) > 10
    for state in states:
        image = io.BytesIO(state)
        listed = s5fs.volumes(image)
        assert [each.offset for each in listed] == offsets
        is_whole = state in (before, whole.getvalue())
        assert (listed[number - 1].state != "unfinished") == is_whole
        s5fs.mkfs(image, time=SOME_TIME, **options)
        assert image.getvalue() == whole.getvalue()


@pytest.fixture
def unfinished(target):
    """Two volumes. A mkfs of the first was cut short after it had zeroed the inode list."""
    target.write_bytes(lzma.decompress((ROOT / "images/frozen/unfinished.img.xz").read_bytes()))
    return target


def test_nothing_else_opens_an_unfinished_volume(unfinished):
    for options in {}, {"rescue": True}, {"writable": True, "as_is": True}:
        with pytest.raises(s5fs.ImageError, match="was cut short"):
            s5fs.System(unfinished, volume=1, **options)
    assert inside("ls", "--volume", 2, unfinished) == (b"lost+found\n", "")


def test_only_the_unfinished_volume_itself_needs_no_force(unfinished):
    assert "use -F" in mkfs(unfinished, status=1)[0]
    mkfs("--time", "disk", "--volume", 1, unfinished)
    assert s5fs.volumes(unfinished)[0].date == "1992-03-07T20:26:41Z"


@pytest.mark.parametrize("words", [b"svr4 little 1024", b"svr9 little 1024 4 400 1 0", b"\xff"])
def test_a_damaged_mark_is_only_a_lost_superblock(words):
    mark = b"\xb5 mkfs.s5fs has not finished this volume: " + words
    image = io.BytesIO(volume()[:512] + mark.ljust(512, b"\0") + volume()[1024:])
    assert s5fs.volumes(image)[0].state != "unfinished"
