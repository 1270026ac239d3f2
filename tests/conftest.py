import gc
import json
import os
from pathlib import Path

import equinox as eqx
import jax
import pytest
from hypothesis import settings

from jsir.cli._main import run
from jsir.numerics import _devices

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")

SHARED = Path(os.environ.get("JSIR_SHARED", Path(__file__).parents[2] / "shared"))


def pytest_configure(config):
    jax.config.update("jax_num_cpu_devices", 2)
    if config.option.markexpr == "not slow" and jax.__version_info__ < (0, 11):
        os.environ.setdefault("XLA_FLAGS", "--xla_cpu_use_fusion_emitters=false")


@pytest.hookimpl(tryfirst=True)
def pytest_runtest_setup(item):
    """Most quick tests wait for the compiler and not for its code, so they ask less of it."""
    hasty = item.config.option.markexpr == "not slow" and not item.get_closest_marker("optimised")
    jax.config.update("jax_disable_most_optimizations", hasty)


@pytest.fixture(autouse=True)
def _room_to_compile():
    """Compiled kernels take memory maps, of which Linux allows a process 65,530."""
    maps = Path("/proc/self/maps")
    if maps.exists() and maps.read_bytes().count(b"\n") > 35_000:
        _devices._compiled.cache_clear()
        eqx.clear_caches()
        jax.clear_caches()
        gc.collect()


@pytest.fixture(scope="session")
def shared():
    """The path of a real data set or reference file. These are not part of the repository."""

    def find(name):
        path = SHARED / ("reference" if name.endswith(".json") else "data") / name
        if not path.exists():
            pytest.skip(f"{name} is absent; set JSIR_SHARED to the folder of data and reference")
        return path

    return find


@pytest.fixture(scope="session")
def reference(shared):
    return lambda name: json.loads(shared(f"{name}.json").read_text())


@pytest.fixture
def command(capsys):
    """Runs the command, and gives its exit status, standard output and standard error."""

    def call(text, *more):
        status = run([*text.split(), *map(str, more)])
        return status, *capsys.readouterr()

    return call


@pytest.fixture
def csv(tmp_path):
    def write(text, name="cases.csv"):
        path = tmp_path / name
        path.write_text(text)
        return path

    return write
