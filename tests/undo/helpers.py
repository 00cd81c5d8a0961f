"""Commands that are killed or refused, and the list of what can be undone."""

import itertools
import os
from pathlib import Path

from s5fs.disk.containers.virtual.disk import VirtualDisk
from s5fs.disk.device import SECTOR
from s5fs.disk.hostfile import FileDevice
from tests.support.in_process import do

_KILLED = 99


def killed(line, writes):
    """Kill a command half way through the write after so many. False if it ended first."""
    if (child := os.fork()) == 0:
        try:
            count = itertools.count()
            for kind in FileDevice, VirtualDisk:

                def write(device, offset, data, real=kind.write):
                    if next(count) == writes:
                        real(device, offset, data[: len(data) // (2 * SECTOR) * SECTOR])
                        os._exit(_KILLED)
                    real(device, offset, data)

                kind.write = write
            do(line, None)
            os._exit(0)
        finally:
            os._exit(1)
    status = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
    assert status in (0, _KILLED), line
    return status == _KILLED


def refuses(line, image="f"):
    """Give the one line with which a command fails, having changed nothing."""
    before = Path(image).read_bytes()
    _, errors = do(line, 1)
    assert (errors.count("\n"), Path(image).read_bytes() == before) == (1, True)
    return errors


def listed(arguments="f"):
    """Give the lines of `s5fs undo --list`, without their dates."""
    return [line.split("  ")[1] for line in do(f"s5fs undo --list {arguments}")[0].splitlines()]
