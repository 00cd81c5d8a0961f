"""The overlay of a draft: a sound volume, no write, and every loss owned up to."""

import errno
import io

import pytest

import s5fs
from s5fs.check.findings import PROBLEMS
from s5fs.check.rescue import open_rescued
from s5fs.disk.device import SECTOR, UnreadableSector
from s5fs.disk.hostfile import StreamDevice
from s5fs.probe.selection import Selection
from tests.support.damage import CASES
from tests.support.reading import files, warned
from tests.support.sample import BLOCKS, FORMATS, Disk

NO_ROOM = "orphan_on_a_full_disk", "orphan_and_no_slot_anywhere"
COST_NOTHING = {"link-count-low", "wrong-dotdot", "image-short"}


class Scratched(StreamDevice):
    def __init__(self, disk, *offsets):
        super().__init__(disk.image)
        self._bad = [offset - offset % SECTOR for offset in offsets]

    def read(self, offset, length):
        if any(offset - SECTOR < bad < offset + length for bad in self._bad):
            raise UnreadableSector(self.name, "unreadable", errno.EIO)
        return super().read(offset, length)


def rescue(disk, device=None):
    """The volume, and the files that it shows."""
    volume = open_rescued(device or disk.image, disk.selection or Selection())
    return volume, files(io.BytesIO(volume.device.salvage(0, volume.device.size)[0]))


def ranges(volume, disk, path):
    return [(loss.start, loss.end) for loss in volume.losses.get(disk.number(path), ())]


@pytest.mark.parametrize("name", [name for name in CASES if name not in NO_ROOM])
def test_a_rescue_shows_what_a_repair_would_keep_and_owns_up(name):
    """The formats take turns."""
    formats = [fmt for fmt in FORMATS if CASES[name].needs(fmt)]
    disk = Disk(formats[list(CASES).index(name) % len(formats)])
    CASES[name](disk)
    damaged = disk.image.getvalue()
    with warned("wiped", when="indirect-wiped" in CASES[name].codes):
        volume, shown = rescue(disk)
    assert (shown, disk.image.getvalue()) == (disk.expected, damaged)
    serious = {code for code in CASES[name].codes if not PROBLEMS[code].preen}
    if serious - COST_NOTHING - {"indirect-wiped"}:  # Whoever reads the file sees that one.
        assert volume.losses


@pytest.mark.parametrize("fmt", FORMATS, ids=repr)
def test_a_sound_volume_and_a_crashed_one_have_no_losses(fmt):
    disk = Disk(fmt)
    volume, shown = rescue(disk)
    assert (volume.losses, volume.nameless, shown) == ({}, set(), disk.expected)
    for name in ("file_open_when_it_was_removed", "count_too_high"):
        CASES[name](disk)
    disk.change("/big2", size=5)
    disk.unname("/zero")
    disk.interrupt()
    volume, _ = rescue(disk)
    assert (volume.losses, volume.nameless) == ({}, set())


@pytest.mark.parametrize("name", NO_ROOM)
def test_a_full_volume_gives_up_no_file(name):
    disk = Disk()
    sound = {data for data in disk.expected.values() if isinstance(data, bytes)}
    CASES[name](disk)
    volume, shown = rescue(disk)
    assert sound <= set(shown.values())
    assert [f"/lost+found/{number:06d}" in shown for number in volume.nameless] == [True]


def test_a_full_volume_has_room_for_a_root_and_for_copies():
    disk = Disk()
    disk.fill()
    disk.change("/zero", **disk.inode("/big")._asdict())
    root = disk.inode("/").addr[0]
    disk.write(root * disk.block_size, bytes(disk.block_size))
    disk.change(1, size=disk.block_size, addr=[root, *[0] * 12])
    disk.wipe("/")
    _, shown = rescue(disk)
    assert list(shown.values()).count(disk.expected["/big"]) == 2


def test_losses_have_their_byte_ranges():
    disk = Disk()
    size = disk.block_size
    for name in (
        "address_past_the_volume",
        "data_block_in_two_files",
        "indirect_block_overwritten",
    ):
        CASES[name](disk)
    disk.wipe("/a/b/deep")
    volume, _ = rescue(disk)
    assert ranges(volume, disk, "/a/two") == ranges(volume, disk, "/sparse") == [(size, 2 * size)]
    assert ranges(volume, disk, "/a/one") == [(0, size)]
    assert ranges(volume, disk, "/big") == [(10 * size, 14 * size + 5)]
    assert "deep" in volume.losses[disk.number("/a/b")][0].reason
    assert len(volume.losses) == 5


def test_unreadable_metadata_is_lost_and_unreadable_data_stays_unreadable():
    disk = Disk()
    size = disk.block_size
    blocks = disk.inode("/big").addr[10], disk.inode("/d").addr[0], disk.inode("/a/two").addr[1]
    device = Scratched(disk, disk.format.inode_offset(60), *(block * size for block in blocks))
    with warned("/big: indirect block"):
        volume, _ = rescue(disk, device)
    assert ranges(volume, disk, "/big") == [(10 * size, 14 * size + 5)]
    assert ranges(volume, disk, "/d")
    assert "8 inodes are unreadable" in [loss.reason for loss in volume.losses[0]]
    assert volume.device.salvage(0, volume.device.size)[1] == [blocks[2] * size]
    with s5fs.System(device, rescue=True) as system:
        sh = system.process()
        with warned("an indirect block is unreadable"), sh.file("/big", "rb") as file:
            assert file.read() == disk.expected["/big"][: 10 * size] + bytes(4 * size + 5)
        with pytest.raises(UnreadableSector), sh.file("/a/two", "rb") as file:
            file.read()


@pytest.mark.parametrize("total", [None, 0], ids=["borne out", "not borne out"])
def test_what_lies_past_the_end_of_the_image_is_named(total):
    disk = Disk()
    disk.point("/a/two", 1, BLOCKS - 1)
    disk.unname("/a/one")
    disk.image.truncate(100 * disk.block_size)
    if total is not None:
        disk.set(tfree=total)
    volume, shown = rescue(disk)
    assert ranges(volume, disk, "/a/two") == [(disk.block_size, 2 * disk.block_size)]
    assert shown[f"/lost+found/{disk.number('/a/one'):06d}"] == disk.expected["/a/one"]


def test_a_block_that_is_free_too_is_in_doubt():
    disk = Disk()
    disk.point("/a/two", 2, disk.free_blocks()[7])
    assert ranges(rescue(disk)[0], disk, "/a/two") == [(2 * disk.block_size, 3 * disk.block_size)]
