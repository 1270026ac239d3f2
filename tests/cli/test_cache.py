import os
import subprocess
import sys
from pathlib import Path

import pytest
from helpers import OUTBREAK
from jax._src.compilation_cache import compress_executable, decompress_executable

from jsir.workflow._cache import Entries

DAMAGE = {
    "truncated": lambda x: x[: len(x) // 2],
    "empty": lambda x: b"",
    "altered": lambda x: x[:5] + bytes([x[5] ^ 1]) + x[6:],
}


@pytest.mark.parametrize("kind", DAMAGE)
def test_a_damaged_entry_is_dropped_and_then_replaced(tmp_path, kind):
    entries, value = Entries(tmp_path), compress_executable(b"kernel")
    entries.put("key", value)
    (path,) = tmp_path.iterdir()
    assert decompress_executable(path.read_bytes()) == b"kernel"  # as JAX alone would read it
    path.write_bytes(DAMAGE[kind](path.read_bytes()))
    assert entries.get("key") is None and not path.exists()
    entries.put("key", value)
    assert entries.get("key") == value


def test_an_interrupted_write_leaves_no_entry(tmp_path, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(Path, "replace", interrupt)
    with pytest.raises(KeyboardInterrupt):
        Entries(tmp_path).put("key", b"kernel")
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
@pytest.mark.parametrize("variable", ["JSIR_CACHE", "JAX_COMPILATION_CACHE_DIR"])
def test_the_command_mends_its_cache(tmp_path, variable):
    words = [sys.executable, "-m", "jsir", "simulate", "--steps", "3"]
    words += [f"--set={name}={value}" for name, value in OUTBREAK.items()]
    env = {name: x for name, x in os.environ.items() if name != "JAX_COMPILATION_CACHE_DIR"}
    env |= {variable: str(tmp_path), "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0.1"}

    def run():
        return subprocess.run(words, env=env, capture_output=True, check=True).stdout

    first = run()
    path = max(tmp_path.iterdir(), key=lambda x: x.stat().st_size)
    path.write_bytes(DAMAGE["truncated"](path.read_bytes()))
    assert run() == first
    assert Entries(tmp_path).get(path.name.removesuffix("-cache"))
    written = path.stat().st_mtime_ns
    assert run() == first and path.stat().st_mtime_ns == written
