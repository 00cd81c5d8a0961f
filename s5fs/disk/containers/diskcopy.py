"""DiskCopy 4.2: a header, the sectors in order, and then their tags."""

from __future__ import annotations

import struct

from s5fs.disk.device import SECTOR, Device, Window

_HEADER = struct.Struct(">B63xII10xH")  # Name length, data size, tag size and signature.
_TAG = 12


def is_diskcopy(device: Device) -> bool:
    name_length, data, tags, mark = _HEADER.unpack(device.peek(0, _HEADER.size))
    if mark != 0x0100 or name_length >= 64 or not data or data % SECTOR:
        return False
    whole = device.size == _HEADER.size + data + tags
    return bool(whole or tags == data // SECTOR * _TAG or (not tags and data > device.size))


def without_header(device: Device) -> Device:
    return Window(device, _HEADER.size, _HEADER.unpack(device.read(0, _HEADER.size))[1])
