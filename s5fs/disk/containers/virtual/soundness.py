"""Checking a virtual disk's own tables before it is used.

QEMU reads zeros past the end of a file, and writes over data where its counts are wrong.
"""

from __future__ import annotations

import re
import tempfile
from bisect import bisect_right
from itertools import accumulate
from typing import IO

from s5fs.disk.containers.virtual.layer import Layer, specification
from s5fs.disk.containers.virtual.tool import Tool
from s5fs.disk.device import SECTOR

CHECK_SECONDS = 60
_SOUND = (0, 3, 63)  # Of `qemu-img check`: no fault; only wasted space; nothing to check.
_SIGNALLED = 128
_STORED_RUN = re.compile(rb'"start": (\d+), "length": (\d+),.*"data": true,.*"offset": (\d+)')


class CheckUnfinished(Exception):
    """`qemu-img` ran out of time or was killed, which says nothing about the disk."""


def fault_in(layer: Layer) -> str | None:
    """What is wrong with one image of a chain, if anything."""
    if layer.needs_check and _qemu_img(layer, "check", "-q") not in _SOUND:
        return "truncated or damaged, as qemu-img's check shows"
    if layer.driver in ("qcow2", "vmdk") and _ends_within_data(layer):
        return "truncated"
    return None


def _ends_within_data(layer: Layer) -> bool:
    """Whether a file ends within its last cluster or grain, which the check lets pass."""
    files = [extent.file for extent in layer.extents] or [layer.data_file or layer.file]
    # The map does not name the file of a run, but its place on the disk tells.
    borders = [*accumulate(extent.sectors * SECTOR for extent in layer.extents[:-1])]
    with tempfile.TemporaryFile() as listing:
        _qemu_img(layer, "map", "--output=json", output=listing)
        listing.seek(0)
        runs = (map(int, run.groups()) for run in map(_STORED_RUN.search, listing) if run)
        return any(
            offset + length > files[bisect_right(borders, start)].size
            for start, length, offset in runs
        )


def _qemu_img(layer: Layer, *words: str, output: IO[bytes] | None = None) -> int:
    tool = Tool("qemu-img", lambda path_of: [*words, specification([layer], path_of)], None, output)
    status, _ = tool.run(CHECK_SECONDS)
    if not 0 <= status <= _SIGNALLED:
        raise CheckUnfinished(f"qemu-img did not finish its {words[0]} of the file")
    return status
