"""DiskCopy 4.2: a header, the sectors in order, and then their tags."""

from __future__ import annotations

import struct

from s5fs.disk.device import SECTOR, Device, DumpNote, Window

_HEADER = struct.Struct(">B63sII10xH")  # Name length, name, data size, tag size and signature.
_TAG = 12


def is_diskcopy(device: Device) -> bool:
    """Whether the file has a DiskCopy header whose sizes fit. The signature is too short alone."""
    name_length, _, data, tags, mark = _HEADER.unpack(device.peek(0, _HEADER.size))
    if mark != 0x0100 or name_length >= 64 or not data or data % SECTOR:
        return False
    whole = device.size == _HEADER.size + data + tags
    return bool(whole or tags == data // SECTOR * _TAG or (not tags and data > device.size))


def without_header(device: Device) -> Device:
    name_length, name, size, _, _ = _HEADER.unpack(device.read(0, _HEADER.size))
    disk = Window(device, _HEADER.size, size)
    disk.note = DumpNote.of(name[:name_length].decode("mac_roman"))
    return disk
