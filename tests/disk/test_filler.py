"""Blank sectors, and the marks that dump tools leave for unread ones."""

import io
import warnings

import pytest

import s5fs
from s5fs.disk.filler import filler_in, is_blank, is_unwritten
from tests.support.commands import run
from tests.support.volumes import filled, place, volume

MARKERS = [b"-=[BAD SECTOR]=-", b"!! BAD SECTOR !!", b"!!  MISSING   !!"]
SWAPPED = [b"=-B[DAS CEOT]R-=", b"!!B DAS CEOT R!!", b"!!  IMSSNI G  !!"]


@pytest.mark.parametrize("marker", MARKERS + SWAPPED)
def test_a_marker_counts_only_if_it_fills_a_sector(marker):
    data = b"!" * 128 + marker * 16 + b"-" * 128 + marker * 7 + bytes(16)
    assert [(run.start, run.end, run.filler.certain) for run in filler_in(data)] == [
        (128, 384, True)
    ]


@pytest.mark.parametrize(
    ("unit", "blank", "unwritten"),
    [
        *((byte, True, True) for byte in (b"\0", b"\xe5", b"\xf6")),
        *((unit, True, False) for unit in (b"x", b"\x6d\xb6\xdb", *MARKERS)),
        (bytes(1023) + b"\1", False, False),
    ],
)
def test_only_what_formatting_leaves_is_free_to_use(unit, blank, unwritten):
    data = (unit * 1024)[:1024]
    assert (is_blank(data), is_unwritten(data)) == (blank, unwritten)


@pytest.mark.parametrize("marker", MARKERS[1:])
def test_a_file_with_one_of_hxcs_markers_is_not_called_whole(marker, tmp_path):
    image, files = filled()
    path = max(files, key=lambda path: len(files[path]))
    (tmp_path / "disk").write_bytes(place(image, image.index(files[path][512:1024]), marker * 32))
    said = run("s5fs", "cat", tmp_path / "disk", path, status=1).stderr
    assert f"{marker.strip(b'! ').decode()} filler" in said


@pytest.mark.parametrize("marker", MARKERS)
def test_a_file_may_have_a_markers_text_as_its_own(marker):
    """Filler begins and ends with a sector. The longest file has several extents."""
    own = [b"x" + marker, (marker + b"\n") * 99, marker * 100, b"header: 16 bytes" + marker * 63]
    own.append(marker * 2001)
    with s5fs.System(io.BytesIO(volume()), writable=True) as system, warnings.catch_warnings():
        warnings.simplefilter("error")
        for number, data in enumerate(own):
            (file := system.root / str(number)).write_bytes(data)
            assert (file.read_bytes(), system.doubts(file)) == (data, [])
        (system.root / "lost").write_bytes(b"x" * 512 + marker * 2048 + b"x")
        assert [doubt[:2] for doubt in system.doubts("/lost")] == [(512, 512 + 32768)]
