"""macOS and Windows, simulated: Python here is made to lack what theirs lack."""

import pytest

from tests.support.commands import refusal, shell
from tests.support.host import ENV

MACOS = """
import errno, fcntl, os, sys
import ctypes.util, numpy  # These would look for macOS's own libraries.
names = os.uname()
os.uname = lambda: os.uname_result(("Darwin", *names[1:]))
sys.platform = "darwin"
for module, absent in (
    (os, "fdatasync memfd_create O_PATH O_TMPFILE O_DIRECT O_NOATIME O_LARGEFILE posix_fadvise "
         "posix_fallocate setxattr getxattr listxattr pipe2 copy_file_range splice eventfd "
         "sched_getaffinity getresuid pidfd_open waitid SEEK_DATA SEEK_HOLE"),
    (fcntl, "F_OFD_SETLK F_OFD_GETLK F_OFD_SETLKW"),
    (errno, "EDEADLOCK EREMOTEIO EUCLEAN ENOMEDIUM EBADFD"),
):
    for name in absent.split():
        vars(module).pop(name, None)
import tempfile
tempfile._O_TMPFILE_WORKS = False  # It may have been imported already.
fcntl.F_FULLFSYNC, real = 51, fcntl.fcntl
def full_sync(fd, command, *rest):
    if command != fcntl.F_FULLFSYNC:
        return real(fd, command, *rest)
    open("synced", "a").close()
fcntl.fcntl = full_sync
"""
WINDOWS = """
import signal, sys
sys.platform = "win32"
sys.modules.update(fcntl=None, syslog=None)
del signal.SIGHUP, signal.SIGPIPE
"""


def on(system, folder):
    (folder / "site").mkdir()
    (folder / "site/sitecustomize.py").write_text(system)
    return {"cwd": folder, "env": {**ENV, "PYTHONPATH": str(folder / "site")}}


def test_all_but_mounting_works_on_macos(tmp_path):
    script = """
        mkdir tree; seq 5000 >tree/a; truncate -s 1M tree/holes
        mkfs.s5fs -q -d tree disk.img 2M; rm synced
        s5fs put disk.img tree/a /b; rm synced
        printf '\\7' | dd of=disk.img bs=1 seek=2114 conv=notrunc status=none
        fsck.s5fs -y disk.img >/dev/null || [ $? = 1 ]
        gzip disk.img; s5fs convert disk.img.gz raw.img
        s5fs get raw.img / out; cmp out/b tree/a; cmp out/holes tree/holes
    """
    macos = on(MACOS, tmp_path)
    shell(script, **macos)
    with open(tmp_path / "site/sitecustomize.py", "a") as older:
        older.write("def lacking(*_, **__): raise NotImplementedError\nos.mkfifo = lacking\n")
    assert "FIFO" in shell("s5fs mknod raw.img /p p; s5fs get raw.img / out 2>&1 || :", **macos)
    assert "needs Linux" in refusal("s5fs", "mount", "raw.img", "out", **macos)


@pytest.mark.parametrize("command", ["s5fs ls", "mkfs.s5fs", "fsck.s5fs"])
def test_windows_is_sent_to_wsl(command, tmp_path):
    assert "WSL" in refusal(*command.split(), "disk.img", **on(WINDOWS, tmp_path))
