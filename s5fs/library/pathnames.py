"""The forms in which a caller may name a file of an image."""

from __future__ import annotations

import os
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, Generic, TypeVar, overload

Text = TypeVar("Text", str, bytes)


class InImage(ABC, Generic[Text]):
    """An object that stands for a file of an image.

    It is not `os.PathLike`, or the built-in `open` and `shutil` would act on the host's file of
    the same name.
    """

    __slots__ = ()

    @abstractmethod
    def _pathname(self) -> Text: ...


TextName = str | os.PathLike[str] | InImage[str]
BytesName = bytes | os.PathLike[bytes] | InImage[bytes]
PathName = TextName | BytesName
PATH_TYPES = (str, bytes, os.PathLike, InImage)


@overload
def pathname(path: Text | os.PathLike[Text] | InImage[Text]) -> Text: ...
@overload
def pathname(path: PathName) -> str | bytes: ...
def pathname(path: Any) -> Any:
    """A path as text or as bytes, like `os.fspath`."""
    if isinstance(path, (str, bytes)):
        return path
    return path._pathname() if isinstance(path, InImage) else os.fspath(path)


def encode(path: PathName) -> bytes:
    """A path as the kernel takes it."""
    encoded = os.fsencode(path if isinstance(path, str) else pathname(path))
    if b"\0" in encoded:
        raise ValueError("embedded null byte")
    return encoded


def decoder_for(path: PathName | int) -> Callable[[bytes], Any]:
    """What turns a name from the kernel into bytes or text, whichever `path` was given as."""
    is_bytes = not isinstance(path, int) and isinstance(pathname(path), bytes)
    return bytes if is_bytes else os.fsdecode
