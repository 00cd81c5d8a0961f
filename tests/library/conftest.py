from tests.cli.conftest import in_own_directory  # noqa: F401
from tests.kernel.conftest import image, sh, system  # noqa: F401
