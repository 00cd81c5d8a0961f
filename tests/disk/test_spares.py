"""Bad-sector tables: each kind is followed for reads and writes, or keeps the disk read-only."""

import errno
import io
import random
import struct
from dataclasses import asdict

import pytest

from fsck.cli import main as fsck_main
from s5fs.check.opening import open_volume
from s5fs.disk import locking
from s5fs.disk.device import ReadOnlyImage
from s5fs.disk.hostfile import FileDevice, StreamDevice
from s5fs.disk.remap import Remap
from s5fs.disk.tables.known import with_bad_sector_remap
from s5fs.library.inventory import describe_image
from s5fs.probe.selection import Purpose, Selection
from tests.support.opening import opened, refused
from tests.support.reading import files_of
from tests.support.tables import mbr, vtoc_slices, x86_vtoc
from tests.support.volumes import disk, filled, place

START, SECTORS, TRACK, HEADS = 400, 1200, 10, 4  # The volume, and the geometry.
PART = 10
LABEL = (PART + 29) * 512


def xenix(*pairs, sectors=TRACK, magic=0x4321):
    table = struct.pack("<HH", magic, 30) + b"".join(struct.pack("<HH", *pair) for pair in pairs)
    return {
        0: mbr((2, PART, 1990), heads=HEADS, sectors=sectors),
        (PART + 42) * 512: struct.pack("<HII", 0x1234, 0, SECTORS // 2),
        (PART + 44) * 512: table.ljust(512, b"\xff"),
    }


def pc_label(*slices):
    label = x86_vtoc([(2, START, SECTORS), *slices])
    place(place(label, 32, struct.pack("<I", TRACK)), 92, struct.pack("<IH", 30 * 512, 2048))
    place(label, 40, struct.pack("<I", PART))
    return {0: mbr((0x63, PART, 1990)), LABEL: label}


def svr42(*ranges, count=None):
    head = struct.pack("<I12xII", 0xAABBCCDD, 2, count or len(ranges))
    entries = b"".join(struct.pack("<III", *entry) for entry in ranges)
    return pc_label((13, 100, 200)) | {100 * 512: head, 102 * 512: entries}


def svr40(tracks, sectors):
    lists = (
        struct.pack(f"<HHI{len(bad)}i", len(bad), 9, spare, *bad).ljust(1020, b"\0")
        for bad, spare in ((tracks, 100), (sectors, 200))
    )
    return pc_label() | {LABEL + 512: struct.pack("<IH2x", 0xDEADBEEF, 2) + b"".join(lists)}


def att_3b2(*pairs):
    label = struct.pack(">4xI20xII4xI16xII", 0xCA5E600D, HEADS, TRACK, 40, 2, 2048)
    vtoc = struct.pack(">12xII10xH40x", 0x600DDEEE, 1, 1)
    places = [(n // TRACK // HEADS, n // TRACK % HEADS, n % TRACK) for pair in pairs for n in pair]
    defects = b"".join(struct.pack(">HBB", *at) for at in places).ljust(2048, b"\xff")
    return {0: label, 1024: defects, 41 * 512: vtoc + vtoc_slices(">", [(2, START - 40, SECTORS)])}


def track(bad, spare):
    return {bad * TRACK + n: spare * TRACK + n for n in range(TRACK)}


# Each table, and the spare that it gives each bad sector. The superblock is among them.
FOLLOWED = {
    "xenix": (xenix((40, 7), (45, 8)), track(40, 7) | track(45, 8)),
    "svr42": (svr42((401, 401, 299), (450, 452, 200)), {401: 299, 450: 200, 451: 201, 452: 202}),
    "svr40": (svr40([-1, 45], [401, -1, 470]), track(45, 11) | {401: 200, 470: 202}),
    "3b2": (att_3b2((401, 10), (479, 11)), {401: 10, 479: 11}),
}
NOT_FOLLOWED = {
    "SCSI": xenix((0, 0), (700, 0), (3, 0), magic=0xBAD1),
    "track's length": xenix((150, 7), sectors=0),
    "bad-track table": xenix((150, 9000)),
    "alternate sectors": svr42((1500, 1500, 200), count=5),
    "defective sectors": att_3b2((1500, 10)) | {1027: b"\x63"},
    "bad-sector table is damaged": svr42((1500, 1500, 200), (1501, 1501, 200)),
    "sector table is damaged": svr42((1500, 1500, START + 900)),
    "table is damaged": svr42((1500, 2**32 - 1, 200)),
}


def on_disk(table, moves, contents):
    image = disk(2000 * 512, table | {START * 512: contents})
    for bad, spare in moves.items():
        place(image, spare * 512, image[bad * 512 :][:512])
        place(image, bad * 512, b"?" * 512)
    return image


@pytest.mark.parametrize("kind", FOLLOWED)
def test_a_table_is_followed_for_reads_and_writes(kind, tmp_path):
    contents, files = filled()
    image = io.BytesIO(on_disk(*FOLLOWED[kind], contents))
    assert files_of(image.getvalue()) == files
    (tmp_path / "disk").write_bytes(image.getvalue())
    facts = asdict(describe_image(str(tmp_path / "disk"), Selection())[0])
    assert facts["remapped_sectors"] == len(FOLLOWED[kind][1])
    assert "replaced by spares" in facts["details"][0]

    data = random.Random(1).randbytes(50_000)
    open_volume(image, Purpose.WRITE).device.write(700, data)
    assert image.getvalue() == on_disk(*FOLLOWED[kind], place(contents, 700, data))


@pytest.mark.parametrize("reason", NOT_FOLLOWED)
def test_a_table_that_cannot_be_followed_keeps_the_disk_read_only(reason):
    image = on_disk(NOT_FOLLOWED[reason], {}, filled()[0])
    for damaged_ok in (False, True):
        assert reason in str(refused(image, writable=True, damaged_ok=damaged_ok))
    assert isinstance(refused(image, writable=True), ReadOnlyImage)


@pytest.mark.parametrize("kind", ["xenix", "svr42", "svr40"])
def test_an_image_of_one_partition_with_bad_sectors_is_read_only(kind):
    image = on_disk(FOLLOWED[kind][0], {}, filled()[0])[PART * 512 :]
    assert "no MBR" in str(refused(image, writable=True))
    assert "no MBR" in str(refused(bytes(17 * 512) + image, writable=True))


@pytest.mark.parametrize("header", [128, 512, 4096])
@pytest.mark.parametrize("kind", ["xenix", "svr42", "svr40"])
def test_so_is_a_whole_disk_behind_a_header(kind, header):
    image = bytes(header) + on_disk(FOLLOWED[kind][0], {}, filled()[0])
    assert "no MBR" in opened(image).misreading
    assert "no MBR" in str(refused(image, writable=True, damaged_ok=True))


@pytest.mark.parametrize(("kind", "sector"), [("xenix", 54), ("svr42", 39), ("svr42", 100)])
def test_a_table_that_could_not_be_read_is_a_doubt(kind, sector, tmp_path):
    image = place(on_disk(FOLLOWED[kind][0], {}, filled()[0]), sector * 512, bytes(512))
    after = sector * 512 + 512
    rows = f"0 +\n0 {after - 512} +\n{after - 512} 512 -\n{after} {len(image) - after} +\n"
    (tmp_path / "map").write_text(rows)
    assert "could not be read" in opened(image, mapfile=str(tmp_path / "map")).misreading


def test_a_repair_that_knew_of_no_table_can_be_undone(tmp_path, monkeypatch):
    """As the first release made them."""
    image, undo = tmp_path / "disk", str(tmp_path / "undo")
    image.write_bytes(before := on_disk(xenix((41, 7)), track(41, 7), filled()[0]))
    with monkeypatch.context() as patch:
        patch.setattr("s5fs.probe.opening.with_bad_sector_remap", lambda disk: disk)
        assert fsck_main(["-y", "--as-is", "--undo-file", undo, str(image)]) == 1
    assert fsck_main(["--undo", undo, str(image)]) == 0
    assert image.read_bytes() == before


@pytest.mark.parametrize("kind", FOLLOWED)
def test_a_mutated_table_never_gives_two_sectors_one_place(kind):
    rng, table = random.Random(kind), FOLLOWED[kind][0]
    for _ in range(60):
        image = disk(2000 * 512, table)
        for at in rng.choices(list(table), k=3):
            image[at + rng.randrange(min(len(table[at]), 128))] = rng.choice((0, 1, 40, 200, 255))
        shown = with_bad_sector_remap(StreamDevice(io.BytesIO(image)))
        spares = list(getattr(shown, "replacements", {}).values())
        assert len(spares) == len(set(spares))
        assert len(shown.peek(0, 2000 * 512)) == 2000 * 512


@pytest.mark.parametrize(
    "table", [xenix(), xenix((0, 0), magic=0xBAD1), svr42(), svr40([], []), att_3b2()]
)
def test_an_empty_table_changes_nothing(table):
    device = opened(on_disk(table, {}, filled()[0]), writable=True).device
    assert not any(isinstance(layer, Remap) for layer in device.layers())


def test_a_spare_has_the_lock_of_its_volume(tmp_path, monkeypatch):
    monkeypatch.setattr(locking, "PATIENCE_SECONDS", 0)
    (tmp_path / "disk").write_bytes(on_disk(*FOLLOWED["xenix"], filled()[0]))
    held = open_volume(tmp_path / "disk", Purpose.WRITE)
    with pytest.raises(OSError) as caught:
        open_volume(tmp_path / "disk", Purpose.READ)
    held.device.close()
    assert caught.value.errno == errno.EBUSY


def test_a_leap_over_a_hole_stops_at_a_replaced_sector(tmp_path):
    with open(tmp_path / "sparse", "wb") as file:
        file.write(b"spare")
        file.seek(4 << 20)
        file.write(b"end")
    raw = FileDevice.open(tmp_path / "sparse", False)
    remap = Remap(raw, {2 << 20: 0})
    assert remap.next_data(1 << 20) == min(raw.next_data(1 << 20), 2 << 20)
    assert remap.next_data((2 << 20) + 9) == (2 << 20) + 9
    assert remap.next_data(3 << 20) == raw.next_data(3 << 20)
    remap.close()


def test_a_spare_that_is_not_in_the_image_is_unreadable_in_its_sectors_place():
    remap = Remap(StreamDevice(io.BytesIO(b"x" * 2048)), {512: 4096})
    assert remap.salvage(0, 1536) == (b"x" * 512 + bytes(512) + b"x" * 512, [512])
    with pytest.raises(OSError) as caught:
        remap.read(512, 1)
    assert caught.value.errno == errno.EIO
