"""Host files that commands write: under a draft's name, with holes, and never over the image."""

import errno
import os

_PIECE = 1 << 16
_ZEROS = bytes(_PIECE)


def draft_name() -> str:
    """For a new file until it is whole. 14 bytes, as its directory may be on an s5 mount."""
    return f".s5fs-{os.urandom(4).hex()}"


def write_sparsely(fd: int, offset: int, data: bytes) -> None:
    """Write into a new file, leaving holes for zeros. The caller sets the file's final size."""
    for at in range(0, len(data), _PIECE):
        piece = data[at : at + _PIECE]
        if not _ZEROS.startswith(piece):
            done = 0
            while done < len(piece):
                done += os.pwrite(fd, piece[done:], offset + at + done)


def refuse_image_as_output(output: str | int, image: str) -> None:
    """Raise if a path, or the descriptor of standard output, leads to the image."""
    status = os.stat(image)
    if os.path.exists(output) and os.path.samestat(os.stat(output), status):
        name = output if isinstance(output, str) else "standard output"
        raise OSError(errno.EINVAL, "is the image itself; choose another file", name)
