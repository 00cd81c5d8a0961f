"""Floppy dumps: what drives and dumping programs make of a disk, and the real ones."""

import errno
import gzip
import io
import random
import shutil
import stat
import struct
from contextlib import closing

import pytest

import s5fs
from s5fs.disk.containers.known import unpack
from s5fs.disk.containers.teledisk import crc
from s5fs.disk.containers.teledisk_compression import expand_lzhuf, expand_lzw
from s5fs.disk.containers.tracks import RecordedTrack, Sector
from s5fs.disk.hostfile import StreamDevice
from s5fs.probe.opening import open_disk
from tests.support.containers import (
    DUMPS,
    by_tool,
    diskcopy,
    dsk,
    fixed_vhd,
    imd,
    lzhuf,
    lzw,
    teledisk,
    tracks_of,
)
from tests.support.contents import sha256
from tests.support.host import require
from tests.support.media import manifest, media_folder
from tests.support.opening import refused

TRACK = 9 * 512
RAW = b"".join((b"%d " % sector * 20).ljust(512, b"\0") for sector in range(9 * 2 * 20))
FLEXIBLE = {name: DUMPS[name] for name in ("imd", "td0", "extended dsk")}
every_dump = pytest.mark.parametrize("pack", DUMPS.values(), ids=DUMPS)
flexible_dumps = pytest.mark.parametrize("pack", FLEXIBLE.values(), ids=FLEXIBLE)


def flat(dump):
    """The disk in a dump, and the offsets of its unreadable sectors."""
    device = unpack(StreamDevice(io.BytesIO(dump)))[0]
    return device.salvage(0, device.size)


def relabelled(track, **fields):
    return track._replace(sectors=[sector._replace(**fields) for sector in track.sectors])


def stray(cylinder, head):
    return RecordedTrack(cylinder, head, False, [Sector(77, 3, 200, 128)])


def assert_only_lost(dump, sectors):
    data, lost = flat(dump)
    assert (len(data), lost) == (len(RAW), [sector * 512 for sector in sectors])
    for at in set(range(0, len(RAW), 512)) - set(lost):
        assert data[at : at + 512] == RAW[at : at + 512]


