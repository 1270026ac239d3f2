"""One outbreak, as surveillance systems distort it. Each form must give the clean one's R(t)."""

import numpy as np
import pandas as pd
import pytest
from helpers import Z

import jsir

TRUTH = {"beta": 0.45, "gamma": 0.25, "i0": 10.0, "rho": 0.3, "phi": 50.0, "population": 5e5}
DATES = pd.date_range("2022-01-03", periods=84).to_numpy()
DAYS = jsir.Series(DATES, 0)
LATE = "gamma(3d,2d)"
METHODS = [
    (jsir.Constant(), jsir.Trajectory()),
    pytest.param(jsir.Drift(), None, marks=pytest.mark.slow),
    pytest.param(None, None, marks=pytest.mark.slow),
]


def fitted(series, shape=None, method=None):
    known = {"population": 5e5}
    return jsir.fit(
        jsir.sir(transmission=shape), series, generation="4d", fixed=known, method=method
    )


@pytest.fixture(scope="module")
def cases():
    return np.array(jsir.simulate(jsir.sir(), TRUTH, DAYS, key=1, process=jsir.ODE()).cases[0])


def assert_alike(fit, clean, growing=slice(10, 40)):
    gap = np.abs(fit.transmission["effective"] - clean.transmission["effective"])
    assert gap[growing].mean() < 0.1 and gap.iloc[-1] < 0.2 and fit.status == clean.status


@pytest.mark.parametrize(("shape", "method"), METHODS)
def test_a_backlog_and_weekends_on_monday_do_not_bend_the_curve(cases, shape, method):
    clean = fitted(DAYS.with_cases(cases), shape, method)
    assert not clean.warnings
    held, carried = cases.copy(), cases.copy().reshape(-1, 7)
    held[30:37] = np.round(0.4 * cases[30:37])
    held[37] += cases.sum() - held.sum()
    carried[1:, 0] += carried[:-1, 5:].sum(axis=1)
    carried[:, 5:] = 0
    # One form is enough for the quick tests, as each compiles anew.
    for counts, word in [(held, "2022-02-09"), (carried.ravel(), "carried")][: 1 if method else 2]:
        assert_alike(fit := fitted(DAYS.with_cases(counts), shape, method), clean)
        assert any(word in text for text in fit.warnings)
        np.testing.assert_array_equal(fit.fitted["published"], counts)
        (rho, *_), (_, lower, upper, _) = fit.parameters["rho"], fit.parameters["R0"]
        assert rho == pytest.approx(clean.parameters["rho"].estimate, rel=0.1)
        assert upper - lower < 2 * np.ptp(clean.parameters["R0"][1:3])


@pytest.mark.slow
@pytest.mark.parametrize("shape", [None, jsir.Drift()])
def test_late_rows_are_allowed_for_learnt_or_named(cases, shape):
    random, early = np.random.default_rng(0), jsir.Series(DATES[:40], cases[:40])
    clean, days = fitted(early, shape), np.repeat(np.arange(40), cases[:40].astype(int))
    arrived = days + np.floor(random.random(len(days)) + random.gamma(2.25, 4 / 3, len(days)))
    versions = pd.concat(
        pd.DataFrame(
            {
                "date": DATES[: k + 1],
                "as_of": DATES[k],
                "cases": np.bincount(days[arrived <= k], minlength=k + 1),
            }
        )
        for k in range(19, 40)
    )
    last = early.with_cases(versions["cases"][-40:])
    for series in last.with_reporting(late=LATE), jsir.read(versions, versions="as_of"):
        assert_alike(fit := fitted(series, shape), clean)
        table = fit.fitted[-5:]
        sd = (table["nowcast_upper"] - table["nowcast_lower"]) / 3.92
        assert np.all(np.abs(table["nowcast"] - cases[35:40]) < Z * sd)
    fit = fitted(last, shape)
    assert fit.status == "incomplete_rows" and "option `late`" in fit.warnings[0]


@pytest.mark.slow
@pytest.mark.parametrize("method", [None, jsir.Trajectory(), jsir.Particle(500)])
def test_deaths_long_after_infection(method):
    delayed = DAYS.with_reporting(delays="gamma(18d,8d)")
    run = jsir.simulate(jsir.sir(), TRUTH | {"rho": 0.01, "i0": 300}, delayed, key=1)
    fit = fitted(delayed.with_cases(np.asarray(run.cases[0])), method=method)
    gap = np.abs(fit.transmission["effective"] - 1.8 * np.asarray(run.states["S"][0]) / 5e5)
    assert gap.mean() < 0.1 and fit.parameters["rho"].estimate == pytest.approx(0.01, rel=0.1)
    assert np.isfinite(jsir.forecast(fit, 3, draws=20).forecast["median"]).all()


