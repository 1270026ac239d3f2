"""What is imported, and when."""

import subprocess
import sys

import pytest

import jsir
from jsir.cli import _methods, _options
from jsir.likelihoods import LIKELIHOODS
from jsir.models import ERRORS, SHAPES, outline_of
from jsir.outline import PLAIN_SIR, _choice


def printed(program, folder=None):
    command = [sys.executable, "-c", program]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True, check=True).stdout


def test_help_errors_and_inspect_do_without_jax(csv):
    program = """
import sys
from jsir.cli._main import run
assert run(["--help"]) == run(["fit", "--help"]) == 0 and run(["fit", "--bad"]) == 2
assert "numpy" not in sys.modules
assert run(["inspect", "cases.csv", "--generation", "3d", "--population", "1000"]) == 0
assert "jax" not in sys.modules
"""
    assert "gaussian" in printed(program, csv("day,cases\n1,5\n2,9\n3,20\n").parent)


def test_jax_is_set_up_whenever_it_comes_and_the_slow_libraries_wait():
    program = """
import importlib.util, sys, jsir
series = jsir.Series([1, 2], [3, 4])
print(repr(jsir.Result("A", "si", None, [])))
importlib.util.find_spec("jax")
import jax
assert jax.numpy.ones(1).dtype == float and len(jax.tree.leaves(series)) == 3
import jsir.cli._estimate, jsir.cli._simulate
slow = {"diffrax", "blackjax", "matplotlib", "xarray", "scipy.stats", "optax", "jax.scipy.special"}
assert not slow & sys.modules.keys(), slow & sys.modules.keys()
"""
    assert printed(program) == "A, si: ok\n"


@pytest.mark.parametrize(
    ("listed", "table"),
    [
        (_options.SHAPES, SHAPES),
        (_options.ERRORS, ERRORS),
        (_options.LIKELIHOODS, LIKELIHOODS),
        (f"{_options.LIKELIHOODS}, {_options.RECONSTRUCTIONS}", _methods.FITTING),
        (_options.PROCESSES, _methods.PROCESSES),
    ],
)
def test_the_help_lists_what_the_tables_hold(listed, table):
    assert listed == ", ".join(table)


def test_what_is_known_without_jax_is_true_of_the_library():
    assert outline_of(jsir.sir(), jsir.Series([1, 2], 0)) == PLAIN_SIR
    assert set(jsir.SI.takes) == _choice._OF_SI


def test_a_series_cannot_be_changed():
    series = jsir.Series([1, 2], [3, 4])
    with pytest.raises(AttributeError):
        series.cases = None
    assert series == jsir.Series([1, 2], [3, 4]) and series != jsir.Series([1, 2], [3, 5])
