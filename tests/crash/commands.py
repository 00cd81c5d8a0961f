"""`s5fs put` and `s5fs rm -r` on a recorded disk: in phases, in short ones, and call by call.

`put` takes the paths of its tree. The last character gives the kind: `/` a directory, `@` a
symlink, `=` another name for the file before it, `+` a file with an indirect block, `.` an empty
file. Any other path is a short file.
"""

import errno
import posixpath
from stat import S_IFDIR, S_IFREG, S_ISREG
from unittest import mock

from s5fs.cli.failures import Problems
from s5fs.importing.copier import copy
from s5fs.importing.placing import shortfalls
from s5fs.importing.plan import CopyPlan
from s5fs.importing.source import SourceFile, SourceTree
from s5fs.library.process import user_of
from s5fs.shell.commits import checkpoint, in_phases
from s5fs.shell.removal import _remove_tree
from tests.crash.machine import Machine
from tests.crash.script import SYMLINK_MODE, SYMLINK_TARGET, parse_calls

COMMANDS = parse_calls("""
    put /b/n/ /b/n/u/ /b/n/u/v/ /b/n/u/v/w /b/n/y=
    put /b/m /b/n= /b/o. /b/s@
    put /a/f /b/g
    put /a/f+ /b/n=
    put /a/d/x /a/f= /b/g@
    put /b/g.
    remove /a/d /b/c /b/e /b/g
    remove /a/f /a/d/x
    remove /b/n
    remove /a
""")
# Calls that leave delayed state or freed blocks to a command, or that use what it has freed.
NEIGHBOURS = parse_calls("append /a/f 1.25; append /b/g 1; unlink /a/f; mkdir /b/n; idle")


class PhasedMachine(Machine):
    most_inodes = 512
    few_steps = 0

    def __init__(self, start, fault=None):
        super().__init__(start, fault)
        self._direct = start.format.direct

    def do(self, call):
        with (
            mock.patch("s5fs.kernel.storage.phases.MOST_INODES", self.most_inodes),
            mock.patch("s5fs.shell.commits.FEW_STEPS", self.few_steps),
            mock.patch("s5fs.shell.commits.FLUSH_SECONDS", float("inf")),
        ):
            return super().do(call)

    def put(self, *words):
        before, free = self.model.copy(), self.process.statvfs("/")
        source = self._source(words)
        plan = CopyPlan(source, user_of(self.process).root, b"/")
        if source.problems or shortfalls(self.process, plan):
            raise OSError(errno.ENOSPC, "put refuses")
        paths = [word.rstrip("/@=+.") for word in words]
        files = [node for node in plan.needs if node.children is None]
        # Short of room for old and new together, an old file may be emptied or removed first.
        cramped = sum(plan.needs.values()) >= free.f_bfree or len(plan.needs) > free.f_ffree
        if cramped:
            self._halfway.append(frozenset(p for p in before.naming() if p[0] not in paths))
            for mode in {mode for path, mode in before.naming() if path in paths and S_ISREG(mode)}:
                self.model.versions[mode] += (b"",)
        for node in files:
            old = self.model.versions.get(node.mode, ()) if S_ISREG(node.mode) else ()
            self.model.versions[node.mode] = (*old, node.contents() or node.target)
            if not S_ISREG(node.mode) or len(before.versions.get(node.mode, ())) <= 1:
                self._whole.append(node.mode)
        self._piecemeal = True
        copy(self.process, plan, lambda _: None)

    def remove(self, *paths):
        """As `s5fs rm -r` does it."""
        self._piecemeal = True
        modes = [self._mode_of(path) for path in paths]
        for name in [*self.model.names]:
            if any(f"{name}/".startswith(f"{path}/") for path in paths):
                del self.model.names[name]
        with in_phases(self.process, len(paths)):
            for path, mode in zip(paths, modes, strict=True):
                checkpoint(self.process)
                if mode & S_IFDIR:
                    _remove_tree(self.process, path.encode(), _Raising())
                else:
                    self.process.unlink(path)

    def _source(self, words):
        """Gives the model its new names. A file that is written over keeps its mode."""
        names, nodes = self.model.names, {"/": SourceFile(S_IFDIR | 0o755)}

        def add(path, node):
            parent, name = posixpath.split(path)
            if parent not in nodes:
                add(parent, SourceFile(self._mode_of(parent)))
            nodes[parent].children[name.encode()] = nodes[path] = node
            names[path] = node.mode

        old_modes = [*names.values()]
        node = None
        for word in words:
            path, kind = word.rstrip("/@=+."), word[-1]
            old = names.get(path, 0)
            if kind == "/":
                node = SourceFile(old if old & S_IFDIR else self.model.new_file(path, S_IFDIR))
            elif kind == "@":
                node = SourceFile(SYMLINK_MODE)
                node.target = SYMLINK_TARGET
            elif kind != "=":
                stays = S_ISREG(old) and old_modes.count(old) == 1
                node = SourceFile(old if stays else self.model.new_file(path, S_IFREG))
                blocks = {"+": self._direct + 0.5, ".": 0}.get(kind, 0.75)
                node.origin = self.model.new_data(int(blocks * self._block_size))
                node.size, node.read = len(node.origin), _read_origin
            add(path, node)
        return SourceTree("tree", nodes["/"])


class ShortPhasesMachine(PhasedMachine):
    most_inodes = 3


class CallByCallMachine(PhasedMachine):
    few_steps = 1000


MACHINES = (PhasedMachine, ShortPhasesMachine, CallByCallMachine)


def _read_origin(file):
    yield 0, file.origin


class _Raising(Problems):
    def report(self, subject, problem):
        raise problem