@pytest.mark.slow
@pytest.mark.parametrize(
    "options", [{"generation": "4d", "fixed": {"population": 5e7}}, {"generation": "gamma(4d,4d)"}]
)
def test_imported_cases_are_not_explained_by_r(options):
    series = DAYS.with_reporting(imported=np.random.default_rng(0).poisson(20, len(DAYS)))
    run = jsir.simulate(jsir.sir(), TRUTH | {"beta": 0.15, "population": 5e7}, series, key=1)
    fit = jsir.fit(jsir.sir(), series.with_cases(np.asarray(run.cases[0])), **options)
    assert abs(fit.transmission["effective"].mean() - 0.6) < 0.07


def test_a_constant_beta_that_misses_a_fall_is_never_ok(cases):
    fit = fitted(
        DAYS.with_cases(np.round(cases * (1.5 + np.sin(np.arange(84) / 4)))),
        jsir.Constant(),
        jsir.Trajectory(),
    )
    assert fit.status == "misfit" and "option `transmission` to drift" in fit.warnings[0]


def test_what_cannot_take_the_reports_or_a_law_says_so(cases):
    series = DAYS.with_cases(cases)
    with pytest.raises(jsir.InputError, match="exact method takes no delays"):
        fitted(series.with_reporting(delays=LATE), method=jsir.Exact())
    for method in jsir.Gaussian(), jsir.SI():
        with pytest.raises(jsir.InputError, match="only the mean generation interval"):
            jsir.fit(jsir.sir(), series, generation=LATE, method=method, fixed={"population": 5e5})
    with pytest.raises(jsir.InputError, match="cannot tell the generation interval"):
        jsir.fit(jsir.sir(transmission=jsir.Drift()), series)


def as_table(cases, dates=DATES):
    return pd.DataFrame({"date": dates, "cases": cases})


def test_a_fit_begins_when_the_infection_arrives(cases):
    dates = pd.date_range(end=DATES[-1], periods=len(cases) + 28).to_numpy()
    # With no zero kept, the rest is the series whose code the other tests have compiled.
    cases = np.append(5.0, cases[1:])
    fit = fitted(jsir.Series(dates, np.pad(cases, (28, 0))), jsir.Constant(), jsir.Trajectory())
    clean = fitted(DAYS.with_cases(cases), jsir.Constant(), jsir.Trajectory())
    assert fit.details["skipped_rows"] == 28 and "begins at 2022-01-03" in fit.warnings[0]
    pd.testing.assert_frame_equal(fit.to_pandas(), clean.to_pandas(), rtol=1e-9)
    assert fit.status == "ok"
    np.testing.assert_array_equal(fit.transmission["time"], dates)
    np.testing.assert_allclose(fit.transmission["effective"][28:], clean.transmission["effective"])
    assert fit.fitted["cases"][:28].eq(0).all() and fit.states["S"][:28].isna().all()


@pytest.mark.slow
def test_a_forecast_follows_a_fit_that_skipped_zeros(cases):
    dates = pd.date_range(end=DATES[39], periods=68).to_numpy()
    fit = fitted(
        jsir.Series(dates, np.pad(cases[:40], (28, 0))), jsir.Constant(), jsir.Trajectory()
    )
    ahead = jsir.forecast(fit, 3, draws=40).forecast
    np.testing.assert_array_equal(ahead["time"], DATES[40:43])
    np.testing.assert_allclose(ahead["median"], cases[40:43], rtol=Z * 50**-0.5)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("shape", "method"), [(jsir.Constant(), jsir.Gaussian()), (jsir.Drift(), None)]
)
def test_carried_and_suppressed_counts_give_the_clean_curve(cases, shape, method):
    clean, shown = (
        fitted(DAYS.with_cases(cases), shape, method),
        np.isin(np.arange(84) % 7, (1, 3, 6)),
    )
    sums = np.diff(np.cumsum(cases)[shown], prepend=0)
    carried = jsir.read(as_table(sums, DATES[shown]), absent="carried")
    hidden = jsir.read(as_table(np.where(cases < 10, "<10", cases.astype(int))))
    for series in carried, hidden:
        assert_alike(fit := fitted(series, shape, method), clean)
    np.testing.assert_array_equal(fit.fitted["most"] == 9, cases < 10)


def test_a_reconstruction_shares_out_carried_counts_and_takes_a_range_at_its_middle():
    table = pd.DataFrame({"day": [1, 2, 5, 6, 7, 8], "cases": ["<5", 8, 42, 22, 30, 41]})
    params = {"gamma": 0.25, "population": 1e4, "rho": 0.5}
    found, wanted = (
        jsir.reconstruct(jsir.sir(), params, series, method=jsir.SI()).beta
        for series in (
            jsir.read(table, absent="carried"),
            jsir.Series(range(1, 9), [2, 8, 14, 14, 14, 22, 30, 41], time_unit="day"),
        )
    )
    np.testing.assert_array_equal(found, wanted)


@pytest.mark.slow
def test_the_states_of_america_need_only_a_generation(shared):
    stack = jsir.read_stack(shared("covid_us_states_2020.csv"), "state", cases="cases")
    results = jsir.Batch(stack).fit(jsir.sir(), generation="5d")
    assert sum(result.status == "ok" for result in results) >= 50
