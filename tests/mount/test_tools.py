"""Ordinary tools on a real mount."""

import ctypes
import errno
import mmap
import os
import shutil
import socket
import sqlite3
import subprocess
import sys

import pytest

from tests.support.calls import fails
from tests.support.checking import assert_clean
from tests.support.commands import run, shell
from tests.support.host import ENV, require
from tests.support.mounts import mounted

pytestmark = pytest.mark.usefixtures("adapter")

SOURCE_TREE = """
    mkdir -p src/sub/deep
    seq 100000 >src/numbers; : >src/empty; head -c 300000 /dev/urandom >src/sub/noise
    ln src/numbers src/sub/same; ln -s ../numbers src/sub/link; mkfifo src/fifo
    chmod 4751 src/empty; chmod 1777 src/sub/deep
    if [ "$(id -u)" = 0 ]; then
        mknod src/tty c 4 64; mknod src/wide b 300 70000; chown -h 60000:9 src/sub/link src/fifo
    fi
    find src -exec touch -h -d @600000000 {} +
"""
DESCRIBE = "find . | sort | xargs stat -c '%N %A %h %u:%g %t,%T %Y'"


@pytest.mark.parametrize("block_size", [512, 1024, 2048])
def test_shell_tools_work_and_survive_a_remount(block_size, tmp_path):
    image = tmp_path / "disk.img"
    run("mkfs.s5fs", "-b", block_size, image, "8M")
    shell(SOURCE_TREE + "tar -cf src.tar src; mkdir host", tmp_path)
    script = """
        cp -r ../src/sub copy; tar -cf - -C .. src/numbers | tar -xf -; mv src/numbers copy/moved
        ln copy/moved hard; ln -s copy/moved soft; chmod 600 hard; echo more >>soft
        echo far | dd of=sparse bs=1 seek=70000000 status=none; mkdir -p a/b/c; mv a/b d; rm -r a
    """
    shell(script, tmp_path / "host")
    compare = "diff -r --no-dereference -x lost+found host mnt; stat -c '%a %h' mnt/hard"
    with mounted(image, tmp_path / "mnt") as mnt:
        shell(script, mnt)
        assert shell(compare, tmp_path) == "600 2\n"
    with mounted(image, tmp_path / "mnt") as mnt:
        assert shell(compare, tmp_path) == "600 2\n"
        assert (mnt / "sparse").stat().st_blocks * 512 <= 4 * block_size
    assert_clean(image)


def test_tar_and_cp_keep_every_attribute(image, tmp_path):
    shell(SOURCE_TREE + "tar -cf src.tar src", tmp_path)
    expected = shell(DESCRIBE, tmp_path / "src")
    with mounted(image, tmp_path / "mnt") as mnt:
        shell("tar -xpf ../src.tar; tar -df ../src.tar; cp -a ../src copy", mnt)
        assert shell(DESCRIBE, mnt / "copy") == expected
    with mounted(image, tmp_path / "mnt") as mnt:
        shell("tar -df ../src.tar", mnt)
        assert shell(DESCRIBE, mnt / "copy") == shell(DESCRIBE, mnt / "src") == expected


def test_touch_sets_one_time_and_keeps_the_other(mnt):
    show = "stat -c '%X %Y' f"
    assert shell(f"touch -d @100 f; touch -a -d @200 f; {show}", mnt) == "200 100\n"
    assert shell(f"touch -m -d @300 f; cat f; {show}", mnt) == "200 300\n"
    assert shell(f"touch -a -d @-5 f; touch -m -d @5000000000 f; {show}", mnt) == "0 4294967295\n"
    atime, mtime, now = map(int, shell(f"touch -m f; {show}; date +%s", mnt).split())
    assert atime == 0 and now - 60 < mtime <= now


