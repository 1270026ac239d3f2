"""jsir, installed afresh with the oldest dependencies that it allows, and on the newest Python."""

import os
import shutil
import subprocess
import sys
import tomllib
from importlib.metadata import distributions
from pathlib import Path

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name
from packaging.version import Version

pytestmark = pytest.mark.slow

ROOT = Path(__file__).parents[1]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
OLDEST = int(PROJECT["requires-python"].removeprefix(">=3."))
UV = shutil.which("uv")


def run(*words, **options):
    return subprocess.run(list(map(str, words)), capture_output=True, text=True, **options)


def pythons(minors):
    """Those on the path that start. A version manager's stubs may not."""
    found = filter(None, (shutil.which(f"python3.{minor}") for minor in minors))
    return [python for python in found if run(python, "-V").returncode == 0]


def install(python, folder, resolution):
    if UV is None:
        pytest.skip("uv is not on the path")
    run(UV, "venv", "--python", python, folder, check=True)
    options = "--python", folder, "--resolution", resolution, "--only-binary", ":all:"
    wanted = (
        "--no-binary",
        "jsir",
        f"{ROOT}[dask]",
        "openpyxl>=3.1.5",
        "-r",
        ROOT / "pyproject.toml",
    )
    return run(UV, "pip", "install", *options, *wanted)


def smoke(folder):
    python = folder / ("Scripts" if os.name == "nt" else "bin") / "python"
    kept = {name: x for name, x in os.environ.items() if name not in ("PYTHONPATH", "XLA_FLAGS")}
    env = kept | {"JSIR_CACHE": str(folder / "cache"), "JSIR_DEBUG": "1"}
    done = run(python, "-P", ROOT / "tests" / "smoke.py", cwd=folder.parent, env=env)
    assert done.returncode == 0, done.stderr


def test_the_lowest_versions(tmp_path):
    found = [sys.executable] if sys.version_info.minor == OLDEST else pythons([OLDEST])
    if not found:
        pytest.skip(f"python3.{OLDEST} is not on the path")
    done = install(found[0], folder := tmp_path / "lowest", "lowest-direct")
    assert done.returncode == 0, done.stderr

    # A bound that another dependency overrules would go untested.
    packages = distributions(path=list(map(str, folder.glob("**/site-packages"))))
    installed = {canonicalize_name(x.name): Version(x.version) for x in packages}
    for needed in map(Requirement, PROJECT["dependencies"]):
        bounds = [Version(x.version) for x in needed.specifier if x.operator == ">="]
        assert [installed[canonicalize_name(needed.name)]] == bounds, needed
    smoke(folder)


def test_the_newest_python(tmp_path):
    """The one in JSIR_NEWEST_PYTHON, or else the newest for which the dependencies have wheels."""
    named = os.environ.get("JSIR_NEWEST_PYTHON")
    for k, python in enumerate([named] if named else pythons(range(30, OLDEST, -1))):
        done = install(python, folder := tmp_path / f"newest{k}", "highest")
        if named or "no usable wheels" not in done.stderr:
            assert done.returncode == 0, done.stderr
            return smoke(folder)
    pytest.skip("no newer Python is on the path, or named by JSIR_NEWEST_PYTHON")
