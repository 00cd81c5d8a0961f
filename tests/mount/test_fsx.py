import pytest

from tests.mount.fsx import campaign

pytestmark = pytest.mark.usefixtures("libfuse")


def test_random_operations_match_a_model(tmp_path):
    campaign(tmp_path, operations=3000, seed=7)
