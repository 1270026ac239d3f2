"""Fits of a β that changes, through delays, weekdays and incomplete rows."""

from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import Z

import jsir
from jsir.data import Law
from jsir.statespace import Dynamics
from jsir.studies import Tally
from jsir.studies._gostic import DELAY, GENERATION, SHAPES, epidemics, gostic_drift
from jsir.studies._park import park_seasonal

EXAMPLE = Path(__file__).parents[2] / "examples/lockdown.csv"
LAW = "gamma(3.6d,3.1d)"


def errors(fit, truth):
    """Of log R(t), in standard errors."""
    table = fit.transmission
    sd = np.log(table["effective_upper"] / table["effective_lower"]) / 3.92
    return np.log(table["effective"] / truth) / sd


@pytest.fixture(scope="module")
def lockdown():
    series = jsir.read(EXAMPLE, delays=DELAY, cases="cases")
    truth = jsir.read(EXAMPLE, cases="true_r").cases
    return series, truth, jsir.fit(jsir.sir(), series, generation=GENERATION)


def test_a_lockdown_is_found_through_delays_without_a_population(lockdown):
    _, truth, fit = lockdown
    assert (fit.method, fit.status, fit.details["transmission"]) == ("laplace", "ok", "drift")
    # In the middle of each phase. Around a change the errors have heavier tails than a normal's.
    assert np.abs(errors(fit, truth)[[45, 78, 120]]).max() < Z
    assert fit.details["evidence"]["constant"] < -10 and "evidence" in fit.details["choice"]
    assert {"population", "rho"}.isdisjoint(fit.parameters) and "S" not in fit.states
    assert np.argmin(fit.details["weekdays"]["last"]) == 6


def test_growth_and_the_chance_of_it_agree_with_r(lockdown):
    table = lockdown[2].transmission
    shape, scale = (8 / 5.66) ** 2, 5.66**2 / 8
    implied = (1 + scale * table["growth"]) ** shape
    np.testing.assert_allclose(implied, table["effective"], rtol=0.02)
    assert (table["above_one"][table["effective_lower"] > 1] > 0.974).all()
    assert (table["above_one"][table["effective_upper"] < 1] < 0.026).all()
    text = repr(lockdown[2])
    assert "R now" in text and "The growth rate" in text and "say little yet of the last" in text


@pytest.mark.slow
def test_doubt_about_a_law_widens_the_bands(lockdown):
    series, _, sure = lockdown
    unsure = jsir.fit(jsir.sir(), series, generation="gamma(8d+-0.3d,5.66d)")
    np.testing.assert_allclose(unsure.transmission["effective"], sure.transmission["effective"])
    before, after = (
        np.log(x.transmission["effective_upper"] / x.transmission["effective"])
        for x in (sure, unsure)
    )
    shapes, growth = (np.array([7.7, 8.3]) / 5.66) ** 2, sure.transmission["growth"][40]
    ends = shapes * np.log1p(growth * 5.66 / shapes**0.5)
    assert (after >= before - 1e-12).all()
    assert (after[40] ** 2 - before[40] ** 2) ** 0.5 == pytest.approx(0.98 * np.ptp(ends), rel=0.1)


@pytest.mark.slow
def test_it_is_saved_plotted_and_forecast(lockdown, tmp_path):
    lockdown[2].save(tmp_path)
    page = (tmp_path / "report.html").read_text()
    assert page.index("R now") < page.index("Findings")
    (fit,) = jsir.load(tmp_path)
    ahead, last = jsir.forecast(fit, 7, draws=40).forecast, fit.fitted["cases"][-7:].to_numpy()
    growth = np.exp(7 * fit.transmission["growth"].iloc[-8])
    assert ((ahead["lower"] < growth * last) & (growth * last < ahead["upper"])).sum() >= 5
    assert ahead["median"].idxmin() == np.argmin(last * growth ** (-np.arange(7) / 7))


