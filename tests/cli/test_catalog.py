"""`s5fs catalog`, and what the other commands say of a floppy that holds an archive."""

import json
import zipfile
from functools import partial
from pathlib import Path
from stat import S_IFCHR, S_IFLNK

import pytest

from s5fs.catalog import entries
from tests.support.archives import TAR_END, cpio_archive, cpio_member, tar_member, write_tar
from tests.support.calls import write
from tests.support.commands import on_terminal, refusal, run
from tests.support.containers import imagedisk
from tests.support.contents import noise, sha256
from tests.support.in_process import inside, mkfs
from tests.support.media import manifest, unpack_media
from tests.support.reading import read_file
from tests.support.sample import Disk, saved
from tests.support.trees import varied_tree
from tests.support.volumes import building, empty_image

DATA = noise(3000)
DATE = "1992-03-07T20:26:40Z"


def catalog(*arguments, status=0):
    output, errors = inside("catalog", "--json", *arguments, status=status)
    return [json.loads(line) for line in output.splitlines()], errors


def by_path(rows):
    return {row["path"]: row for row in rows}


def text(*arguments):
    return [line.split("\t") for line in inside("catalog", *arguments)[0].decode().splitlines()]


@pytest.fixture
def disk():
    with building() as sh:
        sh.mkdir("/etc", 0o755)
        write(sh, "/etc/passwd", b"root::0:0\n=dmr::7:0\n")
        write(sh, "/file", DATA, 0o4711, at=5000)
        sh.link("/file", "/etc/link")
        sh.symlink("file", "/symlink")
        sh.mknod("/tty", S_IFCHR | 0o620, 5 << 8 | 3)
    return "disk.img"


def test_the_lines_of_a_volume(disk):
    lines = {line[2]: line for line in text(disk)}
    paths = ["/", "/etc", "/etc/link", "/etc/passwd", "/file", "/lost+found", "/symlink", "/tty"]
    assert [*lines] == paths
    facts = ["file", "4711", "root:0", "8000", DATE, sha256(bytes(5000) + DATA), "whole"]
    assert lines["/file"] == [disk, "1", "/file", *facts] and lines["/etc/link"][3:] == facts
    assert lines["/tty"][3:9] == ["character", "0620", "root:0", "5,3", DATE, ""]
    assert lines["/symlink"][8] == sha256(b"file")
    rows = by_path(catalog(disk)[0])
    assert (rows["/symlink"]["target"], rows["/tty"]["device"]) == ("file", [5, 3])
    assert rows["/file"] | {"user": "root", "group": None, "whole": True} == rows["/file"]


def test_names_stay_text(disk):
    inside("chown", disk, "7", "/tty")
    inside("mv", disk, "/tty", '/\t\n\x1b"\\é\udce9')
    Path(disk).rename("@sum")
    (line,) = (line for line in text("@sum") if line[3] == "character")
    assert line[0] == r"\x40sum" and line[5] == r"\x3ddmr:0"
    assert line[2] == r"/\x09\x0a\x1b\x22\x5cé\xe9"


def test_an_image_that_fails_is_named_and_the_rest_go_on(disk):
    Path("junk").write_bytes(noise(9000))
    Path("both").write_bytes(empty_image().getvalue() + Path(disk).read_bytes())
    rows, errors = catalog("junk", "both", "absent", ".", disk, status=1)
    assert [line.split(": ")[1] for line in errors.splitlines()] == ["junk", "absent", "."]
    roots = [(row["image"], row["volume"], row["user"]) for row in rows if row["path"] == "/"]
    assert roots == [("both", 1, "root"), ("both", 2, "root"), (disk, 1, "root")]
    assert {row["volume"] for row in catalog("--volume", "2", "both")[0]} == {2}


def test_each_image_in_a_zip_archive(disk):
    with zipfile.ZipFile("box.zip", "w") as box:
        box.writestr("b.img", cpio_archive("<", (b"f", DATA)))
        box.write(disk, "a.img")
    assert [*dict.fromkeys(line[0] for line in text("box.zip"))] == [
        "box.zip/a.img",
        "box.zip/b.img",
    ]


