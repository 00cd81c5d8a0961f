"""Files that s5fs refuses. The command in each refusal is run as it is printed."""

import gzip
import lzma
import os
import random
import re
import shlex
import shutil
from contextlib import closing
from pathlib import Path

import pytest

import s5fs
from s5fs.disk.containers import scratch
from s5fs.probe.opening import open_disk
from tests.support.commands import run
from tests.support.containers import zipped
from tests.support.host import require
from tests.support.opening import opened, refused
from tests.support.volumes import place, volume

RAW = bytes(place(volume(blocks=360), 20 << 10, random.Random(1).randbytes(250_000)))
NAME = "-my: disk"  # It needs quotes, and looks like an option and like one of QEMU's protocols.


@pytest.fixture(autouse=True)
def folder(tmp_path):
    (tmp_path / "raw").write_bytes(RAW)


def typed(command, **options):
    require(shutil.which(command.split()[0]), command.split()[0])
    return run("bash", "-c", command, **options)


def made(command, name=NAME):
    """Run a command that makes the file `made`, with any suffix, and rename that."""
    typed(command)
    os.rename(next(file for file in os.listdir() if file.startswith("made")), name)
    return name


def advice(image, **options):
    """The commands in the refusal of an image."""
    with pytest.raises(OSError) as caught:
        s5fs.System(image, **options).close()
    return re.findall(r"(?<!\w)'([a-z7][\w-]* (?:[^']|'(?:\./|-)[^']*')*)'", caught.value.strerror)


def disk_in(image):
    with closing(open_disk(image).device) as device:
        return device.read(0, device.size)


@pytest.mark.parametrize(
    "making",
    [
        *(f"qemu-img convert -O {form} raw made" for form in ("qcow", "qed", "parallels")),
        *(f"xz --format=lzma -{level} < raw > made" for level in (0, 3, 6)),
        "xz --format=lzma --lzma1=dict=12K,lc=0,pb=0 < raw > made",
        *(
            f"dsktrans -itype raw -format ibm360 -otype {form} raw made"
            for form in ("copyqm", "ldbs")
        ),
    ],
)
def test_a_named_container_is_converted(making):
    typed(advice(made(making))[0].replace("-format NAME", "-format ibm360"))
    assert disk_in("OUT") == RAW


def test_an_ewf_file_is_converted():
    making = "ewfacquire -u -q -t made ./raw"
    assert advice(made(making)) == ["ewfexport -u -t OUT FILE.E01"]
    typed(advice(made(making, f"{NAME}.E01"))[0])
    assert disk_in("OUT.raw") == RAW


def test_an_encrypted_qcow2_is_decrypted():
    options = "--object secret,id=s,data=PASSWORD -o encrypt.format=aes,encrypt.key-secret=s"
    typed(*advice(made(f"qemu-img convert -O qcow2 {options} raw made")))
    assert disk_in("OUT") == RAW


def test_a_chd_is_joined_to_its_parent():
    create = "chdman createraw -hs 4096 -us 512"
    typed(f"truncate -s 360K zeros && {create} -i zeros -o PARENT")
    typed(*advice(made(f"{create} -i raw -op PARENT -o made")))
    assert disk_in("OUT") == RAW


def test_a_mame_floppy_becomes_a_file_for_hxc():
    first, second = advice(made("floptool flopconvert pc mfi raw made"))
    typed(first)
    assert advice("OUT.mfm") == [second] == ["hxcfe -finput:OUT.mfm -conv:IMD_IMG -foutput:OUT.imd"]


PACKING = [
    f"{tool} < raw > made" for tool in ("gzip", "xz", "bzip2", "zstd --long=28", "compress -f")
]


@pytest.mark.parametrize(
    "making",
    [*PACKING, "chdman createraw -hs 4096 -us 512 -i raw -o made", "cp raw OUT; zip -m made OUT"],
)
def test_a_file_past_the_limit_is_unpacked(making, monkeypatch):
    assert disk_in(made(making)) == RAW
    monkeypatch.setattr(scratch, "EXPANSION_LIMIT", 1000)
    typed(*advice(NAME))
    assert disk_in("OUT") == RAW


@pytest.mark.parametrize(
    "making",
    [
        "gzip < raw > made",
        "xz < raw > made",
        "bzip2 -1 < raw > made",
        "zstd --long=28 < raw > made",
        *(f"qemu-img convert -O {form} raw made" for form in ("qcow2", "vmdk", "vdi")),
    ],
)
def test_the_beginning_of_a_truncated_file_is_saved(making):
    os.truncate(made(making), os.stat(NAME).st_size - 30_000)
    typed(*advice(NAME), status=None)
    assert disk_in("OUT").startswith(RAW[:100_000])


