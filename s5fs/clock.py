"""`SOURCE_DATE_EPOCH`, which makes building and editing an image repeatable."""

from __future__ import annotations

import errno
import os

# Linux takes an SVR4 superblock with an earlier date to have the packed layout.
YEAR_1980 = 315_532_800


def source_date_epoch() -> int | None:
    from s5fs.format.codec import MAX_TIME

    text = os.environ.get("SOURCE_DATE_EPOCH")
    if not text:
        return None
    if not (text.isdecimal() and len(text) < 20 and int(text) <= MAX_TIME):
        cause = f"{text!r} is not a number of seconds from 0 to {MAX_TIME}"
        raise OSError(errno.EINVAL, cause, "SOURCE_DATE_EPOCH")
    return int(text)
