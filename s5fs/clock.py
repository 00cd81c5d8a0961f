"""The date that a change gets: today's, a fixed one, or one that runs on from the volume's own.

`--help` loads this file, so it imports nothing slow.
"""

from __future__ import annotations

import argparse
import errno
import os
import time
from collections.abc import Callable
from typing import Final, Literal

DISK: Final = "disk"
# What `time=` takes: seconds since 1970 for a clock that stands still, or None for the host's.
TimeSetting = float | Literal["disk"] | None

# Linux takes an SVR4 superblock with an earlier date to have the packed layout.
YEAR_1980 = 315_532_800
_YEAR_2000 = 946_684_800  # Many old systems fail on dates from here on.


class Clock:
    """Dates the changes to one volume. `volume_date` is when that was last changed."""

    now: Callable[[], int]

    def __init__(self, setting: TimeSetting, volume_date: int) -> None:
        from s5fs.format.codec import MAX_TIME, clamp_time

        self._setting = setting
        self._volume_date = volume_date
        if setting is None:
            self.now = lambda: min(int(time.time()), MAX_TIME)
        elif setting == DISK:
            # A second later than the last run's changes, or `make` would not see this run's.
            origin = volume_date + 1 - time.monotonic()
            self.now = lambda: min(int(origin + time.monotonic()), MAX_TIME)
        elif isinstance(setting, str):
            raise ValueError(f"time is a number of seconds since 1970 or 'disk', not {setting!r}")
        else:
            fixed = clamp_time(setting)
            self.now = lambda: fixed

    def latest(self) -> int | None:
        """The latest date that a copied file may keep. The host's clock sets no limit."""
        return None if self._setting is None else self.now()

    def hold_back(self, seconds: int) -> int:
        """Limit a caller's date to this clock's, so that `cp -p` brings in no later one."""
        return seconds if self._setting is None else min(seconds, self.now())

    def leap_notice(self, remedy: str) -> str | None:
        """A line of warning, if writing moves the volume's date from before 2000 to today."""
        if self._setting is not None or not self._volume_date < _YEAR_2000 <= self.now():
            return None
        day = time.strftime("%Y-%m-%d", time.gmtime(self._volume_date))
        return f"writing moves the volume's date from {day} to today; {remedy} avoids that"


def parse_time(text: str) -> int | Literal["disk"]:
    """Read the value of `--time`: `disk`, `@SECONDS`, or ISO 8601, in UTC if it names no zone."""
    from datetime import datetime, timezone

    from s5fs.format.codec import MAX_TIME

    if text == DISK:
        return DISK
    try:
        if text.startswith("@"):
            seconds = int(text[1:])
        else:
            date = datetime.fromisoformat(text.replace("Z", "+00:00"))
            seconds = int(date.replace(tzinfo=date.tzinfo or timezone.utc).timestamp())
    except ValueError:
        raise argparse.ArgumentTypeError(
            f"{text!r} is not a date such as 1995-06-01, 1995-06-01T12:30 or @802000000, nor 'disk'"
        ) from None
    if not 0 <= seconds <= MAX_TIME:
        raise argparse.ArgumentTypeError(f"{text!r} is outside the years 1970 to 2106")
    return seconds


def source_date_epoch() -> int | None:
    """The date in `SOURCE_DATE_EPOCH`, which makes building and editing an image repeatable."""
    from s5fs.format.codec import MAX_TIME

    text = os.environ.get("SOURCE_DATE_EPOCH")
    if not text:
        return None
    if not (text.isdecimal() and len(text) < 20 and int(text) <= MAX_TIME):
        cause = f"{text!r} is not a number of seconds from 0 to {MAX_TIME}"
        raise OSError(errno.EINVAL, cause, "SOURCE_DATE_EPOCH")
    return int(text)
