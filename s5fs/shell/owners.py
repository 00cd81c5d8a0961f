"""The names of users and groups, from a volume's own `/etc/passwd` and `/etc/group`.

People typed those files and the disk may have damaged them, so a line that makes no sense is
passed over. Whoever has no name is shown as a number.
"""

from __future__ import annotations

import codecs
import re
from contextlib import suppress

from s5fs.check.opening import find_volumes
from s5fs.format.codec import MAX_ID
from s5fs.library.system import System
from s5fs.probe.selection import Purpose, Selection
from s5fs.reader.tree import Tree
from s5fs.shell.path_tree import PathTree

PASSWD, GROUP = "/etc/passwd", "/etc/group"
_LARGEST_FILE = 1 << 20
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


class Owners:
    """The users and groups of a volume. Without a tree, there are none."""

    def __init__(self, tree: PathTree | None = None) -> None:
        self.users = IdTable(_read(tree, PASSWD) if tree else b"")
        self.groups = IdTable(_read(tree, GROUP) if tree else b"")

    def __bool__(self) -> bool:
        return bool(self.users.ids or self.groups.ids)


def disk_owners(image: str, selection: Selection, tree: PathTree | None = None) -> Owners:
    """The owners of the selected volume, whose tree may be open already.

    A volume such as /usr has no names of its own, and takes those of the disk's other volumes.
    """
    own = Owners(tree) if tree else _opened_owners(image, selection)
    if own or (selection.volume, selection.offset) == (None, None):  # Or it is the only volume.
        return own
    whole_disk = selection._replace(volume=None, offset=None, dialect=None)
    others = []
    with suppress(OSError):
        found = find_volumes(image, Purpose.READ, whole_disk)
        found.disk.device.close()
        for number in found.volumes.keys() - {selection.volume}:
            with suppress(OSError):
                others.append(_opened_owners(image, whole_disk._replace(volume=number)))
    return common_owners(others)


def common_owners(volumes: list[Owners]) -> Owners:
    """The names for a disk's volumes that have none. Nobody has one if two systems disagree."""
    named = [owners for owners in volumes if owners]
    tables = [(owners.users.ids, owners.groups.ids) for owners in named]
    return named[0] if named and all(table == tables[0] for table in tables) else Owners()


def _opened_owners(image: str, selection: Selection) -> Owners:
    with System(image, **selection._asdict()) as system:
        return Owners(PathTree(system.process(), lambda path, problem: None))


def _read(tree: PathTree, path: str) -> bytes:
    """What can be read of a file, with zeros for the rest. Nothing, if there is no such file."""
    text = bytearray()
    with suppress(OSError), tree.find(path.encode(), follow=True) as ip:
        # In a tree of its own, as `tree` may yet be asked for the file, and counts each reading.
        for piece in Tree(ip.volume).contents(ip).stream() if ip.is_regular else ():
            text += piece
            if len(text) > _LARGEST_FILE:
                return bytes(text.rpartition(b"\n")[0])
    return bytes(text)
