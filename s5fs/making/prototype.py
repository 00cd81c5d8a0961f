"""System V prototype files: a boot file, a size and an inode count, then a tree of entries."""

from __future__ import annotations

import codecs
import errno
import os
import re
from collections.abc import Iterator
from stat import S_IFBLK, S_IFCHR, S_IFDIR, S_IFLNK, S_IFREG, S_ISGID, S_ISREG, S_ISUID

from s5fs.disk.device import SECTOR
from s5fs.disk.outputs import without_waiting
from s5fs.format.codec import MAX_INODE_NUMBER
from s5fs.importing.host import host_file, refuse_image
from s5fs.importing.source import MAX_DEPTH, TOO_DEEP, SourceFile, SourceTree, plain_directory
from s5fs.kernel.calls.namei import DOTS
from s5fs.messages import printable

_LARGEST_FILE = 64 << 20
_MODE = re.compile(rb"([-bcdl])([-u])([-g])([0-7]{3})")
_KINDS = {b"-": S_IFREG, b"b": S_IFBLK, b"c": S_IFCHR, b"d": S_IFDIR, b"l": S_IFLNK}
_SET_ID = {b"-": 0, b"u": S_ISUID, b"g": S_ISGID}
_END = b"$"
_PADDING = b"\0\x1a"  # As tapes and DOS add.
_TOKEN = re.compile(rb"(?P<newline>\r{0,8}\n|\r)|:[^\r\n]*|(?P<word>\S+)")


