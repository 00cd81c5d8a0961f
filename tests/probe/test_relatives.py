"""Coherent for the Commodore 900 and Xenix 3, both of which can be read as V7."""

import io
import os
import stat

import pytest

import s5fs
from s5fs.check.checker import Mode
from s5fs.format.byteorder import BIG, PDP
from s5fs.format.codec import Format
from s5fs.format.dialects import COHERENT, COHERENT_900, SYSTEM_III, V7, XENIX_3
from s5fs.format.superblock import State
from s5fs.probe.selection import Selection
from tests.support.checking import assert_clean, findings, fsck
from tests.support.opening import opened
from tests.support.reading import files_of
from tests.support.volumes import edited, filled, place, superblock_of, volume

C900, TANDY = Format(COHERENT_900, PDP, 512), Format(XENIX_3, BIG, 512)
V7_PDP, V7_BIG = Format(V7, PDP, 512), Format(V7, BIG, 512)
FULL_CACHE = {"ninode": 48, "inode": [*range(3, 103)]}


def dialect_of(image):
    return opened(image).format.dialect.name


def test_the_fields_lie_where_real_disks_have_them():
    tandy = volume(TANDY)[512:]
    assert (tandy[444], tandy[496:504].hex()) == (0x46, "002b554400000001")
    c900 = volume(C900, 400, 64, time=0x01020304)[512:]
    assert c900[470:500].hex() == "02010403" + "00008101" + "3d00" + "00" * 20


@pytest.mark.parametrize("lists", [{}, {"nfree": 1, "free": [0] * 64, "tfree": 0}])
@pytest.mark.parametrize("time", [0, 5_000_000])
def test_a_900_whose_inode_cache_looks_like_an_interleave_is_not_v7(lists, time):
    assert dialect_of(volume(C900, time=time, **FULL_CACHE, **lists)) == "coherent900"


@pytest.mark.parametrize("dialect", [V7, SYSTEM_III, COHERENT], ids=lambda row: row.name)
@pytest.mark.parametrize("cache", [{}, FULL_CACHE])
@pytest.mark.parametrize("time", [0, 5_000_000])
@pytest.mark.parametrize("lists", [{}, {"nfree": 0, "tfree": 0, "tinode": 0}])
def test_its_neighbours_are_not_taken_for_the_900(dialect, cache, time, lists):
    image = volume(Format(dialect, PDP, 512), time=time, **cache, **lists)
    assert dialect_of(image) != "coherent900"


def test_nor_are_they_without_their_interleave():
    assert dialect_of(volume(V7_PDP, m=0, n=0, **FULL_CACHE)) == "v7"
    coherent = volume(Format(COHERENT, PDP, 512), m=0, n=0, fpack=b"nopack")
    assert opened(coherent, damaged_ok=True).format.dialect is not COHERENT_900


@pytest.mark.parametrize(("fmt", "then"), [(C900, "v7"), (TANDY, "xenix3")], ids=str)
def test_a_disk_that_was_written_as_v7_opens_whole(fmt, then):
    image, files = filled(fmt, 300, 64)
    image = io.BytesIO(edited(image, fmt, **FULL_CACHE if fmt is C900 else {}))
    if fmt is C900:  # V7's fields lie in the inode cache; a repair as V7 sets them.
        repaired = superblock_of(image.getvalue(), V7_PDP)
        repaired.mark_active(1)
        image = io.BytesIO(place(bytearray(image.getvalue()), 512, repaired.raw))
        fsck(image, Mode.YES, Selection(dialect="v7"))
    with s5fs.System(image, writable=True, dialect="v7") as system:
        sh = system.process()
        sh.mknod("/tty", stat.S_IFCHR | 0o600, os.makedev(4, 7))
        sh.write(sh.creat("/new"), b"as V7")
    assert dialect_of(image.getvalue()) == then
    assert files_of(image.getvalue()) == files | {"/new": b"as V7"}
    with s5fs.System(image) as system:
        assert system.process().stat("/tty").st_rdev == os.makedev(4, 7)
    assert_clean(image)


@pytest.mark.parametrize(
    ("fmt", "total", "is_right"),
    [(C900, 61, True), (C900, 62, True), (C900, 60, False), (C900, 63, False), (TANDY, 62, False)],
)
def test_the_900_may_count_inode_1_as_free(fmt, total, is_right):
    assert findings(io.BytesIO(volume(fmt, tinode=total))) == (
        [] if is_right else ["free-inode-total"]
    )


def test_xenix_3_recovers_from_a_crash_while_it_was_written_as_v7():
    image = volume(TANDY)
    as_v7 = superblock_of(image, V7_BIG)
    as_v7.mark_active(1)
    file = io.BytesIO(place(image, 512, as_v7.raw))
    with pytest.raises(OSError, match="not unmounted cleanly"):
        s5fs.System(file, writable=True)
    fsck(file, Mode.PREEN)
    assert opened(file.getvalue()).superblock["tfree"] == 385
    assert opened(file.getvalue()).superblock.state is State.CLEAN
    assert_clean(file)
