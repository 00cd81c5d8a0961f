import os

import pytest

from tests.support import ENV


@pytest.fixture(scope="session", autouse=True)
def state_folder(tmp_path_factory):
    """fsck's undo files stay out of the developer's own folder."""
    folder = str(tmp_path_factory.mktemp("state"))
    os.environ["XDG_STATE_HOME"] = ENV["XDG_STATE_HOME"] = folder
