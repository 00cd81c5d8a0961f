"""The names and ids in a volume's `/etc/passwd` or `/etc/group`.

People typed those files and the disk may have damaged them, so a line that makes no sense is
passed over.
"""

from __future__ import annotations

import codecs
import re

from s5fs.format.codec import MAX_ID

PASSWD, GROUP = "/etc/passwd", "/etc/group"
LARGEST_FILE = 1 << 20
# Name, password and id. `#` starts a comment, and `+` or `-` an order for NIS. A sector of zeros
# or filler joins the ends of two lines, which the limits on length and on NUL keep out.
_LINE = re.compile(
    rb"[ \t]*([^\0- :#+\x7f-][^\0- :\x7f]{0,30})[ \t]*:[^\0:]{0,110}:"
    rb"[ \t]*(-?[0-9]{1,9})[ \t]*(?::|\Z)"
)


class IdTable:
    """The names and ids in one of the two files. Where lines disagree, the first counts."""

    def __init__(self, text: bytes = b"") -> None:
        self.ids: dict[bytes, int] = {}
        self.names: dict[int, bytes] = {}
        for line in text.removeprefix(codecs.BOM_UTF8).rstrip(b"\0\x1a").splitlines():
            found = _LINE.match(line)
            if found and -MAX_ID // 2 <= int(found[2]) <= MAX_ID:
                number = int(found[2]) & MAX_ID  # `nobody` was often -2.
                self.ids.setdefault(found[1], number)
                self.names.setdefault(number, found[1])

    def word(self, number: int) -> bytes:
        """The name that has this id, or else the id in digits."""
        return self.names.get(number) or b"%d" % number
