"""Where the volumes are: partition tables, the UNIX PC's spare sectors, and the scan."""

import errno
import io
import random
import struct
import tarfile
from functools import reduce
from operator import xor

import pytest

from s5fs.check.opening import open_volume
from s5fs.disk import locking
from s5fs.disk.hostfile import StreamDevice
from s5fs.format.byteorder import BIG, LITTLE, PDP
from s5fs.format.codec import Format, all_formats
from s5fs.format.dialects import COHERENT, SVR4, UNIX_PC, V7, XENIX
from s5fs.probe.find.survey import Survey
from s5fs.probe.selection import Purpose, Selection
from tests.support.opening import offsets, opened, refused
from tests.support.tables import home_block, mbr, vtoc_slices, x86_vtoc
from tests.support.volumes import (
    DEFAULT_FORMAT,
    disk,
    edited,
    place,
    volume,
    with_root,
    with_stored_file,
)

K, M = 1 << 10, 1 << 20
XENIX_386, V7_PDP = Format(XENIX, LITTLE, 1024), Format(V7, PDP, 512)
UNIX_PC_1K = Format(UNIX_PC, BIG, 1024)
TRACK = 16 * 512


def vtoc_disk(gap=100):
    """Root, swap with an old volume in it, and usr."""
    slices = [(5, 63, 8000), (2, 200, 1000), (3, 1200, 1000), (4, 3000, 900)]
    pieces = {0: mbr((0x63, 63, 8000)), (63 + 29) * 512: x86_vtoc(slices, gap)}
    return disk(4 * M, pieces | {sector * 512: volume() for sector in (200, 1200, 3000)})


def with_spares(logical):
    tracks = (logical[at : at + TRACK] for at in range(0, len(logical), TRACK))
    return bytearray(b"".join(track + b"S" * 512 for track in tracks))


def unixpc_disk(wide=True):
    home = home_block(40, 4, 17, [0, 4, 20, 90], wide)
    usr = volume(UNIX_PC_1K, 300)
    return disk(160 * TRACK, {0: home, 20 * TRACK: volume(UNIX_PC_1K), 90 * TRACK: usr})


@pytest.mark.parametrize("gap", [100, 156])
def test_x86_vtoc(gap):
    image = vtoc_disk(gap)
    assert offsets(image) == [200 * 512, 3000 * 512]
    assert opened(image, volume=2).device.size == 900 * 512
    assert opened(image, offset=200 * 512).device.size == 1000 * 512


def test_several_volumes_are_listed_with_the_option_that_picks_one():
    message = str(refused(vtoc_disk()))
    for part in ("2 volumes", "offset 102400", "offset 1536000", "--volume N", "-o volume=N"):
        assert part in message
    assert "no volume 3" in str(refused(vtoc_disk(), volume=3))
    assert "not both" in str(refused(vtoc_disk(), volume=1, offset=0))
    assert opened(vtoc_disk(), volume=2).fsck_arguments.startswith("--volume 2 ")


def test_a_damaged_volume_keeps_its_number():
    image = place(vtoc_disk(), 200 * 512, with_root(volume(), DEFAULT_FORMAT))
    assert "fsck.s5fs --volume 1 " in str(refused(image, volume=1))
    assert opened(image, damaged_ok=True, volume=1).offset == 200 * 512
    assert opened(image, volume=2).offset == 3000 * 512


def test_3b2_vtoc():
    pdinfo = disk(512, {4: struct.pack(">I", 0xCA5E600D), 40: struct.pack(">I", 72)})
    header = struct.pack(">12xII10xH40x", 0x600DDEEE, 1, 3)
    vtoc = header + vtoc_slices(">", [(2, 100, 800), (4, 1000, 800), (0, 0, 3000)])
    big = volume(Format(SVR4, BIG, 1024))
    starts = [172 * 512, 1072 * 512]
    image = disk(2 * M, {0: pdinfo, 73 * 512: vtoc} | dict.fromkeys([*starts, 2000 * 512], big))
    assert offsets(image) == starts


@pytest.mark.parametrize("damaged", [False, True])
def test_divvy_counts_from_wherever_the_first_division_is(damaged):
    base = 17 * 512 + 68 * K
    divvy = struct.pack("<H8I", 0x1234, 0, 400, 400, 500, 900, 300, 0, 3000)
    root = with_root(volume(XENIX_386), XENIX_386) if damaged else volume(XENIX_386)
    pieces = {
        0: mbr((2, 17, 6000)),
        (17 + 42) * 512: divvy,
        base: root,
        base + 450 * K: volume(XENIX_386, 100),  # Left over, in what is now swap space.
        base + 900 * K: volume(XENIX_386, 300),
    }
    assert offsets(disk(4 * M, pieces)) == [base, base + 900 * K]