class Prototype(SourceTree):
    """The tree that a prototype file describes, with the volume's `boot`, `size` and `inodes`.

    `size` (in bytes) and `inodes` are None where the file says 0. `time` dates all but the regular
    files. Bad syntax raises at once, as the rest would be misread.
    """

    def __init__(self, path: str, image: os.stat_result | None, time: int, boot_room: int) -> None:
        super().__init__(path, plain_directory(time))
        self._image = image
        self._time = time
        self._words = _words(_read_text(path, image))
        self._line = 1
        self._lines: dict[SourceFile, int] = {}
        self._names: list[bytes] = []  # From the root to the entry that is being read.

        self.boot = self._boot_program(self._next("the boot file's name"), boot_room)
        self.size = self._number("the size in 512-byte sectors") * SECTOR or None
        self.inodes = self._number("the number of inodes") or None
        self.root = self._entry("the root's mode, such as d--755")
        self._read_tree()
        # AT&T's mkfs reads no further, and its own prototypes end in #ident lines.
        line, word = next(self._words, (0, b""))
        if _MODE.fullmatch(next(self._words, (0, b""))[1]):
            left_out = f"'{printable(word[:40])}' comes after the $ that closes the root"
            self.warnings.append(f"{printable(path)}: line {line}: {left_out}, and is left out")

    def subject(self, path: bytes) -> str:
        node = self.root
        for name in filter(None, path.split(b"/")):
            node = (node.children or {})[name]
        return self._subject(node, f"/{printable(path)}")

    def _subject(self, node: SourceFile, path: str) -> str:
        return f"{printable(self.name)}: line {self._lines[node]}: {path}"

    def _path(self) -> str:
        return f"/{printable(b'/'.join(self._names))}"

    def _read_tree(self) -> None:
        """Read the entries up to the `$` that closes the root."""
        open_directories = [self.root]
        while open_directories:
            parent = open_directories[-1]
            assert parent.children is not None
            del self._names[len(open_directories) - 1 :]
            self._line, name = next(self._words, (self._line, b""))
            if name == _END:
                open_directories.pop()
                continue
            if not name:
                opened = f"{self._path()} from line {self._lines[parent]}"
                raise self._syntax(f"the file ends; expected a name, or the $ that closes {opened}")
            self._names.append(name)
            self._check_name(name, parent.children)
            node = parent.children[name] = self._entry("a mode such as d--755 or -u-755")
            if node.children is not None:
                open_directories.append(node)

    def _check_name(self, name: bytes, siblings: dict[bytes, SourceFile]) -> None:
        if name in DOTS or b"/" in name or b"\0" in name:
            raise self._syntax(f"'{printable(name)}' cannot be the name of a file")
        if name in siblings:
            raise self._syntax(f"{self._path()} is on line {self._lines[siblings[name]]} already")
        if len(self._names) > MAX_DEPTH:
            raise self._syntax(f"'{printable(name[:40])}' {TOO_DEEP}")
        if len(self._lines) >= MAX_INODE_NUMBER:
            raise self._syntax(f"no volume can have more than {MAX_INODE_NUMBER} files")

    def _entry(self, mode_wanted: str) -> SourceFile:
        """Read what follows a name: the mode, the owner, and what that type of file needs."""
        line = self._line
        word = self._next(mode_wanted)
        line = line if self._names else self._line
        parts = _MODE.fullmatch(word)
        if not parts or not (self._names or parts[1] == b"d"):
            raise self._unexpected(word, mode_wanted)
        kind = _KINDS[parts[1]]
        mode = kind | _SET_ID[parts[2]] | _SET_ID[parts[3]] | int(parts[4], 8)
        uid, gid = self._number("a numeric user id"), self._number("a numeric group id")
        node = SourceFile(mode, uid, gid, self._time, self._time)
        self._lines[node] = line
        if kind == S_IFREG:
            self._attach_host_file(node, self._next("the name of a host file"))
        elif kind == S_IFLNK:
            node.target = self._next("the symlink's target")
        elif kind != S_IFDIR:
            node.device = self._number("a major number"), self._number("a minor number")
        return node

    def _attach_host_file(self, node: SourceFile, host: bytes) -> None:
        """Give a regular file the data and times of a file on the host."""
        node.origin = host
        if host == os.fsencode(os.devnull):  # The customary way to list an empty file.
            return
        try:
            status = os.stat(host)
            refuse_image(os.fsdecode(host), status, self._image)
            if not S_ISREG(status.st_mode):
                raise OSError(errno.EINVAL, "not a regular file")
            file = host_file(host, status)
        except OSError as error:
            subject = self._subject(node, self._path())
            self.problems.append(f"{subject}: {printable(host)}: {error.strerror}")
            return
        node.size, node.spans = file.size, file.spans
        node.atime, node.mtime = file.atime, file.mtime

    def _boot_program(self, host: bytes, room: int) -> bytes:
        """Read the boot program. A missing one is only a warning: no modern host has them."""
        subject = f"{printable(self.name)}: line {self._line}: {printable(host)}"
        try:
            with open(host, "rb", opener=without_waiting) as file:
                program = file.read(room + 1) or b""
        except OSError as error:
            self.warnings.append(f"{subject}: {error.strerror}; the boot area stays empty")
            return b""
        if len(program) > room:
            self.problems.append(f"{subject}: is larger than the boot area of {room} bytes")
        return program

    def _next(self, wanted: str) -> bytes:
        self._line, word = next(self._words, (self._line, b""))
        if not word:
            raise self._syntax(f"the file ends; expected {wanted}")
        if b"\0" in word:
            raise _not_text(self.name)
        return word

    def _number(self, wanted: str) -> int:
        word = self._next(wanted)
        if not re.fullmatch(rb"[0-9]{1,18}", word):
            raise self._unexpected(word, wanted)
        return int(word)

    def _unexpected(self, word: bytes, wanted: str) -> OSError:
        return self._syntax(f"expected {wanted}, found '{printable(word[:40])}'")

    def _syntax(self, cause: str) -> OSError:
        return OSError(errno.EINVAL, f"line {self._line}: {cause}", self.name)


def _read_text(path: str, image: os.stat_result | None) -> bytes:
    """Read the file. Names are bytes, so only text with a byte-order mark is made UTF-8."""
    with open(path, "rb") as file:
        refuse_image(path, os.fstat(file.fileno()), image)
        text = file.read(_LARGEST_FILE + 1)
    for marks, encoding in (
        ((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE), "utf-32"),
        ((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE), "utf-16"),
    ):
        if text.startswith(marks):
            try:
                text = text.decode(encoding).encode()
            except UnicodeError:
                raise OSError(errno.EINVAL, f"not valid {encoding.upper()} text", path) from None
    if len(text) > _LARGEST_FILE:
        raise _not_text(path)
    return text.removeprefix(codecs.BOM_UTF8).rstrip(_PADDING)


def _not_text(path: str) -> OSError:
    return OSError(errno.EINVAL, "not a prototype file, which is ASCII or UTF-8 text", path)


def _words(text: bytes) -> Iterator[tuple[int, bytes]]:
    """Yield each word with the number of its line. A colon before a word begins a comment."""
    line = 1
    for token in _TOKEN.finditer(text):
        line += bool(token["newline"])
        if token["word"]:
            yield line, token["word"]
