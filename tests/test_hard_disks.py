"""Whole hard disks that their own systems partitioned, formatted and filled."""

import io
import lzma

import pytest

import s5fs
from s5fs.check.checker import Mode
from s5fs.check.opening import find_volumes
from s5fs.probe.selection import Purpose, Selection
from tests.support.checking import codes, fsck
from tests.support.media import manifest, media_folder
from tests.support.reading import as_manifest, walk, warned

XENIX, CONSENSYS = "xenix-sco386-2.3.4-hd", "svr42-consensys-hd"
# The offset of each volume, and what its own system's fsck would find there too.
SOUND = {
    "coherent-4.2.10-hd": {8704: [], 16711680: []},
    "demos-dvk-hd": {0: [], 10027008: ["image-short"]},  # The dump lacks its last 49 KiB.
    CONSENSYS: {10838016: [], 31481856: [], 46964736: []},
    f"{CONSENSYS}-badsector": {5677056: []},
    XENIX: {278528: [], 27292672: []},
    f"{XENIX}-63-sectors": {1032192: [], 40924160: []},
    f"{XENIX}-badtrack-data": {278528: [], 27292672: []},
    f"{XENIX}-badtracks": {278528: [], 27292672: []},
}


def unpacked(name):
    return io.BytesIO(lzma.decompress((media_folder() / f"hard/{name}.img.xz").read_bytes()))


def findings(image, number, mode=Mode.NO):
    return codes(fsck(image, mode, Selection(number)))


def rows(image, number, **options):
    """A volume's names, in the form of a manifest."""
    with s5fs.System(image, volume=number, **options) as system:
        return as_manifest(system.process())


@pytest.mark.parametrize("name", SOUND)
def test_a_disk_matches_its_manifest_and_has_no_needless_finding(name):
    image, listed = unpacked(name), manifest(f"hard/{name}")
    found = find_volumes(image, Purpose.READ)
    assert [volume.start for volume in found.volumes.values()] == list(SOUND[name])
    assert not found.misreadings and listed.keys() <= SOUND[name].keys()
    for number, (offset, expected) in enumerate(SOUND[name].items(), 1):
        if offset in listed:
            assert rows(image, number) == listed[offset]
        assert findings(image, number) == expected


@pytest.mark.parametrize("name", [XENIX, CONSENSYS])
def test_a_native_power_cut_is_repaired_and_costs_no_file_that_could_be_read(name):
    image = unpacked(f"{name}-powercut")
    numbers = find_volumes(image, Purpose.READ).volumes
    with warned("wiped"):
        sums = {n: {row[4] for row in rows(image, n, rescue=True).values()} for n in numbers}
    repaired = 0
    for number, before in sums.items():
        repaired += bool(findings(image, number, Mode.YES))
        assert not findings(image, number)
        assert before == {row[4] for row in rows(image, number).values()}
    assert repaired


def test_writing_over_bad_tracks_reaches_the_spares():
    image = unpacked(f"{XENIX}-badtracks")
    bad = [slice(track * 17 * 512, (track + 1) * 17 * 512) for track in (33, 115)]
    before = [bytes(image.getbuffer()[track]) for track in bad]
    with s5fs.System(image, writable=True, volume=1) as system:
        sh = system.process()
        for path, status, data in list(walk(sh)):
            if data:
                sh.pwrite(descriptor := sh.open(path, 1), b"w" * status.st_size, 0)
                sh.close(descriptor)
    assert [bytes(image.getbuffer()[track]) for track in bad] == before
    with s5fs.System(image, volume=1) as system:
        assert {bytes(set(data)) for _, _, data in walk(system.process()) if data} == {b"w"}
    assert not findings(image, 1)


def test_blocks_that_a_crash_left_unwritten_do_not_stop_an_unattended_repair():
    image = unpacked(f"{CONSENSYS}-powercut")
    assert "indirect-wiped" in findings(image, 2, Mode.PREEN)
    assert not findings(image, 2)
