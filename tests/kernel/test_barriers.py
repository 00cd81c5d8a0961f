"""How often each call syncs. The crash tests show that none of these can go."""

import pytest

from s5fs.disk.hostfile import StreamDevice
from tests.support.calls import put


@pytest.mark.parametrize(
    ("call", "syncs"),
    [
        pytest.param(lambda sh: put(sh, "d/new"), 2, id="empty file"),
        pytest.param(lambda sh: put(sh, "d/new", bytes(3000)), 3, id="file with data"),
        pytest.param(lambda sh: put(sh, "d/new", bytes(100_000)), 3, id="indirect file"),
        pytest.param(lambda sh: sh.mkdir("d/new"), 3, id="mkdir"),
        pytest.param(lambda sh: sh.symlink("f", "d/new"), 3, id="symlink"),
        pytest.param(lambda sh: sh.link("d/f", "d/new"), 2, id="link"),
        pytest.param(lambda sh: sh.rename("d/f", "d/new"), 1, id="rename in place"),
        pytest.param(lambda sh: sh.unlink("d/f"), 1, id="unlink"),
        pytest.param(lambda sh: sh.rmdir("d/e"), 2, id="rmdir"),
        pytest.param(lambda sh: sh.chmod("d/f", 0o600), 0, id="chmod"),
        pytest.param(lambda sh: sh.sync(), 0, id="nothing to sync"),
    ],
)
def test_a_call_syncs_once_for_each_barrier_that_it_needs(sh, monkeypatch, call, syncs):
    sh.mkdir("d")
    sh.mkdir("d/e")
    put(sh, "d/f", b"data")
    sh.sync()
    seen = []
    monkeypatch.setattr(StreamDevice, "barrier", lambda device: seen.append(device))
    call(sh)
    assert len(seen) == syncs