def test_a_truncated_zip_is_mended():
    os.truncate(name := made("zip made raw", f"{NAME}.zip"), os.stat(name).st_size - 22)
    typed(*advice(name), input="y\n")
    assert disk_in("OUT.zip") == RAW


def test_every_part_of_a_split_zip_is_named():
    typed(f"zip -0 -s 100k {shlex.quote('./' + NAME)}.zip raw && rm raw")
    parts = sorted(os.listdir())
    assert len(parts) == 4
    ((unpack, join),) = {tuple(advice(part)) for part in parts}
    typed(unpack)
    typed(join)
    assert disk_in("raw") == disk_in("OUT.zip") == RAW


def test_zip_is_not_advised_for_parts_that_it_would_garble():
    typed("zip -0 -s 64k made.zip raw && rm raw")
    ((unpack,),) = {tuple(advice(part)) for part in os.listdir()}
    typed(unpack)
    assert disk_in("raw") == RAW


def test_an_archive_that_needed_only_one_part_opens():
    assert disk_in(made("zip -s 5m made.zip raw")) == RAW


@pytest.mark.parametrize("name", ["disk.z01", "disk.z80"])
def test_a_raw_image_is_no_part_for_its_name_or_for_an_archive_at_its_end(name, tmp_path):
    (tmp_path / name).write_bytes(image := bytes(9216) + RAW + zipped({"a": b"a"}))
    assert disk_in(name) == image


@pytest.mark.parametrize(
    ("data", "options"),
    [
        (zipped({"a.img": bytes(4096), "-b c.img": RAW}), {"member": "-b c.img"}),
        (
            bytes(RAW[(at // 4608 ^ 1) * 4608 + at % 4608 ^ 1] for at in range(len(RAW))),
            {"order": "swapped-bytes+sides-exchanged:9"},
        ),
    ],
    ids=["member", "order"],
)
def test_a_read_only_image_is_converted_as_it_was_read(data, options, tmp_path):
    (tmp_path / NAME).write_bytes(data)
    typed(*advice(NAME, writable=True, **options))
    assert disk_in("OUT") == RAW


def test_the_member_to_pick_may_look_like_an_option(tmp_path):
    (tmp_path / "set.zip").write_bytes(zipped({"-a b": RAW, "c": RAW}))
    option = run("s5fs", "ls", "set.zip", status=1).stderr.partition(" as in ")[2].strip()
    assert typed(f"s5fs ls {option} set.zip").stdout == "lost+found\n"


def test_a_file_inside_another_gets_a_name_of_its_own(tmp_path):
    (tmp_path / NAME).write_bytes(gzip.compress(lzma.compress(RAW, lzma.FORMAT_ALONE, preset=0)))
    assert advice(NAME) == ["unlzma -c < FILE > OUT"]


@pytest.mark.parametrize(
    ("head", "name"),
    [
        (b"SCP\x22\x33\x02\x00\x9f\x01", "SuperCard Pro"),
        (b"\x0d\x04\x29\0host_date=2020.01.01, name=KryoFlux DiskSystem", "KryoFlux"),
        (b"\x0d\x04\x29\0name=Greaseweazle, sck=24027428.5714285", "KryoFlux"),
        (b"MAMEFLOPPYIMAGE\0", "MFI"),
        (b"\xeeMFM\r\n\x1a\0", "MFM emulator"),
        (b"PRQM0", "PRQM"),
        (b"\x5d\0\0\1\0" + (5000).to_bytes(8, "little"), "lzma"),
    ],
)
def test_a_capture_is_named_unless_it_is_the_boot_code_of_a_volume(head, name):
    assert name in str(refused(head.ljust(4096, b"\0") + RAW[20 << 10 :]))
    assert opened(head + RAW[len(head) :]).offset == 0
    behind_a_boot_track = head.ljust(9216, b"\0") + RAW
    if name in ("SuperCard Pro", "KryoFlux", "lzma"):
        assert opened(behind_a_boot_track).offset == 9216
    else:  # Its signature is too long to be chance, or it may hold plain sectors.
        assert name in str(refused(behind_a_boot_track))


@pytest.mark.parametrize("name", ["SCPatch", "PRQM.c", "BZhello"])
def test_a_tar_archive_is_no_container_for_its_first_name(name):
    os.rename("raw", name)
    typed(f"tar -cf archive {name}")
    assert "it looks like a tar archive" in str(refused(Path("archive").read_bytes()))
