"""Our commands in this process, which is far quicker than a new one."""

import io
import shlex
import tarfile
from contextlib import redirect_stderr, redirect_stdout
from io import BytesIO, StringIO, TextIOWrapper

from fsck import cli as fsck_cli
from mkfs import cli as mkfs_cli
from s5fs.cli.main import main
from tests.support.checking import assert_clean

_MAINS = {"s5fs": main, "mkfs.s5fs": mkfs_cli.main, "fsck.s5fs": fsck_cli.main}


def inside(*arguments, status=0):
    """What `s5fs` writes, as bytes, and what it says. Far quicker than a new process."""
    output, errors = io.TextIOWrapper(io.BytesIO()), io.StringIO()
    with redirect_stdout(output), redirect_stderr(errors):
        assert status in (main([*map(str, arguments)]), None), errors.getvalue()
    return output.buffer.getvalue(), errors.getvalue()


def archive(*arguments, status=0):
    output, errors = inside("tar", *arguments, status=status)
    return tarfile.open(fileobj=io.BytesIO(output)), errors


def call(main, *arguments, status=0):
    """A command in this process. Gives its lines on stderr."""
    errors = io.StringIO()
    with redirect_stderr(errors), redirect_stdout(io.StringIO()):
        try:
            result = main(list(map(str, arguments)))
        except SystemExit as exit:
            result = exit.code
    assert result == status, errors.getvalue()
    return errors.getvalue().splitlines()


def mkfs(*arguments, status=0):
    return call(mkfs_cli.main, *arguments, status=status)


def options_for(fmt):
    return "-t", fmt.dialect.name, "--byte-order", fmt.order.name, "-b", fmt.block_size


def do(line, status=0):
    """Give a command's output and its messages. `status=None` accepts any."""
    program, *words = shlex.split(line)
    output, errors = TextIOWrapper(BytesIO()), StringIO()
    with redirect_stdout(output), redirect_stderr(errors):
        ended = _MAINS[program](words)
    assert status in (None, ended), (line, ended, errors.getvalue())
    output.seek(0)
    return output.read(), errors.getvalue()


def edit(command, *arguments, status=0):
    """What it says on stderr."""
    said = call(main, command, "disk.img", *arguments, status=status)
    assert_clean("disk.img")
    return "\n".join(said)
