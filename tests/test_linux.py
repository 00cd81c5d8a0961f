"""Linux's own sysv driver judges our images, and we read what it writes."""

import os
import random
import stat

import pytest

import s5fs
from tests.support.calls import get, put
from tests.support.checking import assert_clean
from tests.support.commands import run
from tests.support.contents import sha256
from tests.support.linux import linux


@pytest.mark.parametrize("block_size", [512, 1024, 2048])
def test_linux_reads_what_we_write(block_size, tmp_path):
    image = tmp_path / "disk.img"
    run("mkfs.s5fs", "-b", block_size, image, "8M")
    chance = random.Random(block_size)
    sizes = [0, 1, block_size, 10 * block_size + 1, 1_500_000]
    files = {f"d/size{size}": chance.randbytes(size) for size in sizes}
    triple = (10 + block_size // 4 + (block_size // 4) ** 2) * block_size
    with s5fs.System(image, writable=True, barriers=False) as system:
        sh = system.process()
        sh.mkdir("d")
        for path, data in files.items():
            put(sh, path, data)
        for number in range(100):
            sh.link("d/size1", f"d/fourteen-b{number:04}")
            put(sh, str(number))
        sh.pwrite(sh.creat("sparse"), b"far\n", triple)
        sh.symlink("d/size1", "link")
        sh.mknod("tty", stat.S_IFCHR | 0o600, os.makedev(4, 64))
        sh.chown("tty", 60000, 7)
        sh.utime("tty", (1, 3_000_000_000))
        space = sh.statvfs("/")
    commands = f"""
        sha256sum {" ".join(files)}; dd if=sparse bs={block_size} skip={triple // block_size}
        readlink link; stat -c '%h' d/fourteen-b0099; stat -c '%A %u %g %t,%T %Y' tty; ls | wc -l
    """
    assert linux(image, commands, "-r").splitlines() == [
        *(f"{sha256(data)}  {path}" for path, data in files.items()),
        *["far", "d/size1", "101", "crw------- 60000 7 4,40 3000000000", "105"],
    ]
    if block_size == 1024:
        assert linux(image, "stat -f -c '%f %d' .", "-r").split() == [
            str(space.f_bfree),
            str(space.f_ffree),
        ]


def test_we_read_what_linux_writes(tmp_path):
    image, host = tmp_path / "disk.img", tmp_path / "host"
    run("mkfs.s5fs", image, "4M")
    host.mkdir()
    noise = random.Random(1).randbytes(900_000)
    (host / "noise").write_bytes(noise)
    with s5fs.System(image, writable=True, barriers=False) as system:
        put(system.process(), "ours", bytes(200_000))
    commands = """
        set -e; rm ours; mkdir -p a/b; cp /host/noise a/b; ln a/b/noise hard; ln -s hard soft
        for n in $(seq 150); do echo $n >a/$n; done; mv a/b c; mknod null c 1 3
        echo far | dd of=sparse bs=1024 seek=70000
    """
    linux(image, commands, "-d", host)
    assert_clean(image)
    with s5fs.System(image, writable=True, barriers=False) as system:
        sh = system.process()
        put(sh, "after", bytes(500_000))
        assert get(sh, "soft") == get(sh, "c/noise") == noise
        assert [get(sh, f"a/{n}") for n in range(1, 151)] == [b"%d\n" % n for n in range(1, 151)]
        assert sh.pread(sh.open("sparse", os.O_RDONLY), 9, 70000 * 1024 - 1) == b"\0far\n"
        assert sh.stat("null").st_rdev == os.makedev(1, 3)
    assert_clean(image)
