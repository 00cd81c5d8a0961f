"""Pipes and FIFOs. Whatever may sleep runs in a `Background` thread, so nothing can hang."""

import errno
import io
import os
import signal
import stat
import sys
import threading
import time

import pytest

import s5fs
from s5fs.format.codec import all_formats
from s5fs.library.system import kernel_of
from tests.support.calls import Background, fails, get, put
from tests.support.checking import assert_clean
from tests.support.commands import run
from tests.support.host import wait_until
from tests.support.volumes import empty_image

CAPACITY = 10 * 1024


def read_to_the_end(process, fd):
    return b"".join(iter(lambda: process.read(fd, 3000), b""))


def test_a_reader_sleeps_until_data_comes_or_the_last_writer_goes(sh, asleep):
    reader, writer = sh.pipe()
    assert (reader, writer, sh.read(reader, 0), sh.write(writer, b"")) == (0, 1, b"", 0)
    child, copy = sh.fork(), sh.dup(writer)
    reading = asleep(sh.read, reader, 9)
    child.write(writer, b"hello")
    assert reading.outcome() == b"hello"
    reading = asleep(sh.read, reader, 9)
    sh.close(writer), sh.close(copy)
    assert reading.outcome(0.05) == "hung"
    child.exit()
    assert reading.outcome() == b""


def test_a_write_that_fits_waits_to_go_in_whole(sh, asleep):
    reader, writer = sh.pipe()
    sh.write(writer, bytes(CAPACITY - 2))
    writing = asleep(sh.write, writer, b"abcd")
    sh.read(reader, 1)
    assert (writing.outcome(0.05), sh.fstat(reader).st_size) == ("hung", CAPACITY - 3)
    sh.read(reader, 1)
    assert writing.outcome() == 4
    assert sh.read(reader, 2 * CAPACITY) == bytes(CAPACITY - 4) + b"abcd"


def test_a_long_write_goes_in_pieces_and_short_ones_are_never_mixed(sh):
    reader, writer = sh.pipe()
    data = bytes(range(251)) * 400
    writing = Background(lambda: (sh.write(writer, data), sh.close(writer)))
    assert Background(read_to_the_end, sh, reader).outcome() == data
    assert writing.outcome() == (len(data), None)

    def chatter(child, letter):
        for _ in range(20):
            child.write(writer, bytes([letter]) * 4000)
        child.exit()

    reader, writer = sh.pipe()
    for letter in b"abc":
        Background(chatter, sh.fork(), letter)
    sh.close(writer)
    heard = Background(read_to_the_end, sh, reader).outcome()
    assert [len(set(heard[at : at + 4000])) for at in range(0, len(heard), 4000)] == [1] * 60


def test_writing_with_no_reader_is_a_broken_pipe(sh, asleep):
    reader, writer = sh.pipe()
    long = asleep(sh.write, writer, bytes(CAPACITY + 1))
    short = asleep(sh.write, writer, b"x")
    sh.close(reader)
    assert (long.outcome(), short.outcome()) == (CAPACITY, "EPIPE")
    with pytest.raises(BrokenPipeError):
        sh.write(writer, b"x")


def test_without_blocking_nothing_sleeps(sh):
    reader, writer = sh.pipe()
    sh.set_blocking(reader, False), sh.set_blocking(writer, False)
    assert Background(sh.read, reader, 1).outcome() == "EAGAIN"
    assert Background(sh.write, writer, bytes(CAPACITY + 5)).outcome() == CAPACITY
    sh.read(reader, 2)
    assert Background(sh.write, writer, b"abc").outcome() == "EAGAIN"
    sh.mkfifo("p")
    assert Background(sh.open, "p", os.O_WRONLY | os.O_NONBLOCK).outcome() == "ENXIO"
    fd = Background(sh.open, "p", os.O_RDONLY | os.O_NONBLOCK).outcome()
    assert sh.read(fd, 1) == b""
    sh.open("p", os.O_WRONLY | os.O_NONBLOCK)
    assert Background(sh.read, fd, 1).outcome() == "EAGAIN"


