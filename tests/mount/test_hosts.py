"""Other libraries, processors and systems than the usual."""

import ctypes
import os
import re
import sys
from ctypes.util import find_library
from pathlib import Path

import pytest

from s5fs.mount.adapters import load_adapter
from s5fs.mount.fusepy.loading import load_fusepy
from s5fs.mount.fusepy.stat_layout import StatLayout
from tests.mount.helpers import foreground
from tests.support.commands import refusal, run, shell
from tests.support.host import ENV, require, require_fuse
from tests.support.mounts import DROP_OTHERS_MOUNTS


def libfuse_of(daemon):
    return set(re.findall(r"libfuse3?\.so", Path(f"/proc/{daemon.pid}/maps").read_text()))


def test_without_libfuse_only_fusepy_fails(image, tmp_path):
    env = {**ENV, "FUSE_LIBRARY_PATH": str(tmp_path / "no-libfuse.so")}
    line = refusal("s5fs", "mount", "-o", "adapter=fusepy", image, tmp_path, env=env)
    assert "apt install libfuse2" in line and "-o adapter=inode" in line
    assert run("s5fs", "ls", image, env=env).stdout == "lost+found\n"
    run("fsck.s5fs", "-n", image, env=env)


def test_fusepy_is_found_under_either_name(image, tmp_path):
    require_fuse()
    require(find_library("fuse"), "libfuse 2")
    source = run(sys.executable, "-c", "import fuse; print(open(fuse.__file__).read())").stdout
    modules, mnt = tmp_path / "modules", tmp_path / "mnt"
    modules.mkdir()
    mnt.mkdir()
    env = {**ENV, "PYTHONPATH": str(modules), "S5FS_LIBFUSE": "2"}
    (modules / "fuse.py").write_text("class Fuse: 'The other package of this name.'\n")
    assert "not fusepy" in refusal("s5fs", "mount", image, mnt, env=env)
    (modules / "fusepy.py").write_text(source)
    run("s5fs", "mount", image, mnt, env=env)
    run("s5fs", "umount", mnt)


NO_LIBFUSE_2 = "import ctypes.util as util; util.find_library = lambda name: None"
NO_FUSEPY = "import sys; sys.modules.update(fuse=None, fusepy=None)"
WRONG_STAT = "import sysconfig; sysconfig.get_config_vars()['HOST_GNU_TYPE'] = 's390x-linux'"


@pytest.mark.parametrize(
    ("setting", "option", "host", "adapter"),
    [
        ("", "", "", "fusepy"),
        ("3", "", "", "inode"),
        ("2", "adapter=inode", "", "inode"),
        ("3", "adapter=fusepy", "", "fusepy"),
        ("", "", NO_LIBFUSE_2, "inode"),
        ("", "", NO_FUSEPY, "inode"),
        ("", "", WRONG_STAT, "inode"),
    ],
)
def test_fusepy_serves_unless_it_cannot_or_is_unwanted(
    image, tmp_path, monkeypatch, setting, option, host, adapter
):
    require(find_library("fuse"), "libfuse 2")
    (tmp_path / "sitecustomize.py").write_text(f"import os; del os.memfd_create\n{host}\n")
    monkeypatch.setitem(ENV, "PYTHONPATH", str(tmp_path))
    monkeypatch.setitem(ENV, "S5FS_LIBFUSE", setting)
    with foreground(image, tmp_path / "mnt", "-o", option) as daemon:
        assert shell("echo hello >f; stat -c %s f; ln f g", tmp_path / "mnt") == "6\n"
        script = "flock f flock -n g echo fusepy || echo inode"
        assert shell(script, tmp_path / "mnt") == f"{adapter}\n"
        if host != WRONG_STAT:
            assert libfuse_of(daemon) == ({"libfuse.so"} if adapter == "fusepy" else set())


def test_the_setting_names_a_version(monkeypatch):
    monkeypatch.setenv("S5FS_LIBFUSE", "three")
    with pytest.raises(OSError, match="must be 2 or 3"):
        load_adapter(None)


def test_files_are_whole_when_the_kernel_names_another_processor(image, tmp_path, adapter):
    require_fuse()
    script = """
        mkdir m; setarch linux32 s5fs mount disk.img m; trap 'fusermount -uzq m' EXIT
        echo hello >m/f; stat -c %s m/f; cat m/f
    """
    assert shell(script, tmp_path) == "6\nhello\n"


@pytest.mark.parametrize(
    "swapped", [("st_size", "st_blocks"), ("st_mode", "st_uid"), ("st_ino", "st_rdev")]
)
def test_a_wrong_stat_layout_is_refused(swapped):
    require(find_library("fuse"), "libfuse 2")
    right = load_fusepy().c_stat
    StatLayout(right)
    other = dict([swapped, swapped[::-1]])

    class Wrong(ctypes.Structure):
        _fields_ = [(other.get(name, name), kind) for name, kind in right._fields_]

    with pytest.raises(OSError, match="wrong struct stat"):
        StatLayout(Wrong)


@pytest.mark.parametrize(
    ("main", "arguments"),
    [("main", "mount disk.img m"), ("main", "umount m"), ("mount_helper", "disk.img m")],
)
def test_off_linux_one_line_says_so(main, arguments):
    program = (
        "import sys; sys.platform = 'darwin'; sys.modules['s5fs.mount'] = None\n"
        f"from s5fs.cli.{main} import main; sys.exit(main())"
    )
    assert "mounting needs Linux" in refusal(sys.executable, "-c", program, *arguments.split())


def test_the_helper_mounts_in_another_namespace(image, tmp_path, adapter):
    require_fuse()
    require(os.geteuid() == 0, "root, to make a namespace")
    script = f"""
        mkdir m; mkfifo made
        unshare -m bash -c '{DROP_OTHERS_MOUNTS} echo >made; exec sleep 60' >&- 2>&- & other=$!
        inside() {{ nsenter -t $other -m "$@"; }}
        trap 'inside fusermount -uzq $PWD/m; kill $other' EXIT
        read <made; mount.s5fs disk.img m -N /proc/$other/ns/mnt
        ls m; echo and there:; inside ls $PWD/m
    """
    assert shell(script, tmp_path) == "and there:\nlost+found\n"
    assert "not a mount namespace" in refusal("mount.s5fs", image, tmp_path / "m", "-N", image)
