import os
import signal

import pytest

import s5fs
from tests.support.checking import assert_clean
from tests.support.host import ENV
from tests.support.volumes import empty_image

os.environ.pop("SOURCE_DATE_EPOCH", None)
ENV.pop("SOURCE_DATE_EPOCH", None)

# A script's `&` and nohup start us with these ignored, which every command would inherit.
if signal.getsignal(signal.SIGINT) == signal.SIG_IGN:
    signal.signal(signal.SIGINT, signal.default_int_handler)
if signal.getsignal(signal.SIGHUP) == signal.SIG_IGN:
    signal.signal(signal.SIGHUP, signal.SIG_DFL)


@pytest.fixture(scope="session", autouse=True)
def state_folder(tmp_path_factory):
    """Keep undo files out of the developer's own folder."""
    folder = str(tmp_path_factory.mktemp("state"))
    os.environ["XDG_STATE_HOME"] = ENV["XDG_STATE_HOME"] = folder


@pytest.fixture(autouse=True)
def in_own_directory(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def image():
    return empty_image(blocks=2000)


@pytest.fixture
def system(image):
    """A system that must end on a clean volume."""
    with s5fs.System(image, writable=True) as system:
        yield system
    assert_clean(image)


@pytest.fixture
def sh(system):
    return system.process()


@pytest.fixture
def target(tmp_path):
    """A name for a new image, in an otherwise empty folder."""
    (tmp_path / "out").mkdir()
    return tmp_path / "out" / "disk.img"
