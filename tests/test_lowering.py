"""No GPU is needed to see that a kernel can be lowered for one."""

from functools import partial

import jax
import numpy as np
import pytest
from helpers import OUTBREAK
from jax import export

import jsir
from jsir.numerics import _devices

SERIES = jsir.Series(range(1, 13), [4, 5, 5, 7, 9, 10, 4, 13, 9, 20, 18, 30])
GROWTH = {"beta": 0.6, "gamma": 0.3, "i0": 4.0, "population": 1e4}
PARTICLES = jsir.Particle(20), jsir.Particle(20, process=jsir.Renewal())


def assert_lowers(function, *arguments):
    text = export.export(jax.jit(function), platforms=["cuda"])(*arguments).mlir_module()
    assert "callback" not in text and "stablehlo" in text


def _params(method):
    return GROWTH if isinstance(method, jsir.Exact) else OUTBREAK


@pytest.mark.parametrize("method", [jsir.Trajectory(), jsir.Gaussian(), jsir.Exact(64), *PARTICLES])
def test_likelihoods_and_their_gradients(method):
    def loglik(beta):
        params = _params(method) | {"beta": beta}
        return jsir.loglik(jsir.sir(), params, SERIES, method=method, key=0)

    assert_lowers(jax.value_and_grad(loglik), 2.0)


@pytest.mark.parametrize(
    "kind", [jsir.ODE, jsir.Gillespie, jsir.TauLeap, jsir.Hazard, jsir.PoissonSteps, jsir.Renewal]
)
def test_simulators(kind):
    def cases(beta):
        params = OUTBREAK | {"beta": beta}
        return jsir.simulate(jsir.sir(), params, SERIES, process=kind(), key=0).cases

    assert_lowers(cases, 2.0)


@pytest.mark.parametrize("kind", [jsir.SI, jsir.S, jsir.FC, jsir.TSIR, jsir.Gradient])
def test_reconstructions(kind):
    london = jsir.measles()

    def beta(cases):
        return jsir.reconstruct(
            jsir.sir(), {"gamma": 1 / 13}, london.with_cases(cases), method=kind()
        )

    assert_lowers(beta, london.cases)


@pytest.mark.slow
@pytest.mark.parametrize("function", [jsir.fit, jsir.sample])
@pytest.mark.parametrize("method", [jsir.Trajectory(), jsir.Exact(64), PARTICLES[0]])
def test_every_kernel_of_a_run_as_a_batch_would_call_it(function, method, monkeypatch):
    calls, compiled = set(), _devices._compiled

    def record(devices, size, lanes, call, shapes):
        calls.add((call, shapes))
        return compiled(devices, size, lanes, call, shapes)

    monkeypatch.setattr(_devices, "_compiled", record)
    fixed = {name: x for name, x in _params(method).items() if name != "beta"}
    few = {"draws": 10, "warmup": 50} if function is jsir.sample else {}
    getattr(jsir.Batch([SERIES]), function.__name__)(jsir.sir(), method=method, fixed=fixed, **few)
    assert len(calls) >= 3
    for call, shapes in calls:
        matrices = [np.zeros((2, size), kind) for size, kind in shapes]
        assert_lowers(partial(call.on_one_device, 2), matrices, np.array([2]))
