import jax
import numpy as np
import pytest
from helpers import OUTBREAK, Z, simulated

import jsir

KNOWN = {"gamma": 1.0, "population": 1e5}
SERIES = simulated(jsir.sir(), OUTBREAK, 20)


def test_it_tends_to_trajectory_matching_as_its_penalty_grows():
    limit = jsir.loglik(jsir.sir(), OUTBREAK, SERIES, method=jsir.Trajectory())
    method = jsir.Profiling(step=0.1)
    gaps = [
        abs(jsir.loglik(jsir.sir(), OUTBREAK | {"discrepancy": x}, SERIES, method=method) - limit)
        for x in np.array([1e-1, 1e-2, 1e-3, 1e-6])
    ]
    # The gap goes as 1/λ, down to the splines' own error, which is of the order of step⁴.
    assert gaps[0] > gaps[1] and gaps[1] / gaps[2] == pytest.approx(100, rel=0.2)
    assert gaps[3] < 10 * 0.1**4


def test_what_it_cannot_do_is_refused():
    with pytest.raises(jsir.InputError, match="no drifting β"):
        jsir.fit(jsir.sir(transmission=jsir.Drift()), SERIES, fixed=KNOWN, method=jsir.Profiling())
    with pytest.raises(jsir.InputError, match="only the mean generation"):
        law = {"generation": "gamma(2,1)", "fixed": {"population": 1e5}}
        jsir.fit(jsir.sir(), SERIES, method=jsir.Profiling(), **law)


@pytest.mark.slow
def test_its_fit_tends_to_that_of_a_trajectory():
    limit = jsir.fit(jsir.sir(), SERIES, fixed=KNOWN, method=jsir.Trajectory())
    stiff = KNOWN | {"discrepancy": 1e-5}
    fit = jsir.fit(jsir.sir(), SERIES, fixed=stiff, method=jsir.Profiling(step=0.1))
    for name in ("beta", "i0", "rho", "phi"):
        assert fit.params[name] == pytest.approx(limit.params[name], rel=1e-3)
    assert fit.status == limit.status and len(jsir.forecast(fit, 2).forecast) == 2


@pytest.mark.slow
def test_the_implicit_score_is_the_slope_of_the_value():
    series = SERIES.with_reporting(delays="0.5,0.3,0.2")
    model, known = jsir.seir(), KNOWN | {"sigma": 2.0, "e0": 0.0}
    objective = jsir.objective(model, series, fixed=known, method=jsir.Profiling())
    u = objective.joined(objective.start)
    value, steps = jax.jit(lambda u: objective.evaluate(u).loglik), 1e-4 * np.eye(len(u))
    differences = [(value(u + step) - value(u - step)) / 2e-4 for step in steps]
    assert np.allclose(jax.jit(objective.local)(u)[0].score, differences, rtol=1e-4, atol=1e-3)


@pytest.mark.slow
def test_forward_prediction_loosens_the_penalty_where_the_ode_is_wrong():
    def fitted(noise):
        truth = OUTBREAK | {"beta": 1.4, "i0": 500.0, "phi": 1e3, "noise": noise}
        series = simulated(jsir.sir(), truth | {"population": 1e7}, 40)
        known = {"gamma": 1.0, "population": 1e7, "rho": 0.7}
        return jsir.fit(jsir.sir(), series, fixed=known, method=jsir.Profiling())

    calm, rough = fitted(0.0), fitted(0.15)
    assert calm.params["discrepancy"] < rough.parameters["discrepancy"].lower
    beta, lower, upper, _ = rough.parameters["beta"]
    assert abs(beta - 1.4) < Z * (upper - lower) / 3.92
