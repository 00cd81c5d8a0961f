"""How a user picks a volume. `--help` loads this file, so it imports nothing slow."""

from __future__ import annotations

import argparse
from typing import NamedTuple

from s5fs.format.dialects import dialect_named

_SIZE_SUFFIXES = {"": 0, "K": 10, "M": 20, "G": 30, "T": 40}


class Selection(NamedTuple):
    """The user's `--volume` (from 1), `--offset` and `--dialect`."""

    volume: int | None = None
    offset: int | None = None
    dialect: str | None = None


def fsck_arguments(name: str, selection: Selection) -> str:
    chosen = {option: value for option, value in selection._asdict().items() if value is not None}
    return " ".join(
        [*(f"--{option} {value}" for option, value in chosen.items()), shell_word(name)]
    )


def shell_word(path: str) -> str:
    import shlex

    return shlex.quote(f"./{path}" if path.startswith("-") else path)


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