def test_coherent_in_primary_and_logical_partitions():
    coherent = volume(Format(COHERENT, PDP, 512))
    pieces = {
        0: mbr((9, 17, 400), (5, 1000, 2000)),
        1000 * 512: mbr((9, 17, 400), (5, 500, 500)),
        1500 * 512: mbr((9, 17, 400)),
    }
    starts = [17 * 512, 1017 * 512, 1517 * 512]
    assert offsets(disk(2 * M, pieces | dict.fromkeys(starts, coherent))) == starts


def test_logical_partitions_may_link_backwards_and_in_a_circle():
    links = {1000: 2000, 3000: 1000, 2000: 2000}
    pieces = {at * 512: mbr((0x63, 17, 800), (5, link, 1000)) for at, link in links.items()}
    starts = [(at + 17) * 512 for at in sorted(links)]
    image = disk(2 * M, {0: mbr((5, 1000, 3000))} | pieces | dict.fromkeys(starts, volume()))
    assert offsets(image) == starts


@pytest.mark.parametrize("error", [0, 1])
def test_unixware_7_has_further_slices_under_a_checksum(error):
    sector = vtoc_slices("<", [(4, 5000, 800)]).ljust(504, b"\0") + struct.pack("<HH", 0, 1)
    checksum = reduce(xor, struct.unpack("<127I", sector), error)
    image = place(vtoc_disk(156), (63 + 30) * 512, sector + struct.pack("<I", checksum))
    assert offsets(place(image, 5000 * 512, volume()))[2:] == ([] if error else [5000 * 512])


def test_places_for_a_volume_leave_out_swap_boot_and_spares():
    def survey(pieces):
        return Survey(StreamDevice(io.BytesIO(disk(4 * M, pieces))))

    slices = [(1, 63, 34), (13, 97, 100), (2, 200, 800), (3, 1200, 1000), (4, 3000, 900)]
    found = survey({0: mbr((0x63, 63, 8000)), 92 * 512: x86_vtoc(slices), 100 * K: volume()})
    assert found.places() == [(100 * K, 500 * K), (1500 * K, 1950 * K)]
    assert found.empty_places() == found.places()[1:]

    divided = {
        0: mbr((2, 17, 6000), heads=4, sectors=17),
        (17 + 42) * 512: struct.pack("<H8I", 0x1234, 0, 400, 400, 500, 900, 300, 1200, 10),
        (17 + 44) * 512: struct.pack("<HHI", 0x4321, 15, 2**32 - 1),
    }
    for base, volumes in ((170 * K, {}), (204 * K, {204 * K: volume(XENIX_386)})):
        places = [(base, base + 400 * K), (base + 900 * K, base + 1200 * K)]
        assert survey(divided | volumes).places() == places
    assert "400 KiB at offset 174080" in str(refused(disk(4 * M, divided)))


def test_a_table_that_leads_nowhere_gives_way_to_the_scan():
    assert offsets(disk(2 * M, {0: mbr((0x63, 5, 100)), 777 * 512: volume()})) == [777 * 512]


def test_a_whole_disk_volume_outranks_a_table_left_in_its_boot_block():
    image = place(volume(blocks=1000), 0, mbr((0x63, 210, 40)))
    assert offsets(place(image, 210 * 512, volume(blocks=16, inodes=16))) == [0]


def test_a_table_outranks_the_volume_that_it_replaced():
    image = place(volume(blocks=2000), 0, mbr((0x63, 200, 800)))
    assert offsets(place(image, 200 * 512, volume())) == [200 * 512]


@pytest.mark.parametrize("wide", [True, False])
def test_unixpc_spare_sectors_are_neither_read_nor_written(wide):
    logical = unixpc_disk(wide)
    physical = with_spares(logical)
    starts = [track * (TRACK + 512) for track in (20, 90)]
    assert offsets(physical) == starts
    image = io.BytesIO(physical)
    device = open_volume(image, Purpose.WRITE, Selection(offset=starts[0])).device
    assert device.read(0, device.size) == logical[20 * TRACK : 90 * TRACK]
    data = random.Random(1).randbytes(3 * TRACK)
    device.write(5000, data)
    assert image.getvalue() == with_spares(place(logical, 20 * TRACK + 5000, data))


def test_a_unixpc_image_may_have_left_out_the_spares():
    assert offsets(unixpc_disk()) == [20 * TRACK, 90 * TRACK]


def test_unixpc_bad_blocks_are_read_from_their_replacements():
    logical = place(unixpc_disk(), 96, struct.pack(">IH", 1, 1))
    cell = struct.pack(">4H", 5, 17 + 3, 22, 0)  # Track 21's sector 3 is at the end of track 22.
    checksum = (0xFFFFFFFF - sum(struct.unpack(">2I", cell))) % 2**32
    place(logical, K, struct.pack(">I4x", checksum) + cell)
    device = opened(with_spares(logical), volume=1).device
    assert device.read(TRACK + 2 * 512, 1536) == bytes(512) + b"S" * 512 + bytes(512)


