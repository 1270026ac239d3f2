"""What `loglik` takes and refuses."""

import jax
import numpy as np
import pytest
from helpers import OUTBREAK, poisson_sir_loglik
from scipy import stats

import jsir

SERIES = jsir.Series([1, 2, 3], [20, 71, 160])
CLOSED = {"beta": 0.6, "gamma": 0.3, "i0": 4.0, "population": 1e4}


def test_one_row_needs_its_length_or_a_unit():
    with pytest.raises(jsir.InputError, match=r"option `duration`.*option `time_unit`"):
        jsir.Series([3], [20])
    series = jsir.Series([3], [20], time_unit="week")
    assert (series.start, series.interval) == (2, 1) and "last a week" in series.notes[0]
    assert not jsir.Series([3], [20], duration=2, time_unit="week").notes


@pytest.mark.slow
@pytest.mark.parametrize(
    "method",
    [jsir.Trajectory(), jsir.Gaussian(), jsir.Particle(), jsir.Laplace()],
    ids=lambda x: x.name,
)
def test_one_row_is_a_series_whose_later_reports_are_missing(method):
    one, two = (
        jsir.loglik(jsir.sir(), OUTBREAK, series, method=method, key=0)
        for series in (jsir.Series([1], [20], duration=1), jsir.Series([1, 2], [20, np.nan]))
    )
    assert float(one) == pytest.approx(float(two), abs=0.05 if method.random else 1e-6)


@pytest.mark.slow
def test_the_command_takes_one_row(command, csv, tmp_path):
    given = " ".join(f"--set {name}={value}" for name, value in CLOSED.items())
    options = f"--method exact --time-unit day {given} --out"
    assert command(f"loglik {options}", tmp_path / "out", csv("time,cases\n1,3\n"))[0] == 0
    (result,) = jsir.load(tmp_path / "out")
    assert result.loglik == pytest.approx(stats.poisson.logpmf(3, 0.6 * 4 * (1 - 4e-4)))
    assert result.loglik == pytest.approx(poisson_sir_loglik(CLOSED, [3]))
    assert "last a day" in result.warnings[0]


def test_the_exact_method_names_one_that_takes_gaps():
    series = jsir.Series([1, 2, 4], [3, 4, 6])
    with pytest.raises(jsir.InputError, match=r"missing count.* time 3\..*`method` to particle"):
        jsir.loglik(jsir.sir(), CLOSED, series, method=jsir.Exact())


@pytest.mark.parametrize("counts", [{"s0": 9e4, "i0": 5e4}, {"e0": 5.1e4, "i0": 5.1e4}])
def test_initial_counts_must_fit_in_the_population(counts, command, csv):
    model, params = jsir.seir(), OUTBREAK | {"sigma": 1.0} | counts
    message = "initial counts add up to .* more than the population"
    with pytest.raises(jsir.InputError, match=message):
        jsir.simulate(model, params, SERIES, key=0)
    for function in (jsir.loglik, jsir.evaluate):
        with pytest.raises(jsir.InputError, match=message):
            function(model, params, SERIES, method=jsir.Trajectory())
    given = " ".join(f"--set {name}={value}" for name, value in params.items())
    path = csv("time,cases\n1,20\n2,71\n")
    status, _, error = command(f"loglik --model seir --method trajectory {given}", path)
    assert status == 2 and "initial counts add up to" in error


def test_particles_are_counted_with_their_states():
    message = r"at most 120,000,000 numbers.*option `particles`"
    delayed, many = SERIES.with_reporting(delays=np.ones(50) / 50), jsir.Particle(10_000_000)
    renewal = jsir.Particle(100_000, process=jsir.Renewal(lags=4000))
    for series, method in ((delayed, many), (SERIES, renewal)):
        with pytest.raises(jsir.InputError, match=message):
            jsir.loglik(jsir.sir(), OUTBREAK, series, method=method, key=0)
    with pytest.raises(jsir.InputError, match=message):
        jax.grad(lambda p: jsir.loglik(jsir.sir(), p, SERIES, method=many, key=0))(OUTBREAK)
