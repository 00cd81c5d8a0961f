"""A structure's fields by their names in `layouts`: as text, from text, and changed on disk."""

from __future__ import annotations

import argparse
import os
import re
import time
from collections.abc import Sequence
from typing import NamedTuple

from s5fs.clock import parse_time
from s5fs.disk.device import Device, ImageError
from s5fs.format.codec import Format
from s5fs.format.layouts import Field, Layout
from s5fs.format.superblock import Superblock
from s5fs.messages import printable

_TIMES = ("time", "atime", "mtime", "ctime")
_HEXADECIMAL = ("magic", "state", "clean")
_BYTE_ARRAYS = ("flags",)  # Every other run of bytes is a name.

Value = int | bytes


class FieldChange(NamedTuple):
    """What became of a field, or of one element such as `addr[3]`."""

    name: str
    old: Value
    new: Value

    def __str__(self) -> str:
        old, new = value_text(self.name, self.old), value_text(self.name, self.new)
        return f"{self.name}: {old} -> {new}"


def field_values(layout: Layout, raw: bytes | bytearray) -> dict[str, Value | list[int]]:
    """Every field of a structure. Names come without their padding."""
    values: dict[str, Value | list[int]] = {}
    for name, field in layout.fields.items():
        value = layout.get(raw, name)
        if _is_array(name, field):
            values[name] = list(value)
        else:
            values[name] = value if field.is_number else value.rstrip(b"\0")
    return values


def value_text(name: str, value: Value | str) -> str:
    """A value as `set_fields` takes it, with the date after a time."""
    if not isinstance(value, int):
        return '"' + printable(os.fsdecode(value).replace("\\", "\\x5c")) + '"'
    if name in _TIMES:
        return f"{value} ({date_text(value)})"
    if name == "mode":
        return f"{value:06o}"
    return f"{value:#x}" if name in _HEXADECIMAL else str(value)


def date_text(seconds: int) -> str:
    return time.strftime("%Y-%m-%d %H:%M:%S %z", time.localtime(seconds))


def set_fields(
    device: Device, fmt: Format, offset: int, layout: Layout, settings: Sequence[tuple[str, str]]
) -> list[FieldChange]:
    """Give fields of the structure at `offset` the values in `settings`, and change no other byte.

    A setting is a field or an element, and its value as text. If any is refused, none is written.
    """
    old = device.read(offset, layout.size)
    new = bytearray(old)
    changed: list[tuple[str, int | None]] = []
    # A clean state is worked out from the time, so it comes last.
    for target, text in sorted(settings, key=lambda setting: setting[0] == "state"):
        try:
            for name, index, word in _elements(layout, target, text):
                if (name, index) in changed:
                    raise ValueError("it is set twice")
                is_clean = (name, word) == ("state", "clean")
                _put(layout, new, name, index, str(_clean_state(fmt, new)) if is_clean else word)
                changed.append((name, index))
        except ValueError as problem:
            raise ImageError(device.name, f"{target}={text}: {problem}") from None
    differing = [at for at in range(len(old)) if old[at] != new[at]]
    if differing:
        device.write(offset + differing[0], new[differing[0] : differing[-1] + 1])
        device.barrier()
    before, after = field_values(layout, old), field_values(layout, new)
    return [
        FieldChange(
            name if index is None else f"{name}[{index}]",
            _pick(before[name], index),
            _pick(after[name], index),
        )
        for name, index in changed
    ]


def _is_array(name: str, field: Field) -> bool:
    return field.width < field.size or name in _BYTE_ARRAYS


def _pick(value: Value | list[int], index: int | None) -> Value:
    return value[index or 0] if isinstance(value, list) else value


def _width(name: str, field: Field) -> int:
    return 1 if name in _BYTE_ARRAYS else field.width


def _elements(layout: Layout, target: str, text: str) -> list[tuple[str, int | None, str]]:
    """The field, index and text of each value that one setting gives."""
    match = re.fullmatch(r"(\w+)(?:\[(\d{1,9})\])?", target)
    if not match or match[1] not in layout.fields:
        if target == "magic" and "fsize" in layout.fields:
            advice = "if it has lost one, give --dialect with the kind that it was, such as svr2"
            raise ValueError(f"it reads as a kind of volume that has no magic number; {advice}")
        raise ValueError(f"no such field here; choose from {', '.join(layout.fields)}")
    name, field = match[1], layout.fields[match[1]]
    if not _is_array(name, field):
        if match[2]:
            raise ValueError(f"{name} is not an array")
        return [(name, None, text)]
    length = field.size // _width(name, field)
    if match[2] and int(match[2]) < length:
        return [(name, int(match[2]), text)]
    words = text.split(",")
    if match[2] or len(words) != length:
        raise ValueError(f"name one of {name}[0] to {name}[{length - 1}], or give all with commas")
    return [(name, index, word) for index, word in enumerate(words)]


def _put(layout: Layout, raw: bytearray, name: str, index: int | None, text: str) -> None:
    field = layout.fields[name]
    if index is None and not field.is_number:
        layout.put(raw, name, _parse_name(text, field.size))
        return
    number = _parse_number(name, text, _width(name, field))
    if index is None:
        layout.put(raw, name, number)
    else:
        numbers = list(layout.get(raw, name))
        numbers[index] = number
        layout.put(raw, name, bytes(numbers) if name in _BYTE_ARRAYS else numbers)


def _parse_name(text: str, size: int) -> bytes:
    """Bytes padded with NULs. `\\xNN` stands for any byte."""
    escape = rb"\\x([0-9a-fA-F]{2})"
    name = re.sub(escape, lambda match: bytes([int(match[1], 16)]), os.fsencode(text))
    if len(name) > size:
        raise ValueError(f"it does not fit: the field has {size} bytes")
    return name.ljust(size, b"\0")


def _parse_number(name: str, text: str, size: int) -> int:
    """Decimal, or as in C, octal after 0 and hexadecimal after 0x. A mode is always octal."""
    is_octal = name == "mode" or text.startswith("0")
    try:
        number = int(text, 8 if is_octal and text.isdigit() else 0)
    except ValueError:
        number = _parse_date(name, text)
    largest = 256**size - 1
    if not 0 <= number <= largest:
        limit = f"{largest:o}" if name == "mode" else largest
        raise ValueError(f"it does not fit: the field holds 0 to {limit}")
    return number


def _parse_date(name: str, text: str) -> int:
    """Read text that is not a number as a date, or raise an error if the field holds no time."""
    if name == "mode":
        raise ValueError("give an octal number with the file's type, such as 100644")
    if name not in _TIMES:
        raise ValueError("give a number such as 64, 0100 or 0x40")
    try:
        seconds = parse_time(text)
    except argparse.ArgumentTypeError:
        seconds = None
    if not isinstance(seconds, int):
        raise ValueError("give seconds since 1970, or a date up to 2106 such as 1995-06-01T12:30")
    return seconds


def _clean_state(fmt: Format, raw: bytearray) -> int:
    """The value of `state` that marks a superblock with this time as clean."""
    superblock = Superblock(fmt, raw)
    superblock["state"] = 1  # `stamp` would leave 0, which means that the field is not used.
    superblock.stamp(superblock["time"], clean=True)
    return int(superblock["state"])
