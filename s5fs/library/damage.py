"""Turning the doubts about what a process reads into `DamageWarning`s."""

from __future__ import annotations

import errno
from functools import partial
from typing import TYPE_CHECKING

from s5fs.advice import reworded, warn_caller
from s5fs.kernel.storage.volume import Volume
from s5fs.messages import DamageWarning, describe, printable
from s5fs.probe.suspect_ranges import SuspectRanges

if TYPE_CHECKING:
    from s5fs.reader.alerts import DamageAlerts


class AlertsByVolume(dict[Volume, "DamageAlerts"]):
    """The alerts of each mounted volume, made at its first read. A system's processes share it."""

    def __missing__(self, volume: Volume) -> DamageAlerts:
        from s5fs.reader.alerts import DamageAlerts

        return self.setdefault(volume, DamageAlerts(volume, partial(_warn, volume.device.name)))


def _warn(image: str, path: bytes, suspects: SuspectRanges) -> None:
    warn_caller(DamageWarning(printable(f"{image}: {printable(path)}: {reworded(str(suspects))}")))


def warn_if_damage(problem: OSError) -> None:
    """Warn of an error that a walk passes over, if damage caused it."""
    if problem.errno == errno.EIO:
        warn_caller(DamageWarning(describe(problem)))
