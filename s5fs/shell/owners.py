"""The names of users and groups, from a volume's own `/etc/passwd` and `/etc/group`.

Whoever has no name is shown as a number.
"""

from __future__ import annotations

from contextlib import suppress

from s5fs.check.opening import find_volumes
from s5fs.library.system import System
from s5fs.probe.selection import Purpose, Selection
from s5fs.reader.id_table import GROUP, LARGEST_FILE, PASSWD, IdTable
from s5fs.reader.tree import Tree
from s5fs.shell.path_tree import PathTree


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
            if len(text) > LARGEST_FILE:
                return bytes(text.rpartition(b"\n")[0])
    return bytes(text)