def test_sqlite_in_wal_mode(mnt):
    writer, reader = sqlite3.connect(mnt / "db"), sqlite3.connect(mnt / "db")
    try:
        assert writer.execute("pragma journal_mode=wal").fetchone() == ("wal",)
        writer.execute("create table t(n)")
        writer.executemany("insert into t values (?)", [(n,) for n in range(20000)])
        writer.commit()
        assert reader.execute("select sum(n) from t").fetchone() == (sum(range(20000)),)
        assert reader.execute("pragma integrity_check").fetchone() == ("ok",)
    finally:
        writer.close()
        reader.close()


def test_compile_edit_and_run(mnt):
    require(shutil.which("gcc"), "gcc")
    (mnt / "hi.c").write_text('#include <stdio.h>\nint main(void) { puts("one"); }\n')
    script = "make -s hi; ./hi; sed -i s/one/two/ hi.c; make -sB hi; ./hi"
    assert shell(script, mnt, env={**ENV, "MAKEFLAGS": ""}) == "one\ntwo\n"


def test_only_files_with_an_execute_bit_are_executable(mnt):
    shell("touch plain tool; chmod 1 tool; mkdir -m 0 folder", mnt)
    assert shell("find plain tool folder -executable", mnt).split() == ["tool", "folder"]
    assert os.access(mnt / "plain", os.R_OK | os.W_OK)


def test_flock_excludes(mnt):
    assert shell("flock f flock -n f echo in || echo out; flock -n f echo in", mnt) == "out\nin\n"


def test_names_are_bytes(mnt):
    latin = os.fsencode(mnt) + b"/caf\xe9"
    open(latin, "w").close()
    (mnt / ("é" * 7)).touch()
    assert os.listdir(os.fsencode(mnt)) == [b"lost+found", b"caf\xe9", "é".encode() * 7]
    with pytest.raises(OSError) as caught:
        (mnt / ("é" * 8)).touch()
    assert caught.value.errno == errno.ENAMETOOLONG


def test_find_delete_sees_each_of_thousands_once(image, tmp_path):
    with mounted(image, tmp_path / "mnt", "-o", "nobarrier") as mnt:
        shell("mkdir d; cd d; seq 3000 | xargs touch", mnt)
        seen = shell("find d -type f -printf '%f\\n' -delete", mnt).split()
        assert sorted(map(int, seen)) == list(range(1, 3001))
        assert os.listdir(mnt / "d") == []


def test_overwriting_truncates_and_an_exchange_is_refused(mnt):
    shell("echo a longer line >a; echo short >a; echo other >b", mnt)
    libc, exchange = ctypes.CDLL(None, use_errno=True), 2
    assert libc.renameat2(-1, bytes(mnt / "a"), -1, bytes(mnt / "b"), exchange) == -1
    assert ctypes.get_errno() == errno.EINVAL
    assert shell("cat a b", mnt) == "short\nother\n"


def test_growing_after_shrinking_gives_zeros(mnt):
    (mnt / "f").write_bytes(b"x" * 50000)
    os.truncate(mnt / "f", 100)
    os.truncate(mnt / "f", 40000)
    assert (mnt / "f").read_bytes() == b"x" * 100 + bytes(39900)


def test_df_is_right(mnt):
    before = os.statvfs(mnt)
    assert (before.f_frsize, before.f_files, before.f_namemax) == (1024, 4000, 14)
    assert before.f_blocks == 16384 - 2 - 250
    (mnt / "f").write_bytes(bytes(20 * 1024))
    after = os.statvfs(mnt)
    assert (before.f_bavail - after.f_bavail, before.f_ffree - after.f_ffree) == (21, 1)