@every_dump
@pytest.mark.parametrize(
    ("sizes", "heads", "first"),
    [((512,) * 9, 2, 1), ((1024,) * 5, 1, 0xC1), ((256,) * 36, 2, 0)],
)
def test_a_dump_gives_its_sectors_in_order(pack, sizes, heads, first):
    raw = RAW[: 92_160 // 2]
    tracks = tracks_of(raw, sizes, heads, first)[: 10 if heads == 1 else 4]
    assert flat(pack(tracks)) == (raw[: len(tracks) * sum(sizes)], [])


@pytest.mark.parametrize("kind", ["imd", "tele", "dsk", "edsk"])
def test_dumps_that_libdsk_wrote(kind):
    require(shutil.which("dsktrans"), "libdsk-utils")
    raw = (RAW + random.Random(1).randbytes(9000)).ljust(360 << 10, b"\xf6")
    command = "dsktrans", "-itype", "raw", "-format", "ibm360", "-otype", kind, "raw", "out"
    assert flat(by_tool(raw, *command)) == (raw, [])


@flexible_dumps
def test_what_was_read_from_another_track_is_not_trusted(pack):
    tracks = tracks_of(RAW)
    tracks[10].sectors[0] = tracks[8].sectors[0]
    tracks[13] = tracks[13]._replace(sectors=tracks[12].sectors)
    assert_only_lost(pack(tracks), [90, *range(13 * 9, 14 * 9)])


@flexible_dumps
def test_an_unreadable_track_of_another_shape_moves_nothing(pack):
    tracks = tracks_of(RAW)
    tracks[10].sectors[:] = [Sector(5, 0, number, 1024) for number in range(1, 5)]
    assert_only_lost(pack(tracks), range(90, 99))


@flexible_dumps
def test_one_track_may_have_several_sizes_of_sector(pack):
    tracks = tracks_of(RAW, (1024,) * 4 + (512,))
    assert flat(pack(tracks)) == (RAW, [])
    tracks[3].sectors[:] = [sector for sector in tracks[3].sectors if sector.size == 512]
    data, lost = flat(pack(tracks))
    assert lost == [3 * TRACK + 1024 * n for n in range(4)]
    assert data[4 * TRACK - 512 :] == RAW[4 * TRACK - 512 :]


@every_dump
def test_the_first_tracks_may_be_short(pack):
    first = tracks_of(b"a" * 1280, (128,) * 10)[0]._replace(double_density=False)
    second = tracks_of(b"b" * 2 * 6656, (256,) * 26)[1]
    tracks = [first, second, *tracks_of(RAW)[2:]]
    assert flat(pack(tracks)) == (b"a" * 1280 + b"b" * 6656 + RAW[2 * TRACK :], [])


@flexible_dumps
def test_zones_may_differ_in_their_sectors(pack):
    tracks = tracks_of(RAW)[:7] + tracks_of(RAW, (256,) * 18)[7:8] + tracks_of(RAW)[8:]
    assert flat(pack(tracks)) == (RAW, [])


def doubled(track, odd):
    even = track._replace(cylinder=2 * track.cylinder)
    return [even, *(extra._replace(cylinder=even.cylinder + 1) for extra in odd(track))]


READINGS = {
    "double steps": lambda t: doubled(t, lambda t: []),
    "empty between": lambda t: doubled(t, lambda t: [t._replace(sectors=[])]),
    "each twice": lambda t: doubled(t, lambda t: [t]),
    "badly between": lambda t: doubled(t, lambda t: [relabelled(t, readable=False, data=b"?")]),
    "noise between": lambda t: doubled(t, lambda t: [stray(*t[:2])] * (t.cylinder % 5 == 0)),
    "even labels": lambda t: doubled(relabelled(t, cylinder=2 * t.cylinder), lambda t: []),
    "cylinders from 1": lambda t: [relabelled(t, cylinder=t.cylinder + 1)],
    "one label for all": lambda t: [relabelled(t, cylinder=0, head=0)],
    "one wild label": lambda t: [relabelled(t, cylinder=255) if t.cylinder == 7 else t],
    "drive starts early": lambda t: [t._replace(cylinder=t.cylinder + 2)],
    "cylinders backwards": lambda t: [t._replace(cylinder=19 - t.cylinder)],
    "heads exchanged": lambda t: [t._replace(head=1 - t.head)],
    "noise past the end": lambda t: [t] + [stray(20, t.head)] * (t.cylinder == 19),
}


@flexible_dumps
@pytest.mark.parametrize("reading", READINGS.values(), ids=READINGS)
def test_tracks_go_where_the_disk_has_them(pack, reading):
    assert flat(pack([read for track in tracks_of(RAW) for read in reading(track)])) == (RAW, [])


@flexible_dumps
def test_noise_on_the_blank_side_is_no_side(pack):
    assert flat(pack([*tracks_of(RAW, heads=1), stray(3, 1)])) == (RAW, [])


@flexible_dumps
@pytest.mark.parametrize("index", [0, 13, 38])
@pytest.mark.parametrize("fate", ["absent", "empty", "noise", "missed step"])
def test_a_lost_track_moves_no_other(pack, index, fate):
    tracks = tracks_of(RAW)
    place, neighbour = tracks[index][:2], tracks[index - 2 if index > 1 else index + 2]
    tracks[index : index + 1] = {
        "absent": [],
        "empty": [RecordedTrack(*place, True, [])],
        "noise": [stray(*place)],
        "missed step": [neighbour._replace(cylinder=place[0])],
    }[fate]
    assert_only_lost(pack(tracks), range(9 * index, 9 * index + 9))


@every_dump
def test_a_lost_sector_moves_no_other(pack):
    tracks = tracks_of(RAW)
    del tracks[2].sectors[0]
    tracks[3].sectors[0] = tracks[3].sectors[0]._replace(readable=False)
    tracks[4].sectors[0] = tracks[4].sectors[0]._replace(readable=False, data=b"\0")
    tracks[5].sectors[0] = tracks[5].sectors[0]._replace(number=101)
    tracks[6].sectors.insert(0, tracks[6].sectors[3]._replace(readable=False, data=b"?" * 512))
    assert_only_lost(pack(tracks), [18, 27, 36, 45])


def test_a_dump_says_what_it_holds():
    tracks = tracks_of(RAW)
    del tracks[2].sectors[:3]
    disk = open_disk(io.BytesIO(imd(tracks)))
    assert disk.raw.description == "20 cylinders, 2 sides, 360 sectors of 512 bytes, 3 unreadable"


@every_dump
def test_a_truncated_dump_is_refused(pack):
    assert "truncated" in str(refused(pack(tracks_of(RAW)[:4])[:-40]))


def test_teledisk_checksums_are_verified():
    dump = teledisk(tracks_of(RAW))

    def flipped(at):
        return dump[:at] + bytes([dump[at] ^ 1]) + dump[at + 1 :]

    assert "its header does not match" in str(refused(flipped(5)))
    assert "its comment does not match" in str(refused(flipped(dump.index(b"test"))))
    assert "a track's header does not match" in str(refused(flipped(dump.index(b"test") + 6)))
    assert_only_lost(flipped(dump.index(b"123 123")), [123])


@pytest.mark.parametrize(("pack", "expand"), [(lzhuf, expand_lzhuf), (lzw, expand_lzw)])
def test_advanced_compression_outlasts_its_tables(pack, expand):
    data = b"   " + random.Random(1).randbytes(34_000) + RAW[:9000] + b"ab" * 99
    assert b"".join(expand(pack(data))).startswith(data)


def test_a_sector_that_read_differently_each_time_is_unreadable():
    tracks = tracks_of(RAW)
    for index, second in (1, None), (2, b"?" * 512):
        sector = tracks[index].sectors[0]
        tracks[index].sectors[0] = sector._replace(data=sector.data + (second or sector.data))
    assert_only_lost(dsk(tracks), [18])


def test_a_small_dump_cannot_claim_a_huge_disk():
    numbers = bytes(range(255))
    record = struct.pack("5B", 5, 255, 0, 255, 7) + numbers + b"\2a" * 255
    assert "larger than any floppy" in str(refused(b"IMD \x1a" + record))


def real(name):
    (path,) = (media_folder() / "dumps").glob(f"{name}.*.xz")
    return path


@pytest.mark.parametrize(
    "name",
    [
        *("tricep-5in-standalone", "tricep-8in-bu2", "tricep-8in-bu6"),
        *("pd32-ns32k-miniroot", "demos-dvk-floppy1"),
    ],
)
def test_a_real_dump_matches_its_manifest(name):
    (rows,) = manifest(f"dumps/{name}").values()
    listing = media_folder() / "dumps" / f"{name}.unreadable"
    unreadable = listing.read_text().split() if listing.exists() else []
    with s5fs.System(real(name)) as system:
        sh = system.process()
        for path, (*numbers, digest) in rows.items():
            status = sh.lstat(path)
            assert [status.st_ino, status.st_mode, status.st_nlink, status.st_size] == numbers
            if path in unreadable:
                with pytest.raises(OSError) as caught, sh.file(path, "rb") as file:
                    file.read()
                assert caught.value.errno == errno.EIO
            elif stat.S_ISREG(status.st_mode):
                with sh.file(path, "rb") as file:
                    assert sha256(file.read()) == digest, path


@pytest.mark.parametrize(
    ("name", "words"),
    [("tar-over-volume", "tar archive"), ("venix86", "no System V"), ("cpm-sb80", "no System V")],
)
def test_a_real_dump_of_something_else_is_refused(name, words):
    with pytest.raises(OSError, match=words):
        s5fs.System(real(f"not-s5/{name}"))


def test_a_real_teledisk_file_matches_all_its_checksums():
    with closing(open_disk(real("not-s5/cpm-sb80")).raw) as disk:
        assert disk.description == "77 cylinders, 2 sides, 1232 sectors of 1024 bytes"
        assert b"digital research" in disk.read(0, disk.size).lower()


def note_of(dump):
    return tuple(open_disk(io.BytesIO(dump)).device.note)


@pytest.mark.parametrize(
    ("header", "note"),
    [
        (
            b"IMD 1.17: 29/05/2011  6:31:37\r\nDisk 1 \r\n\r\nf\x81r \r\n",
            ("Disk 1\nfür", "2011-05-29T06:31:37"),
        ),
        (b"IMD LibDsk 1.5.9:  2/ 3/1994 10:11:12\r\n", (None, "1994-03-02T10:11:12")),
        (b"IMD 1.18: 31/31/1994 10:11:12\r\nno such day", ("no such day", None)),
        (b"IMD 1.18: only words", ("only words", None)),
        (b"IMD no version\r\n", ("no version", None)),
    ],
)
def test_an_imagedisk_file_keeps_its_comment_and_date(header, note):
    dump = header + b"\x1a" + imd(tracks_of(RAW)[:2]).partition(b"\x1a")[2]
    assert note_of(dump) == note_of(gzip.compress(dump)) == note


def test_other_dumps_keep_theirs():
    assert note_of(teledisk(tracks_of(RAW)[:2], lzw)) == ("test", "1994-03-02T10:11:12")
    assert note_of(diskcopy(RAW)) == ("test", None)
    assert note_of(fixed_vhd(RAW, created=86400)) == (None, "2000-01-02T00:00:00")
    assert note_of(fixed_vhd(RAW)) == note_of(dsk(tracks_of(RAW))) == note_of(RAW) == (None, None)


@flexible_dumps
@pytest.mark.parametrize("sizes", [(128,) * 26, (512,) * 9])
@pytest.mark.parametrize("label", [0, 16, 19])
def test_stray_tracks_past_the_last_cylinder_are_left_out(pack, sizes, label):
    tracks = tracks_of(RAW)
    del tracks[2 * label].sectors[0]  # What an older format left must not stand in for it.
    old = relabelled(tracks_of(b"old " * 2000, sizes)[0], cylinder=label)
    tracks += [
        old._replace(cylinder=cylinder, head=head) for cylinder, head in ((20, 0), (20, 1), (21, 0))
    ]
    assert_only_lost(pack(tracks), [18 * label])


@flexible_dumps
@pytest.mark.parametrize("sizes", [(128,) * 26, (512,) * 9])
def test_a_stray_track_is_known_by_its_contents_if_another_lies_behind_it(pack, sizes):
    tracks = tracks_of(RAW)
    del tracks[32].sectors[0]
    old = tracks_of(b"old " * 2000, sizes)[0]
    tracks += [relabelled(old, cylinder=n)._replace(cylinder=at) for at, n in ((20, 16), (21, 21))]
    data, lost = flat(pack(tracks))
    assert [at for at in lost if at < len(RAW)] == [32 * TRACK]
    assert data[32 * TRACK + 512 :].startswith(RAW[32 * TRACK + 512 :])


@flexible_dumps
def test_a_second_reading_past_the_last_cylinder_supplies_a_lost_sector(pack):
    tracks = tracks_of(RAW)
    again = [track._replace(cylinder=20, sectors=[*track.sectors]) for track in tracks[-2:]]
    del tracks[-1].sectors[3]
    assert flat(pack(tracks + again)) == (RAW, [])


@flexible_dumps
@pytest.mark.parametrize("has_headers", [True, False])
def test_a_second_reading_past_the_last_cylinder_supplies_a_lost_track(pack, has_headers):
    *tracks, last = tracks_of(RAW)
    again = [track._replace(cylinder=20) for track in (tracks[-1], last)]
    if has_headers:
        tracks.append(last._replace(sectors=[s._replace(readable=False) for s in last.sectors]))
    assert flat(pack(tracks + again)) == (RAW, [])


@flexible_dumps
def test_a_drive_that_missed_a_step_still_gives_the_last_cylinders(pack):
    tracks = tracks_of(RAW)
    late = [track._replace(cylinder=track.cylinder + 1) for track in tracks[32:]]
    assert flat(pack(tracks[:34] + late)) == (RAW, [])


@pytest.mark.parametrize(("mode", "opens"), [(7, True), (9, True), (10, False)])
def test_the_modes_of_2880k_floppies(mode, opens):
    dump = b"IMD \x1a" + bytes([mode, 0, 0, 36, 2, *range(1, 37)]) + b"\2x" * 36
    if opens:
        assert flat(dump) == (b"x" * 36 * 512, [])
    else:
        assert "bad track header" in str(refused(dump))


@pytest.mark.parametrize(("last_count", "lost"), [(156, []), (155, [0]), (157, [0])])
def test_a_teledisk_sector_of_several_patterns_on_a_track_with_no_checksum(last_count, lost):
    data = b"ab" * 100 + b"cd" * 156
    record = struct.pack("<BH2sH2s", 1, 100, b"ab", last_count, b"cd")
    track = bytes([1, 0, 0, 0, 0, 0, 1, 2, 0, crc(data) & 0xFF, len(record), 0]) + record
    found = flat(teledisk([])[:-1] + track + b"\xff")
    assert found == (bytes(512) if lost else data, lost)
