"""Makes each write and each barrier of a workload fail in turn."""

import errno
import os
import warnings

import pytest

from s5fs import DamageWarning
from s5fs.disk.recorder import Write
from s5fs.format.superblock import State, Superblock
from tests.crash.machine import UNMOUNT
from tests.crash.promise import Violation
from tests.support.power_cuts import Fault, crash_states

ERRORS = (errno.EIO, errno.ENOSPC)
_IN_THE_BACKGROUND = ("wait", "idle")


def check_faults(trace, judge):
    """At each event of the last call and of the unmount. Earlier ones belong to a prefix."""
    for index in range(trace.stages[-2].first, len(trace.events)):
        for code in ERRORS:
            try:
                _check_fault(trace, Fault(index, code), judge)
            except AssertionError as violation:
                raise Violation(
                    f"{trace}: {errno.errorcode[code]} at {index}: {violation}"
                ) from None


def _check_fault(trace, fault, judge):
    machine = trace.machine_type(trace.start, fault)
    device = machine.device
    for call in trace.calls:
        failure = machine.do(call)
        if device.failed:
            break
    assert device.failed
    promise = machine.during
    if call is not UNMOUNT:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", DamageWarning)  # The call may be half done.
            _check_read_only(machine.process)
        at_unmount = machine.do(UNMOUNT)
        failure = at_unmount if call.name in _IN_THE_BACKGROUND else failure
    assert failure, "nobody is told"
    assert failure.errno in (errno.EIO, errno.EROFS), failure

    fmt = trace.start.format
    last_write = next(event for event in reversed(device.events) if isinstance(event, Write))
    if last_write.offset >= fmt.inode_offset(1):
        assert Superblock.read(device, fmt).state is not State.CLEAN, "it is left marked clean"
    for image in crash_states(trace.start.image, device.events, len(device.events)):
        judge.check(image, promise)


def _check_read_only(process):
    assert process.statvfs("/").f_flag & os.ST_RDONLY, "it stays writable"
    with pytest.raises(OSError, match=os.strerror(errno.EROFS)):
        process.mkdir("/new")
    with pytest.raises(OSError):
        process.sync()
    errors = []
    for directory, _, names in process.walk("/", onerror=errors.append):
        for path in (f"{directory}/{name}" for name in names if not name.isdigit()):
            size = process.lstat(path).st_size
            try:
                assert len(process.readlink(path)) == size
            except OSError:
                with process.file(path, "rb") as file:
                    assert len(file.read()) == size
    assert not errors, errors
