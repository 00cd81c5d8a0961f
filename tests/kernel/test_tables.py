"""`System.tables`, and what a trace says once there are several processes or volumes."""

import io
import os
import sys
import threading
from collections import Counter

import s5fs
from tests.support.calls import CREATE, Background, put
from tests.support.volumes import SOME_TIME, empty_image

FIGURE = """\
descriptors          file table                    inode table
process 1 fd 0 --+-> count 2, read, offset 2 --+-> count 2, inode 1:4 (/passwd)
process 1 fd 1 --+                             |
process 2 fd 0 ----> count 1, write, offset 0 -+
process 1 root --------------------------------+-> count 4, inode 1:2 (/)
process 1 cwd ---------------------------------+
process 2 root --------------------------------+
volume 1 root ---------------------------------+
volume 2 covers ---------------------------------> count 1, inode 1:5 (/usr)
process 2 cwd ---------------------------------+-> count 2, inode 2:2 (/usr)
volume 2 root ---------------------------------+
inodes on the free list: 1:6
"""


def assert_counts_are_true(tables):
    """Each count is the number of things that point there."""
    assert Counter(row.file for row in tables.descriptors) == {
        index: file.count for index, file in enumerate(tables.files)
    }
    holders = [(file.volume, file.inode) for file in tables.files]
    holders += [place for process in tables.processes for place in (process.root, process.cwd)]
    holders += [
        place for mount in tables.mounts for place in ((mount.volume, 2), mount.on) if place
    ]
    assert Counter(holders) == {
        (row.volume, row.number): row.count for row in tables.inodes if not row.free
    }


def test_the_figure_shows_what_points_to_what(system, sh):
    put(sh, "passwd", b"root\n"), sh.mkdir("usr"), put(sh, "closed")
    sh.mount(empty_image(), "usr")
    other = system.process()
    sh.read(sh.dup(sh.open("passwd", os.O_RDONLY)), 2)
    other.open("passwd", os.O_WRONLY), other.chdir("usr")
    tables = system.tables()
    assert str(tables).startswith(FIGURE)
    assert_counts_are_true(tables)
    assert [(row.volume, row.writable, row.on, row.path) for row in tables.mounts] == [
        (1, True, None, "/"),
        (2, False, (1, 5), "/usr"),
    ]
    assert system.tables() == tables
    other.exit(), sh.read(0, 1)
    assert str(tables).startswith(FIGURE)
    assert [(row.inode, row.offset, row.count) for row in system.tables().files] == [(4, 3, 2)]


def test_the_free_list_is_in_order_and_the_cache_counts_hits_and_misses(image):
    with s5fs.System(image, writable=True) as system:
        sh = system.process()
        put(sh, "a"), put(sh, "b")
    with s5fs.System(image) as system:
        sh, before = system.process(), system.tables().buffers
        sh.stat("b"), sh.stat("a")
        tables = system.tables()
    assert [row.path for row in tables.inodes if row.free] == ["/b", "/a"]
    # The root's block is read, and both inodes lie in the block that holds the root's.
    assert (tables.buffers.misses - before.misses, tables.buffers.hits - before.hits) == (1, 2)
    assert [row.block for row in tables.buffers] == [6, 2]
    assert system.tables().inodes == system.tables().processes == []
    assert "none" in str(system.tables())


def test_sleepers_are_shown_and_not_waited_for(system, sh, asleep):
    sh.mkfifo("p")
    fd, (reader, _) = sh.open("f", CREATE), sh.pipe()
    sh.lockf(fd, os.F_LOCK)
    asleep(sh.fork().lockf, fd, os.F_LOCK)
    asleep(sh.fork().read, reader, 1)
    assert_counts_are_true(Background(system.tables).outcome())
    asleep(sh.open, "p", os.O_RDONLY)
    figure = str(Background(system.tables).outcome())
    assert "process 1 sleeps until a FIFO has a writer\n" in figure
    assert "process 2 sleeps until a lock is released\n" in figure
    assert "process 3 sleeps until a pipe has data\n" in figure
    (line,) = [line for line in figure.splitlines() if "(/p)" in line]
    assert line.startswith("a call under way --")


def test_a_snapshot_among_busy_threads_never_catches_half_a_call(system, sh):
    done = threading.Event()

    def churn(name):
        while not done.is_set():
            child = system.process()
            reader, writer = child.pipe()
            grandchild = child.fork()
            answer = Background(grandchild.read, reader, 1)
            file = child.file(name, "w")
            file.write("flushed by exit"), child.write(child.dup(writer), b"x")
            assert answer.outcome() == b"x"
            child.unlink(name), child.exit(), grandchild.exit()

    interval = sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    try:
        threads = [Background(churn, name) for name in "abc"]
        snapshots = []
        while len(snapshots) < 40 or not any(tables.files for tables in snapshots):
            snapshots.append(Background(system.tables).outcome())
    finally:
        done.set()
        sys.setswitchinterval(interval)
    assert [thread.outcome() for thread in threads] == [None] * 3
    for tables in snapshots:
        assert_counts_are_true(tables)


def test_a_trace_names_processes_and_volumes_from_when_there_are_two(image):
    trace = io.StringIO()
    with s5fs.System(image, writable=True, time=SOME_TIME, trace=trace) as system:
        sh = system.process()
        sh.mkdir("usr"), sh.chmod("usr", 0o700)
        sh.mount(empty_image(), "usr", writable=True)
        sh.chmod("/", 0o700), sh.chmod("usr", 0o711)
        sh.fork().sync()
    assert trace.getvalue().splitlines()[1:] == [
        "chmod usr: inode 4 mode 755 -> 700",
        "mount <image> usr: no writes",
        "chmod /: volume 1: inode 2 mode 755 -> 700",
        "chmod usr: volume 2: superblock active, free list empty | inode 2 mode 755 -> 711",
        "process 1: fork: no writes",
        "process 2: sync: volume 1: | volume 2: |",
        "unmount: volume 2: superblock clean, with its free list |"
        " volume 1: superblock clean, with its free list |",
    ]
