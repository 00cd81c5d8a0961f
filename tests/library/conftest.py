from tests.kernel.conftest import image, sh, system  # noqa: F401