@pytest.mark.parametrize("image", [vtoc_disk(), with_spares(unixpc_disk())], ids=["x86", "unixpc"])
def test_each_volume_has_its_own_lock(image, tmp_path, monkeypatch):
    monkeypatch.setattr(locking, "PATIENCE_SECONDS", 0)
    path = tmp_path / "disk.img"
    path.write_bytes(image)
    first, second = (open_volume(path, Purpose.WRITE, Selection(number)) for number in (1, 2))
    with pytest.raises(OSError) as caught:
        open_volume(path, Purpose.READ, Selection(offset=second.offset))
    assert caught.value.errno == errno.EBUSY
    second.device.close()
    open_volume(path, Purpose.READ, Selection(offset=second.offset)).device.close()
    first.device.close()


@pytest.mark.parametrize("fmt", all_formats(), ids=repr)
def test_the_scan_finds_every_format_among_noise(fmt):
    starts = [512 * K - 1024, 1024 * K - 512, 1500 * K]  # Two straddle what the scan reads at once.
    noise = {0: random.Random(2).randbytes(2 * M)}
    assert offsets(disk(2 * M, noise | dict.fromkeys(starts, volume(fmt, 100)))) == starts


def test_a_volume_reaches_to_the_next():
    image = disk(M, {0: volume(V7_PDP), 500 * K: volume(V7_PDP)})
    assert [opened(image, volume=n).device.size for n in (1, 2)] == [500 * K, M - 500 * K]


@pytest.mark.parametrize("fsize", [0, 5000, 2**32 - 1])
@pytest.mark.parametrize("selection", [{"volume": 1}, {"offset": 0}])
def test_a_wrong_size_does_not_reach_into_the_next_volume(fsize, selection):
    image = disk(M, {0: volume(fsize=fsize), 500 * K: volume()})
    assert offsets(image) == [0, 500 * K]
    assert opened(image, damaged_ok=True, **selection).device.size == 500 * K


@pytest.mark.parametrize("kept", [1024, 4096, 16 * K])
@pytest.mark.parametrize("old_blocks", [700, 5000])
@pytest.mark.parametrize("old_start", [0, 9216, 600 * K])
def test_the_head_of_an_old_volume_is_not_a_volume(kept, old_blocks, old_start):
    stale = volume(blocks=old_blocks)[:kept]
    assert offsets(disk(2 * M, {old_start: stale, 30 * K: volume()})) == [30 * K]


def test_a_broken_free_chain_does_not_hide_a_volume_with_files():
    second = with_stored_file(volume(), DEFAULT_FORMAT, 20, b"data")
    second[50 * K :] = bytes(350 * K)
    assert offsets(volume() + second) == [0, 400 * K]


def test_many_stray_superblocks_do_not_hide_a_volume():
    assert offsets(volume()[512:K] * 2000 + volume()) == [1000 * K]


@pytest.mark.parametrize("damage", ["none", "root", "chain", "size", "truncated"])
def test_an_image_in_a_file_is_not_a_volume(damage):
    fmt = DEFAULT_FORMAT
    image = with_stored_file(volume(blocks=1000), fmt, 10, volume(V7_PDP, 20, 16))
    image = {
        "none": lambda: image,
        "root": lambda: with_root(image, fmt),
        "chain": lambda: edited(image, fmt, nfree=999),
        "size": lambda: edited(image, fmt, fsize=2**31),
        "truncated": lambda: image[: 30 * K],
    }[damage]()
    assert offsets(image) == [0]
    assert offsets(bytes(9216) + image) == [9216]


def test_an_image_in_an_archive_is_not_a_volume():
    archive, member = io.BytesIO(), tarfile.TarInfo("disk.img")
    member.size = len(volume())
    with tarfile.open(fileobj=archive, mode="w") as tar:
        tar.addfile(member, io.BytesIO(volume()))
    assert "tar archive" in str(refused(archive.getvalue()))
    assert opened(archive.getvalue(), offset=512).offset == 512


def test_a_piece_of_an_archive_in_swap_space_hides_nothing():
    image = disk(M, {0: volume(), 400 * K: b"070701", 500 * K: volume()})
    assert offsets(image) == [0, 500 * K]


def test_an_image_in_a_foreign_partition_is_not_a_volume():
    ext2 = struct.pack("<1028xI48xH", 1000, 0xEF53)
    image = disk(2 * M, {0: mbr((0x83, 64, 2000)), 32 * K: ext2, 100 * K: volume()})
    assert "holds an ext2" in str(refused(image))


def test_an_offset_need_not_be_a_whole_sector():
    assert opened(bytes(77) + volume(), offset=77).offset == 77
    assert "at offset 512" in str(refused(volume(), offset=512))
    for offset in (-512, M, 1 << 70):
        assert "outside the image" in str(refused(volume(), offset=offset))
