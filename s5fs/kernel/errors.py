"""The errors that calls raise."""

from __future__ import annotations

import errno
import os
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from s5fs.kernel.storage.volume import Volume
    from s5fs.probe.opening import OpenVolume


def error(code: int, detail: str = "") -> OSError:
    """The exception for an errno, with `detail` in brackets after the usual words."""
    return OSError(code, f"{os.strerror(code)} ({detail})" if detail else os.strerror(code))


class Damage(OSError):
    """An EIO for a structure on the disk that makes no sense. Other files stay usable."""

    detail: str  # The cause alone, for a command that gives its own advice.


def damaged(detail: str, volume: Volume | None = None) -> Damage:
    """A `Damage` whose message gives the cause and then what to do."""
    advice = advice_on_damage(volume.opened if volume else None, "run fsck.s5fs")
    damage = Damage(*error(errno.EIO, f"{detail}; {advice}").args)
    damage.detail = detail
    return damage


def advice_on_damage(opened: OpenVolume | None, repair: str) -> str:
    """What to do about damage: a rescue, which writes nothing, or else `repair`."""
    if opened and opened.misreading:
        return "the whole volume is in doubt, so do not repair it"
    return f"read it with --rescue, or {repair}"