def test_both_files_that_share_a_block_are_partial():
    disk = Disk()
    disk.point("/small", 0, disk.inode("/a/one").addr[0])
    rows, errors = catalog(saved(disk), status=1)
    assert [row["path"] for row in rows if not row["whole"]] == ["/a/one", "/d/link", "/small"]
    assert "s5fs: disk.img: /a/one: " in errors


def test_an_archive_has_the_lines_of_the_volume_that_it_makes(tmp_path):
    run("tar", "-cSf", "a.tar", "--numeric-owner", "-C", varied_tree(tmp_path / "tree"), ".")
    mkfs("-d", "a.tar", "disk.img")
    archive, volume = (
        [line[2:6] + line[7:] for line in text(name) if line[2] != "/lost+found"]
        for name in ("a.tar", "disk.img")
    )
    assert archive == volume


def test_a_tar_gives_its_own_names_for_owners():
    write_tar("a.tar", ("f", b"", {"uid": 7, "uname": "dmr"}))
    assert text("a.tar")[0][1:6] == ["", "/f", "file", "0644", "dmr:0"]


@pytest.mark.parametrize("kind", ["tar", "cpio"])
def test_a_damaged_archive_is_listed_as_far_as_it_can_be(kind):
    make = tar_member if kind == "tar" else lambda *member: cpio_member("070707", *member)
    members = [make(name, DATA) for name in (b"a", b"b", b"c", b"d", b"e")]
    whole = b"".join(members)
    second, fourth = (sum(map(len, members[:count])) // 512 for count in (1, 3))
    Path("f").write_bytes(imagedisk(whole[:-500], 1, 1, {second: 0, fourth + 2: 0}))
    rows, errors = catalog("f", status=1)
    wholeness = {row["path"]: row["whole"] for row in rows}
    assert wholeness == {"/a": kind == "tar", "/c": True, "/d": False, "/e": False}
    assert by_path(rows)["/c"]["sha256"] == sha256(DATA)
    for words in "damaged at byte", "/d: the sector at byte", "/e: the archive ends before":
        assert words in errors


def test_the_middle_floppy_of_a_cpio_set():
    archive = cpio_archive("070701", *((b"%03d" % n, DATA) for n in range(200)))
    Path("f").write_bytes(archive[160 << 10 : 320 << 10])
    rows, errors = catalog("f", status=1)
    assert [row["whole"] for row in rows] == [True] * 52 + [False]
    assert "has no beginning" in errors and "one of a set" in inside("ls", "f", status=1)[1]


def test_holes_cannot_keep_it_hashing_for_ever(monkeypatch):
    monkeypatch.setattr(entries, "MOST_ZEROS", 100)
    holes = {"pax_headers": {"GNU.sparse.map": "0,1", "GNU.sparse.size": "61"}}
    rows, errors = catalog(write_tar("a.tar", ("a", b"x", holes), ("b", b"x", holes)), status=1)
    assert [row["sha256"] for row in rows] == [sha256(b"x" + bytes(60)), None]
    assert "/b: has no checksum" in errors


def test_it_never_writes_onto_an_image(disk):
    before = Path(disk).read_bytes()
    write_tar("a.tar", ("f", b""))
    assert "is the image itself" in refusal("sh", "-c", "s5fs catalog a.tar disk.img >> disk.img")
    assert Path(disk).read_bytes() == before


def test_progress_shows_on_a_terminal(disk):
    script = "import s5fs.progress as p, s5fs.cli.main as m; p.DELAY_SECONDS = 0; m.main()"
    status, shown = on_terminal("sh", "-c", f"python -c '{script}' catalog {disk} > list")
    assert status == 0 and "cataloguing" in shown
    assert len(Path("list").read_text().splitlines()) == 8


@pytest.mark.parametrize(
    ("floppy", "options"),
    [
        (imagedisk((tar_member(b"f", DATA) + TAR_END).ljust(9216, b"\0")), []),
        (bytes(9216) + cpio_archive(">", (b"f", DATA), (b"s", b"f", S_IFLNK)), []),
        (cpio_archive("070707", (b"f", DATA)), ["--member", "b"]),
    ],
    ids=["dump", "boot track", "zip"],
)
def test_the_advice_of_ls_and_get_works_as_printed(floppy, options):
    Path("my disk.img").write_bytes(floppy)
    if options:
        with zipfile.ZipFile("my disk.img", "w") as box:
            box.writestr("a", noise(2000))
            box.writestr("b", floppy)
    said = inside("ls", *options, "my disk.img", status=1)[1]
    assert said == inside("get", *options, "my disk.img", "/", "out", status=1)[1]
    assert said == inside("info", *options, "my disk.img", status=1)[1]
    run("sh", "-ec", said.partition(" run '")[2].replace("' and then '", ";").removesuffix("'\n"))
    assert read_file("my disk-files.img", "/f") == DATA


@pytest.mark.parametrize("make", [tar_member, partial(cpio_member, "<")], ids=["tar", "cpio"])
@pytest.mark.parametrize("sector", [0, 3, 7, None], ids=["first", "data", "header", "cut off"])
def test_the_advice_on_a_damaged_floppy_gets_the_good_files(make, sector):
    files = {name: noise(3072 - len(make(name, b"")) + 512) for name in (b"a", b"b", b"c", b"d")}
    floppy = b"".join(make(*each) for each in files.items())
    end = TAR_END if make is tar_member else cpio_archive("<")
    floppy += make(b"e", noise(9000)) if sector is None else end
    Path("f").write_bytes(imagedisk(floppy.ljust(18432, b"\0")[:18432], records={sector: 0}))
    said = inside("ls", "f", status=1)[1]
    assert said == inside("mkdir", "f", "/new", status=1)[1]
    run("sh", "-ec", said.partition(" run '")[2].partition("'")[0])
    files.pop({0: b"a", 3: b"a", 7: b"b"}.get(sector), None)
    found = {row["path"]: row["sha256"] for row in catalog("f-files.img")[0] if row["sha256"]}
    assert found == {f"/{name.decode()}": sha256(data) for name, data in files.items()}


def test_a_gap_that_takes_a_header_and_the_end_of_a_file():
    floppy = bytearray(b"".join(tar_member(name, noise(2048)) for name in (b"a", b"b", b"c")))
    floppy[2048:3072] = b"\xe5" * 1024
    Path("f").write_bytes(floppy + TAR_END)
    rows, _ = catalog("f", status=1)
    assert {row["path"]: row["whole"] for row in rows} == {"/a": False, "/c": True}


def test_real_disks_agree_with_their_manifests(tmp_path):
    rows, _ = catalog(unpack_media("hard/coherent-4.2.10-hd.img", tmp_path))
    for number, (_, files) in enumerate(sorted(manifest("hard/coherent-4.2.10-hd").items()), 1):
        found = {row["path"]: row["sha256"] or "-" for row in rows if row["volume"] == number}
        assert found == {"/": "-"} | {path: facts[-1] for path, facts in files.items()}


def test_an_archive_over_the_inodes_of_a_volume_whose_directories_survive():
    floppy = bytearray(Disk().image.getvalue())
    floppy[1024:3072] = tar_member(b"f", b"new") + TAR_END
    Path("f").write_bytes(floppy)
    assert [(row["path"], row["sha256"]) for row in catalog("f")[0]] == [("/f", sha256(b"new"))]
    assert "'mkfs.s5fs -d f f-files.img'" in inside("ls", "f", status=1)[1]


def test_an_archive_in_a_damaged_volume_is_only_a_file(disk):
    inside("put", disk, write_tar("a.tar", ("f", b"")), "/")
    floppy = bytearray(Path(disk).read_bytes())
    floppy[2112:2176] = bytes(64)  # The root inode.
    Path(disk).write_bytes(floppy)
    assert catalog(disk, status=1)[0] == [] and "mkfs" not in inside("ls", disk, status=1)[1]
