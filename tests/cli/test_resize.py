"""`s5fs resize`: where a volume may grow, and that no cut can harm it."""

import errno
import os
import re
import shutil
import stat
import struct
from pathlib import Path

import pytest

import s5fs
from s5fs.check.checker import Mode
from s5fs.cli.main import main
from s5fs.disk.hostfile import FileDevice
from s5fs.disk.recorder import Write
from s5fs.format.codec import Format, all_formats
from s5fs.format.dialects import COHERENT, DIALECTS, UNIX_PC, XENIX
from s5fs.kernel.storage import growth
from s5fs.library.process import user_of
from s5fs.probe.room import room_of
from s5fs.probe.selection import Selection
from tests.support.calls import write
from tests.support.checking import assert_clean, codes, fsck
from tests.support.commands import run, shell
from tests.support.contents import sha256, text
from tests.support.host import require
from tests.support.in_process import call, inside
from tests.support.media import manifest, unpack_media
from tests.support.opening import opened
from tests.support.power_cuts import HARMLESS_FINDINGS, RecordedDisk, crash_states
from tests.support.reading import ask, files
from tests.support.sample import BLOCKS, Disk, saved
from tests.support.tables import home_block, mbr, x86_vtoc
from tests.support.volumes import SOME_TIME, disk, edited, superblock_of, volume

K, M = 1 << 10, 1 << 20
IMAGE = Path("disk.img")
USUAL = {name: Format(row, row.orders[0], row.block_sizes[0]) for name, row in DIALECTS.items()}


def resize(*arguments, status=0):
    return call(main, "resize", IMAGE, *arguments, status=status)


def refused(*arguments):
    before = IMAGE.read_bytes()
    (line,) = resize(*arguments, status=1)
    assert IMAGE.read_bytes() == before
    return line


@pytest.mark.parametrize("fmt", all_formats(), ids=repr)
def test_all_the_new_blocks_can_be_used(fmt, monkeypatch):
    monkeypatch.setattr(growth, "_BLOCKS_AT_ONCE", 128)
    sample = Disk(fmt)
    free = ask(saved(sample), "statvfs", "/").f_bfree
    resize((BLOCKS + 300) * fmt.block_size + 100)
    assert IMAGE.stat().st_size == (BLOCKS + 300) * fmt.block_size
    assert_clean(IMAGE)
    with s5fs.System(IMAGE, True, barriers=False) as system:
        process = system.process()
        assert process.statvfs("/").f_bfree == free + 300
        write(process, "/zero", b"\1" * (2 * M))
        assert process.statvfs("/").f_bfree <= 2
    assert files(IMAGE) | {"/zero": b""} == sample.expected


class GrowingDisk(RecordedDisk):
    can_resize = True

    def resize(self, size):
        assert not self.events, "the image is made longer first, and durably"
        super().resize(size)


@pytest.mark.parametrize(
    ("name", "full"), [*((name, False) for name in USUAL), ("coherent", True), ("v7", True)]
)
def test_a_cut_at_any_write_loses_nothing_and_allows_a_second_try(name, full):
    fmt = USUAL[name]
    sample = Disk(fmt)
    if full:
        with s5fs.System(sample.image, True) as system:
            write(system.process(), "/zero", text("full", M))
        sample.refresh()
    before, blocks = sample.image.getvalue(), BLOCKS + 2 * fmt.dialect.batch_length
    device = GrowingDisk(before)
    with s5fs.System(device, True) as system:
        growth.grow(user_of(system.process()).root.volume, blocks, lambda amount: None)
    sizes = set()
    for state in set(map(bytes, crash_states(before.ljust(device.size, b"\0"), device.events))):
        cut = RecordedDisk(state)
        assert set(codes(fsck(cut, Mode.PREEN, force=False))) <= HARMLESS_FINDINGS
        assert_clean(cut)
        assert files(cut) == sample.expected
        assert room_of(opened(cut.image)).size == device.size
        sizes.add(superblock_of(cut.image, fmt).fsize)
    assert sizes == {BLOCKS, blocks}


