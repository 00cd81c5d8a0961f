"""A slice of the fuzz campaign. It has a process of its own, because it caps its memory."""

import re
import sys

from tests.support.commands import run
from tests.support.host import ROOT

COUNT = 100


def test_damaged_images_leave_no_fault():
    summary = run(
        sys.executable, "-m", "tests.fuzz", "--count", COUNT, cwd=ROOT, timeout=170
    ).stdout
    assert summary.endswith(" 0 faults\n")
    assert int(re.search(r"(\d+) repaired", summary)[1]) > COUNT // 2
