"""The library as Python programs use it: careless file objects and the arguments of `os`."""

import gc
import io
import os

import numpy as np
import pytest

import s5fs
from s5fs.kernel.calls.namei import namei
from s5fs.kernel.storage.volume import Volume
from s5fs.library.process import user_of
from tests.support.calls import CREATE, Background, fails, get, put
from tests.support.checking import assert_clean

BOTH_KINDS = pytest.mark.parametrize(("mode", "data"), [("w", "kept"), ("wb", b"kept")])


@BOTH_KINDS
def test_closing_a_system_flushes_its_file_objects(image, mode, data):
    with s5fs.System(image, writable=True) as system:
        file = system.process().file("/f", mode)
        file.write(data)
    assert (file.closed, file.mode) == (True, mode)
    with s5fs.System(image) as system:
        assert get(system.process(), "/f") == b"kept"


def test_exit_reports_a_file_object_that_does_not_fit(system, sh):
    child = sh.fork()
    late = child.file("/late", "w")
    late.write("x")
    sh.write(sh.creat("/all"), bytes(3 << 20))
    with fails("ENOSPC"):
        child.exit()
    with fails("EBADF"):
        child.fstat(0)


@BOTH_KINDS
def test_a_forgotten_file_object_is_closed(sh, mode, data):
    sh.file("/f", mode).write(data)
    assert sh.open("/f", os.O_RDONLY) == 0
    assert sh.read(0, 10) == b"kept"


@BOTH_KINDS
def test_a_file_object_may_be_collected_in_the_middle_of_a_call(image, monkeypatch, mode, data):
    system = s5fs.System(image, writable=True)
    sh = system.process()
    cycle = [sh.file("/f", mode)]
    cycle[0].write(data)
    cycle.append(cycle)
    write = Volume.write

    def collect_and_write(*arguments):
        monkeypatch.undo()
        gc.collect()  # With the inode of /f locked.
        write(*arguments)

    monkeypatch.setattr(Volume, "write", collect_and_write)
    del cycle
    assert Background(sh.chmod, "/f", 0o600).outcome() is None
    assert get(sh, "/f") == b"kept"
    system.close()
    assert_clean(image)


def test_calls_take_the_keywords_of_os(sh):
    sh.symlink(src="f", dst="/l", target_is_directory=False)
    assert sh.dup2(sh.creat("/f"), fd2=7, inheritable=False) == 7
    assert sh.listdir(None) == ["lost+found", "l", "f"]
    with pytest.raises(FileNotFoundError) as caught:
        sh.rename("/a", dst="/b")
    assert (caught.value.filename, caught.value.filename2) == ("/a", "/b")


def test_numbers_are_plain_integers_before_they_reach_an_inode(system, sh):
    fd = sh.open("/f", CREATE, np.uint8(0o200))
    sh.pwrite(fd, b"x" * 3000, np.uint8(200))
    sh.truncate("/f", np.uint32(30))
    status = sh.stat("/f")
    assert (type(status.st_size), status.st_size, status.st_blocks) == (int, 30, 2)
    for call in (lambda: system.process(uid=1.5), lambda: sh.dup2(fd, 1.5)):
        with pytest.raises(TypeError):
            call()


def test_a_trace_is_a_file_and_cannot_fail_a_call(image):
    with pytest.raises(TypeError):
        s5fs.System(image, trace="trace.log")
    log = io.StringIO()
    with s5fs.System(image, writable=True, trace=log) as system:
        log.close()
        system.process().mkdir("/d")
    assert_clean(image)


def test_a_failed_link_spares_a_file_whose_count_was_damaged_to_zero(sh):
    put(sh, "/f", b"kept")
    with namei(user_of(sh), b"/f") as ip:
        ip.nlink = 0
    with fails("EEXIST"):
        sh.link("/f", "/lost+found")
    assert (get(sh, "/f"), sh.stat("/f").st_nlink) == (b"kept", 1)
