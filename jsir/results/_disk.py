"""Writing a file whole or not at all, and reading one long after it was opened."""

import io
import os
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO
from weakref import WeakSet

from .._errors import InputError

_PAUSES = 0.05, 0.2, 0.75  # seconds; on Windows a virus scanner holds a new file for a moment


class Source:
    """A file that is read a part at a time.

    It is not held open, as Windows could then neither replace nor delete it.
    """

    def __init__(self, path: Path) -> None:
        self.path, self._stamp = path.resolve(), _stamp(path.stat())
        self._content: bytes | None = None
        _sources.add(self)

    @contextmanager
    def open(self) -> Iterator[BinaryIO]:
        """What goes wrong in reading it becomes an `InputError`."""
        advice = "results in Parquet are read when they are used, so load them again."
        try:
            file = self.path.open("rb") if self._content is None else io.BytesIO(self._content)
        except OSError as error:
            raise InputError(f"Cannot read {self.path} ({error.strerror}); {advice}") from None
        with file:
            if self._content is None and _stamp(os.fstat(file.fileno())) != self._stamp:
                raise InputError(f"{self.path} has changed; {advice}")
            try:
                yield file
            except (OSError, ValueError, KeyError, TypeError, IndexError):
                raise InputError(f"{self.path} is damaged, or holds no results of jsir.") from None

    def keep_in_memory(self) -> None:
        with suppress(InputError), self.open() as file:
            self._content = file.read()


_sources = WeakSet[Source]()


def _stamp(status: os.stat_result) -> tuple[int, int]:
    return status.st_size, status.st_mtime_ns


def _release(path: Path) -> None:
    """Results that were opened from this file must outlast it."""
    resolved = path.resolve()
    for source in [source for source in _sources if source.path == resolved]:
        source.keep_in_memory()


@contextmanager
def _writing(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        advice = "; close any program that has it open" * isinstance(error, PermissionError)
        cause = error.strerror or error
        raise InputError(f"Cannot write {path} (option `out`): {cause}{advice}.") from None


def _replace(partial: Path, path: Path) -> None:
    _release(path)
    for pause in _PAUSES:
        with suppress(PermissionError):
            partial.replace(path)
            return
        time.sleep(pause)
    partial.replace(path)


@contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """A file to write. An interruption leaves the old one or the new, never a part of either."""
    with _writing(path):
        if path.is_symlink() or (path.exists() and not path.is_file()):  # a link or a device
            _release(path)
            with path.open("wb") as file:
                yield file
            return
        partial = path.with_name(f".{path.name[:40]}.{os.getpid()}.part")
        try:
            with partial.open("wb") as file:
                yield file
            _replace(partial, path)
        finally:
            with suppress(OSError):
                partial.unlink()


def write_atomically(path: Path, content: str | bytes | memoryview | Iterator[str]) -> None:
    """Text is written as UTF-8, and its line ends stay as they are."""
    with replacing(path) as file:
        for piece in content if isinstance(content, Iterator) else [content]:
            file.write(piece.encode(errors="replace") if isinstance(piece, str) else piece)


def remove(path: Path) -> None:
    if path.is_file():
        with _writing(path):
            _release(path)
            path.unlink()


def make_folder(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"Cannot use {folder} for option `out`: {error.strerror}.") from None
    if not os.access(folder, os.R_OK | os.W_OK):
        raise InputError(f"Cannot use {folder} for option `out`: it is read-only.")
