"""A slice of the fuzz campaign. It has a process of its own, because it caps its memory."""

import re
import sys

import pytest

from tests.support.commands import run
from tests.support.host import ROOT

COUNT = 25


@pytest.mark.parametrize("seed", range(0, 100, COUNT))
def test_damaged_images_leave_no_fault(seed):
    fuzz = sys.executable, "-m", "tests.fuzz", "--seed", seed, "--count", COUNT
    summary = run(*fuzz, cwd=ROOT, timeout=170).stdout
    assert summary.endswith(" 0 faults\n")
    assert int(re.search(r"(\d+) repaired", summary)[1]) > COUNT // 2
