"""The errors that calls raise."""

from __future__ import annotations

import errno
import os


def error(code: int, detail: str = "") -> OSError:
    return OSError(code, f"{os.strerror(code)} ({detail})" if detail else os.strerror(code))


def damaged(detail: str) -> OSError:
    """What is on the disk makes no sense. Only the file concerned becomes unusable."""
    return error(errno.EIO, f"{detail}; run fsck.s5fs")