def test_a_full_disk_gives_only_enospc_and_all_space_returns(tmp_path):
    image = tmp_path / "disk.img"
    run("mkfs.s5fs", "-N", "160", image, "400K")
    with mounted(image, tmp_path / "mnt") as mnt:
        before = os.statvfs(mnt)
        shell("mkdir full; touch a; cd full; seq 62 | xargs touch", mnt)  # Exactly one block.
        run("dd", "if=/dev/zero", "of=big", "bs=7k", cwd=mnt, status=1)
        assert os.statvfs(mnt).f_bfree == 0
        needing_a_block = [
            "touch full/new", "mkdir d", "ln a full/new", "ln -s a s", "mv a full/new",
            "mkfifo full/new", "echo x >a", "echo x >>big",
        ]  # fmt: skip
        for command in needing_a_block:
            done = run("bash", "-c", command, cwd=mnt, status=1)
            assert "No space left on device" in done.stderr, command
        shell("chmod 600 a; truncate -s 1G a; mv full/1 full/one; mv a full/2; : >e; ln e f", mnt)
        assert "No space" in run("bash", "-c", "touch {1..200}", cwd=mnt, status=1).stderr
        shell("rm -r full big e f [0-9]*", mnt)
        assert os.listdir(mnt) == ["lost+found"]
        grown = (mnt.stat().st_blocks - 2) // 2  # A directory never shrinks.
        after = os.statvfs(mnt)
        assert (after.f_bfree + grown, after.f_ffree) == (before.f_bfree, before.f_ffree)
    assert_clean(image)


def test_mapped_pages_that_fit_only_in_part_are_an_error(tmp_path):
    image = tmp_path / "disk.img"
    run("mkfs.s5fs", image, "100K")
    with mounted(image, tmp_path / "mnt") as mnt, open(mnt / "f", "w+b") as file:
        file.truncate(110_000)
        with mmap.mmap(file.fileno(), 0) as pages:
            pages[:20_000] = b"a" * 20_000
            pages.flush()
            pages[20_000:] = b"b" * 90_000
            with fails("ENOSPC"):
                pages.flush()
        assert (mnt / "f").read_bytes()[:20_000] == b"a" * 20_000
    assert_clean(image)


def test_what_the_format_lacks_gives_the_errno_that_tools_expect(mnt):
    path = mnt / "f"
    path.touch()
    for call in (
        lambda: os.setxattr(path, "user.x", b"1"),
        lambda: os.getxattr(path, "user.x"),
        lambda: os.listxattr(path),
    ):
        with pytest.raises(OSError) as caught:
            call()
        assert caught.value.errno == errno.ENOTSUP
    with socket.socket(socket.AF_UNIX) as listener, pytest.raises(PermissionError):
        listener.bind(str(mnt / "socket"))
    assert "not supported" in run("fallocate", "-l", "1K", path, status=1).stderr
    with open(path, "r+b") as file:
        os.posix_fallocate(file.fileno(), 0, 8192)  # The C library falls back on writing.
    assert path.read_bytes() == bytes(8192)


WORKER = """
import os, random, sys
me = sys.argv[1]; chance = random.Random(me); os.mkdir(me); mine = {}
for step in range(150):
    name = f"{me}/{chance.randrange(8)}"
    if name in mine and chance.random() < 0.3:
        os.rename(name, f"shared{chance.randrange(3)}"); del mine[name]
    else:
        mine[name] = chance.randbytes(chance.randrange(30000))
        with open(name, "wb") as file: file.write(mine[name])
    with open("log", "a") as log: log.write(f"{me} {step}\\n")
assert {f"{me}/{n}": open(f"{me}/{n}", "rb").read() for n in os.listdir(me)} == mine
"""


def test_eight_processes_at_once(mnt):
    workers = [subprocess.Popen([sys.executable, "-c", WORKER, str(n)], cwd=mnt) for n in range(8)]
    assert [worker.wait(timeout=150) for worker in workers] == [0] * 8
    assert len(set((mnt / "log").read_text().splitlines())) == 8 * 150


def test_our_own_commands_can_write_into_a_mount(mnt):
    script = """
        mkfs.s5fs -q in.img 100K; echo x >f; s5fs put in.img f /f; gzip in.img
        s5fs convert in.img.gz out.img; echo old >f; s5fs get out.img /f f; cat f; ls -A
    """
    assert shell(script, mnt).split() == ["x", "f", "in.img.gz", "lost+found", "out.img"]
