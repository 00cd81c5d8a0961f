"""Recognising a zip archive, and the parts of one that was split over several files."""

from __future__ import annotations

import os
import re
import struct
from contextlib import suppress

from s5fs.disk.containers.container import Advice
from s5fs.disk.device import SECTOR, Device, ImageError

_END_SIGNATURE = b"PK\5\6"
_END = struct.Struct("<4xH14xH")  # The number of this part, from 0, and the comment's length.
_LONGEST_END = _END.size + 0xFFFF
_SPLIT_MARK = b"PK\7\10"  # `zip -s` writes it even if one part is enough.
_NUMBERED = r"\.[zZ]\d\d+$"  # Every part but the last, which is `.zip`.
_UNPACK = Advice("unpack the parts with '7z x {}'", ".zip")
_JOIN = Advice(f"{_UNPACK.words}, or join them with 'zip -s 0 {{}} --out OUT.zip'", ".zip")
_ZIP_BUFFER = 16 << 10  # zip 3.0 garbles parts that are multiples of this, and reports success.


def is_zip(device: Device) -> bool:
    """Whether this is a whole archive. One that extracts itself begins with a program."""
    head = device.peek(0, 6)
    if head.startswith(_SPLIT_MARK):
        return _number_at_end(device, _LONGEST_END) == 0
    if head.startswith((b"MZ", b"\x7fELF", b"#!")):
        return _END_SIGNATURE + bytes(4) in _tail(device, _LONGEST_END)
    return head.startswith((b"PK\3\4", _END_SIGNATURE + bytes(2), b"PK00PK"))


def is_part(device: Device) -> bool:
    """Whether this is a part. A middle one has no mark, and is known by its name and neighbours."""
    if device.peek(0, len(_SPLIT_MARK)) == _SPLIT_MARK or _number_at_end(device, SECTOR):
        return True
    if re.search(_NUMBERED, device.name) and os.path.isfile(first := _part(device.name, "01")):
        with suppress(OSError), open(first, "rb") as file:
            return file.read(len(_SPLIT_MARK)) == _SPLIT_MARK
    return False


def refuse_part(device: Device) -> Device:
    """The opener for a part: it says how to get at the whole archive."""
    last = _part(device.name, "ip")
    advice = _UNPACK.about(device, last)
    with suppress(OSError):
        if os.path.getsize(last[:-2] + "01") % _ZIP_BUFFER:
            advice = _JOIN.about(device, last)
    raise ImageError(device.name, f"a part of a split zip file, which s5fs cannot read; {advice}")


def _part(name: str, ending: str) -> str:
    """The name of another part, given what follows its `.z`."""
    numbered = re.search(_NUMBERED, name)
    if not numbered:
        return name
    suffix = f".z{ending}"
    return name[: numbered.start()] + (suffix.upper() if numbered[0].isupper() else suffix)


def _number_at_end(device: Device, reach: int) -> int | None:
    """The part's number, if the file ends with a record that starts within `reach` bytes."""
    _, signature, rest = _tail(device, reach).rpartition(_END_SIGNATURE)
    if not signature or len(end := signature + rest) < _END.size:
        return None
    number, comment = _END.unpack_from(end)
    return number if len(end) == _END.size + comment else None


def _tail(device: Device, length: int) -> bytes:
    length = min(length, device.size)
    return device.peek(device.size - length, length)
