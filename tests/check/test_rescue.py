"""The overlay of a draft: a sound volume, no write, and every loss owned up to."""

import io

import pytest

from s5fs.check.rescue import open_rescued
from s5fs.probe.selection import Selection
from tests.check.cases import CASES
from tests.check.disk import Disk, files
from tests.check.test_findings import FORMATS

NO_ROOM = "orphan_on_a_full_disk", "orphan_and_no_slot_anywhere"


def rescue(disk, device=None):
    """The volume, and an image of all that it shows."""
    volume = open_rescued(device or disk.image, disk.selection or Selection())
    return volume, io.BytesIO(volume.device.salvage(0, volume.device.size)[0])


@pytest.mark.parametrize("name", [name for name in CASES if name not in NO_ROOM])
def test_a_rescue_shows_what_a_repair_would_keep(name):
    formats = [fmt for fmt in FORMATS if CASES[name].needs(fmt)]
    disk = Disk(formats[list(CASES).index(name) % len(formats)])
    CASES[name](disk)
    damaged = disk.image.getvalue()
    _, shown = rescue(disk)
    assert disk.image.getvalue() == damaged
    assert files(shown) == disk.expected
