import pytest


@pytest.fixture
def image(tmp_path, monkeypatch):
    """A name that is free, in an otherwise empty folder."""
    monkeypatch.delenv("SOURCE_DATE_EPOCH", raising=False)
    (tmp_path / "out").mkdir()
    return tmp_path / "out" / "disk.img"
