"""Running any of our commands in this process, or in a child that dies at a chosen write."""

import itertools
import os
import shlex
from contextlib import redirect_stderr, redirect_stdout
from io import BytesIO, StringIO, TextIOWrapper
from pathlib import Path

import fsck.cli
import mkfs.cli
import s5fs.cli.main
from s5fs.disk.containers.virtual.disk import VirtualDisk
from s5fs.disk.device import SECTOR
from s5fs.disk.hostfile import FileDevice

_MAINS = {"s5fs": s5fs.cli.main.main, "mkfs.s5fs": mkfs.cli.main, "fsck.s5fs": fsck.cli.main}
_KILLED = 99


def do(line, status=0):
    """Give a command's output and its messages. `status=None` accepts any."""
    program, *words = shlex.split(line)
    output, errors = TextIOWrapper(BytesIO()), StringIO()
    with redirect_stdout(output), redirect_stderr(errors):
        ended = _MAINS[program](words)
    assert status in (None, ended), (line, ended, errors.getvalue())
    output.seek(0)
    return output.read(), errors.getvalue()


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
