"""MAME's CHD files, which `chdman` expands into a temporary file."""

from __future__ import annotations

import os
import struct
from contextlib import closing

from s5fs.disk.containers.container import broken
from s5fs.disk.containers.scratch import Scratch, as_host_file
from s5fs.disk.containers.virtual.tool import PathOf, Tool, require_tool
from s5fs.disk.device import Device, ImageError

# By version: where the header has the disk's size, and the checksum of its parent.
_HEADERS = {
    3: struct.Struct(">28xQ64x20s"),
    4: struct.Struct(">28xQ32x20s"),
    5: struct.Struct(">32xQ64x20s"),
}


def extract_chd(device: Device) -> Device:
    version = int.from_bytes(device.peek(12, 4), "big")
    if not (header := _HEADERS.get(version)):
        raise ImageError(device.name, f"a CHD file of version {version}, which chdman cannot read")
    size, parent = header.unpack(device.peek(0, header.size))
    if any(parent):
        advice = "join them with 'chdman extracthd --inputparent'"
        raise ImageError(device.name, f"the CHD file holds only the changes to another; {advice}")
    require_tool("chdman", device.name, "CHD")
    with closing(as_host_file(device)) as file, Scratch(file, "chdman extracthd") as scratch:
        scratch.expect(size)

        def arguments(path_of: PathOf) -> list[str]:
            return [
                "extractraw",
                "-f",
                "-i",
                path_of(file.fd),
                "-o",
                path_of(scratch.file.fileno()),
            ]

        status, complaint = Tool("chdman", arguments).run()
        if status or os.fstat(scratch.file.fileno()).st_size != size:
            raise broken(device.name, "CHD", f"one that chdman cannot unpack ({complaint})")
        return scratch.finish()
