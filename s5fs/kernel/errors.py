"""The errors that calls raise."""

from __future__ import annotations

import errno
import os
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from s5fs.kernel.storage.volume import Volume
    from s5fs.probe.opening import OpenVolume


def error(code: int, detail: str = "") -> OSError:
    return OSError(code, f"{os.strerror(code)} ({detail})" if detail else os.strerror(code))


class Damage(OSError):
    """What is on the disk makes no sense. Only the file concerned becomes unusable."""

    detail: str  # The cause alone, for a command that gives its own advice.


def damaged(detail: str, volume: Volume | None = None) -> Damage:
    advice = advice_on_damage(volume.opened if volume else None, "run fsck.s5fs")
    damage = Damage(*error(errno.EIO, f"{detail}; {advice}").args)
    damage.detail = detail
    return damage


def advice_on_damage(opened: OpenVolume | None, repair: str) -> str:
    """Rescue comes first, as it writes nothing. A repair would ruin a disk that is misread."""
    if opened and opened.misreading:
        return "the disk seems to be misread, so do not repair it"
    return f"read it with --rescue, or {repair}"
