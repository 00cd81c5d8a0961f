import pytest

from tests.support.host import ENV


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    """Each test has its own working directory and undo folder."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path / "state"))
    monkeypatch.setitem(ENV, "XDG_STATE_HOME", str(tmp_path / "state"))
    return tmp_path / "state" / "s5fs"
