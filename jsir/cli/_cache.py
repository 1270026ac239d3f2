"""Keeping compiled kernels between runs.

JAX writes an entry in place and never replaces one, so an interrupted run would leave a kernel to
be compiled in every later run. It has no public way to change that.
"""

import os
import struct
import zlib
from contextlib import suppress
from pathlib import Path

import jax
import platformdirs
from jax._src import compilation_cache

from ..results import write_atomically

# A Zstandard frame that readers skip. zlib ignores it too, so JAX alone can still read the entry.
_TRAILER, _SKIPPED = struct.Struct("<III"), 0x184D2A50


def _trailer(content: bytes) -> bytes:
    return _TRAILER.pack(_SKIPPED, 4, zlib.crc32(content))


class Entries:
    """Stands in for JAX's folder of entries. Each is written whole, and ends with a checksum."""

    def __init__(self, folder: Path) -> None:
        self._path = folder  # JAX reads this name

    def get(self, key: str) -> bytes | None:
        with suppress(OSError):
            stored = (path := self._path / f"{key}-cache").read_bytes()
            if stored[-_TRAILER.size :] == _trailer(content := stored[: -_TRAILER.size]):
                return content
            path.unlink()
        return None

    def put(self, key: str, value: bytes) -> None:
        write_atomically(self._path / f"{key}-cache", value + _trailer(value))


def cache_compilations() -> None:
    """In JAX's folder if one is set, and otherwise in jsir's."""
    theirs = os.environ.get("JAX_COMPILATION_CACHE_DIR")
    if theirs is not None and (
        not theirs or "://" in theirs or "JAX_COMPILATION_CACHE_MAX_SIZE" in os.environ
    ):
        return  # only JAX can manage a cache that is remote or bounded
    folder = Path(theirs or os.environ.get("JSIR_CACHE") or platformdirs.user_cache_dir("jsir"))
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError:
        return
    if os.access(folder, os.W_OK):
        compilation_cache.get_file_cache = lambda path: (Entries(Path(path)), path)  # type: ignore[assignment, return-value]
        if theirs is None:
            jax.config.update("jax_compilation_cache_dir", str(folder))
            jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.1)