def test_a_pipe_has_a_size_but_no_offset_name_or_disk(system):
    sh = system.process(uid=7, gid=8)
    reader, writer = sh.pipe()
    sh.write(writer, b"abc")
    status = sh.fstat(reader)
    assert status == sh.fstat(writer)
    assert status[:7] == (stat.S_IFIFO | 0o600, 1, 0, 0, 7, 8, 3)
    assert sh.fstat(sh.pipe()[0]).st_ino == 2
    for name, call, *arguments in (
        ("ESPIPE", sh.lseek, reader, 0),
        ("ESPIPE", sh.pread, reader, 1, 0),
        ("ESPIPE", sh.pwrite, writer, b"x", 0),
        ("EBADF", sh.read, writer, 1),
        ("EBADF", sh.write, reader, b"x"),
        ("EINVAL", sh.fsync, writer),
        ("EINVAL", sh.ftruncate, writer, 0),
        ("EINVAL", sh.chmod, writer, 0),
        ("EINVAL", sh.chown, writer, -1, -1),
        ("EINVAL", sh.utime, writer),
        ("EINVAL", sh.statvfs, writer),
        ("ENOTDIR", sh.chdir, reader),
        ("ENOTDIR", sh.listdir, reader),
    ):
        with fails(name):
            call(*arguments)
    sh.exit()
    with fails("ESRCH"):
        sh.pipe()


@pytest.mark.parametrize("first", [os.O_RDONLY, os.O_WRONLY])
def test_opening_a_fifo_waits_for_its_other_end_however_briefly_that_is_open(
    system, sh, asleep, first
):
    sh.mkfifo("p")
    opening = asleep(sh.fork().open, "p", first)
    with kernel_of(system).pipes.changed:  # The sleeper cannot look until this end is closed.
        sh.close(sh.open("p", first ^ os.O_WRONLY))
    assert opening.outcome() == 0


def test_the_only_thread_of_a_program_does_not_wait_for_a_fifo(tmp_path):
    program = """if True:
        import os, sys, s5fs
        with s5fs.System(sys.argv[1], writable=True) as system:
            sh, fifo = system.process(), system.root / "p"
            sh.mkfifo(fifo)
            for call in fifo.read_bytes, lambda: fifo.write_text("lost"):
                try:
                    call()
                except OSError as error:
                    print(error.errno)
            reader = sh.open(fifo, os.O_RDONLY | os.O_NONBLOCK)
            fifo.write_text("heard")
            print(sh.read(reader, 9).decode())
    """
    s5fs.mkfs(tmp_path / "disk.img", "360K", undo=False)
    printed = run(sys.executable, "-c", program, tmp_path / "disk.img").stdout
    assert printed.split() == [str(errno.ENXIO), str(errno.ENXIO), "heard"]


def test_a_fifo_is_one_pipe_under_all_its_names_and_empties_at_its_last_close(system, sh):
    sh.mkfifo("p", 0o644), sh.link("p", "q")
    with fails("EACCES"):
        system.process(uid=9).open("p", os.O_RDWR)
    both = sh.open("p", os.O_RDWR)
    writer = sh.creat("q")
    sh.write(writer, b"abc"), sh.close(writer)
    assert (sh.stat("q").st_size, sh.read(both, 2)) == (3, b"ab")
    sh.close(both)
    both = sh.open("p", os.O_RDWR)
    sh.unlink("p"), sh.unlink("q"), sh.write(both, b"new")
    assert sh.read(both, 9) == b"new"


def test_file_objects_work_on_a_fifo(sh, asleep):
    sh.mkfifo("p")
    data = bytes(range(256)) * 500
    reading = asleep(get, sh.fork(), "p")
    assert Background(put, sh, "p", data).outcome() is None
    assert reading.outcome() == data
    reading = asleep(get, sh.fork(), "p")
    with sh.file("p", "a") as file:
        assert (file.seekable(), file.write("line\n")) == (False, 5)
    assert reading.outcome() == b"line\n"


