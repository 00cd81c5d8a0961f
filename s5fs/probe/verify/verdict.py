"""The tests of a reading, quickest first. A sound disk meets only the first, and loads no other."""

from __future__ import annotations

from typing import NamedTuple

from s5fs.probe.find.examine import FoundVolume
from s5fs.probe.unfinished import Unfinished
from s5fs.probe.verify.predictions import passes_quick_check


class Judgement(NamedTuple):
    misreading: str | None  # What the disk seems to be.
    in_doubt: bool  # Another sector order might do better.


def weigh(volume: FoundVolume, sample: int, disk_size: int | None) -> Judgement:
    """`disk_size` is given if the volume is alone on its disk, and the user did not place it."""
    if isinstance(volume.reading, Unfinished):
        return Judgement(None, False)
    reading, seems, has_strays = volume.reading, None, False
    is_damaged = not (reading.sound and passes_quick_check(reading, sample))
    if is_damaged:
        from s5fs.probe.verify.misreading import judge

        seems, has_strays = judge(reading)
    if not seems and disk_size and volume.start and not volume.scheme:
        from s5fs.probe.verify.placement import misplacement

        seems = misplacement(volume, disk_size, is_damaged)
    misreading = seems and f"the disk seems to be misread, not damaged: {seems}"
    return Judgement(misreading, has_strays or bool(seems))
