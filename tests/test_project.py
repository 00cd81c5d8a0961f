"""The project's shape, and installing it."""

import os
import shutil
import sys
import zipfile

import pytest

from tests.support.commands import run, shell
from tests.support.host import ENV, ROOT, require, require_fuse
from tests.support.mounts import run_in_own_namespace

PACKAGES = ["s5fs", "mkfs", "fsck"]


@pytest.mark.parametrize(
    ("command", "unwanted"),
    [
        ("s5fs --help", {"construct", "numpy", "rich", "fuse"}),
        ("mkfs.s5fs --help", {"construct", "numpy", "rich", "s5fs.kernel"}),
        ("fsck.s5fs --help", {"construct", "numpy", "rich"}),
        ("s5fs cat images/sample.img /README", {"numpy", "rich", "fuse", "pdb"}),
    ],
)
def test_quick_commands_load_no_slow_module(command, unwanted):
    done = run(*command.split(), cwd=ROOT, env={**ENV, "PYTHONPROFILEIMPORTTIME": "1"})
    assert ("examples:" in done.stdout) == command.endswith("--help")
    loaded = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "argparse" in loaded and not loaded & unwanted


@pytest.fixture
def source(tmp_path):
    """A copy of the working tree, so that building leaves nothing in the real one."""
    ignored = shutil.ignore_patterns(".*", "__pycache__", "*.egg-info", "build", "tests")
    return shutil.copytree(ROOT, tmp_path / "source", ignore=ignored)


USE_IT = """
    mkfs.s5fs disk.img 1M >&2; mkdir m; s5fs mount disk.img m; trap 'fusermount -uzq m || :' EXIT
    echo works >m/f; s5fs umount m; fsck.s5fs -n disk.img >&2; s5fs cat disk.img /f
"""


def test_a_git_url_gives_a_wheel_with_working_commands_and_types(source, tmp_path):
    require_fuse()
    shell("git init -q; git add .; git -c user.name=t -c user.email=t@t commit -qm t", source)
    run(sys.executable, "-m", "venv", tmp_path / "venv")
    pip = [tmp_path / "venv/bin/pip", "--quiet"]
    run(*pip, "wheel", "--no-deps", "-w", tmp_path, f"git+file://{source}", timeout=170)
    (wheel,) = tmp_path.glob("s5fs-*.whl")
    names = zipfile.ZipFile(wheel).namelist()
    assert {f"{package}/py.typed" for package in PACKAGES} <= set(names)
    run(*pip, "install", "--no-compile", wheel, timeout=170)
    shutil.rmtree(source)
    assert shell(USE_IT, tmp_path, env={"PATH": f"{tmp_path}/venv/bin:/usr/bin:/bin"}) == "works\n"
    program = shutil.copy(ROOT / "tests/library/whole_api.py", tmp_path)
    python = tmp_path / "venv/bin/python"
    run(python, "-W", "error", program, cwd=tmp_path)
    mypy = [sys.executable, "-m", "mypy", "--strict", "--python-executable", python]
    run(*mypy, program, cwd=tmp_path, timeout=170)


def test_make_install_serves_mount_fstab_and_fsck(source, tmp_path):
    """In a mount namespace of its own, where /sbin gains the helpers for this test alone."""
    require_fuse()
    require(os.geteuid() == 0, "root")
    script = """
        make -sC source install PREFIX=$PWD/usr SBIN=$PWD/sbin DESTDIR=$PWD/staging/
        mv staging$PWD/* .
        grep -rlF $PWD/staging usr sbin || :; find usr sbin -lname '*staging*'
        sbin=$(realpath /sbin); mkdir host; mount --bind $sbin host
        for tool in host/*; do [ -e sbin/${tool#*/} ] || ln -s $PWD/$tool sbin; done
        mount --bind sbin $sbin
        PATH=$PWD/usr/bin:/usr/bin:/bin:/sbin:$PWD/host
        mkfs.s5fs disk.img 1M >&2; mkdir m; trap 'fusermount -uzq m || :' EXIT
        mount -t s5fs -o noatime disk.img m; echo works >m/f; umount m
        echo "$PWD/disk.img $PWD/m s5fs ro,noauto,user,nofail,_netdev,x-a.b 0 0" >fstab
        mount -T fstab m; cat m/f; findmnt -no FSTYPE m; [ ! -w m/f ]; umount m
        mount -t s5fs -o colour disk.img m 2>&1 | grep -o "option 'colour'" || :
        for dialect in svr4 xenix v7; do
            mkfs.s5fs -q -t $dialect $dialect.img 1M
            fsck -T -t s5fs -n $PWD/$dialect.img | grep -o "$dialect.img: clean"
        done
        ls usr/share/man/man8 | grep -c s5fs
        make -sC source uninstall PREFIX=$PWD/usr SBIN=$PWD/sbin
        find usr sbin/ -name '*s5fs*' -o -lname fsck.s5fs
    """
    env = {**ENV, "MAKEFLAGS": ""}
    done = run_in_own_namespace(script, cwd=tmp_path, env=env, timeout=170)
    checked = "svr4.img: clean\nxenix.img: clean\nv7.img: clean\n"
    assert done.stdout == f"works\nfuse.s5fs\noption 'colour'\n{checked}3\n"


def test_the_demo_runs():
    require_fuse()
    assert "cat <&3\nHello from 1989.\n" in run(ROOT / "tools/demo").stdout