def partitioned(kind):
    """A disk, and the start and the room of a volume of 200K on it. Swap space is blank."""
    if kind == "slice":
        slices = [(5, 63, 8000), (2, 200, 1000), (3, 1200, 1000), (4, 200, 3000)]
        table = {0: mbr((0x63, 63, 8000)), (63 + 29) * 512: x86_vtoc(slices)}
        start, room, fmt = 200 * 512, 500 * K, USUAL["svr4"]
    elif kind == "division":
        divvy = struct.pack("<H6I", 0x1234, 0, 450, 450, 500, 0, 2900)
        table = {0: mbr((2, 17, 6000)), (17 + 42) * 512: divvy}
        start, room, fmt = 17 * 512 + 68 * K, 450 * K, USUAL[XENIX.name]
    elif kind == "label":
        table = {0: home_block(128, 4, 16, [0, 4, 20, 90])}
        start, room, fmt = 160 * K, 560 * K, USUAL[UNIX_PC.name]
    else:
        table = {0: mbr((9, 17, 1200), (10, 1217, 1000))}
        start, room, fmt = 17 * 512, 600 * K, USUAL[COHERENT.name]
    pieces = {start: volume(fmt, 200 * K // fmt.block_size), start + 300 * K: b"left over"}
    return disk(4 * M, table | pieces), start, room


@pytest.mark.parametrize("by_offset", [False, True])
@pytest.mark.parametrize("kind", ["slice", "division", "label", "partition"])
def test_a_volume_reaches_the_end_of_its_partition_and_no_further(kind, by_offset):
    before, start, room = partitioned(kind)
    IMAGE.write_bytes(before)
    choice = ["--offset", start] * by_offset
    assert f"cannot grow past {room >> 10}K: its partition ends" in refused(room + K, *choice)
    resize("max", *choice)
    after = IMAGE.read_bytes()
    assert (after[:start], after[start + room :]) == (before[:start], before[start + room :])
    grown = opened(after)
    assert grown.superblock.fsize * grown.format.block_size == room
    assert_clean(IMAGE)


@pytest.mark.parametrize(
    "pieces",
    [
        {0: volume(), 900 * K: b"swap space, with no table to say so"},
        {0: volume(), 600 * K: volume()},
        {0: mbr((0x52, 17, 2000)), 17 * 512: volume(), 900 * K: b"a slice of an unknown table"},
    ],
)
def test_nothing_grows_towards_unknown_data(pieces):
    IMAGE.write_bytes(disk(M, pieces))
    assert "past 400K: something else follows it, at byte" in refused("410K", "--volume", 1)


def test_a_volume_that_the_table_does_not_list_stays_as_it_is():
    IMAGE.write_bytes(disk(2 * M, {0: mbr((0x63, 5, 100)), 777 * 512: volume()}))
    assert "partition table gives it no more" in refused("410K")


def test_a_floppy_grows_over_its_formatting_and_keeps_its_boot_tracks():
    IMAGE.write_bytes(b"\1" * 9216 + volume() + b"\xf6" * 100 * K)
    resize("450K")
    assert IMAGE.stat().st_size == 9216 + 500 * K
    resize("600K")
    after = IMAGE.read_bytes()
    assert (after[:9216], len(after)) == (b"\1" * 9216, 9216 + 600 * K)
    assert_clean(IMAGE, Selection(offset=9216))


def test_an_address_past_the_end_is_not_made_a_free_block():
    sample = Disk()
    sample.point("/zero", 0, BLOCKS + 5)
    saved(sample)
    assert "blocks past the end of the volume; run: fsck.s5fs" in refused("1M")


def test_limits(monkeypatch):
    before = Path(saved()).read_bytes()
    assert "the limit is 16G" in refused("17G")
    resize("400K")
    assert IMAGE.read_bytes() == before
    monkeypatch.setattr(os, "statvfs", lambda path: os.statvfs_result((K, K, 9, 9, 9, *[0] * 5)))
    assert "host's disk is too full" in refused("1M")


def rebuilt(said):
    """Run the rebuild that a message advises, as it is printed."""
    (command,) = re.findall("s5fs tar .*", said)
    shell(command, ".")
    assert_clean("NEW")
    return s5fs.volumes("NEW")[0]


@pytest.mark.parametrize(
    ("size", "label", "new_size"), [("102912", b"it's", 102912), ("8K", b"-\xe9 %s", None)]
)
def test_the_advice_for_shrinking_works(size, label, new_size):
    sample = Disk(Format(DIALECTS["svr4"], XENIX.orders[1], 512))
    boot = b"boot".ljust(512, b"\1")
    pack = label[:2] + rb"\x41"
    names = {"fname": label.ljust(6, b"\0"), "fpack": pack}
    old = edited(bytearray(sample.image.getvalue()), sample.format, **names)
    IMAGE.write_bytes(b"\2" * 9216 + boot + old[512:])
    said = refused(size)
    made = rebuilt(said)
    assert made.size == new_size or (not new_size and "a size that holds its files" in said)
    new = Path("NEW").read_bytes()
    assert (new[:512], opened(new).superblock.label) == (boot, label)
    assert opened(new).superblock.pack_name == pack
    assert (files("NEW"), repr(opened(new).format)) == (sample.expected, repr(sample.format))


def test_inodes_are_mentioned_only_when_they_are_short():
    s5fs.mkfs(IMAGE, "1M")
    assert (
        inside("resize", IMAGE, "2M")[0] == b"disk.img: grew from 1024K to 2048K, with 2027K free\n"
    )
    assert b"253 of its 256 inodes are free" in inside("resize", IMAGE, "100M")[0]
    s5fs.mkfs(IMAGE, "8M", inodes=65520, force=True)
    assert b"inode" not in inside("resize", IMAGE, "8M")[0]


def test_the_advice_for_more_inodes_works_on_a_full_virtual_disk():
    require(shutil.which("qemu-img"), "qemu-img")
    s5fs.mkfs("raw", "100K", dialect="xenix", inodes=16, boot=b"B" * 1024, time=SOME_TIME)
    with s5fs.System("raw", True, time=SOME_TIME) as system:
        write(system.process(), "/full", text("full", 200 * K))
    run("qemu-img", "convert", "-O", "qcow2", "raw", IMAGE)
    made = rebuilt(inside("resize", "--time", "disk", IMAGE, "max")[0].decode())
    assert (made.inodes, made.dialect, made.date[:4]) == (64, "xenix", "1992")
    assert files("NEW") == files("raw") and Path("NEW").read_bytes()[:1024] == b"B" * 1024


@pytest.mark.parametrize("name", ["svr4", "coherent", "xenix"])
@pytest.mark.parametrize("full", [False, True])
def test_the_links_of_the_new_chain_are_known_beforehand(name, full):
    sample = Disk(USUAL[name])
    device = GrowingDisk(sample.image.getvalue())
    with s5fs.System(device, True) as system:
        write(system.process(), "/zero", text("full", M * full))
        grown, new = user_of(system.process()).root.volume, range(BLOCKS, BLOCKS + 333)
        links = grown.free_blocks.links_among(new)
        device.events.clear()
        growth.grow(grown, new.stop, lambda amount: None)
    size = sample.format.block_size
    written = {event.offset // size for event in device.events if isinstance(event, Write)}
    assert sorted(written.intersection(new)) == list(links)


@pytest.fixture
def small_host(tmp_path, monkeypatch):
    """A working directory on a filesystem of 3M."""
    (tmp_path / "host").mkdir()
    done = run("mount", "-t", "tmpfs", "-o", "size=3m", "tmpfs", tmp_path / "host", status=None)
    require(not done.returncode, "to mount a tmpfs")
    monkeypatch.chdir(tmp_path / "host")
    yield
    run("umount", "-l", tmp_path / "host")


@pytest.mark.parametrize("form", ["raw", "qcow2"])
def test_a_host_is_not_filled(small_host, form):
    require(shutil.which("qemu-img"), "qemu-img")
    s5fs.mkfs("raw", "400K")
    os.truncate("raw", 64 * M)
    run("qemu-img", "convert", "-O", form, "raw", IMAGE)
    assert "the host's disk is too full" in refused("max")
    resize("1M")
    assert_clean(IMAGE)


def test_a_host_that_is_full_only_when_it_syncs_leaves_the_volume_as_it_was(monkeypatch):
    def full(device):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    before = Path(saved()).read_bytes()
    monkeypatch.setattr(FileDevice, "barrier", full)
    assert "No space left on device" in resize("4M", status=1)[0]
    assert IMAGE.read_bytes() == before


@pytest.mark.parametrize("size", ["max", "100M"])
def test_a_host_that_fills_unforeseen_leaves_the_volume_clean(small_host, monkeypatch, size):
    monkeypatch.setattr("s5fs.making.resize._check_host_space", lambda *arguments: None)
    before = Path(saved()).read_bytes()
    os.truncate(IMAGE, 48 * M)
    assert "No space left on device" in resize(size, status=1)[0]
    assert sha256(IMAGE.read_bytes()) == sha256(before.ljust(48 * M, b"\0"))


@pytest.mark.parametrize("how", ["fallocate -l 2900K", "dd if=/dev/zero bs=2900K count=1 >"])
def test_room_that_the_image_has_already_needs_none_from_the_host(small_host, how):
    shell(f"{how} disk.img; cat /dev/zero > rest || true", ".")
    with open(IMAGE, "r+b") as file:
        file.write(volume())
    resize("max")
    assert s5fs.volumes(IMAGE)[0].size == 2900 * K


@pytest.mark.parametrize("name", ["xenix-sco386-2.3.4-n1", "coherent-4.2.10-d1", "zeus-s8000-tmp"])
def test_a_historical_disk_keeps_its_files(tmp_path, name):
    unpack_media(f"{name}.img", tmp_path).rename(IMAGE)
    resize("4M")
    assert_clean(IMAGE)
    found = files(IMAGE)
    for path, (_, mode, *_, digest) in manifest(name)[0].items():
        assert not stat.S_ISREG(mode) or sha256(found[path]) == digest
