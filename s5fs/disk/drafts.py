"""A new host file is written under a temporary name, and renamed once it is whole."""

import os


def draft_name() -> str:
    """14 bytes, as the host's directory may itself be on an s5 mount."""
    return f".s5fs-{os.urandom(4).hex()}"
