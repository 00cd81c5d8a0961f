"""Where undo files go when nobody names one, and how long they stay."""

from __future__ import annotations

import errno
import os
import re
import time
from contextlib import suppress
from pathlib import Path

KEPT_DAYS = 90
KEPT_FILES = 20  # The newest stay, however old they are.

_OUR_NAME = re.compile(r".*-\d{8}-\d{6}-[0-9a-f]{4}\.undo")
_LONGEST_STEM = 60


def new_undo_path(image: str) -> str:
    """A name that no file has, in a folder that is made if need be and that only we can read."""
    state = os.environ.get("XDG_STATE_HOME", "")
    if not os.path.isabs(state):  # The XDG rules say to ignore a relative one.
        state = os.path.expanduser("~/.local/state")
    if not os.path.isabs(state):
        raise OSError(errno.ENOENT, "there is no home directory", state)
    folder = Path(state, "s5fs")
    os.makedirs(folder, 0o700, exist_ok=True)
    with suppress(OSError):  # Some filesystems keep no modes.
        if folder.stat().st_mode & 0o077:
            folder.chmod(0o700)
    stem = re.sub(r"[^\w.+-]", "_", os.path.basename(image), flags=re.ASCII)[:_LONGEST_STEM]
    return str(folder / f"{stem}-{time.strftime('%Y%m%d-%H%M%S')}-{os.urandom(2).hex()}.undo")


def prune(folder: str) -> None:
    """Remove the old undo files that we named. A user keeps one for good by renaming it."""
    with suppress(OSError):
        ours = [path for path in Path(folder).iterdir() if _OUR_NAME.fullmatch(path.name)]
        dated = sorted(((path.lstat().st_mtime, path) for path in ours), reverse=True)
        for date, path in dated[KEPT_FILES:]:
            if date < time.time() - KEPT_DAYS * 86400:
                path.unlink()
