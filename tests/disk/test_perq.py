"""PERQ floppies, which use 24 of the 26 sectors of a track."""

import pytest

from s5fs.format.byteorder import PDP
from s5fs.format.codec import Format
from s5fs.format.dialects import V7
from tests.support.containers import imd, tracks_of
from tests.support.opening import refused
from tests.support.reading import files_of
from tests.support.volumes import filled, place

PNX = Format(V7, PDP, 512)


def as_the_perq_writes(volume, sides, cylinders=77):
    dump = bytearray(b"\xe5" * (cylinders * sides * 26 * 128))
    sectors = (volume[at : at + 128] for at in range(0, len(volume), 128))
    for side in range(sides):
        for cylinder in range(77):
            for position in [*range(0, 26, 3), *range(1, 26, 3), *range(2, 20, 3)]:
                place(dump, ((cylinder * sides + side) * 26 + position) * 128, next(sectors))
    return bytes(dump)


@pytest.mark.parametrize(("sides", "cylinders"), [(2, 77), (1, 77), (2, 78)])
def test_the_order_is_found_and_can_be_named(sides, cylinders):
    volume, files = filled(PNX, 462 * sides, 96 * sides)
    dump = as_the_perq_writes(volume, sides, cylinders)
    assert files_of(dump) == files_of(dump, order="perq") == files
    assert files_of(imd(tracks_of(dump, (128,) * 26, sides))) == files
    assert "(perq) is read-only" in str(refused(dump, writable=True))


def test_a_plain_floppy_of_the_same_size_stays_plain():
    volume, files = filled(PNX, 1001, 96)
    assert files_of(volume, writable=True) == files


def test_a_smaller_image_does_not_fit():
    assert "too small" in str(refused(filled(PNX, 400, 64)[0], order="perq"))
