"""MAME's CHD files, which `chdman` expands into a temporary file."""

from __future__ import annotations

import os
import struct
from contextlib import closing

from s5fs.disk.containers.container import Advice, broken
from s5fs.disk.containers.scratch import UnpackedFile, as_host_file
from s5fs.disk.containers.virtual.tool import PathOf, Tool, require_tool
from s5fs.disk.device import Device, ImageError

_EXTRACT = Advice("unpack it with 'chdman extractraw -i {} -o OUT' first")
_JOIN = Advice("join them with 'chdman extractraw -i {} --inputparent PARENT -o OUT'")
_VERSION = struct.Struct(">12xI")
# By version: where the header has the disk's size, and the checksum of its parent.
_HEADERS = {
    3: struct.Struct(">28xQ64x20s"),
    4: struct.Struct(">28xQ32x20s"),
    5: struct.Struct(">32xQ64x20s"),
}


def extract_chd(device: Device) -> Device:
    (version,) = _VERSION.unpack(device.peek(0, _VERSION.size))
    if not (header := _HEADERS.get(version)):
        raise ImageError(device.name, f"a CHD file of version {version}, which chdman cannot read")
    size, parent = header.unpack(device.peek(0, header.size))
    if any(parent):
        advice = _JOIN.about(device)
        raise ImageError(device.name, f"the CHD file holds only the changes to another; {advice}")
    require_tool("chdman", device.name, "CHD")
    with closing(as_host_file(device)) as file, UnpackedFile(file, _EXTRACT) as scratch:
        scratch.expect(size)

        def arguments(path_of: PathOf) -> list[str]:
            source, target = path_of(file.fd), path_of(scratch.file.fileno())
            return ["extractraw", "-f", "-i", source, "-o", target]

        status, complaint = Tool("chdman", arguments).run()
        if status or os.fstat(scratch.file.fileno()).st_size != size:
            raise broken(device, "CHD", f"one that chdman cannot unpack ({complaint})")
        return scratch.finish()
