"""How a user picks a volume, and the values that options take.

`--help` loads this file, so it imports nothing slow.
"""

from __future__ import annotations

import argparse
from enum import Enum, auto
from typing import NamedTuple

from s5fs.format.dialects import dialect_named
from s5fs.messages import shell_option, shell_word

_SIZE_SUFFIXES = {"": 0, "K": 10, "M": 20, "G": 30, "T": 40}
_OPTIONS_WITH_VALUES = ("volume", "offset", "dialect", "order", "member")


class Purpose(Enum):
    """What a volume is opened for."""

    READ = auto()
    WRITE = auto()
    CHECK = auto()  # By fsck, which writes nothing.
    REPAIR = auto()
    RESCUE = auto()
    SET = auto()  # By `s5fs set`, which takes a superblock that has lost its marks.
    SET_KIND = auto()  # The same, for a field that may have made it look like SCO's AFS or EAFS.

    @property
    def writes(self) -> bool:
        return self not in (Purpose.READ, Purpose.CHECK, Purpose.RESCUE)

    @property
    def without_writing(self) -> Purpose:
        """What is left of it on an image that cannot be written."""
        return Purpose.CHECK if self.accepts_damage else Purpose.READ

    @property
    def accepts_damage(self) -> bool:
        """Whether the volume's root, size or superblock may be wrong."""
        return self not in (Purpose.READ, Purpose.WRITE)


class Selection(NamedTuple):
    """Each field is the option of that name. Volumes count from 1."""

    volume: int | None = None
    offset: int | None = None
    dialect: str | None = None
    order: str | None = None
    member: str | None = None
    mapfile: str | None = None
    as_is: bool = False  # Take the sectors as they lie, and overrule any doubt.


def fsck_arguments(name: str, selection: Selection) -> str:
    """The shell words that name the same volume to another command."""
    values = {key: getattr(selection, key) for key in _OPTIONS_WITH_VALUES}
    options = [shell_option(k, str(value)) for k, value in values.items() if value is not None]
    if selection.as_is:
        options.append("--as-is")
    return " ".join([*options, shell_word(name)])


def parse_size(text: str) -> int:
    """Bytes from `512`, `0x200`, `1440K`, `64M` or `2GiB`."""
    number = text.upper()
    try:
        if number.startswith("0X"):
            return int(number, 16)
        number = number.removesuffix("B").removesuffix("I")
        suffix = number[-1:] if number[-1:].isalpha() else ""
        digits = number.removesuffix(suffix)
        if digits.isdecimal():
            return int(digits) << _SIZE_SUFFIXES[suffix]
    except (KeyError, ValueError):
        pass
    raise argparse.ArgumentTypeError(f"{text!r} is not a size such as 9216, 1440K, 64M or 2G")


def parse_volume_number(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"{text!r} is not a volume number; they count from 1")
    return int(text)


def parse_dialect(text: str) -> str:
    try:
        return dialect_named(text).name
    except ValueError as error:
        raise argparse.ArgumentTypeError(str(error)) from None
