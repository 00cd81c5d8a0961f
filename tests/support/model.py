"""A state machine that gives the same calls to the library and to a host directory."""

import errno
import os
import shutil
import stat
import tempfile

from hypothesis import strategies as st
from hypothesis.stateful import (
    RuleBasedStateMachine,
    initialize,
    precondition,
    rule,
)

import s5fs
from tests.support.checking import assert_clean
from tests.support.volumes import empty_image

names = st.sampled_from(["a", "b", "c", "fourteen-bytes"])
plain_paths = st.lists(names, min_size=1, max_size=3).map("/".join)
paths = st.one_of(
    names,
    plain_paths,
    st.builds("{}{}".format, plain_paths, st.sampled_from(["", "", "", "/", "/."])),
)
# Either side of a sector, a block, and each level of indirection.
offsets = st.sampled_from([0, 1, 511, 1024, 2047, 4096, 5119, 10240, 70_655, 272_384, 9_000_000])
lengths = st.sampled_from([0, 1, 100, 512, 1025, 3000, 12_000])
modes = st.sampled_from([0o700, 0o755, 0o1777])
flags = st.builds(
    lambda access, others: access | sum(others),
    st.sampled_from([os.O_RDWR, os.O_RDWR, os.O_WRONLY, os.O_RDONLY]),
    st.sets(st.sampled_from([os.O_CREAT, os.O_EXCL, os.O_TRUNC, os.O_APPEND, os.O_NOFOLLOW])),
)
picks = st.integers(0, 100)


def outcome(call, *arguments):
    try:
        return call(*arguments)
    except OSError as error:
        return errno.errorcode[error.errno]


def essentials(status):
    size = None if stat.S_ISDIR(status.st_mode) else status.st_size
    return oct(status.st_mode), status.st_nlink, size


