"""`System.record`: the writes of some calls, and the disks that a crash among them leaves."""

import io
import re
from contextlib import ExitStack

import pytest

import s5fs
from s5fs.library.system import kernel_of
from tests.support.reading import files
from tests.support.sample import Disk
from tests.support.volumes import SOME_TIME


def codes(image):
    return {finding.code for finding in s5fs.fsck(image).findings}


@pytest.mark.parametrize("barriers", [True, False])
def test_an_unlink_cut_in_each_order(barriers):
    trace = io.StringIO()
    with s5fs.System(Disk().image, True, time=SOME_TIME, barriers=barriers, trace=trace) as system:
        process = system.process()
        process.link("/small", "/second")
        with system.record() as recording:
            process.unlink("/small")
        process.mkdir("/later")
    (entry,) = [write for write in recording.writes if "cleared" in write.note]
    (count,) = [write for write in recording.writes if "links" in write.note]
    assert (entry.barrier, count.barrier) == (0, 1)
    assert str(recording).startswith(f"{entry}\n-- barrier --\n")
    assert all(write.note in trace.getvalue() for write in recording.writes)
    crashed = codes(recording.image([]))
    assert codes(recording.image([entry])) - crashed == {"link-count-high"}
    assert codes(recording.image([count])) - crashed == {"link-count-low"}
    assert codes(recording.image(recording.writes)) == crashed


def test_all_the_writes_in_any_order_give_the_disk_and_none_give_its_start():
    image = Disk().image
    before = image.getvalue()
    with s5fs.System(image, True) as system:
        (volume,) = kernel_of(system).mounts.volumes
        device, process = volume.device, system.process()
        with system.record() as recording, process.file("/big", "r+b") as file:
            file.seek(700)
            file.write(b"new" * 9000)
        assert recording.image(reversed(recording.writes)).read() == image.getvalue() != before
        assert (volume.device, volume.trace) == (device, None)
    assert recording.image([]).read() == before
    assert recording.writes[0].note.startswith("superblock active")


def test_what_earlier_calls_delayed_is_not_recorded():
    with s5fs.System(Disk().image, True) as system:
        process = system.process()
        process.write(process.creat("/new", 0o644), b"data")
        with system.record() as recording:
            process.sync()
    assert (recording.writes, files(recording.image([]))["/new"]) == ([], b"data")


def test_a_trace_charges_the_flush_before_a_recording_to_no_call():
    trace = io.StringIO()
    with s5fs.System(Disk().image, True, time=SOME_TIME, trace=trace) as system:
        process = system.process()
        process.write(process.creat("/new", 0o644), b"data")
        with system.record():
            process.chdir("/")
        flush, call = trace.getvalue().splitlines()[-2:]
    assert flush.startswith("record: | inode ")
    assert call == "chdir /: no writes"


def test_recordings_nest_and_keep_their_writes_apart():
    with s5fs.System(Disk().image, True) as system, system.record() as outer:
        with system.record() as inner:
            system.process().mkdir("/new")
        system.process().rmdir("/new")
    assert str(outer).startswith(f"{inner}\n")
    with pytest.raises(ValueError, match="own writes"):
        inner.image(outer.writes)
    with pytest.raises(OSError, match="closed"), system.record():
        pass


def test_recordings_may_end_in_the_order_that_they_began():
    with s5fs.System(Disk().image, True) as system, ExitStack() as one, ExitStack() as two:
        process = system.process()
        first, second = one.enter_context(system.record()), two.enter_context(system.record())
        process.mkdir("/both")
        one.close()
        process.mkdir("/second")
        two.close()
        process.mkdir("/neither")
    for recording, names in (first, ["both"]), (second, ["both", "second"]):
        assert re.findall(r"names inode \d+ as (\w+)", str(recording)) == names
