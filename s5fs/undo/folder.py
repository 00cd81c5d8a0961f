"""The folder of undo files: where it is, how files are named, and how long they stay."""

from __future__ import annotations

import errno
import os
import re
import stat
import time
from contextlib import suppress

# The oldest files go when there are more than the folder may hold.
MOST_FILES = 200
MOST_BYTES = 1 << 30
# They also go with age, except for the newest few.
KEPT_DAYS = 90
KEPT_FILES = 20

_OUR_NAME = re.compile(r"(.*)-\d{8}-\d{6}-[0-9a-f]{4}\.undo")
_LONGEST_STEM = 60


def undo_folder() -> str:
    state = os.environ.get("XDG_STATE_HOME", "")
    if not os.path.isabs(state):  # The XDG rules say to ignore a relative one.
        state = os.path.expanduser("~/.local/state")
    if not os.path.isabs(state):
        raise OSError(errno.ENOENT, "there is no home directory", state)
    return os.path.join(state, "s5fs")


def new_undo_path(image: str) -> str:
    """Choose an unused name in the folder, which is made if need be, and made private."""
    folder = undo_folder()
    os.makedirs(folder, 0o700, exist_ok=True)
    with suppress(OSError):  # Some filesystems keep no modes.
        if os.stat(folder).st_mode & 0o077:
            os.chmod(folder, 0o700)
    start = os.path.join(folder, f"{_stem(image)}-{time.strftime('%Y%m%d-%H%M%S')}")
    while os.path.lexists(path := f"{start}-{os.urandom(2).hex()}.undo"):
        pass
    return path


def undo_files() -> dict[str, os.stat_result]:
    """List the user's own undo files in the folder, the last written first."""
    files, folder = {}, undo_folder()
    with suppress(FileNotFoundError, NotADirectoryError), os.scandir(folder) as entries:
        owners = os.geteuid(), os.stat(folder).st_uid  # Some filesystems have one for all files.
        for entry in entries:
            with suppress(FileNotFoundError):  # Another command may be pruning.
                status = entry.stat(follow_symlinks=False)
                is_own = stat.S_ISREG(status.st_mode) and status.st_uid in owners
                if is_own and entry.name.endswith(".undo"):
                    files[entry.path] = status
    return dict(sorted(files.items(), key=lambda file: file[1].st_mtime_ns, reverse=True))


def has_our_name(path: str, image: str | None = None) -> bool:
    """Whether s5fs named this file, and after `image` if that is given."""
    match = _OUR_NAME.fullmatch(os.path.basename(path))
    return bool(match and (image is None or match[1] == _stem(image)))


def prune(newest: str) -> None:
    """Remove the oldest files until the folder is within its limits. A renamed one stays."""
    with suppress(OSError):
        files = undo_files()
        count, total = 1, files.pop(newest).st_size
        for path in filter(has_our_name, files):
            count, total = count + 1, total + files[path].st_size
            is_old = count > KEPT_FILES and files[path].st_mtime < time.time() - KEPT_DAYS * 86400
            if is_old or count > MOST_FILES or total > MOST_BYTES:
                with suppress(OSError):
                    os.unlink(path)


def _stem(image: str) -> str:
    return re.sub(r"[^\w.+-]", "_", os.path.basename(image), flags=re.ASCII)[:_LONGEST_STEM]
