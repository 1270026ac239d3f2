"""Compiled kernels that are found again without tracing."""

import os
from functools import lru_cache

import jax
import numpy as np
import pytest

import jsir
from jsir.numerics import Runner, _devices, _executables, kernel, repeated, stores, where
from jsir.workflow import rounded
from jsir.workflow._cache import Entries

OWN = kernel(where)
ARGUMENTS = np.array([True, False]), np.array([1.0, 2.0]), np.array([3.0, 4.0])


@pytest.fixture
def folder(tmp_path):
    stores.append(Entries(tmp_path))
    yield tmp_path
    stores.clear()


def afresh(function, *arguments):
    _devices._compiled.cache_clear()
    return Runner().map(function, *arguments).tolist()


def test_a_kernel_is_loaded_without_tracing_and_mended_if_damaged(folder, monkeypatch):
    monkeypatch.setattr(_devices, "_compiled", _fresh())
    assert afresh(OWN, *ARGUMENTS) == [1, 4]
    (path,) = folder.iterdir()
    with monkeypatch.context() as patch:
        patch.setattr(_devices.Call, "on_one_device", lambda *_: pytest.fail("It was traced."))
        assert afresh(OWN, *ARGUMENTS) == [1, 4]
    Entries(folder).put(path.name.removesuffix("-cache"), b"no kernel")
    assert afresh(OWN, *ARGUMENTS) == [1, 4] and path.stat().st_size > 100
    assert afresh(kernel(lambda x: 2 * x), ARGUMENTS[1]) == [2, 4]
    assert [*folder.iterdir()] == [path]


def _fresh():
    """So that the other tests keep their kernels."""
    return lru_cache(_devices._compiled.__wrapped__)


def words(model=None, series=None, method=None):
    series = series or jsir.Series([1, 2, 3], [4, 5, 6])
    given = model or jsir.sir(), repeated(series, 1), method or jsir.Gaussian()
    call = _devices.Call.of(OWN, given)[0]
    return " ".join(_executables._words(jax.tree.unflatten(call.tree, call.leaves)))


def test_the_key_has_all_that_tracing_reads_and_no_more():
    assert words(series=jsir.Series([4, 5, 6], [0, 1, 9], name="other")) == words()
    models = [
        *(jsir.sir(infectious_stages=2), jsir.seir(), jsir.seir(latent_stages=2)),
        *(jsir.sir(observe="prevalence"), jsir.sir(errors=jsir.Poisson())),
        *(jsir.sir(transmission=jsir.Seasonal(26, knots=n)) for n in (6, 7)),
    ]
    stack = jsir.Series([2, 4, 6], 0), jsir.Series([1, 2], 0), jsir.Series([1, 2, 3], 0, births=1)
    keys = [words(), *map(words, models), *(words(series=series) for series in stack)]
    keys += [words(method=method) for method in (jsir.Gaussian(step=0.5), jsir.Particle(50))]
    assert len(set(keys)) == len(keys)


def test_code_of_the_user_is_never_keyed():
    class Own(jsir.Poisson):
        pass

    for model in jsir.sir(errors=Own()), jsir.sir().replace(derived={"x": lambda p: p["beta"]}):
        with pytest.raises(_executables._Foreign):
            words(model)


def test_lengths_are_few_and_near():
    lengths = np.arange(1, 5000)
    padded = np.array([rounded(int(n)) for n in lengths])
    assert np.all((padded >= lengths) & (padded <= np.maximum(lengths + 7, lengths * 1.125)))
    assert len(set(padded[:300])) < 30


def test_the_oldest_entries_go_first(tmp_path):
    entries = Entries(tmp_path)
    for k in range(4):
        entries.put(str(k), bytes(88))
        os.utime(tmp_path / f"{k}-cache", (k, k))
    entries.prune(250)
    assert sorted(path.name[0] for path in tmp_path.iterdir()) == ["2", "3"]
