"""`s5fs.fsck`, and the advice of the command that is built on it."""

import dataclasses
import gzip
import io
import json
import pickle
import re

import pytest

import s5fs
from s5fs.disk.device import SECTOR
from tests.support.checking import assert_clean
from tests.support.containers import imagedisk, zipped
from tests.support.in_process import do
from tests.support.sample import BLOCKS, Disk


def test_the_report_has_the_keys_of_the_json(damaged, fsck):
    image = damaged("count_too_low")
    before, report = image.read_bytes(), s5fs.fsck(image)
    assert (report.status, report.findings[0].path, report.usage.blocks) == (4, "/small", BLOCKS)
    described = dataclasses.asdict(report) | {"usage": report.usage._asdict()}
    assert described == json.loads(fsck("-n", "--json", image)[1])
    assert (pickle.loads(pickle.dumps(report)), image.read_bytes()) == (report, before)


def test_a_repair_of_a_path_can_be_undone(damaged):
    image = damaged("root_wiped")
    before = image.read_bytes()
    assert s5fs.fsck(image, "yes").undo_file
    assert_clean(image)
    do(f"s5fs undo {image}")
    assert image.read_bytes() == before
    assert s5fs.fsck(image, "yes", undo=False).undo_file is None


def test_a_file_object_is_repaired_and_stays_open(damaged, tmp_path):
    path = damaged("count_too_low")
    image = io.BytesIO(before := path.read_bytes())
    assert not s5fs.fsck(image, "preen").checked
    assert s5fs.fsck(image, "preen", force=True).status == 4
    assert s5fs.fsck(io.BytesIO(before), "yes").undo_file is None
    assert s5fs.fsck(image, "yes", undo_file=tmp_path / "undo").status == 1
    path.write_bytes(image.getvalue())
    assert_clean(path)
    do(f"fsck.s5fs --undo {tmp_path / 'undo'} {path}")
    assert path.read_bytes() == before


@pytest.mark.parametrize(
    "options", [{"mode": "y"}, {"mode": "ask"}, {"undo_file": "u"}, {"mode": "yes", "time": "soon"}]
)
def test_bad_arguments(damaged, options):
    with pytest.raises(ValueError, match=r"mode|time"):
        s5fs.fsck(damaged("count_too_low"), **options)


def test_errors_speak_python():
    with pytest.raises(s5fs.ImageError, match="volume=N"):
        s5fs.fsck(io.BytesIO(Disk().image.getvalue() * 2))


def _with(raw, offset, data):
    return raw[:offset] + data + raw[offset + len(data) :]


_FORMS = {
    "raw": ("", bytes),
    "write-protected": ("", bytes),
    "second volume": ("--volume 2", lambda raw: Disk().image.getvalue() + raw),
    "gzip": ("--volume 2", lambda raw: gzip.compress(Disk().image.getvalue() + raw)),
    "zip": ("--member b", lambda raw: zipped({"a": raw, "b": raw})),
    "ImageDisk": ("", lambda raw: imagedisk(raw.ljust(720 << 10, b"\0"))),
    "unknown superblock": ("", lambda raw: _with(raw, SECTOR, bytes(range(256)) * 2)),
    "wiped superblock": ("", lambda raw: _with(raw, SECTOR, bytes(SECTOR))),
    "junk for magic": ("", lambda raw: _with(raw, 2 * SECTOR - 8, b"junk")),
}


@pytest.mark.parametrize("form", _FORMS)
def test_following_the_advice_saves_the_files_and_repairs(damaged, tmp_path, form):
    options, pack = _FORMS[form]
    image = tmp_path / "-my disk"
    image.write_bytes(pack(damaged("count_too_low").read_bytes()))
    if form == "write-protected":
        image.chmod(0o444)

    def advice(arguments):
        output, _ = do(f"fsck.s5fs -n {arguments}", 4)
        return re.findall("run: ([^;\n]*)", output.splitlines()[-1])

    rescue, repair = advice(f"{options} './-my disk'")
    do(rescue, None)
    assert (tmp_path / "DIR/small").read_bytes() == Disk().expected["/small"]
    if repair.startswith("s5fs convert"):
        do(repair)
        _, repair = advice("OUT")
    output, _ = do(repair, 1)
    assert "now clean" in output
    do(re.search("run: (.*)", output)[1])
