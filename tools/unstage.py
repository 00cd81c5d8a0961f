"""Take the staging folder of `make install DESTDIR=...` out of the virtualenv built there."""

from __future__ import annotations

import compileall
import os
import sys
from pathlib import Path


def unstage(stage: str, virtualenv: Path) -> None:
    staged = os.fsencode(virtualenv)
    final = staged.removeprefix(os.fsencode(stage))
    for path in (virtualenv / "pyvenv.cfg", *(virtualenv / "bin").iterdir()):
        if path.is_file() and not path.is_symlink():
            path.write_bytes(path.read_bytes().replace(staged, final))
    # Compiled modules hold the path of their source.
    compileall.compile_dir(virtualenv, force=True, quiet=2, stripdir=stage, prependdir="/")


if __name__ == "__main__":
    unstage(sys.argv[1], Path(sys.argv[2]))
