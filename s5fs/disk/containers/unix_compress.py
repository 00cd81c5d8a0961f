"""The `.Z` files of compress(1). They have no checksum or end mark, so little damage shows."""

from __future__ import annotations

from importlib import import_module

from s5fs.disk.containers.container import Advice, broken
from s5fs.disk.containers.scratch import DeviceAsFile, UnpackedFile
from s5fs.disk.device import Device

_COMMAND = "'uncompress -c < {} > OUT'"
_HEADER = 3
_WIDEST, _CAN_CLEAR = 0x1F, 0x80  # In the header's last byte.
_NARROWEST, _CLEAR = 9, 256
# Expanding 2 GiB takes ten seconds. A small file that has grown this much is measured instead.
_SUSPECT_GROWTH, _SMALL_FILE = 64 << 20, 8 << 20


def uncompress(packed: Device) -> Device:
    with UnpackedFile(packed, Advice(f"unpack it with {_COMMAND} first")) as scratch:
        try:
            import_module("ncompress").decompress(DeviceAsFile(packed), _Output(packed, scratch))
        except (ValueError, RuntimeError) as error:
            advice = Advice(f"{_COMMAND} may recover its beginning")
            raise broken(packed, "compress", f"damaged ({error})", advice) from None
        return scratch.finish()


class _Output:
    """What `ncompress` writes to. It refuses a small file early if that would pass the limit."""

    def __init__(self, packed: Device, scratch: UnpackedFile) -> None:
        self._packed = packed
        self._scratch = scratch
        self._size = 0

    def write(self, data: bytes) -> int:
        before, self._size = self._size, self._size + len(data)
        if before < _SUSPECT_GROWTH <= self._size and self._packed.size <= _SMALL_FILE:
            self._scratch.expect(expanded_size(self._packed.read(0, self._packed.size)))
        return self._scratch.write(data)


def expanded_size(packed: bytes) -> int:
    """The size that `packed` expands to, up to its first bad code, without expanding it.

    Codes come in groups of eight. When their width changes, the rest of the group is skipped.
    """
    widest, can_clear = packed[_HEADER - 1] & _WIDEST, bool(packed[_HEADER - 1] & _CAN_CLEAR)
    lengths = [1] * (_CLEAR + can_clear)
    position, width, previous, total = _HEADER, _NARROWEST, 0, 0
    while group := packed[position : position + width]:
        position += width
        codes, mask = int.from_bytes(group, "little"), (1 << width) - 1
        for shift in range(0, 8 * len(group) - width + 1, width):
            code = codes >> shift & mask
            if can_clear and code == _CLEAR:
                del lengths[_CLEAR + 1 :]
                width, previous = _NARROWEST, 0
                break
            if previous and len(lengths) < 1 << widest:
                lengths.append(previous + 1)
            if code >= len(lengths):
                return total
            previous = lengths[code]
            total += previous
            if len(lengths) > mask and width < widest:
                width += 1
                break
    return total
