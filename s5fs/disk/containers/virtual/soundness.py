"""QEMU reads zeros past the end of a file, and writes over data where its counts are wrong."""

from __future__ import annotations

import re
import tempfile
from typing import IO

from s5fs.disk.containers.virtual.layer import Layer, specification
from s5fs.disk.containers.virtual.tool import Tool
from s5fs.disk.hostfile import FileDevice

_SECONDS = 60
_SOUND = (0, 3, 63)  # Of `qemu-img check`: no fault; only wasted space; nothing to check.
_STORED_EXTENT = re.compile(rb'"length": (\d+),.*"data": true,.*"offset": (\d+)')


def fault_in(layer: Layer, files: list[FileDevice]) -> str | None:
    """`files` are all those of its disk. The check passes a file that ends within a cluster."""
    if layer.needs_check and _qemu_img(layer, ["check", "-q"]) not in _SOUND:
        return "truncated or damaged, as 'qemu-img check' shows"
    if layer.driver not in ("qcow2", "vmdk"):
        return None
    # The map does not say which of a VMDK's several files an extent is in.
    room = max(file.size for file in (files if layer.extents else [layer.data_file or layer.file]))
    with tempfile.TemporaryFile() as listing:
        _qemu_img(layer, ["map", "--output=json"], listing)
        listing.seek(0)
        extents = filter(None, map(_STORED_EXTENT.search, listing))
        return "truncated" if any(int(e[1]) + int(e[2]) > room for e in extents) else None


def _qemu_img(layer: Layer, words: list[str], output: IO[bytes] | None = None) -> int:
    tool = Tool("qemu-img", lambda path_of: [*words, specification([layer], path_of)], None, output)
    return tool.run(_SECONDS)[0]