class Model(RuleBasedStateMachine):
    def __init__(self, fmt):
        super().__init__()
        self.format = fmt
        self.image = empty_image(fmt, blocks=2_000_000 // fmt.block_size, inodes=128)
        self.host = tempfile.mkdtemp(dir="/dev/shm" if os.path.isdir("/dev/shm") else None)
        self.previous_umask = os.umask(0o022)
        self.descriptors = []
        self.writes = 0
        self.boot()
        self.sh.rmdir("lost+found")

    def boot(self):
        self.system = s5fs.System(self.image, writable=True)
        self.sh = self.system.process()

    def on_host(self, path):
        return f"{self.host}/{path}"

    def both(self, call, *paths, rest=(), view=lambda result: result):
        ours = outcome(lambda: view(getattr(self.sh, call)(*paths, *rest)))
        assert ours == outcome(lambda: view(getattr(os, call)(*map(self.on_host, paths), *rest)))

    def both_by_descriptor(self, call, pick, *rest, view=lambda result: result):
        ours, theirs = self.descriptors[pick % len(self.descriptors)]
        expected = outcome(lambda: view(getattr(os, call)(theirs, *rest)))
        assert outcome(lambda: view(getattr(self.sh, call)(ours, *rest))) == expected

    def is_directory(self, path):
        mode = outcome(lambda: os.lstat(self.on_host(path)).st_mode)
        return isinstance(mode, int) and stat.S_ISDIR(mode)

    def data(self, length):
        self.writes += 1
        return (b"%d," % self.writes * length)[:length]

    @initialize()
    def start_with_something_to_work_on(self):
        self.mkdir("a", 0o755)
        self.mkdir("a/b", 0o755)
        self.open("b", os.O_RDWR | os.O_CREAT)

    @rule(path=paths, flags=flags)
    def open(self, path, flags):
        ours = outcome(self.sh.open, path, flags, 0o644)
        theirs = outcome(os.open, self.on_host(path), flags, 0o644)
        if isinstance(ours, str) or isinstance(theirs, str):
            assert ours == theirs
        elif stat.S_ISDIR(os.fstat(theirs).st_mode):  # Seeking in these is the host's own affair.
            self.sh.close(ours)
            os.close(theirs)
        else:
            self.descriptors.append((ours, theirs))

    @rule(path=paths, mode=modes)
    def mkdir(self, path, mode):
        self.both("mkdir", path, rest=[mode])

    @rule(path=paths)
    def rmdir(self, path):
        self.both("rmdir", path)

    @rule(path=paths)
    def unlink(self, path):
        if not os.path.isdir(self.on_host(path)) or os.path.islink(self.on_host(path)):
            self.both("unlink", path)

    @rule(source=paths, path=paths)
    def link(self, source, path):
        if not self.is_directory(source):
            host = [self.on_host(source), self.on_host(path)]
            expected = outcome(lambda: os.link(*host, follow_symlinks=False))
            assert outcome(self.sh.link, source, path) == expected

    @rule(source=paths, path=paths)
    def rename(self, source, path):
        self.both("rename", source, path)

    @precondition(lambda self: self.format.dialect.has_symlinks)
    @rule(text=paths, path=paths)
    def symlink(self, text, path):
        assert outcome(self.sh.symlink, text, path) == outcome(os.symlink, text, self.on_host(path))

    @rule(path=paths, mode=modes)
    def chmod(self, path, mode):
        self.both("chmod", path, rest=[mode])

    @rule(path=paths, length=offsets)
    def truncate(self, path, length):
        self.both("truncate", path, rest=[length])

    @rule(path=paths)
    def look(self, path):
        self.both("stat", path, view=essentials)
        self.both("lstat", path, view=essentials)
        self.both("readlink", path)
        self.both("listdir", path, view=sorted)

    @precondition(lambda self: self.descriptors)
    @rule(pick=picks, length=lengths, offset=st.none() | offsets)
    def write(self, pick, length, offset):
        place = [] if offset is None else [offset]
        self.both_by_descriptor("pwrite" if place else "write", pick, self.data(length), *place)

    @precondition(lambda self: self.descriptors)
    @rule(pick=picks, length=lengths, offset=st.none() | offsets)
    def read(self, pick, length, offset):
        place = [] if offset is None else [offset]
        self.both_by_descriptor("pread" if place else "read", pick, length, *place)

    @precondition(lambda self: self.descriptors)
    @rule(pick=picks, offset=offsets | st.just(-100), whence=st.integers(0, 2))
    def lseek(self, pick, offset, whence):
        self.both_by_descriptor("lseek", pick, offset, whence)

    @precondition(lambda self: self.descriptors)
    @rule(pick=picks, length=offsets)
    def ftruncate(self, pick, length):
        self.both_by_descriptor("ftruncate", pick, length)
        self.both_by_descriptor("fstat", pick, view=essentials)

    @precondition(lambda self: self.descriptors)
    @rule(pick=picks)
    def dup(self, pick):
        ours, theirs = self.descriptors[pick % len(self.descriptors)]
        self.descriptors.append((self.sh.dup(ours), os.dup(theirs)))

    @precondition(lambda self: self.descriptors)
    @rule(pick=picks)
    def close(self, pick):
        ours, theirs = self.descriptors.pop(pick % len(self.descriptors))
        size = os.fstat(theirs).st_size
        self.both_read(ours, theirs, size)
        self.sh.close(ours)
        os.close(theirs)

    def both_read(self, ours, theirs, size):
        same = outcome(self.sh.pread, ours, size + 1, 0) == outcome(os.pread, theirs, size + 1, 0)
        assert same

    def compare_trees(self, folder="."):
        assert sorted(self.sh.listdir(folder)) == sorted(os.listdir(self.on_host(folder)))
        for name in self.sh.listdir(folder):
            path = f"{folder}/{name}"
            self.look(path)
            if self.is_directory(path):
                self.compare_trees(path)
            elif not os.path.islink(self.on_host(path)):
                with self.sh.file(path, "rb") as ours, open(self.on_host(path), "rb") as theirs:
                    same = ours.read() == theirs.read()
                    assert same, path

    def teardown(self):
        try:
            while self.descriptors:
                self.close(0)
            self.system.close()
            assert_clean(self.image)
            self.boot()
            self.compare_trees()
        finally:
            self.system.close()
            shutil.rmtree(self.host)
            os.umask(self.previous_umask)
