"""GNU ddrescue's mapfiles, as it writes them and as people edit them."""

import io

import pytest

from s5fs.disk.device import ImageError, UnreadableSector
from s5fs.disk.hostfile import StreamDevice
from s5fs.disk.mapfile import with_mapfile

MAP = """\
# Mapfile. Created by GNU ddrescue version 1.27
# current_pos  current_status  current_pass
0x00000400     +               1
#      pos        size  status
0x00000000  0x00000400  +
0x00000400  0x00000200  -
0x00000600  0x00000A00  +
"""


@pytest.fixture
def mapped(tmp_path):
    def apply(text, size=4096):
        (tmp_path / "map").write_bytes(text if isinstance(text, bytes) else text.encode())
        return with_mapfile(StreamDevice(io.BytesIO(b"x" * size)), str(tmp_path / "map"))

    return apply


@pytest.mark.parametrize(
    "text",
    [
        MAP,
        MAP.replace("\n", "\r\n").encode("utf-16"),
        MAP.replace("\n", "\r\n\r\n").encode("utf-8-sig"),
        b"# caf\xe9\n0 F\n0\t1024\t+ # good\n02000 512 /\n1536 2560 +",
        "0 1024 +\n1024 256 *\n1280 256 ?\n1536 2560 +\n4096 0x7FFFFFFFFFFFEFFF ?\n",
    ],
)
def test_only_a_plus_means_read(mapped, text):
    device = mapped(text)
    assert device.salvage(0, device.size) == (b"x" * 4096, [1024])
    assert device.read(0, 1024) + device.read(1536, 2560) == b"x" * 3584
    with pytest.raises(UnreadableSector):
        device.read(1535, 2)


def test_what_the_rows_leave_out_or_the_image_lacks_is_unread(mapped):
    assert mapped("512 3072 +").salvage(0, 4096)[1] == [0, 3584]
    device = mapped("0 4096 +\n4096 512 -")
    assert device.salvage(3584, 1024) == (b"x" * 512 + bytes(512), [4096])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "marks nothing as read"),
        (MAP + "0x1000 0x200", "line 8 is not a position"),
        (MAP.replace("0200  -", "0200  x"), "line 6 is not a position"),
        (MAP.replace("0200  -", "0100  -"), "line 7 starts at 0x600, but .* ends at 0x500"),
        (MAP.replace("A00", "C00"), "line 7 says that 4608 bytes were read"),
        (bytes(range(256)), "line 1 is not a position"),
    ],
)
def test_a_bad_map_is_refused_by_its_line(mapped, text, cause):
    with pytest.raises(ImageError, match=cause):
        mapped(text)
