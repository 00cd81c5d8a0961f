"""What a volume holds, read through the library."""

import io
import warnings
from contextlib import contextmanager
from stat import S_ISDIR, S_ISLNK, S_ISREG

import s5fs
from tests.support.calls import get
from tests.support.contents import sha256


@contextmanager
def warned(words, when=True):
    """Expects a `DamageWarning` with these words, and lets others pass with it. Or expects none."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always" if when else "error", s5fs.DamageWarning)
        yield
    texts = [str(warning.message) for warning in caught]
    assert not when or any(words in text for text in texts), texts


def files_of(image, **options):
    """Every regular file that the library finds in these bytes, by path."""
    with s5fs.System(io.BytesIO(image), **options) as system:
        return {path: data for path, _, data in walk(system.process()) if data is not None}


def walk(sh, folder=""):
    """The path, status and contents of each name. Only a regular file has contents."""
    for name in sh.listdir(folder or "/"):
        status = sh.lstat(path := f"{folder}/{name}")
        data = get(sh, path) if S_ISREG(status.st_mode) else None
        yield path, status, data
        if S_ISDIR(status.st_mode):
            yield from walk(sh, path)


def as_manifest(sh):
    """A volume's names, in the form of a historical disk's manifest."""
    return {
        path: (s.st_ino, s.st_mode, s.st_nlink, s.st_size, "-" if data is None else sha256(data))
        for path, s, data in walk(sh)
    }


def files(image):
    """{path: contents} as the driver sees them. Other types give their mode."""
    found = {}
    with s5fs.System(image) as system:
        sh = system.process()
        for path, status, data in walk(sh):
            if S_ISLNK(status.st_mode):
                data = sh.readlink(path)
            found[path] = status.st_mode if data is None else data
    return found


def ask(image, call_name, *arguments):
    """The result of one call on a volume."""
    with s5fs.System(image) as system:
        return getattr(system.process(), call_name)(*arguments)


def read_file(image, path):
    with s5fs.System(image) as system:
        return get(system.process(), path)
