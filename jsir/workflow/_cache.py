"""Keeping compiled kernels between runs.

JAX writes an entry in place and never replaces one, so an interrupted run would leave a kernel to
be compiled in every later run. It has no public way to change that.
"""

import os
import struct
import threading
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import jax
import platformdirs
from jax._src import compilation_cache

from .._errors import InputError
from ..numerics import stores
from ..results import write_atomically

# A Zstandard frame that readers skip. zlib ignores it too, so JAX alone can still read the entry.
_TRAILER, _SKIPPED = struct.Struct("<III"), 0x184D2A50
_MOST_BYTES = 2_000_000_000  # in jsir's own folder


def _trailer(content: bytes) -> bytes:
    return _TRAILER.pack(_SKIPPED, 4, zlib.crc32(content))


class Entries:
    """Stands in for JAX's folder of entries. Each is written whole, and ends with a checksum."""

    def __init__(self, folder: Path) -> None:
        self._path = folder  # JAX reads this name
        self._thread = threading.local()

    @contextmanager
    def hidden(self) -> Iterator[None]:
        self._thread.hidden = True
        try:
            yield
        finally:
            self._thread.hidden = False

    def get(self, key: str) -> bytes | None:
        if getattr(self._thread, "hidden", False):
            return None
        with suppress(OSError):
            stored = (path := self._path / f"{key}-cache").read_bytes()
            if stored[-_TRAILER.size :] == _trailer(content := stored[: -_TRAILER.size]):
                return content
            path.unlink()
        return None

    def put(self, key: str, value: bytes) -> None:
        if not getattr(self._thread, "hidden", False):
            write_atomically(self._path / f"{key}-cache", value + _trailer(value))

    def prune(self, most: int) -> None:
        """Removes the oldest entries, until the rest come to this many bytes."""
        with suppress(OSError):
            files = [(path.stat(), path) for path in self._path.glob("*-cache")]
            for status, path in sorted(files, key=lambda file: -file[0].st_mtime):
                if (most := most - status.st_size) < 0:
                    path.unlink()


def use_cache(folder: str | os.PathLike[str] | None = None) -> Path | None:
    """Keep compiled code between runs, as the command does. Call it before the first fit.

    A fit that was made before, or one of a few more rows, then starts in a second or two. The
    folder holds programs, so use one that only you can write to.

    Args:
        folder: Unless given, that in `JAX_COMPILATION_CACHE_DIR` or `JSIR_CACHE`, or else the
            system's folder for caches.

    Returns:
        The folder; or `None` if JAX has been given a cache that is off, remote or bounded.

    Raises:
        InputError: If the folder cannot be written.

    Examples:
        >>> import jsir
        >>> jsir.use_cache("compiled").name  # doctest: +SKIP
        'compiled'
    """
    theirs = None if folder else os.environ.get("JAX_COMPILATION_CACHE_DIR")
    if theirs is not None and (
        not theirs or "://" in theirs or "JAX_COMPILATION_CACHE_MAX_SIZE" in os.environ
    ):
        return None  # only JAX can manage those
    named = folder or theirs or os.environ.get("JSIR_CACHE")
    path = Path(named or platformdirs.user_cache_dir("jsir")).expanduser()
    with suppress(OSError):
        path.mkdir(parents=True, exist_ok=True)
    if not (path.is_dir() and os.access(path, os.W_OK)):
        raise InputError(f"Cannot keep compiled code in {path}; give another option `folder`.")
    stores[:] = [entries := Entries(path)]
    compilation_cache.get_file_cache = lambda where: (entries, where)  # type: ignore[assignment, return-value]
    if theirs is None:
        jax.config.update("jax_compilation_cache_dir", str(path))
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.1)
    if not named:
        entries.prune(_MOST_BYTES)
    compilation_cache.reset_cache()
    return path
