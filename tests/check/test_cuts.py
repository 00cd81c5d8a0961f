"""fsck loses power at each of its writes, and a second run must end as well as the first would."""

import io
import random
from itertools import groupby

import pytest

from s5fs.check.checker import Mode
from s5fs.check.findings import PROBLEMS
from s5fs.disk.hostfile import StreamDevice
from s5fs.disk.recorder import Barrier, Recorder
from tests.support.checking import assert_clean, fsck
from tests.support.damage import CASES
from tests.support.power_cuts import sector_changes
from tests.support.reading import files
from tests.support.sample import FORMATS, Disk

_CUTS_PER_STEP = 6


def steps_of(events):
    """The sectors that changed between one barrier and the next."""
    return [sector_changes(step) for _, step in groupby(events, type)]


def cut_states(start, steps):
    """After each barrier, and with some of the sectors written since."""
    chance = random.Random(0)
    done = []
    for step in filter(None, steps):
        subsets = [[sector] for sector in step]
        subsets += [[other for other in step if other is not sector] for sector in step]
        subsets = chance.sample(subsets, min(len(subsets), _CUTS_PER_STEP))
        for subset in (*(subsets if len(step) > 1 else ()), step):
            image = io.BytesIO(start)
            for offset, data, _ in (*done, *subset):
                image.seek(offset)
                image.write(data)
            yield image
        done += step


def contents(tree):
    return {data for data in tree.values() if isinstance(data, bytes)}


def check_cuts(disk, mode):
    damaged = disk.image.getvalue()
    events = []
    recorder = Recorder(StreamDevice(disk.image), events.append)
    assert fsck(recorder, mode, disk.selection).status == 1
    assert events[-1] == Barrier(), "the last write is not followed by a barrier"
    uncut = files(disk.image)
    for image in cut_states(damaged, steps_of(events)):
        assert fsck(image, mode, disk.selection).status in (0, 1)
        assert_clean(image)
        assert contents(files(image)) >= contents(uncut)


@pytest.mark.parametrize("name", CASES)
def test_a_cut_repair_loses_no_data(name):
    """The formats take turns."""
    formats = [fmt for fmt in FORMATS if CASES[name].needs(fmt)]
    disk = Disk(formats[list(CASES).index(name) % len(formats)])
    CASES[name](disk)
    preens = all(PROBLEMS[code].preen for code in CASES[name].codes)
    check_cuts(disk, Mode.PREEN if preens else Mode.YES)


@pytest.mark.parametrize("fmt", FORMATS[:1] + FORMATS[3:], ids=repr)
def test_all_that_a_crash_leaves_is_preened_across_cuts(fmt):
    disk = Disk(fmt)
    for name in ("orphan_and_no_lost_and_found", "file_open_when_it_was_removed", "count_too_high"):
        CASES[name](disk)
    disk.append("/d", "/empty", b"moving")
    disk.add_links("/empty", 1)
    disk.change("/big2", size=5)
    disk.expected["/big2"] = disk.expected["/big2"][:5]
    disk.interrupt()
    check_cuts(disk, Mode.PREEN)
    assert files(disk.image) == disk.expected
