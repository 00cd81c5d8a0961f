from tests.cli.conftest import in_own_directory  # noqa: F401
