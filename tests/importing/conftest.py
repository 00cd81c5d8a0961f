from tests.mkfs.conftest import image  # noqa: F401
