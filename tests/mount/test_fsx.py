from tests.mount.fsx import campaign


def test_random_operations_match_a_model(tmp_path, adapter):
    campaign(tmp_path, operations=3000, seed=7, adapter=adapter)
