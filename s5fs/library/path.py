"""`Path`: a file of an image, with the methods of `pathlib.Path`."""

from __future__ import annotations

import errno
import io
import os
import stat
from collections.abc import Callable, Iterator
from functools import total_ordering
from pathlib import PurePosixPath
from typing import IO, Any, Literal, overload

from s5fs.disk.device import Bytes
from s5fs.library.globbing import ABSENT, glob, resolve
from s5fs.library.listing import walk
from s5fs.library.pathnames import InImage, TextName, pathname
from s5fs.library.process import Process
from s5fs.reader.id_table import GROUP, LARGEST_FILE, PASSWD, IdTable


@total_ordering
class Path(InImage[str]):
    """A path in an image. Begin at `System.root`, and go on with `/`."""

    __slots__ = ("_process", "_pure")

    def __init__(self, process: Process, *segments: TextName) -> None:
        self._process = process
        self._pure = PurePosixPath(*map(pathname, segments))

    def __str__(self) -> str:
        return str(self._pure)

    _pathname = as_posix = __str__

    def __bytes__(self) -> bytes:
        return bytes(self._pure)

    def __repr__(self) -> str:
        return f"<s5fs.Path {str(self)!r}>"

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Path):
            return NotImplemented
        return self._process is other._process and self._pure == other._pure

    def __lt__(self, other: Path) -> bool:
        return self._pure < other._pure if isinstance(other, Path) else NotImplemented

    def __hash__(self) -> int:
        return hash(self._pure)

    def __deepcopy__(self, memo: object) -> Path:
        return self  # It never changes, and its system cannot be copied.

    # The parts of the path. These never look at the image.

    @property
    def parts(self) -> tuple[str, ...]:
        return self._pure.parts

    @property
    def anchor(self) -> str:
        return self._pure.anchor

    root = anchor
    drive = ""

    @property
    def name(self) -> str:
        return self._pure.name

    @property
    def stem(self) -> str:
        return self._pure.stem

    @property
    def suffix(self) -> str:
        return self._pure.suffix

    @property
    def suffixes(self) -> list[str]:
        return self._pure.suffixes

    @property
    def parent(self) -> Path:
        return self.with_segments(self._pure.parent)

    @property
    def parents(self) -> tuple[Path, ...]:
        return tuple(map(self.with_segments, self._pure.parents))

    def with_segments(self, *segments: TextName) -> Path:
        """Another path in the same image."""
        return Path(self._process, *segments)

    def joinpath(self, *segments: TextName) -> Path:
        return self.with_segments(self._pure, *segments)

    def __truediv__(self, name: TextName) -> Path:
        return self.joinpath(name)

    def with_name(self, name: str) -> Path:
        return self.with_segments(self._pure.with_name(name))

    def with_stem(self, stem: str) -> Path:
        return self.with_segments(self._pure.with_stem(stem))

    def with_suffix(self, suffix: str) -> Path:
        return self.with_segments(self._pure.with_suffix(suffix))

    def relative_to(self, other: TextName, *, walk_up: bool = False) -> PurePosixPath:
        """The rest of the path. It belongs to no image, so it can be joined to a host's path."""
        base, climb = PurePosixPath(pathname(other)), PurePosixPath()
        while walk_up and base.name not in ("", "..") and not self.is_relative_to(base):
            base, climb = base.parent, climb / ".."
        return climb / self._pure.relative_to(base)

    def is_relative_to(self, other: TextName) -> bool:
        return self._pure.is_relative_to(pathname(other))

    def is_absolute(self) -> bool:
        return self._pure.is_absolute()

    def match(self, pattern: str) -> bool:
        return self._pure.match(pattern)

    # What the path leads to

    def absolute(self) -> Path:
        return self if self.is_absolute() else self.with_segments(self._process.getcwd(), self)

    def resolve(self, strict: bool = False) -> Path:
        return self.with_segments(resolve(self._process, str(self.absolute()), strict))

    def readlink(self) -> Path:
        return self.with_segments(self._process.readlink(self))

    def stat(self, *, follow_symlinks: bool = True) -> os.stat_result:
        return self._process.stat(self, follow_symlinks=follow_symlinks)

    def lstat(self) -> os.stat_result:
        return self._process.lstat(self)

    def exists(self, *, follow_symlinks: bool = True) -> bool:
        return self._type(follow_symlinks) is not None

    def is_dir(self, *, follow_symlinks: bool = True) -> bool:
        return self._type(follow_symlinks) == stat.S_IFDIR

    def is_file(self, *, follow_symlinks: bool = True) -> bool:
        return self._type(follow_symlinks) == stat.S_IFREG

    def is_symlink(self) -> bool:
        return self._type(False) == stat.S_IFLNK

    def is_fifo(self) -> bool:
        return self._type(True) == stat.S_IFIFO

    def is_char_device(self) -> bool:
        return self._type(True) == stat.S_IFCHR

    def is_block_device(self) -> bool:
        return self._type(True) == stat.S_IFBLK

    def is_socket(self) -> bool:
        """Always False: the format has no sockets."""
        return False

    def is_mount(self) -> bool:
        if not self.is_dir(follow_symlinks=False):
            return False
        here, above = self.stat(), (self / "..").stat()
        return here.st_dev != above.st_dev or here.st_ino == above.st_ino

    def samefile(self, other_path: TextName) -> bool:
        if self._is_elsewhere(other_path):
            return False
        return os.path.samestat(self.stat(), self._process.stat(other_path))

    def owner(self, *, follow_symlinks: bool = True) -> str:
        """The owner's name in the image's `/etc/passwd`. Raises `KeyError` if it has none."""
        return self._name_of(self.stat(follow_symlinks=follow_symlinks).st_uid, PASSWD)

    def group(self, *, follow_symlinks: bool = True) -> str:
        """The group's name in the image's `/etc/group`. Raises `KeyError` if it has none."""
        return self._name_of(self.stat(follow_symlinks=follow_symlinks).st_gid, GROUP)

    def _name_of(self, number: int, table: str) -> str:
        if (path := self.with_segments(table)).is_file():
            with path.open("rb") as file:
                if name := IdTable(file.read(LARGEST_FILE)).names.get(number):
                    return os.fsdecode(name)
        raise KeyError(f"the image's {table} has no name for {number}")

    def _type(self, follow: bool) -> int | None:
        """The type of the file, or None if there is none. Damage is raised, and not hidden."""
        try:
            return stat.S_IFMT(self.stat(follow_symlinks=follow).st_mode)
        except OSError as problem:
            if problem.errno not in ABSENT:
                raise
        except ValueError:  # No name has a null byte.
            pass
        return None

    # Reading and writing

    @overload
    def open(self, mode: Literal["rb"], buffering: int = -1) -> io.BufferedReader: ...
    @overload
    def open(
        self,
        mode: str = "r",
        buffering: int = -1,
        encoding: str | None = None,
        errors: str | None = None,
        newline: str | None = None,
    ) -> IO[Any]: ...
    def open(
        self,
        mode: str = "r",
        buffering: int = -1,
        encoding: str | None = None,
        errors: str | None = None,
        newline: str | None = None,
    ) -> IO[Any]:
        return self._process.file(
            self, mode, buffering=buffering, encoding=encoding, errors=errors, newline=newline
        )

    def read_bytes(self) -> bytes:
        with self.open("rb") as file:
            return file.read()

    def read_text(
        self, encoding: str | None = None, errors: str | None = None, newline: str | None = None
    ) -> str:
        with self.open("r", -1, encoding, errors, newline) as file:
            return str(file.read())

    def write_bytes(self, data: Bytes) -> int:
        view = memoryview(data)  # A wrong type must fail before the file is emptied.
        with self.open("wb") as file:
            return file.write(view)

    def write_text(
        self,
        data: str,
        encoding: str | None = None,
        errors: str | None = None,
        newline: str | None = None,
    ) -> int:
        if not isinstance(data, str):
            raise TypeError(f"write_text takes a str, not {type(data).__name__}")
        encoded = io.BytesIO()  # Text that cannot be encoded must fail before the file is emptied.
        with io.TextIOWrapper(encoded, encoding, errors, newline, write_through=True) as text:
            text.write(data)
            self.write_bytes(encoded.getvalue())
        return len(data)

    # Listing

    def iterdir(self) -> Iterator[Path]:
        return (self / name for name in self._process.listdir(self))

    def glob(self, pattern: TextName, *, case_sensitive: bool | None = None) -> Iterator[Path]:
        found = glob(self._process, str(self), pathname(pattern), case_sensitive is not False)
        return map(self.with_segments, found)

    def rglob(self, pattern: TextName, *, case_sensitive: bool | None = None) -> Iterator[Path]:
        return self.glob(os.path.join("**", pathname(pattern)), case_sensitive=case_sensitive)

    def walk(
        self,
        top_down: bool = True,
        on_error: Callable[[OSError], object] | None = None,
        follow_symlinks: bool = False,
    ) -> Iterator[tuple[Path, list[str], list[str]]]:
        """Yield each directory once, with the names of its subdirectories and of its files."""
        options = top_down, on_error, follow_symlinks, not follow_symlinks
        for path, folders, files in walk(self._process, str(self), *options):
            yield self.with_segments(path), folders, files

    # Changing names and attributes

    def mkdir(self, mode: int = 0o777, parents: bool = False, exist_ok: bool = False) -> None:
        if parents:
            self._process.makedirs(self, mode, exist_ok)
        elif not (exist_ok and self.is_dir()):
            self._process.mkdir(self, mode)

    def touch(self, mode: int = 0o666, exist_ok: bool = True) -> None:
        if exist_ok and self.exists():
            self._process.utime(self)
        else:
            flags = os.O_WRONLY | os.O_CREAT | (0 if exist_ok else os.O_EXCL)
            self._process.close(self._process.open(self, flags, mode))

    def unlink(self, missing_ok: bool = False) -> None:
        try:
            self._process.remove(self)
        except FileNotFoundError:
            if not missing_ok:
                raise

    def rmdir(self) -> None:
        self._process.rmdir(self)

    def rename(self, target: TextName) -> Path:
        self._refuse_elsewhere(target)
        self._process.rename(self, target)
        return self.with_segments(target)

    replace = rename

    def symlink_to(self, target: TextName, target_is_directory: bool = False) -> None:
        self._process.symlink(target, self)

    def hardlink_to(self, target: TextName) -> None:
        """Make this path another name of `target`, which may not be a directory."""
        self._refuse_elsewhere(target)
        if self.with_segments(target).is_dir(follow_symlinks=False):
            raise OSError(errno.EPERM, os.strerror(errno.EPERM), pathname(target), None, str(self))
        self._process.link(target, self)

    def chmod(self, mode: int, *, follow_symlinks: bool = True) -> None:
        self._process.chmod(self, mode, follow_symlinks=follow_symlinks)

    def lchmod(self, mode: int) -> None:
        self.chmod(mode, follow_symlinks=False)

    def _is_elsewhere(self, other: TextName) -> bool:
        return isinstance(other, Path) and other._process._kernel is not self._process._kernel

    def _refuse_elsewhere(self, other: TextName) -> None:
        if self._is_elsewhere(other):
            raise OSError(errno.EXDEV, os.strerror(errno.EXDEV), str(self), None, str(other))
