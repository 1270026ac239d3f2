"""Windows and macOS, as far as their ways can be imitated here."""

import errno
import io
import os
import sys
import time

import jax
import numpy as np
import pandas as pd
import pytest

from jsir.cli import _main, _tuning
from jsir.cli._models import load_model
from jsir.cli._shell import command_line
from jsir.cli._streaming import as_csv
from jsir.estimate._chains import BLOCK, run_blocks


def windows_pipe():
    return io.TextIOWrapper(io.BytesIO(), "cp1252", newline="\r\n", write_through=True)


def test_chains_run_while_a_coarse_clock_stands_still(monkeypatch):
    monkeypatch.setattr(time, "monotonic", lambda: 1.0)

    def advance(state, span):
        return state, span[0] + np.arange(BLOCK)[None, None]

    records = run_blocks(advance, np.zeros(1), range(500), lambda done: None)[1]
    np.testing.assert_array_equal(records.ravel(), np.arange(500))


def test_a_line_of_a_simulation_has_one_carriage_return(monkeypatch):
    monkeypatch.setattr(os, "linesep", "\r\n")
    (pipe := windows_pipe()).writelines(as_csv([pd.DataFrame({"cases": [1]})] * 2))
    assert pipe.buffer.getvalue() == b"cases\r\n1\r\n1\r\n"


@pytest.mark.parametrize(("chosen", "written"), [("", "β".encode()), ("cp1252", b"?")])
def test_a_pipe_gets_utf8_unless_an_encoding_is_chosen(monkeypatch, chosen, written):
    monkeypatch.setenv("PYTHONIOENCODING", chosen)
    for name in ("stdout", "stderr"):
        monkeypatch.setattr(sys, name, windows_pipe())
    _main._set_encodings()
    for stream in (sys.stdout, sys.stderr):
        stream.write("β")
        assert stream.buffer.getvalue() == written


def test_a_closed_pipe_is_told_from_a_bad_path(monkeypatch):
    invalid = OSError(errno.EINVAL, "Invalid argument")
    monkeypatch.setattr(sys, "platform", "linux")
    assert _main._is_closed_pipe(BrokenPipeError()) and not _main._is_closed_pipe(invalid)
    monkeypatch.setattr(sys, "platform", "win32")
    assert _main._is_closed_pipe(invalid)
    assert not _main._is_closed_pipe(OSError(errno.EINVAL, "Invalid argument", "a?.csv"))


@pytest.mark.parametrize(("count", "devices"), [(8, 8), (None, 1)])
def test_cores_are_counted_without_affinities(monkeypatch, count, devices):
    settings = {}
    monkeypatch.delattr(os, "sched_getaffinity", raising=False)
    for name in ("JAX_NUM_CPU_DEVICES", "XLA_FLAGS"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setattr(os, "cpu_count", lambda: count)
    monkeypatch.setattr(jax.config, "update", settings.__setitem__)
    _tuning._use_every_core()
    assert settings == {"jax_num_cpu_devices": devices}


@pytest.mark.skipif(sys.platform == "win32", reason="there every path has a drive")
def test_a_models_path_may_have_a_drive(tmp_path):
    (path := tmp_path / "C:\\model.py").write_text("import jsir\nβ = jsir.sir()", encoding="utf-8")
    assert load_model(f"{path}:β").compartments == ("S", "I", "R")


def test_a_suggested_command_suits_the_shell(monkeypatch):
    words = ["C:\\data\\a.csv", "gamma(8d,4d)", "my folder\\", 'a"b', ""]
    monkeypatch.setattr(sys, "platform", "win32")
    assert command_line(words) == 'C:\\data\\a.csv "gamma(8d,4d)" "my folder\\\\" "a""b" ""'
    monkeypatch.setattr(sys, "platform", "darwin")
    assert command_line(words[1:3]) == "'gamma(8d,4d)' 'my folder\\'"
