"""A parameter's name has no effect on a fit."""

import dataclasses
from functools import cache

import jax
import numpy as np
import pytest
from helpers import simulated
from hypothesis import example, given, settings
from hypothesis import strategies as st

import jsir
from jsir.workflow._choice import Choice
from jsir.workflow._plan import Planner

TRUTH = {
    "contact": 0.9,
    "power": 0.97,
    "onset": 0.5,
    "recovery": 0.4,
    "loss": 0.01,
    "seed": 40.0,
    "seen": 0.6,
    "size": 30.0,
}
FIXED = ("power", "onset", "recovery", "loss")
# All that jsir has a meaning for, except the inputs `beta`, `population` and `births`.
NAMES = "shape phase amplitude alpha gamma sigma mu waning imports noise s0 e0 i0 rho phi theta"
NAMES += " delay phase_noise generation_variance R0 a b"
renamings = st.permutations(NAMES.split()).map(lambda names: dict(zip(TRUTH, names, strict=False)))
TRAP = dict(
    zip(TRUTH, ["shape", "sigma", "gamma", "alpha", "noise", "phi", "mu", "delay"], strict=True)
)


def declared(n):
    """An SEIRS model in which every parameter is the user's own, under the names `n`."""

    class Law(jsir.Reporting):
        dispersion = n["size"]

        def mean(self, count, p):
            return p[n["seen"]] * count

        def _usual(self, p):
            return {"rho": p[n["seen"]], "phi": p[n["size"]]}

        def variance(self, count, p):
            return jsir.NegativeBinomial().variance(count, self._usual(p))

        def log_prob(self, report, count, p):
            return jsir.NegativeBinomial().log_prob(report, count, self._usual(p))

        def sample(self, draw, count, p):
            return jsir.NegativeBinomial().sample(draw, count, self._usual(p))

    def force(t, x, p):
        return p[n["contact"]] * (x["I"] + 1e-9) ** p[n["power"]] / p["population"]

    return jsir.Model(
        flows=[
            jsir.Flow("S", "E", force, "infection"),
            jsir.Flow("E", "I", lambda t, x, p: p[n["onset"]]),
            jsir.Flow("I", "R", lambda t, x, p: p[n["recovery"]]),
            jsir.Flow("R", "S", lambda t, x, p: p[n["loss"]]),
        ],
        initial=lambda p: {"S": p["population"] - p[n["seed"]], "I": p[n["seed"]]},
        errors=Law(),
        parameters={n[name]: jsir.Parameter(upper=1 if name == "seen" else np.inf) for name in n},
    )


def renamed(n, names):
    return {n[name]: TRUTH[name] for name in names} | {"population": 1e5}


SAME = {name: name for name in TRUTH}


@cache
def series():
    return simulated(declared(SAME), renamed(SAME, TRUTH), 60, process=jsir.ODE())


def planned(n):
    planner = Planner(declared(n), method := jsir.Gaussian(), renamed(n, FIXED))
    objective = planner.for_fit(series(), Choice(method, "", [], [])).objective
    domains = objective.model.parameters(series())
    return [(dataclasses.astuple(domains[n[x]]), n[x] in objective.space.slices) for x in TRUTH]


@given(renamings)
@settings(max_examples=25)
def test_no_name_changes_a_role_or_what_is_free(n):
    assert planned(n) == planned(SAME)


@cache
def fitted(names):
    n = dict(names)
    fit = jsir.fit(declared(n), series(), fixed=renamed(n, FIXED), method=jsir.Trajectory())
    return fit.status, fit.loglik, np.array([fit.parameters[n[x]][:3] for x in TRUTH], float)


def assert_same_fit(n):
    (status, loglik, table), expected = fitted(tuple(n.items())), fitted(tuple(SAME.items()))
    assert status == expected[0] == "ok" and loglik == pytest.approx(expected[1], abs=1e-7)
    np.testing.assert_allclose(table, expected[2], rtol=1e-4)


@pytest.mark.slow
def test_names_that_jsir_uses_itself_change_no_estimate():
    assert_same_fit(TRAP)


@pytest.mark.slow
@given(renamings)
@settings(max_examples=8)
def test_no_name_changes_an_estimate(n):
    assert_same_fit(n)


@given(renamings)
@example(TRAP)
@settings(max_examples=3)
def test_no_name_changes_a_simulation(n):
    def program(n):
        def cases(values):
            params = dict(zip(renamed(n, TRUTH), values, strict=True))
            return jsir.simulate(declared(n), params, range(1, 9), key=0).cases

        text = jax.jit(cases).lower(np.ones(len(TRUTH) + 1)).as_text()
        return sorted(word for word in text.split() if word.startswith("stablehlo."))

    assert program(n) == program(SAME)
