"""Device numbers, which special files keep in place of block addresses."""

from __future__ import annotations

from collections.abc import Sequence

from s5fs.format.codec import Format
from s5fs.format.layouts import ADDRESS_COUNT

_EXPANDED_FLAG = 1
_NO_OLD_FORM = 0xFFFFFF


def unpack_device(fmt: Format, addr: Sequence[int]) -> tuple[int, int]:
    """The major and minor number."""
    style = fmt.dialect.device_numbers
    if style == "halfword":
        minor, major = fmt.order.pack_addresses(addr)[:2]
        return major, minor
    if style == "expanded" and addr[1] & _EXPANDED_FLAG:
        return addr[2] & 0x3FFF, addr[3] & 0x3FFFF
    return addr[0] >> 8 & 0xFF, addr[0] & 0xFF


def pack_device(fmt: Format, major: int, minor: int) -> list[int] | None:
    """An inode's addresses, or None if the dialect cannot hold these numbers."""
    style = fmt.dialect.device_numbers
    old_form = major << 8 | minor
    if style == "expanded":
        if major > 0x3FFF or minor > 0x3FFFF:
            return None
        # SVR3 and Linux read only the old form, so it is kept wherever it can be.
        addr = [old_form if major <= 0xFF and minor <= 0xFF else _NO_OLD_FORM]
        if major > 0x7F or minor > 0xFF:
            addr += [_EXPANDED_FLAG, major, minor]
    elif major > 0xFF or minor > 0xFF:
        return None
    elif style == "halfword":
        addr = fmt.order.addresses(bytes((minor, major, 0)))
    else:
        addr = [old_form]
    return addr + [0] * (ADDRESS_COUNT - len(addr))