@pytest.mark.slow
def test_weekly_counts_with_a_short_generation_and_a_batch():
    _, stack, truths = epidemics(Tally(3), SHAPES["waves"], delayed=False)
    weekly = [
        jsir.Series(range(7, 7 * n + 1, 7), s.cases[: 7 * n].reshape(n, 7).sum(1), time_unit="day")
        for s, n in zip(stack, (21, 18, 21), strict=True)
    ]
    fits = jsir.Batch(weekly).fit(jsir.sir(), generation=GENERATION)
    for fit, truth, series in zip(fits, truths, weekly, strict=True):
        assert fit.status == "ok" and np.abs(errors(fit, truth[6::7][: len(series)]))[2:].max() < Z
    alone = jsir.fit(jsir.sir(), weekly[1], generation=GENERATION).transmission["effective"]
    np.testing.assert_allclose(fits[1].transmission["effective"], alone, rtol=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("method", [None, jsir.Gaussian(), jsir.Particle(500)])
def test_a_users_model_drifts_under_each_method(method):
    flows = [
        jsir.Flow("S", "I", lambda t, x, p: p["beta"] * x["I"] / 1e7, "infection"),
        jsir.Flow("I", "S", lambda t, x, p: p["recovery"]),
    ]
    sis = jsir.Model(flows, lambda p: {"S": 1e7, "I": p["seed"]}, transmission=jsir.Drift())
    known = {"recovery": 0.25, "rho": 0.5}
    truth = known | {"beta": 0.3, "seed": 500.0, "phi": 100.0, "drift": 0.25}
    run = jsir.simulate(sis, truth, range(1, 61), key=2)
    fit = jsir.fit(sis, run.to_stack()[0], fixed=known, method=method)
    table, beta = fit.transmission, 0.3 * np.exp(run.states["drift"][0])
    assert np.all(
        np.abs(np.log(table["beta"] / beta)) < Z * np.log(table["upper"] / table["lower"]) / 3.92
    )
    assert (
        table["beta"].nunique() == 60
        and len(jsir.forecast(fit, 2, model=sis, draws=20).forecast) == 2
    )


@pytest.mark.slow
@pytest.mark.parametrize("i0", [2000.0, 20.0])
def test_the_band_agrees_with_nuts_over_the_whole_path(i0):
    """The twin has the renewal equation written out, with log-normal infections."""
    import blackjax

    rows, law, scale, timescale = 40, "gamma(4d,2d)", 0.3, 15.0
    blank = jsir.Series(range(1, rows + 1), 0, time_unit="day", population=1e12)
    chances = Law.of(law, blank.clock, 1.0, "").chances(1.0)
    lags = np.arange(1, len(chances))
    x = 3**0.5 * np.abs(np.subtract.outer(*[np.arange(2 * rows + 1) / 2] * 2)) / timescale
    root = scale * np.linalg.cholesky((1 + x) * np.exp(-x) + 1e-10 * np.eye(len(x)))

    def number(z):
        return jnp.exp((path := root @ z) - path[0])  # at each half day, from an R of 1

    def expected(r, recent):
        return r * (chances[1:] @ recent) / (1 - r * chances[0])

    random = np.random.default_rng(0)
    infections = [i0 / 4] * len(lags)
    for r in np.asarray(number(0.7 * random.normal(size=len(x))))[1::2]:
        infections.append(random.poisson(expected(r, np.array(infections[: -len(chances) : -1]))))
    cases = random.negative_binomial(50, 50 / (50 + 0.5 * np.array(infections[len(lags) :]) + 1e-9))

    def density(point):
        def day(recent, inputs):
            mean = expected(inputs[0], recent)
            spread = jnp.log1p(1 / mean)
            new = mean * jnp.exp(spread**0.5 * inputs[1] - spread / 2)
            return jnp.append(new, recent[:-1]), new

        z, w = point
        means = 0.5 * jax.lax.scan(day, jnp.full(len(lags), i0 / 4), (number(z)[1::2], w))[1]
        return (
            jax.scipy.stats.nbinom.logpmf(cases, 50, 50 / (50 + means)).sum() - (z @ z + w @ w) / 2
        )

    warm = blackjax.window_adaptation(blackjax.nuts, density, is_mass_matrix_diagonal=False)
    (state, tuning), _ = warm.run(jax.random.key(0), (jnp.zeros(len(x)), jnp.zeros(rows)), 1500)
    step = blackjax.nuts(density, **tuning).step
    keys = jax.random.split(jax.random.key(1), 4000)
    draws = jax.lax.scan(lambda s, key: (s := step(key, s)[0], s.position[0]), state, keys)[1]
    logs = np.log(jax.vmap(number)(draws))[:, 2::2]

    fixed = {"beta": 0.25, "i0": i0, "rho": 0.5, "phi": 50.0, "drift_time": timescale}
    fixed |= {"drift_order": 2, "drift": scale}
    series = blank.with_cases(cases).with_reporting(weekdays=False)
    method = jsir.Laplace().with_generation(Law.of(law, blank.clock, 1.0, ""), series)
    dynamics = Dynamics(jsir.sir(transmission=jsir.Drift()), fixed | {"gamma": 0.25}, series)
    curves = jax.jit(jax.vmap(lambda key: method.drawn_curves(dynamics, key)))(keys)
    ours = np.log(curves["effective"])
    # A mode is off its mean by up to half the variance of a log count. The rest of the allowance,
    # a tenth of a standard deviation, moves a 95% band's coverage by a tenth of a point.
    skew = 1 / (2 * np.mean(infections))
    sizes, sd = np.asarray(blackjax.diagnostics.ess_bulk(logs[None])), logs.std(axis=0)
    error = np.sqrt(1 / sizes + 1 / len(keys))
    assert np.all(np.abs(ours.mean(axis=0) - logs.mean(axis=0)) / sd < 0.1 + skew / sd + Z * error)
    assert np.all(np.abs(ours.std(axis=0) / sd - 1) < 0.05 + Z * error / 2**0.5)


@pytest.mark.slow
def test_a_drift_is_sampled():
    _, (series,), (truth,) = epidemics(Tally(1), SHAPES["waves"], delayed=False)
    series = jsir.Series(series.times[30:70], series.cases[30:70], time_unit="day")
    model, options = jsir.sir(transmission=jsir.Drift()), {"generation": "gamma(8d,5.66d)"}
    found = jsir.sample(model, series, draws=300, chains=2, warmup=150, **options)
    assert found.method == "laplace" and "drift" in found.draws["posterior"]
    assert np.abs(errors(found, truth[30:70])).max() < Z and "above_one" in found.transmission
    assert found.status != "divergent" and found.details["gradients_per_draw"] < 50


@pytest.mark.slow
def test_the_study_of_a_changing_r():
    found = Tally(settings=["lockdown", "waves", "constant"]).carry_out(gostic_drift)
    table = found.measures.pivot(index="setting", columns="measure")
    most = {"lockdown": 0.072, "waves": 0.038, "lockdown, delayed": 0.092, "waves, delayed": 0.048}
    for setting, limit in most.items():
        value, error = table["value"].loc[setting], table["error"].loc[setting]
        assert value["RMSE of R(t)"] < limit + 2 * error["RMSE of R(t)"]
        assert min(value["coverage of R(t)"], value["coverage in the last 14 days"]) > 0.9
    assert table["value"].loc["constant", "share taken as constant"] >= 0.9


@pytest.mark.slow
def test_school_terms_and_a_slow_trend_are_covered():
    found = Tally(methods=["auto"], settings=["school", "slow"]).carry_out(park_seasonal).measures
    coverage = found[found["measure"] == "coverage of β(t)"]
    assert (coverage["value"] + 2 * coverage["error"] > 0.88).all()


@pytest.mark.slow
def test_italy(shared):
    series = jsir.read(shared("covid_italy_2020.csv"))
    fit = jsir.fit(jsir.sir(), series, generation="5d", fixed={"population": 6e7})
    assert (fit.status, fit.details["transmission"]) == ("ok", "drift")
    constant = jsir.sir(transmission=jsir.Constant())
    fit = jsir.fit(
        constant, series, generation="5d", fixed={"population": 6e7}, method=jsir.Gaussian()
    )
    assert fit.status == "misfit" and "to drift" in fit.warnings[0]

    # EpiNow2 leaves out infection on the same day, so its figures are for this law.
    chances = Law.of(LAW, series.clock, 1.0, "").chances(1.0)
    later = np.append(0, chances[1:] / chances[1:].sum())
    fit = jsir.fit(jsir.sir(), series.with_reporting(delays=DELAY), generation=list(later))
    number = fit.transmission.set_index("time")["effective"]
    np.testing.assert_allclose(
        number[["2020-03-01", "2020-04-01", "2020-05-01"]], [1.91, 0.9, 0.8], atol=0.1
    )
    assert "2020-03-17" <= str(number.lt(1).idxmax()) < "2020-04-01"


@pytest.mark.slow
def test_germany(shared):
    series = jsir.read(shared("covid_germany.csv"), where={"age": "all"}, delays=DELAY)
    fit = jsir.fit(jsir.sir(), series, generation=LAW)
    assert fit.status == "ok" and "drift" in fit.details["transmission"]
    assert fit.details["weekdays"]["last"][0] < fit.details["weekdays"]["first"][0] / 2
    assert np.sum(np.diff((fit.transmission["effective"] > 1).astype(int)) > 0) >= 6
