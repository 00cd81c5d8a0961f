"""One run of mkfs: check everything, then build."""

from __future__ import annotations

import argparse
import errno
import os
import time
from contextlib import closing

from mkfs.empty import write_empty
from mkfs.geometry import Impossible, check_label, choose_format, choose_geometry, empty_use
from mkfs.target import Target
from s5fs.disk.device import ImageError


def make_filesystem(program: str, arguments: argparse.Namespace) -> int:
    try:
        fmt = choose_format(arguments.dialect, arguments.byte_order, arguments.block_size)
        label = os.fsencode(arguments.label)
        check_label(fmt, label)
        with closing(Target(arguments.image)) as target:
            if not arguments.force and (contents := target.contents()):
                raise ImageError(target.path, f"holds {contents}; use -F", errno.EEXIST)
            size = target.size if arguments.size is None else arguments.size
            geometry = choose_geometry(fmt, size, arguments.inodes, empty_use(fmt))
            with target.rewritten(geometry, size) as device:
                write_empty(device, geometry, int(time.time()), label)
                device.barrier()
    except Impossible as problem:
        raise ImageError(arguments.image, str(problem)) from None
    return 0
