"""Our commands in this process, which is far quicker than a new one."""

import io
import shlex
import tarfile
from contextlib import redirect_stderr, redirect_stdout

from fsck.cli import main as fsck_main
from mkfs.cli import main as mkfs_main
from s5fs.cli.main import main as s5fs_main
from tests.support.checking import assert_clean

_MAINS = {"s5fs": s5fs_main, "mkfs.s5fs": mkfs_main, "fsck.s5fs": fsck_main}


def execute(main, *arguments, status=0):
    """A command's exit status, its output as bytes, and its messages. `status=None` accepts any."""
    output, errors = io.TextIOWrapper(io.BytesIO(), write_through=True), io.StringIO()
    with redirect_stdout(output), redirect_stderr(errors):
        try:
            ended = main([*map(str, arguments)])
        except SystemExit as stop:
            ended = stop.code
    assert status in (None, ended), (arguments, ended, errors.getvalue())
    return ended, output.buffer.getvalue(), errors.getvalue()


def do(line, status=0):
    """The output and the messages of a command line, as text."""
    program, *words = shlex.split(line)
    _, output, errors = execute(_MAINS[program], *words, status=status)
    return output.decode(), errors


def call(main, *arguments, status=0):
    """A command's lines on stderr."""
    return execute(main, *arguments, status=status)[2].splitlines()


def inside(*arguments, status=0):
    """What `s5fs` writes, as bytes, and what it says."""
    return execute(s5fs_main, *arguments, status=status)[1:]


def archive(*arguments, status=0):
    """What `s5fs tar` writes, opened, and what it says."""
    output, errors = inside("tar", *arguments, status=status)
    return tarfile.open(fileobj=io.BytesIO(output)), errors


def edit(command, *arguments, status=0):
    """What `s5fs` says as it changes `disk.img`, which must end clean."""
    said = call(s5fs_main, command, "disk.img", *arguments, status=status)
    assert_clean("disk.img")
    return "\n".join(said)


def mkfs(*arguments, status=0):
    return call(mkfs_main, *arguments, status=status)


def options_for(fmt):
    return "-t", fmt.dialect.name, "--byte-order", fmt.order.name, "-b", fmt.block_size
