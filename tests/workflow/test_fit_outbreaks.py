from functools import partial

import jax
import numpy as np
import pytest
from helpers import OUTBREAK, assert_coverage, simulated
from scipy import optimize, stats

import jsir

KNOWN = {"gamma": 1.0, "population": 1e5}
match = partial(jsir.fit, method=jsir.Trajectory())
FREE = ("beta", "i0", "rho", "phi")


@pytest.fixture(scope="module")
def series():
    return simulated(jsir.sir(), OUTBREAK, 20, process=jsir.ODE())


@jax.jit
@jax.value_and_grad
def loss(logs, series):
    params = KNOWN | dict(zip(FREE, jax.numpy.exp(logs), strict=True))
    return -jsir.loglik(jsir.sir(), params, series, method=jsir.Trajectory())


def refit(series, start, beta=None):
    """The highest log-likelihood that SciPy finds, perhaps with beta held."""
    bounds = [(np.log(beta),) * 2 if beta else (0, 2), (0, 5), (-3, 0), (0, 6)]
    logs = np.log([start[name] for name in FREE])
    return -optimize.minimize(loss, logs, (series,), jac=True, bounds=bounds, tol=1e-12).fun


def test_the_peak_and_profile_agree_with_scipy(series):
    fit = match(jsir.sir(), series, fixed=KNOWN, intervals="profile")
    assert fit.status == "ok" and fit.method == "trajectory"
    assert fit.loglik == pytest.approx(refit(series, OUTBREAK), abs=1e-5)
    _, lower, upper, _ = fit.parameters["R0"]
    for end in (lower, upper):
        fall = fit.loglik - refit(series, fit.params, beta=end)
        assert fall == pytest.approx(stats.chi2.ppf(0.95, 1) / 2, abs=3e-3)


def test_the_result_is_ready_for_other_functions(series):
    fit = match(jsir.sir(), series, generation=1, fixed={"population": 1e5})
    value = jsir.loglik(jsir.sir(), fit.params, series, method=jsir.Trajectory())
    assert value == pytest.approx(fit.loglik, abs=1e-7)
    assert fit.parameters["gamma"] == (1, None, None, True)
    band = fit.transmission[["beta", "lower", "upper"]]
    np.testing.assert_allclose(band, np.tile(fit.parameters["beta"][:3], (20, 1)))
    assert "R0" in repr(fit) and fit.to_pandas().loc["R0", "estimate"] == fit.params["beta"]


def test_more_reports_than_people_can_give_lie_on_a_bound(series):
    fit = match(jsir.sir(), series, fixed=KNOWN | {"population": 5e4})
    assert fit.status == "on_bound" and "rho" in fit.warnings[0]
    assert fit.parameters["rho"].upper == 1


def test_poisson_data_leave_phi_open_and_the_rest_sound(series):
    counts = jsir.simulate(jsir.sir(), OUTBREAK, series, key=0, process=jsir.ODE()).counts[0]
    fit = match(jsir.sir(), series.with_cases(np.round(0.7 * counts)), fixed=KNOWN)
    assert fit.status == "ok" and fit.parameters["phi"].upper is None
    assert fit.parameters["phi"].estimate == np.inf and "Poisson" in fit.warnings[0]
    assert np.isfinite(fit.params["phi"])  # so that it can be simulated
    assert fit.params["beta"] == pytest.approx(2, rel=1e-3)


def test_pure_growth_does_not_identify_the_reporting_rate(series):
    cases = np.random.default_rng(0).poisson(5 * np.exp(0.1 * series.times))
    fit = match(jsir.sir(), series.with_cases(cases), fixed=KNOWN | {"population": 1e9})
    assert fit.status == "not_identified" and "rho" in fit.warnings[0]


@pytest.mark.slow
def test_a_free_spline_follows_a_fall_in_transmission():
    def truth(t):
        return 1.5 - 0.02 * t

    p = OUTBREAK | {"population": 1e7, "i0": 200.0, "phi": 100.0}
    source = jsir.sir(transmission=jsir.Custom(lambda t, p: p["beta"] / 2 * truth(t)))
    series = simulated(source, p, 40, process=jsir.ODE())
    fixed = {"gamma": 1, "population": 1e7, "rho": 0.7}
    fit = match(jsir.sir(transmission=jsir.Smooth()), series, fixed=fixed)
    table = fit.transmission
    errors = np.log(table["beta"] / truth(table["time"])) / np.log(table["upper"] / table["beta"])
    assert fit.status == "ok" and np.abs(errors * 1.96).max() < 4.5
    assert table["upper"].iloc[-5] < table["lower"].iloc[5]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"fixed": {"gamma": 1}}, "population is not known"),
        ({"fixed": KNOWN, "generation": 1}, "not both"),
        ({"fixed": KNOWN, "free": ["gamma"]}, "both set and free"),
        ({"fixed": KNOWN, "free": ["noise"], "method": jsir.Trajectory()}, "no process noise"),
        ({"fixed": OUTBREAK}, "nothing to fit"),
        ({"fixed": KNOWN, "intervals": "walt"}, "did you mean 'wald'"),
    ],
)
def test_bad_requests_are_refused(series, options, message):
    with pytest.raises(jsir.InputError, match=message):
        jsir.fit(jsir.sir(), series, **options)


@pytest.mark.parametrize("name", ["boarding_school", "bombay"])
def test_fits_match_r(shared, reference, name):
    case, tolerance = (
        reference("trajectory")["cases"][name],
        reference("trajectory")["suggested_tolerances"],
    )
    series = jsir.read(shared(case["data"]), cases=case["column"])
    model, ours = jsir.sir(observe=case["observed"]), {"N": "population", "I0": "i0"}
    fixed = {ours.get(key, key): value for key, value in case["fixed"].items()}
    for kind in ("wald", "profile"):
        fit = match(model, series, fixed=fixed, intervals=kind)
        # A trajectory leaves Bombay's residuals correlated.
        assert fit.status == ("misfit" if name == "bombay" else "ok")
        assert fit.loglik == pytest.approx(case["loglik"], abs=tolerance["loglik_absolute"])
        for key, expected in case["parameters"].items():
            estimate, *ends, _ = fit.parameters[ours.get(key, key)]
            assert estimate == pytest.approx(expected["mle"], rel=tolerance["mle_relative"])
            assert ends == pytest.approx(
                expected[f"{kind}95"], rel=tolerance["interval_end_relative"]
            )
    point = case["check_point"]
    at = {ours.get(key, key): value for key, value in point["at"].items()}
    mean = jsir.evaluate(model, at, series, method=jsir.Trajectory()).mean
    np.testing.assert_allclose(mean, point["mean"], rtol=tolerance["mean_relative"])


def test_bombay_does_not_identify_gamma(shared):
    series = jsir.read(shared("plague_bombay_1906.csv"), population=1e6)
    fit = match(jsir.sir(observe="mortality"), series)
    assert fit.status == "not_identified" and "gamma" in fit.warnings[0]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("method", "process"), [(jsir.Trajectory(), jsir.ODE()), (jsir.Gaussian(), None)]
)
def test_intervals_cover(method, process):
    p = OUTBREAK | {"i0": 100.0, "phi": 30.0}
    run = jsir.simulate(jsir.sir(), p, np.arange(1, 33) / 2, key=7, process=process, replicates=200)
    hits = []
    for cases in run.cases:
        fit = jsir.fit(jsir.sir(), run.series.with_cases(cases), fixed=KNOWN, method=method)
        assert fit.status == "ok"
        hits.append(fit.parameters["R0"].lower < 2 < fit.parameters["R0"].upper)
    assert_coverage(hits)
