"""fsck loses power at each of its writes, and a second run must end as well as the first would."""

import io
import random

import pytest

from s5fs.check.checker import Mode
from s5fs.check.findings import PROBLEMS
from s5fs.disk.device import SECTOR
from s5fs.disk.hostfile import StreamDevice
from tests.check.cases import CASES
from tests.check.disk import Disk, files
from tests.check.helpers import assert_clean, fsck
from tests.check.test_findings import FORMATS

_CUTS_PER_STEP = 6


class Recorder(StreamDevice):
    """`steps` has the sectors that changed between one barrier and the next."""

    def __init__(self, stream):
        super().__init__(stream)
        self.steps = [[]]

    def write(self, offset, data):
        for at in range(0, len(data), SECTOR):
            if data[at : at + SECTOR] != self.read(offset + at, SECTOR):
                self.steps[-1].append((offset + at, bytes(data[at : at + SECTOR])))
        super().write(offset, data)

    def barrier(self):
        self.steps.append([])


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
            for offset, data in (*done, *subset):
                image.seek(offset)
                image.write(data)
            yield image
        done += step


def contents(tree):
    return {data for data in tree.values() if isinstance(data, bytes)}


def check_cuts(disk, mode):
    damaged = disk.image.getvalue()
    recorder = Recorder(disk.image)
    assert fsck(recorder, mode, disk.selection).status == 1
    assert recorder.steps[-1] == [], "the last write is not followed by a barrier"
    uncut = files(disk.image)
    for image in cut_states(damaged, recorder.steps):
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
