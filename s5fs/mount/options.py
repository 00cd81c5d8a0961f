"""Mount options, as `-o` and fstab give them."""

from __future__ import annotations

import argparse
import os
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

from s5fs.clock import TimeSetting, parse_time
from s5fs.format.codec import MAX_ID
from s5fs.probe.selection import parse_dialect, parse_size, parse_volume_number

ADAPTERS = ("fusepy", "inode")

# For the host's kernel. Each cancels its opposite.
_HOST_FLAGS = {"exec": "noexec", "suid": "nosuid", "dev": "nodev", "async": "sync"}
_HOST_FLAGS |= {no: yes for yes, no in _HOST_FLAGS.items()}
# These speak to mount(8), or ask about access times and directory syncs, where we have one way.
_IGNORED = frozenset(
    """defaults auto noauto user users nouser owner noowner group nogroup nofail _netdev loop
    atime noatime diratime nodiratime relatime norelatime strictatime nostrictatime lazytime
    nolazytime dirsync iversion noiversion mand nomand silent loud nonempty""".split()  # noqa: SIM905
)
_IGNORED_PREFIXES = ("x-", "X-", "comment=", "user=")


class Attachment(NamedTuple):
    """A further volume, to be mounted on `path` within the first."""

    path: str
    image: str
    volume: int | None


@dataclass
class MountOptions:
    writable: bool | None = None  # None: if the volume allows it.
    adapter: str | None = None
    barriers: bool = True
    allow_other: bool = False
    truncate: bool = False
    rescue: bool = False
    follows_symlinks: bool = True
    uid: int | None = None
    gid: int | None = None
    time: TimeSetting = None
    trace: str | None = None
    volume: int | None = None
    start: int | None = None
    dialect: str | None = None
    order: str | None = None
    member: str | None = None
    mapfile: str | None = None
    as_is: bool = False
    host_flags: set[str] = field(default_factory=lambda: {"nosuid", "nodev"})
    attachments: list[Attachment] = field(default_factory=list)


def parse_options(lists: Iterable[str], sloppy: bool = False) -> MountOptions:
    """Parse lists of options. Of two that disagree, the last wins.

    A bad one raises `ArgumentTypeError`. With `sloppy`, an unknown one is ignored.
    """
    options = MountOptions()
    for option in filter(None, ",".join(lists).split(",")):
        name, _, value = option.partition("=")
        if option in _SWITCHES:
            setattr(options, *_SWITCHES[option])
        elif option in _HOST_FLAGS:
            options.host_flags = options.host_flags - {_HOST_FLAGS[option]} | {option}
        elif name in _VALUES:
            try:
                if not value:
                    raise argparse.ArgumentTypeError("it needs a value")
                setattr(options, name, _VALUES[name](value))
            except argparse.ArgumentTypeError as problem:
                raise argparse.ArgumentTypeError(f"mount option {name}: {problem}") from None
        elif not (sloppy or option in _IGNORED or option.startswith(_IGNORED_PREFIXES)):
            hint = " (use start=BYTES)" if name == "offset" else ""
            raise argparse.ArgumentTypeError(f"unknown mount option {option!r}{hint}")
    return options


def parse_attachment(text: str) -> Attachment:
    path, _, image = text.partition("=")
    if not path or not image:
        raise argparse.ArgumentTypeError(f"{text!r} is not PATH=IMAGE or PATH=IMAGE@VOLUME")
    stem, _, number = image.rpartition("@")
    if stem and number.isdecimal() and not os.path.exists(image):
        return Attachment(path, stem, parse_volume_number(number))
    return Attachment(path, image, None)


def _parse_adapter(text: str) -> str:
    if text not in ADAPTERS:
        raise argparse.ArgumentTypeError(f"{text!r} is not {' or '.join(ADAPTERS)}")
    return text


def _parse_id(text: str) -> int:
    if not text.isdecimal() or int(text) > MAX_ID:
        raise argparse.ArgumentTypeError(f"{text!r} is not an id from 0 to {MAX_ID}")
    return int(text)


_SWITCHES = {
    "ro": ("writable", False),
    "rw": ("writable", True),
    "barrier": ("barriers", True),
    "nobarrier": ("barriers", False),
    "allow_other": ("allow_other", True),
    "truncate": ("truncate", True),
    "rescue": ("rescue", True),
    "as-is": ("as_is", True),
    "symfollow": ("follows_symlinks", True),
    "nosymfollow": ("follows_symlinks", False),
}
_VALUES: dict[str, Callable[[str], object]] = {
    "adapter": _parse_adapter,
    "uid": _parse_id,
    "gid": _parse_id,
    "time": parse_time,
    "trace": str,
    "volume": parse_volume_number,
    "start": parse_size,
    "dialect": parse_dialect,
    "order": str,
    "member": str,
    "mapfile": str,
}
