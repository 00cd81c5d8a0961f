"""Mounts that are refused, or made read-only."""

import gzip
import os
import subprocess

import pytest

from tests.support.commands import refusal, run, shell
from tests.support.host import ENV, require_fuse


def test_a_volume_in_use_is_refused_under_any_path(image, mnt, tmp_path):
    alias = tmp_path / "alias.img"
    os.link(image, alias)
    (tmp_path / "other").mkdir()
    commands = [
        ["s5fs", "mount", alias, tmp_path / "other"],
        ["s5fs", "mount", "-o", "ro", alias, tmp_path / "other"],
        ["fsck.s5fs", "-y", alias],
        ["mkfs.s5fs", "-F", alias, "1M"],
    ]
    rivals = [subprocess.Popen(c, env=ENV, stderr=subprocess.PIPE, text=True) for c in commands]
    for rival in rivals:
        assert "in use" in rival.communicate(timeout=60)[1]
        assert rival.returncode > 0
    assert "mounted there" in refusal("s5fs", "mount", alias, mnt)


@pytest.mark.parametrize("kind", ["mode 444", "compressed"])
def test_what_cannot_be_written_mounts_read_only_and_says_so(image, tmp_path, kind, adapter):
    require_fuse()
    if kind == "compressed":
        image.write_bytes(gzip.compress(image.read_bytes()))
    else:
        image.chmod(0o444)
    before = image.read_bytes()
    mnt = tmp_path / "mnt"
    mnt.mkdir()
    try:
        refusal("s5fs", "mount", "-o", "rw", image, mnt)
        assert "read-only" in run("s5fs", "mount", image, mnt).stderr
        assert os.statvfs(mnt).f_flag & os.ST_RDONLY
    finally:
        run("s5fs", "umount", mnt)
    assert image.read_bytes() == before


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("missing.img m", "No such file"),
        ("empty.img m", "empty"),
        ("short.img m", "truncated"),
        ("text.img m", "text.img"),
        ("m m", "Is a directory"),
        ("disk.img missing", "No such file"),
        ("disk.img empty.img", "Not a directory"),
        ("-o colour disk.img m", "colour"),
        ("-o rescue,rw disk.img m", "read-only"),
        ("-o mapfile=none.map disk.img m", "none.map"),
        ("-o adapter=mfusepy disk.img m", "not fusepy or inode"),
        ("-o uid=70000 disk.img m", "uid"),
        ("-o time=soon disk.img m", "soon"),
        ("-o offset=512 disk.img m", "start="),
        ("-o trace=disk.img disk.img m", "image itself"),
        ("--attach /none=disk.img disk.img m", "No such file"),
        ("--attach /lost+found=disk.img disk.img m", "already"),
    ],
)
def test_bad_input_gets_one_line_and_changes_nothing(image, tmp_path, arguments, cause):
    shell("mkdir m; : >empty.img; head -c 1M disk.img >short.img; seq 9999 >text.img", tmp_path)
    before = image.read_bytes()
    try:
        assert cause in refusal("s5fs", "mount", *arguments.split(), cwd=tmp_path)
        assert not os.path.ismount(tmp_path / "m")
    finally:
        run("fusermount", "-uzq", tmp_path / "m", status=None)
    assert image.read_bytes() == before