@pytest.mark.parametrize("writable", [True, False])
@pytest.mark.parametrize("fmt", {f.dialect: f for f in all_formats()}.values(), ids=str)
def test_a_pipe_never_writes_to_the_disk(fmt, writable):
    image = empty_image(fmt)
    with s5fs.System(image, writable=True) as system:
        if fmt.dialect.has_fifos:
            system.process().mkfifo("p")
    before = image.getvalue()
    with s5fs.System(image, writable) as system:
        sh = system.process()
        ends = [sh.pipe()]
        if fmt.dialect.has_fifos:
            ends.append((sh.open("p", os.O_RDWR), sh.creat("p")))
        for reader, writer in ends:
            sh.set_blocking(writer, False)
            assert sh.write(writer, b"secret" * 9999) == fmt.direct * fmt.block_size
            assert sh.read(reader, 6) == b"secret"
        sh.sync()
        assert image.getvalue() == before
    assert image.getvalue() == before


def test_exit_and_closing_the_system_wake_every_kind_of_sleeper(image, system, sh, asleep):
    for name in "pqr":
        sh.mkfifo(name)
    (empty, _), (_, full) = sh.pipe(), sh.pipe()
    sh.write(full, bytes(CAPACITY))
    sh.open("r", os.O_RDWR)
    child = sh.fork()
    reading = asleep(child.read, empty, 1)
    child.exit()
    assert reading.outcome() == "EINTR"
    sleepers = [
        asleep(sh.read, empty, 1),
        asleep(sh.write, full, b"x"),
        asleep(sh.open, "p", os.O_RDONLY),
        asleep(sh.open, "q", os.O_WRONLY),
        asleep(sh.file("r").read),
    ]
    assert Background(system.close).outcome() is None
    assert [thread.outcome() for thread in sleepers] == [*["EINTR"] * 4, "ESRCH"]


def test_exit_does_not_wait_to_flush_into_a_full_fifo(sh):
    sh.mkfifo("p")
    sh.write(sh.open("p", os.O_RDWR), bytes(CAPACITY))
    child = sh.fork()
    file = child.file("p", "w")
    file.write("no room")
    assert Background(child.exit).outcome() == "ESRCH"


def test_closing_the_descriptor_wakes_its_own_reader(sh, asleep):
    reader, _ = sh.pipe()
    reading = asleep(sh.read, reader, 1)
    sh.close(reader)
    assert reading.outcome() == "EBADF"


def test_a_sleeper_does_not_keep_an_idle_volume_from_being_marked_clean(image, system, sh, asleep):
    sh.mkfifo("p")
    asleep(sh.open, "p", os.O_RDONLY)
    for later in (10, 20):
        kernel_of(system).updater.tick(time.monotonic() + later)
    assert_clean(io.BytesIO(image.getvalue()))


@pytest.mark.parametrize("exception", [KeyboardInterrupt, TimeoutError, SystemExit])
def test_a_signal_in_a_sleep_is_no_crash_and_leaves_no_reader(system, sh, exception):
    handled = threading.Event()

    def handler(*_):
        if not handled.is_set():
            handled.set()
            raise exception

    def interrupt():
        wait_until(lambda: kernel_of(system).gate.sleeping)
        while not handled.wait(0.02):  # A signal just before the thread blocks does not wake it.
            signal.pthread_kill(threading.main_thread().ident, signal.SIGUSR1)

    sh.mkfifo("p")
    previous = signal.signal(signal.SIGUSR1, handler)
    sender = Background(interrupt)
    try:
        with pytest.raises(exception):
            sh.open("p", os.O_RDONLY)
    finally:
        handled.set()
        sender.join()
        signal.signal(signal.SIGUSR1, previous)
    assert "sleeps" not in str(system.tables())
    with fails("ENXIO"):
        sh.open("p", os.O_WRONLY | os.O_NONBLOCK)
    sh.unlink("p")
